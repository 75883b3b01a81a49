"""What callers may rely on: the exported names, what they take and return, and the models' settings.

public_api.txt lists it. A line there may gain an optional argument, and loses nothing. After an addition:

    python -m tests.volmodels.test_public_api > tests/volmodels/public_api.txt
"""

import inspect
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import get_type_hints

import volmodels as vm
from volmodels.multivariate.registry import COVARIANCE_MODELS
from volmodels.registry import MODELS


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"])


def is_ours(value):
    return inspect.isclass(value) and value.__module__.startswith("volmodels.")


def describe_class(kind, inherited=()):
    if issubclass(kind, tuple):  # it may be unpacked, so the order counts
        yield f"{kind.__name__}: {', '.join(kind._fields)}"
        return
    names = {*dir(kind), *(field.name for field in (fields(kind) if is_dataclass(kind) else ()))}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(kind, name, None)
        if not any(getattr(base, name, False) is member for base in inherited):
            yield from describe(f"{kind.__name__}.{name}", member)


def describe(path, value):
    if inspect.ismodule(value):
        for name in value.__all__:
            yield from describe(f"{path}.{name}", getattr(value, name))
    elif inspect.isfunction(value):
        yield f"{path}{signature(value)}"
        if is_ours(result := get_type_hints(value).get("return")) and not path.startswith(result.__name__):
            yield from describe_class(result)
    elif is_ours(value):
        yield f"{path}{signature(value) if is_dataclass(value) else ''}"
        yield from describe_class(value)
    else:
        yield path


def describe_fits(base):
    for kind in sorted(base.__subclasses__(), key=lambda kind: kind.__name__):
        yield from describe_class(kind, inherited=[base])
        yield from describe_fits(kind)


def public_api():
    lines = [*describe("vm", vm), *describe_fits(vm.Fit)]
    for noun, models in (("model", MODELS), ("covariance model", COVARIANCE_MODELS)):
        lines += [f"{noun} {name}{signature(model)}" for name, model in models.items()]
    return list(dict.fromkeys(lines))


def test_nothing_public_has_changed_or_gone():
    promised = Path(__file__).with_name("public_api.txt").read_text("utf-8").splitlines()
    assert sorted(set(promised) - set(public_api())) == []


def test_nothing_is_exported_by_accident():
    promised = Path(__file__).with_name("public_api.txt").read_text("utf-8").splitlines()
    assert [line for line in public_api() if line.startswith("vm.") and line not in promised] == []


if __name__ == "__main__":
    print(*public_api(), sep="\n")
