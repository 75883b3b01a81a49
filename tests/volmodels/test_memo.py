"""A memo saves `auto` its history and changes no bit. The data are simulated."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.volmodels.test_auto import days
from volmodels.combined import member_forecasts
from volmodels.combined.model import Auto
from volmodels.core.memo import Memo
from volmodels.core.sample import Sample

FITTED = 1290


def sample(change):
    frame = days(1300)
    change(frame)
    return Sample({name: frame[name].to_numpy(copy=True) for name in frame}, frame.index).with_days()


def setting(columns, rows, value=np.nan):
    def change(frame):
        frame.iloc[rows, frame.columns.get_indexer(columns)] = value

    return change


CASES = {
    "every series": setting([], slice(0)),
    "closes alone": setting(["rv", "parkinson", "implied"], slice(None)),
    "rv begins after the fit": setting(["rv"], slice(0, 1275)),
    "implied begins after the fit": setting(["implied"], slice(0, 1275)),
    "implied is late at the fit": setting(["implied"], slice(1287, 1292)),
    "ranges and implied are late": setting(["parkinson", "implied"], slice(1297, None)),
    "no move around the fit": setting(["returns", "parkinson"], slice(1285, 1295), 0.0),
    "a halt across the fit": setting(["returns", "parkinson", "rv"], slice(1250, 1296), 0.0),
}


@pytest.fixture
def rows_learnt(monkeypatch):
    rows, resume = [], member_forecasts.resume
    monkeypatch.setattr(
        member_forecasts, "resume", lambda terms, *rest: rows.append(len(terms)) or resume(terms, *rest)
    )
    return rows


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("target", ["close_to_close", "realized"])
def test_forecasts_are_the_same_to_the_last_bit(case, target):
    plain, model, memo = sample(CASES[case]), Auto(target=target), Memo()
    if not np.isfinite(plain[model.observed_column]).all():
        model = Auto(members=["pooled_ranges", "own_closes", "with_implied"])
    params = model.estimate(replace(plain, memo=memo).cut(0, FITTED)).params
    later = replace(plain, memo=Memo(memo.used))
    expected = model.forecast(params, plain, FITTED, 30)
    assert np.isfinite(expected[-1]).all()
    assert_array_equal(model.forecast(params, later, FITTED, 30), expected)
    assert_array_equal(*(model.one_step({}, each.cut(0, FITTED), FITTED) for each in (later, plain)))


def test_only_the_open_outcomes_are_learnt_again_unless_the_past_has_changed(rows_learnt):
    plain, model, memo = sample(CASES["every series"]), Auto(), Memo()
    params = model.estimate(replace(plain, memo=memo).cut(0, FITTED)).params
    rows_learnt.clear()
    before = model.forecast(params, replace(plain, memo=Memo(memo.used)), FITTED, 5)
    assert max(rows_learnt) == 504 + 1300 - FITTED + 1 + member_forecasts.CARRY_DAYS

    revised = sample(setting(["returns"], slice(100, 101), 0.05))
    after = model.forecast(params, replace(revised, memo=Memo(memo.used)), FITTED, 5)
    assert max(rows_learnt) == 1300
    assert_array_equal(after, model.forecast(params, revised, FITTED, 5))
    assert (after != before).any()
