"""What the source imports is declared, and not merely brought along by another package."""

import ast
import re
import sys
import tomllib
from functools import cache
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
REQUIRED, EXTRAS = PROJECT["project"]["dependencies"], PROJECT["project"]["optional-dependencies"]
#: The extras that a user installs. The product may import them, but only when it needs them.
OPTIONAL = [line for name, lines in EXTRAS.items() if name not in ("dev", "bench") for line in lines]

providers = cache(packages_distributions)


def names(requirements):
    return {re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", line).group()).lower() for line in requirements}


def imports(node, is_deferred=False):
    """Each module imported, and whether that waits for a call or a condition."""
    if isinstance(node, ast.Import):
        yield from ((alias.name, is_deferred) for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and not node.level:
        yield node.module, is_deferred
        yield from ((f"{node.module}.{alias.name}", is_deferred) for alias in node.names)
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield from imports(child, is_deferred or isinstance(node, ast.FunctionDef | ast.If | ast.Try))


def is_declared(module, requirements):
    declared = names(requirements)
    if module in sys.stdlib_module_names or module in PACKAGES or names([module]) & declared:
        return True
    return bool(names(providers().get(module, [])) & declared)


def test_every_imported_package_is_declared():
    found = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts): set(imports(ast.parse(file.read_bytes())))
        for package in PACKAGES
        for file in (ROOT / package).rglob("*.py")
    }
    every = set().union(*found.values())
    assert ("numpy", False) in every
    undeclared = set()
    for source, modules in found.items():
        is_loaded_on_demand = (source, True) in every and (source, False) not in every
        for module, is_deferred in {(name.partition(".")[0], later) for name, later in modules}:
            if not is_declared(module, REQUIRED + OPTIONAL * (is_deferred or is_loaded_on_demand)):
                undeclared.add(module)
    assert undeclared == set()


def test_every_dependency_is_pinned_for_ci():
    assert names(REQUIRED) - names((ROOT / "constraints.txt").read_text("utf-8").split()) == set()
