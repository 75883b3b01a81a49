"""Validation spares an expectation the values that it has passed already."""

import numpy as np
import pandas as pd
import pytest

from tasks.ahead import one_ahead
from tasks.quality.rules import between, never, present
from tasks.quality.validate import Findings, validate

RULES = [between("x", 0, 10, "out of range"), present("x", "missing"), never("is_odd", "odd")]


def test_what_passed_before_changes_no_verdict():
    random, shared = np.random.default_rng(0), Findings()
    values, odds = [-1, 0, 3, 5, 10, 11, np.inf, np.nan], [0.05, 0.2, 0.2, 0.2, 0.2, 0.05, 0.05, 0.05]
    for _ in range(40):
        rows = pd.DataFrame({"x": random.choice(values, 3, p=odds), "is_odd": random.random(3) < 0.05})
        errors = validate("ingest", rows.assign(symbol="A"), RULES, "{x}", shared).errors
        assert errors.index.tolist() == rows.index[~rows.x.between(0, 10) | rows.is_odd].tolist()
    checks = pd.concat(shared.checks)
    assert checks.groupby("expectation").success.agg(["size", "nunique"]).to_numpy().tolist() == [[40, 2]] * 3


def test_reading_ahead_keeps_the_order_and_raises_in_turn():
    def chunks():
        yield from (0, 1)
        raise ValueError("the third")

    ahead = one_ahead(chunks())
    assert (next(ahead), next(ahead)) == (0, 1)
    with pytest.raises(ValueError, match="the third"):
        next(ahead)
