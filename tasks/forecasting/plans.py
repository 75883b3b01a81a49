"""Which models run, on what windows, and when they are estimated again."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

import volmodels
from tasks.data.series import catalogue
from volmodels.core.model import Model, Target
from volmodels.core.windows import EXPANDING, Windows
from volmodels.fingerprint import source_digest
from volmodels.registry import MODELS, create_model, find_model

Interval = Literal["daily", "weekly", "monthly"]
Refit = Interval | int
#: How far apart a backtest's returns are. The third kind is a bar length, such as `60min`.
DAILY, WEEKLY = "daily", "weekly"
MOST_MINUTES = 12 * 60
#: A model holds no data, so one serves every symbol.
_MODELS: dict[tuple[type[Model], str], dict[Target, Model]] = {}


@dataclass(frozen=True)
class ModelPlan:
    #: What its results are stored under; one model of the registry may run under several names.
    name: str
    kind: str
    options: Mapping[str, Any]
    window: int
    #: The window grows from this length until it is full.
    min_window: int
    #: A number counts trading days, or the weeks or bars of a backtest.
    refit: Refit

    @property
    def stated_window(self) -> int | str:
        return "expanding" if self.window == EXPANDING else self.window

    @property
    def settings(self) -> str:
        """Everything that decides a fit's result, as JSON. A fit made under other settings is not reused."""
        return json.dumps({"kind": self.kind, "window": self.stated_window, **self.options}, sort_keys=True)

    def models(self) -> dict[Target, Model]:
        """The model for each series that it can be fitted to."""
        key = (find_model(self.kind), self.settings)
        if key not in _MODELS:
            _MODELS[key] = self._create_models()
        return _MODELS[key]

    def _create_models(self) -> dict[Target, Model]:
        targets = find_model(self.kind).targets
        if len(targets) == 1 or "target" in self.options:
            model = create_model(self.kind, **self.options)
            return {model.target: model}
        models, errors = {}, []
        for target in targets:
            try:
                model = create_model(self.kind, target=target, **self.options)
                models[model.target] = model
            except ValueError as error:  # a setting may suit some of the targets only
                errors.append(error)
        if not models:
            raise errors[0]
        return models

    def check(self) -> None:
        """Raise ValueError for a plan that no symbol could ever run."""
        for model in self.models().values():
            if model.window_length(self.window) < model.min_observations:
                raise ValueError(
                    f"{self.name} needs a window of {model.min_observations} days, got {self.window}"
                )
            if not set(model.needs) <= set(catalogue()):
                raise ValueError(
                    f"{self.name} needs {', '.join(model.needs)}; the series are {', '.join(catalogue())}"
                )

    def with_min_window(self, days: int) -> "ModelPlan":
        """The same plan, starting no sooner than with `days` of data, or a full window."""
        return replace(self, min_window=min(max(self.min_window, days), self.window))

    def schedule(self, dates: pd.Index, first: int, since: pd.Timestamp, length: int) -> Windows:
        """The estimations from the position `first` on, but none before the one in force at `since`."""
        periods = self.periods(dates[first:].to_numpy())
        ends = first + np.flatnonzero(np.diff(periods, prepend=periods[0] - 1))
        ends = ends[max(dates[ends].searchsorted(since, "right") - 1, 0) :]
        return Windows.ending_at(ends, length, len(dates) - 1)

    def periods(self, dates: np.ndarray) -> np.ndarray:
        """Numbers that are equal for the dates which share an estimation, counting from the first date."""
        if isinstance(self.refit, int):
            return np.arange(len(dates)) // self.refit
        if self.refit == "weekly":  # NumPy's weeks begin on Thursdays, and ours on Mondays
            return (dates + np.timedelta64(3, "D")).astype("datetime64[W]").astype(np.int64)
        return dates.astype("datetime64[M]" if self.refit == "monthly" else "datetime64[D]").astype(np.int64)


def series_of(plans: Sequence[ModelPlan]) -> set[str]:
    """All that their models read."""
    models = [model for plan in plans for model in plan.models().values()]
    return {name for model in models for name in (*model.needs, *model.uses, model.observed_column)}


def code_of(plans: Sequence[ModelPlan]) -> dict[str, str]:
    """For the ledger. Models share most of their code, so each has the digest of the whole package."""
    return {plan.name: source_digest(Path(volmodels.__file__).parent) for plan in plans}


@dataclass(frozen=True)
class Backtest:
    plans: Sequence[ModelPlan]
    horizons: Sequence[int]
    frequency: str = DAILY

    @property
    def settings(self) -> str:
        """As JSON. A setting that a later release adds is left out at its default, so that ids last."""
        models = [
            asdict(plan) | {"window": plan.stated_window}
            for plan in sorted(self.plans, key=lambda plan: plan.name)
        ]
        frequency = {} if self.frequency == DAILY else {"frequency": self.frequency}
        return json.dumps({"models": models, "horizons": sorted(self.horizons), **frequency}, sort_keys=True)

    @property
    def fewest_periods(self) -> int:
        """The shortest history that can give a forecast with its outcome."""
        return min(self.horizons) + min(
            max(plan.min_window, model.min_observations)
            for plan in self.plans
            for model in plan.models().values()
        )

    @property
    def id(self) -> str:
        return hashlib.sha256(self.settings.encode()).hexdigest()[:12]


def describe_models(running: Sequence[ModelPlan]) -> list[tuple[str, Refit | None, str, str]]:
    """Each model's name, schedule (None if it does not run), data needed and title."""
    names = {plan.name for plan in running}
    idle = [ModelPlan(name, name, {}, 0, 0, "monthly") for name in MODELS if name not in names]
    return [
        (
            plan.name,
            plan.refit if plan.name in names else None,
            " or ".join(" + ".join(model.needs) for model in plan.models().values()),
            re.split(r"[:\n]|(?<=\))\. ", find_model(plan.kind).__doc__ or "")[0].rstrip("."),
        )
        for plan in (*running, *idle)
    ]


def canonical_frequency(text: str) -> str:
    """One spelling for each, so that `1h` and `60min` are the same backtest."""
    spelled = text.strip().lower()
    if spelled in (DAILY, WEEKLY):
        return spelled
    match = re.fullmatch(r"([0-9]{1,4}) ?(min|h)", "1h" if spelled == "hourly" else spelled)
    minutes = int(match[1]) * (60 if match[2] == "h" else 1) if match else 0
    if not 1 <= minutes <= MOST_MINUTES:
        raise ValueError(f"expected daily, weekly, or a bar length from 1min to 12h, got {text!r}")
    return f"{minutes}min"


def minutes_of(frequency: str) -> int | None:
    """None unless it is intraday."""
    return None if frequency in (DAILY, WEEKLY) else int(frequency.removesuffix("min"))


def periods_of(frequency: str) -> str:
    """What its windows and horizons count."""
    return {DAILY: "trading days", WEEKLY: "weeks"}.get(
        frequency
    ) or f"bars of {minutes_of(frequency)} minutes"
