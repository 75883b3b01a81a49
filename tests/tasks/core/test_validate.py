"""Every verdict is that of Great Expectations on those very rows."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import great_expectations.expectations as gxe
import numpy as np
import pandas as pd
import pytest

from tasks.core.validation import Findings, Rule, between, never, present, validate
from tasks.core.workers import one_ahead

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


def failing_rows(values, expectation, **arguments):
    rule, findings = Rule("error", "wrong", expectation.__name__, {"column": "x", **arguments}), Findings()
    errors = validate("ingest", pd.DataFrame({"symbol": "A", "x": values}), [rule], "{x}", findings).errors
    assert findings.checks[0].success.tolist() == [errors.empty]
    return errors.index.tolist()


@pytest.mark.parametrize(
    ("expectation", "arguments", "good", "bad", "failing"),
    [
        (gxe.ExpectColumnValuesToBeUnique, {}, [1, 2, 3], [2, 2], [0, 1]),
        (gxe.ExpectColumnValuesToBeInSet, {"value_set": [1, 3]}, [1, 3], [1, 2, 3], [1]),
        (gxe.ExpectColumnValuesToBeIncreasing, {}, [1, 2, 3], [3, 2], [1]),
    ],
)
def test_a_success_is_not_carried_over_to_other_rows(expectation, arguments, good, bad, failing):
    assert failing_rows(good, expectation, **arguments) == []
    assert failing_rows(bad, expectation, **arguments) == failing


def test_every_row_of_a_long_frame_is_checked():
    values = np.arange(50_000)
    values[30_001] = values[30_000]
    assert failing_rows(values, gxe.ExpectColumnValuesToBeUnique) == [30_000, 30_001]


@pytest.mark.parametrize(
    ("values", "expectation"),
    [(["a", "b"], gxe.ExpectColumnValuesToBeBetween), ([5, 6], gxe.ExpectColumnMeanToBeBetween)],
)
def test_an_expectation_that_cannot_judge_the_rows_is_an_error_and_no_success(values, expectation):
    with pytest.raises(RuntimeError, match="could not be checked"):
        failing_rows(values, expectation, min_value=0, max_value=1)


def test_threads_do_not_mix_up_their_rows():
    def errors(failing):
        rows = pd.DataFrame({"symbol": "A", "x": [11.0] * failing + [1.0] * 500, "is_odd": False})
        return len(validate("ingest", rows, RULES, "{x}", Findings()).errors)

    planted = [0, 0, 0, 3, 0, 1] * 10
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(errors, planted)) == planted


def test_two_threads_may_be_the_first_to_validate_and_leave_no_folder(tmp_path, monkeypatch):
    script = """
from concurrent.futures import ThreadPoolExecutor
import pandas as pd
from tasks.core.validation import Findings, present, validate
rows = pd.DataFrame({"symbol": "A", "x": [1.0, None]})
def errors(_): return validate("ingest", rows, [present("x", "missing")], "", Findings()).errors.to_dict()
assert list(ThreadPoolExecutor(4).map(errors, range(4))) == [{1: "missing"}] * 4"""
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    subprocess.run([sys.executable, "-c", script], check=True)
    assert not list(tmp_path.iterdir())


def test_reading_ahead_keeps_the_order_and_raises_in_turn():
    def chunks():
        yield from (0, 1)
        raise ValueError("the third")

    ahead = one_ahead(chunks())
    assert (next(ahead), next(ahead)) == (0, 1)
    with pytest.raises(ValueError, match="the third"):
        next(ahead)
