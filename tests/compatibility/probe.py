"""A script that uses and describes the Volcast in PYTHONPATH, whichever release that is.

It names no internal module. It starts from pyproject.toml, the command line and each `__all__`.
"""

import ast
import gc
import io
import json
import os
import re
import sys
import tomllib
from contextlib import redirect_stderr, redirect_stdout
from datetime import date
from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

ROOT = Path(os.environ["PYTHONPATH"])
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]

#: One use for each meaning of an exit code that needs no warehouse.
USES = [
    "--version",
    "init --home new",
    "init --home new",
    "inspect prices.csv",
    "inspect words.csv",
    "inspect absent.csv",
    "models --home misspelt",
    "models --no-such-flag",
    "no-such-command",
    "daily --home absent",
    "daily --as-of yesterday --home new",
    "status --home absent",
]
#: Tried as the value of a setting that has no default and no example in the manual.
SAMPLES = {
    "string": [
        "ABC",
        "2020-01-31",
        "UTC",
        "daily",
        "5m",
        "date=Day",
        "http://127.0.0.1/{symbol}",
        "http://127.0.0.1",
    ],
    "integer": [300, 1],
    "number": [0.01],
    "boolean": [True, False],
    "array": [["ABC"], ["ewma"], [1]],
    "object": [{"ABC": "ABC"}, {"ewma": {}}],
}


def volcast(*arguments):
    """The exit code, the output and the log."""
    main, out, err = resolve_name(PROJECT["project"]["scripts"]["volcast"]), io.StringIO(), io.StringIO()
    sys.argv = ["volcast", *arguments]
    with redirect_stdout(out), redirect_stderr(err):
        try:
            code = main()
        except SystemExit as stop:
            code = stop.code
    return code or 0, out.getvalue(), err.getvalue()


def run(commands):
    """The argument `PRINTED` stands for the last word that the command before printed."""
    outcomes = []
    for command in commands:
        outcomes.append(volcast(*(outcomes[-1][1].split()[-1] if w == "PRINTED" else w for w in command)))
    return outcomes


def surface(settings_files=None):
    """What a program can rely on, as sentences, and what it must pass to each command and function.

    `settings_files` are tried in the place of those that this code's own settings suggest.
    """
    offered, required = set(exit_codes()), {}
    for name, facts, needs in [*commands(), *python_names()]:
        offered |= {name, *(f"{name}: {fact}" for fact in facts)}
        required[name] = sorted(needs)
    files = own_settings_files() if settings_files is None else list(filter(loads, settings_files))
    return {"offered": sorted(offered), "required": required, "settings_files": files}


def exit_codes():
    Path("prices.csv").write_text("date,close\n2024-01-02,100\n2024-01-03,101\n")
    Path("words.csv").write_text("no prices\nhere\n")
    Path("misspelt").mkdir()
    Path("misspelt/volcast.toml").write_text("horizon = [1]\n")
    return [f"use {n}, volcast {use}: exits with {volcast(*use.split())[0]}" for n, use in enumerate(USES)]


def commands():
    from cyclopts import App

    volcast("--help")
    app = next(found for found in gc.get_objects() if type(found) is App and found.name == ("volcast",))
    for command in app:
        if command.startswith("-"):
            yield f"volcast {command}", [], []
            continue
        facts, needs = [], []
        for argument in app[command].assemble_argument_collection(default_parameter=app.default_parameter):
            if argument.children or not argument.parse:
                continue
            flags = [name for name in argument.names if name.startswith("-")]
            names = [*flags, *([] if argument.index is None else [f"argument {argument.index}"])]
            tokens, takes_all = argument.token_count()
            tokens = 0 if argument.is_flag() else tokens
            takes_all |= argument.is_var_positional()
            default = argument.field_info.default
            for name in names:
                facts += [f"{name} takes {tokens} value(s)", *[f"{name} takes many"] * takes_all]
                facts += [f"{name} may be {choice}" for choice in argument.get_choices() or ()]
                if default not in (None, argument.field_info.empty):
                    facts.append(f"{name} defaults to {default}")
            needs += names[-1:] * bool(argument.required)
        yield f"volcast {command}", facts, needs


def python_names():
    # Each release's own list, as it knows where that release keeps its models.
    from tests.volmodels.test_public_api import describe, public_api, signature

    lines = public_api()
    for file in sorted(file for package in PACKAGES for file in (ROOT / package).rglob("*.py")):
        if not re.search(r"(?m)^__all__\b", file.read_text("utf-8")):
            continue
        module = import_module(
            ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        )
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            if type(value).__module__.startswith("prefect."):
                lines.append(f"{path}{signature(value.fn)}")
                yield from flow_parameters(value)
            else:
                lines += describe(path, value)
    yield from map(parameters, lines)


def parameters(line):
    """Of a line like `fit(model, *, dist='normal')`."""
    name, bracket, rest = line.partition("(")
    if not bracket:
        return name, [], []
    rest = re.sub(r"<(?:\w+ )?([\w.]+)[^<>]*>", r"\1", rest)  # a default whose repr is no Python
    given = ast.parse(f"def f({rest}: pass").body[0].args
    by_position = [*given.posonlyargs, *given.args]
    defaults = [None] * (len(by_position) - len(given.defaults)) + given.defaults + given.kw_defaults
    every = list(zip([*by_position, *given.kwonlyargs], defaults, strict=True))
    facts = [f"parameter {position} is {each.arg}" for position, each in enumerate(by_position)]
    facts += [f"takes {each.arg}=" for each in (*given.args, *given.kwonlyargs)]
    facts += [f"{each.arg} defaults to {ast.unparse(default)}" for each, default in every if default]
    facts += [f"takes {stars}" for stars, found in (("*", given.vararg), ("**", given.kwarg)) if found]
    return name, facts, [each.arg for each, default in every if not default]


def flow_parameters(flow):
    """As Prefect shows them to a caller, with the fields of those that are objects."""
    schema = flow.parameters.model_dump()
    facts, needs = [], []
    for path, forms in fields(schema, schema["definitions"]):
        name = ".".join(path)
        for form in forms:
            facts += [f"{name} may be {value!r}" for value in form.get("enum", [form.get("type")])]
            needs += [f"{name}.{key}" for key in form.get("required", ())]
    yield f"flow {flow.name}", facts, needs


def fields(schema, definitions, path=()):
    """Each field of a JSON schema, with the forms that it may take. `*` is any name, and 0 a list's item."""

    def forms_of(part):
        if "$ref" in part:
            return forms_of(definitions[part["$ref"].rpartition("/")[2]])
        shared = {key: part[key] for key in ("default",) if key in part}
        either = part.get("anyOf") or part.get("allOf")
        return [shared | form for each in either for form in forms_of(each)] if either else [part]

    forms = forms_of(schema)
    if path and isinstance(path[-1], str) and path[-1] != "*":
        yield path, forms
    for form in forms:
        inner = {**form.get("properties", {}), "*": form.get("additionalProperties"), 0: form.get("items")}
        for key, part in inner.items():
            if isinstance(part, dict):
                yield from fields(part, definitions, (*path, key))


def own_settings_files():
    """The manual's examples, and for every setting its default, its choices and its limits."""
    from pydantic import BaseModel

    def subclasses(base):
        return [found for kind in base.__subclasses__() for found in (kind, *subclasses(kind))]

    assert loads("")
    ours = [kind for kind in subclasses(BaseModel) if kind.__module__.partition(".")[0] in PACKAGES]
    (settings,) = {kind for kind in ours if {"horizons", "feeds"} <= set(kind.model_fields)}
    schema = settings.model_json_schema()
    manual = "".join(page.read_text("utf-8") for page in sorted(ROOT.glob("docs/*.md")))
    files = list(filter(loads, re.findall(r"(?ms)^```toml\n(.*?)^```", manual)))
    examples = list(map(tomllib.loads, files))

    for path, forms in fields(schema, schema["$defs"]):
        if any("properties" in form for form in forms):
            continue
        # A setting may need others beside it, as a feed needs its source. The manual shows which.
        sections = [{}, *found_at(examples, path[:-1])]

        def file_with(*values, path=path, sections=sections):
            tried = (as_toml(path, section, value) for value in values for section in sections)
            return next(filter(loads, tried), None)

        keys = ("default", "const", "minimum", "maximum")
        stated = [value for form in forms for value in (*map(form.get, keys), *form.get("enum", ()))]
        made = [file_with(value) for value in stated if value is not None]
        samples = [value for form in forms for value in SAMPLES.get(form.get("type"), ())]
        made.append(file_with(*found_at(examples, path), *samples))
        assert any(made), f"no file with {path} loads: add a value to SAMPLES"
        files += filter(None, made)
        if any("enum" in form for form in forms):  # a choice may allow further settings, as a preset does
            examples += map(tomllib.loads, filter(None, made))
    return list(dict.fromkeys(files))


def found_at(values, path):
    for key in path:
        if key == 0:
            values = [item for value in values for item in value]
        else:
            values = [item for value in values for name, item in value.items() if key in ("*", name)]
    return values


def as_toml(path, section, value):
    def written(value):
        if isinstance(value, dict):
            return (
                "{" + ", ".join(f"{json.dumps(key)} = {written(item)}" for key, item in value.items()) + "}"
            )
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        return str(value) if isinstance(value, date) else json.dumps(value)

    table = section | {path[-1]: value}
    for key in reversed(path[:-1]):
        table = [table] if key == 0 else {"ewma" if key == "*" else key: table}
    return "".join(f"{key} = {written(item)}\n" for key, item in table.items())


@cache
def loads(text):
    Path("volcast.toml").write_text(text, "utf-8")
    return volcast("models", "--format", "csv")[0] == 0


def check_imports():
    """An installed Volcast is on the path too, and would stand in for whatever ROOT lacks."""
    ours = [module for name, module in sys.modules.items() if name.partition(".")[0] in (*PACKAGES, "tests")]
    assert ours
    assert (others := [m.__file__ for m in ours if not Path(m.__file__).is_relative_to(ROOT)]) == [], others


if __name__ == "__main__":
    function, *arguments = json.load(sys.stdin)
    result = {"run": run, "surface": surface}[function](*arguments)
    check_imports()
    json.dump(result, sys.stdout)
