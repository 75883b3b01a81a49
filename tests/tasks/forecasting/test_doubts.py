"""Which missing inputs count as late, and which status a row with several faults gets. All simulated."""

import numpy as np
import pandas as pd
import pytest

from tasks.data.history import History, with_targets
from tasks.data.series import MEASURES
from tasks.forecasting.doubts import Doubt, input_doubts, with_doubts
from tasks.forecasting.jobs import jobs_for
from tasks.forecasting.plans import ModelPlan
from tests.volmodels.test_auto import days


def late_days(name, missing, **options):
    rows = days(300).reindex(columns=["returns", *MEASURES, "implied"])
    rows.iloc[missing, rows.columns.get_loc(name)] = np.nan
    plan = ModelPlan("auto", "auto", {"target": "close_to_close", **options}, 1000, 20, "monthly")
    [job] = jobs_for(History("ABC", with_targets(rows), 252), [plan])
    return [job.dates.get_loc(doubt.origin_date) for doubt in input_doubts(job, np.arange(300))]


@pytest.mark.parametrize("name", ["implied", "rv", "parkinson"])
def test_an_input_is_late_from_its_first_missing_day_until_it_has_plainly_ended(name):
    assert late_days(name, [150, *range(200, 300)]) == [150, *range(200, 266)]


def test_a_series_that_has_hardly_begun_or_that_no_member_reads_is_not_late():
    assert late_days("implied", [*range(200), *range(210, 300)]) == []
    assert late_days("implied", [299], members=["pooled_closes", "gjr"]) == []


def test_gaps_that_a_series_has_every_week_are_no_delay():
    weekends = [day for day in range(300) if day % 7 >= 5]
    assert late_days("implied", [*weekends, 294, 295]) == [294, 295]


def test_a_row_has_its_gravest_status_and_every_note():
    day = pd.Timestamp("2020-01-02")
    rows = pd.DataFrame({"symbol": [*"AAAB"], "model": "auto", "origin_date": day}).assign(
        target=["close_to_close", "realized", "implied", "realized"], status=["ok", "fallback", "ok", "ok"]
    )
    doubts = [
        Doubt("A", "auto", day, "late_input", "late"),
        Doubt("A", "auto", day, "unconfirmed_split", "split"),
    ]
    marked = with_doubts(rows, doubts * 2)
    assert marked.status.tolist() == ["unconfirmed_split", "fallback", "ok", "ok"]
    assert marked.note.fillna("").tolist() == ["late\nsplit", "late\nsplit", "", ""]
