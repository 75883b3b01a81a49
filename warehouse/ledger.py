"""The ledger: what each stage has done for each symbol, from which inputs, settings and code.

A stage `record`s its work with the tables that it read. Whatever writes a table calls `record_change`, which
makes all work that read it due from the first changed date. So a writer need not know its readers.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import pandas as pd

from warehouse.database import Database

#: Before all data: what is due from here on is due as a whole.
EVER = pd.Timestamp("1700-01-01")
#: The tables that say what came true.
OUTCOME_TABLES = ("daily_measures", "implied_series", "symbols")


@dataclass(frozen=True)
class Progress:
    """A row of the ledger. By default, nothing has been done."""

    #: The last date of data that the work has used; NaT for all.
    through: pd.Timestamp = EVER
    #: The first date on which an input has changed since; NaT if none has.
    due_from: pd.Timestamp = EVER
    settings: str | None = None
    #: By model, a digest of its source.
    code: Mapping[str, str] = field(default_factory=dict)

    @property
    def has_begun(self) -> bool:
        return self.through != EVER

    @property
    def first_unseen(self) -> pd.Timestamp:
        """The first date that is new or revised; NaT if there is none."""
        return earliest(self.due_from, self.through + pd.Timedelta(days=1))

    def edited(self, code: Mapping[str, str]) -> set[str]:
        """The models whose source is not the one that it ran. Format 21 kept no digests, and passes."""
        return {name for name, digest in code.items() if self.code.get(name, digest) != digest}

    def under(self, settings: str | None, code: Mapping[str, str]) -> "Progress":
        """Other settings start the work again. An edited model makes all of it due."""
        if settings != self.settings:
            return Progress()
        return replace(self, due_from=EVER) if self.edited(code) else self

    def is_current(self, as_of: date | None) -> bool:
        """Whether it was done with just the data up to `as_of`, and no input has changed since."""
        return pd.isna(self.due_from) and (
            self.through == pd.Timestamp(as_of) if as_of else pd.isna(self.through)
        )

    def last_wanted(self, as_of: date | None) -> date | None:
        """An earlier `as_of` does not take back what is stored."""
        return as_of and max(as_of, self.through.date())

    def is_behind(self, last_date: pd.Timestamp) -> bool:
        """Whether data up to `last_date`, or any that it has used, are new to it."""
        return self.first_unseen <= max(last_date, self.through)


def earliest(*dates: date | None) -> pd.Timestamp:
    """Of those that are not None or NaT; NaT if none is."""
    return min((pd.Timestamp(day) for day in dates if pd.notna(day)), default=pd.NaT)


def progress(db: Database, stage: str, part: str = "", symbol: str | None = None) -> dict[str, Progress]:
    """By symbol, for all or just one. One without a row gets the default."""
    rows = db.execute(
        """SELECT symbol, through_date, due_from, settings, code FROM ledger
           WHERE stage = $stage AND part = $part AND symbol = coalesce($symbol, symbol)""",
        stage=stage,
        part=part,
        symbol=symbol,
    ).fetchall()
    return defaultdict(
        Progress,
        {
            symbol: Progress(pd.Timestamp(through), pd.Timestamp(due), settings, json.loads(code or "{}"))
            for symbol, through, due, settings, code in rows
        },
    )


def due(stage: str) -> str:
    """SQL for the `symbol`, `part` and `due_from` of what is due. `stage` is never a user's text."""
    return f"(SELECT symbol, part, due_from FROM ledger WHERE stage = '{stage}' AND due_from IS NOT NULL)"


def record(
    db: Database,
    stage: str,
    symbols: Iterable[str],
    inputs: Sequence[str],
    part: str = "",
    *,
    through: date | None = None,
    settings: str | None = None,
    code: Mapping[str, str] | None = None,
    due_from: date | None = None,
) -> None:
    """The work is done, and nothing of it is due, but for what `due_from` says."""
    if chosen := sorted(set(symbols)):
        db.execute(
            """DELETE FROM ledger
               WHERE stage = $stage AND part = $part AND symbol IN (SELECT unnest($symbols))""",
            stage=stage,
            part=part,
            symbols=chosen,
        )
        db.execute(
            """INSERT INTO ledger
               SELECT $stage, unnest($symbols), $part, $inputs, $settings, $code, $through, $due_from""",
            stage=stage,
            symbols=chosen,
            part=part,
            inputs=list(inputs),
            settings=settings,
            code=json.dumps(code, sort_keys=True) if code else None,
            through=through,
            due_from=due_from,
        )


def enter(
    db: Database, stage: str, symbols: Iterable[str], inputs: Sequence[str], settings: str | None = None
) -> None:
    """So that `due` lists them: those that have no row, or were done with other settings, as a whole."""
    done = progress(db, stage)
    new = [symbol for symbol in symbols if symbol not in done]
    record(db, stage, new, inputs, settings=settings, due_from=EVER)
    if settings is not None:
        outdate(db, stage, "", settings)


def outdate(db: Database, stage: str, part: str, settings: str, symbol: str | None = None) -> None:
    """Make what was done with other settings due as a whole."""
    db.execute(
        """UPDATE ledger SET due_from = $ever
           WHERE stage = $stage AND part = $part AND settings IS DISTINCT FROM $settings
             AND symbol = coalesce($symbol, symbol)""",
        ever=EVER,
        stage=stage,
        part=part,
        settings=settings,
        symbol=symbol,
    )


def forget(db: Database, stage: str, symbol: str | None = None, part: str | None = None) -> None:
    db.execute(
        """DELETE FROM ledger
           WHERE stage = $stage AND symbol = coalesce($symbol, symbol) AND part = coalesce($part, part)""",
        stage=stage,
        symbol=symbol,
        part=part,
    )


def record_change(db: Database, table: str, changed: pd.DataFrame) -> None:
    """`changed` has the `symbol` and `date` of rows that are new, revised or removed.

    The input `implied_series` is the implied volatility that a symbol is given: its own, or a linked one.
    """
    if changed.empty:
        return
    first = "(SELECT symbol, CAST(min(date) AS DATE) AS date FROM changed GROUP BY symbol) AS first"
    with db.view("changed", changed):
        db.execute(
            f"""UPDATE ledger SET due_from = least(due_from, date) FROM {first}
                WHERE first.symbol = ledger.symbol AND list_contains(inputs, $table)""",
            table=table,
        )
        if table in OUTCOME_TABLES:  # at once, so that no score rests on a replaced price until the next run
            db.execute(
                f"""DELETE FROM live_outcomes USING {first}
                    WHERE first.symbol = live_outcomes.symbol AND outcome_date >= date"""
            )
        if table != "implied_volatility":
            return
        users = db.frame(
            f"""SELECT s.symbol, date FROM symbols AS s LEFT JOIN implied_series USING (symbol)
                JOIN {first} ON first.symbol = coalesce(implied_symbol, s.symbol)"""
        )
    record_change(db, "implied_series", users)
