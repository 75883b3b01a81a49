"""The Python in the manual runs."""

import re
from pathlib import Path

import pytest

import volmodels as vm
from tests.volmodels.simulated import returns
from volmodels.registry import MODELS

DOCS = Path(__file__).parents[2] / "docs"


def run(page):
    names = {"__name__": __name__}
    for code in re.findall(r"(?s)```python\n(.*?)```", (DOCS / page).read_text("utf-8")):
        exec(code, names)
    return names


def test_the_examples_of_the_api():
    assert run("python.md")["forecasts"].notna().all(axis=None)


def test_the_new_model_is_garch_when_its_shift_is_zero(monkeypatch):
    monkeypatch.setitem(MODELS, "ngarch", run("models.md")["Ngarch"])
    new, garch = vm.fit("ngarch", returns(), fixed={"gamma": 0}), vm.fit("garch", returns())
    assert new.loglik == pytest.approx(garch.loglik)
    assert new.forecast(22) == pytest.approx(garch.forecast(22), rel=0.02)


def test_every_model_is_described():
    page = (DOCS / "models.md").read_text("utf-8")
    assert [name for name in MODELS if f"| `{name}` |" not in page] == []
