"""What each study states about itself. `run_study.py` does the rest."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import pandas as pd

from tasks.analysis.studies.options import StudyOptions
from tasks.core.validation import Rule
from tasks.data.history import History, load_histories
from tasks.data.vintages import as_known_on
from volmodels.core.model import Model
from volmodels.registry import create_model
from warehouse.database import Database
from warehouse.measures import all_bars

#: By the name that its results are stored under: a model's `kind` in the registry, and its settings.
ModelSpecs = Mapping[str, Mapping[str, Any]]


def build_model(described: Mapping[str, Any], **more: Any) -> Model:
    settings = {**described, **more}
    return create_model(settings.pop("kind"), **settings)


class UnsuitableSymbol(Exception):
    """A symbol lacks the data for a study. The message says what is missing."""


@dataclass(frozen=True)
class StudySample:
    """All that a study uses of a symbol: rows indexed by trading date."""

    symbol: str
    rows: pd.DataFrame
    days_per_year: int
    note: str | None = None


@dataclass(frozen=True)
class Study(ABC):
    options: StudyOptions

    #: What a symbol must have, for the message when none does.
    needs: ClassVar[str]
    #: Of its results: what they must satisfy, and a template of their columns that locates one.
    rules: ClassVar[Sequence[Rule]]
    where: ClassVar[str]
    #: The work on one symbol, in parts that can run side by side.
    parts: ClassVar[Sequence[str]]

    @property
    @abstractmethod
    def design(self) -> dict[str, Any]:
        """What decides the results, beside the options and the data."""

    @abstractmethod
    def read(self, db: Database, symbol: str) -> StudySample:
        """Or raise `UnsuitableSymbol`."""

    @abstractmethod
    def compute(self, data: StudySample, part: str) -> pd.DataFrame: ...

    def summarise(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The results, from what was computed for all parts and symbols."""
        return rows

    @property
    def dates(self) -> slice:
        return slice(*(day and pd.Timestamp(day) for day in (self.options.since, self.options.as_of)))

    def history(self, db: Database, symbol: str, with_bars: bool = False) -> History:
        """Within the study's dates, as it was known on the last of them."""
        for history in load_histories(db, [symbol]):
            bars = all_bars(db, symbol) if with_bars else None
            known = as_known_on(db, replace(history, bars=bars), self.options.as_of)
            return replace(known, days=known.days.loc[self.dates])
        raise UnsuitableSymbol("no intraday bars" if with_bars else "no daily data")
