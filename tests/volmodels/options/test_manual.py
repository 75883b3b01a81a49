"""The manual's page on options runs, and names all that is public."""

import pytest

import volmodels as vm
from tests.volmodels.test_docs import DOCS, run


def test_the_examples():
    names = run("options.md")
    assert names["volatility"] == pytest.approx(0.2)
    assert vars(names["fit"].model) == pytest.approx(vars(names["model"]), rel=1e-4)


def test_every_public_name_is_described():
    page = (DOCS / "options.md").read_text("utf-8")
    assert [name for name in vm.options.__all__ if f"`{name}" not in page] == []
