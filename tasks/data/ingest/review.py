"""The user's word on suspect prices: release one, or reject it."""

from typing import Literal

import pandas as pd
from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.core.problems import UsageError
from tasks.core.run import Run
from tasks.data.ingest.intake import is_usable, without_placeholders
from tasks.data.ingest.stage import store_and_screen
from tasks.data.ingest.suites import IN_FUTURE
from tasks.data.screening.unconfirmed import unconfirmed_among
from warehouse import suspects
from warehouse.due import mark_results_due
from warehouse.staging import Staging

Decision = Literal["released", "rejected"]


@task(name="review", cache_policy=NO_CACHE)
def review_stage(run: Run, ids: list[str], decision: Decision) -> list[str]:
    """Record the decision, act on it, and return the symbols concerned."""
    rows = suspects.suspects_by_id(run.db, ids)
    if unknown := [name for name in ids if name not in set(rows.suspect_id)]:
        raise UsageError(f"no suspect row has the id {unknown[0]!r}; `volcast quarantine` lists them")
    refused = rows[rows.treatment == "refused"]
    if decision == "released":
        _check_release(refused)
    # Rejecting a move that may be a split makes it one. Rejecting any other row takes it out.
    is_a_price = rows.treatment.isin(["withheld", "flagged"]) & rows.split_factor.isna()
    withholds = is_a_price & (decision == "rejected")

    staging = Staging(run.db)
    staging.begin_file("suspect_prices")
    with suspects.withheld_rows_restored(run.db):
        suspects.store_decisions(run.db, rows.assign(decision=decision, withholds=withholds), run.id)
        for table, own in refused.groupby("table_name"):
            if decision == "released":
                staging.add(table, without_placeholders(own))
            elif len(released := own[own.decision == "released"]):
                suspects.take_back(run.db, table, released, run.id)
        store_and_screen(run, staging)
    # A confirmed split changes no return, but it does change the status of all that rests on it.
    mark_results_due(run.db, unconfirmed_among(rows))
    return sorted(set(rows.symbol))


def _check_release(refused: pd.DataFrame) -> None:
    unusable = refused[~is_usable(refused) | (refused.reason == IN_FUTURE)]
    if len(unusable):
        row = unusable.iloc[0]
        raise UsageError(
            f"{row.suspect_id} cannot be released, since no return can be taken from it ({row.reason}); "
            "ingest a corrected row instead"
        )
    rivals = refused[refused.duplicated(suspects.STAMP, keep=False)]
    if len(rivals):
        raise UsageError(
            f"{' and '.join(rivals.suspect_id[:2])} are rows for the same date; release only one"
        )
