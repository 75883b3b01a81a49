"""The user's word on suspect prices: release one, or reject it."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from tasks.core.problems import UsageError
from tasks.core.run import Run
from tasks.core.stage import Stage, Tables
from tasks.data.ingest.intake import is_usable, without_placeholders
from tasks.data.ingest.stage import store_and_screen
from tasks.data.ingest.suites import IN_FUTURE
from tasks.data.screening.unconfirmed import unconfirmed_among
from warehouse import suspects
from warehouse.ledger import record_change
from warehouse.staging import Staging

Decision = Literal["released", "rejected"]


@dataclass
class Review(Stage):
    """Record the decision, act on it, and let the run work on the symbols concerned."""

    ids: list[str]
    decision: Decision

    name = "review"
    writes = ("price_decisions", "suspect_prices", *suspects.SCREENED_TABLES)
    computes = False

    def plan(self, run: Run) -> list[str]:
        run.symbols = []
        return self.ids

    def store(self, run: Run, done: list[str], tables: Tables) -> None:
        decision = self.decision
        rows = suspects.suspects_by_id(run.db, done)
        if unknown := [name for name in done if name not in set(rows.suspect_id)]:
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
        record_change(run.db, "daily_measures", unconfirmed_among(rows))
        run.symbols = sorted(set(rows.symbol))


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
