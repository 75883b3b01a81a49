"""A home's settings: `volcast.toml`, checked in full before anything runs."""

import tomllib
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StrictInt

from flows.home import CONFIG_NAME
from flows.settings_errors import explained
from tasks.errors import UsageError
from tasks.feeds.settings import Feed
from tasks.measure_settings import MeasureSettings
from tasks.plans import ModelPlan, Refit
from tasks.readers.options import check_time_zone

DEFAULT_MODELS = ("ewma", "garch", "gjr", "egarch", "har", "log_har")
#: Days before a model's first live forecast. A fixed decay has nothing to estimate, so it needs few.
MIN_WINDOW, MIN_WINDOW_BY_KIND = 100, {"ewma": 20}


def _check_cron(cron: str) -> str:
    try:
        CronSim(cron, datetime.now())
    except CronSimError as error:
        raise ValueError(f"{cron!r} is no cron schedule ({error}); an example is '30 18 * * 1-5'") from None
    return cron


Days = Annotated[StrictInt, Field(ge=1, le=100_000)]
Horizons = Annotated[
    list[Annotated[StrictInt, Field(ge=1, le=2520)]],
    Field(min_length=1),
    AfterValidator(lambda days: sorted(set(days))),
]
Cron = Annotated[str, AfterValidator(_check_cron)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class ModelSection(BaseModel):
    """Any other key is a setting of the model itself, which checks it."""

    model_config = ConfigDict(extra="allow", frozen=True)

    kind: str | None = None
    refit: Literal["daily", "monthly"] = "monthly"
    window: Days | None = None
    min_window: Days | None = None


class SymbolSection(Section):
    implied: Annotated[str, Field(min_length=1)] | None = None


class BacktestSection(Section):
    min_window: Days = 250


class ScheduleSection(Section):
    daily: Cron = "30 18 * * *"
    monthly: Cron = "0 6 1 * *"
    timezone: Annotated[str, AfterValidator(check_time_zone)] = "America/New_York"


class ServerSection(Section):
    port: Annotated[StrictInt, Field(ge=1, le=65535)] = 4200


class BacktestOptions(Section):
    """Where one backtest departs from the home's settings."""

    models: list[str] | None = Field(default=None, min_length=1, description="Models to compare.")
    symbols: list[str] | None = Field(default=None, min_length=1, description="Symbols; default: all.")
    horizons: Horizons | None = Field(default=None, description="Trading days ahead.")
    window: Days | None = Field(default=None, description="Days in each estimation, the first one too.")
    refit_every: Days | None = Field(default=None, description="Days between estimations; default: as live.")


class Config(Section):
    models: Annotated[list[str], Field(min_length=1)] | None = None
    horizons: Horizons = [1, 5, 22, 66, 126, 252]
    window: Days = 1000
    model: dict[str, ModelSection] = {}
    symbol: dict[str, SymbolSection] = {}
    measures: MeasureSettings = MeasureSettings()
    backtest: BacktestSection = BacktestSection()
    schedule: ScheduleSection = ScheduleSection()
    server: ServerSection = ServerSection()
    feeds: list[Feed] = []

    @property
    def model_names(self) -> list[str]:
        return list(dict.fromkeys(self.models or [*DEFAULT_MODELS, *self.model]))

    @property
    def implied_series(self) -> dict[str, str]:
        return {symbol: section.implied for symbol, section in self.symbol.items() if section.implied}

    def live_plans(self) -> list[ModelPlan]:
        return [self._plan(name) for name in self.model_names]

    def backtest_plans(self, options: BacktestOptions) -> list[ModelPlan]:
        names = dict.fromkeys(options.models or self.model_names)
        least = options.window or self.backtest.min_window
        return [self._plan(name, options.window, least, options.refit_every) for name in names]

    def _plan(
        self, name: str, window: int | None = None, least: int = 0, refit: Refit | None = None
    ) -> ModelPlan:
        section = self.model.get(name, ModelSection())
        kind = section.kind or name
        window = window or section.window or self.window
        min_window = max(least, section.min_window or MIN_WINDOW_BY_KIND.get(kind, MIN_WINDOW))
        plan = ModelPlan(
            name, kind, section.model_extra or {}, window, min(min_window, window), refit or section.refit
        )
        try:
            plan.check()
        except (ValueError, TypeError) as error:
            raise UsageError(f"[model.{name}]: {error}" if name in self.model else str(error)) from None
        return plan


def load_config(home: Path) -> Config:
    path = home / CONFIG_NAME
    try:
        settings = tomllib.loads(path.read_text("utf-8-sig")) if path.exists() else {}
        with explained(Config):
            config = Config.model_validate(settings)
        for name in (*config.model_names, *config.model):
            config._plan(name)
    except (tomllib.TOMLDecodeError, UnicodeError, OSError, UsageError) as error:
        raise UsageError(f"{path}: {error}") from None
    return config
