"""A home's settings: `volcast.toml`, checked in full before anything runs."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from cronsim import CronSim, CronSimError
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    ValidationInfo,
    field_validator,
)

from flows.home import CONFIG_NAME
from flows.notify import NotifySettings
from flows.settings_errors import Place, SettingError, check_model_keys, explained, line_of
from tasks.analysis.pricing.settings import PricingSettings
from tasks.core.problems import UsageError
from tasks.data.feeds.settings import Feed
from tasks.data.readers.options import check_time_zone
from tasks.data.settings import MeasureSettings, MonitorSettings, OptionSettings
from tasks.forecasting.plans import DAILY, WEEKLY, Backtest, Interval, ModelPlan, canonical_frequency
from tasks.report.settings import ReportSettings
from tasks.risk.settings import PortfolioSettings, RiskSettings
from volmodels.core.windows import EXPANDING

DEFAULT_MODELS = ("auto", "mean", "ewma", "garch", "gjr", "egarch", "har", "log_har")
#: Days before a model's first live forecast. A fixed decay has nothing to estimate, so it needs few.
MIN_WINDOW, MIN_WINDOW_BY_KIND = 100, {"ewma": 20, "auto": 20, "mean": 20}
#: Of a backtest: up to a year in weeks, and up to a day in hours.
WEEKLY_HORIZONS, INTRADAY_HORIZONS = [1, 4, 13, 26, 52], [1, 6, 24]
ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[0-9a-fA-F:.]+\]):(?P<port>\d{1,5})")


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
Frequency = Annotated[str, AfterValidator(canonical_frequency)]
Cron = Annotated[str, AfterValidator(_check_cron)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class RunnerSettings(Section):
    """How a flow is run. None of these changes a result."""

    runner: Literal["threads", "dask"] = "threads"
    #: Threads or local processes; default: the usable cores. Of a cluster, how many threads to count on.
    workers: Annotated[StrictInt, Field(ge=1, le=10_000)] | None = None
    scheduler_address: str | None = None
    #: Seconds that a run waits for a silent scheduler, or for a cluster without workers.
    cluster_timeout: Annotated[float, Field(strict=True, gt=0, le=86_400)] = 30
    #: Whether a command starts a Prefect server for its run, where it finds none.
    prefect: StrictBool = False
    timeout_hours: Annotated[float, Field(strict=True, gt=0, le=10_000)] = 24
    #: Of a batch or a run, after a transient fault. The wait before each is twice that before the last.
    retries: Annotated[StrictInt, Field(ge=0, le=10)] = 2
    retry_seconds: Annotated[StrictInt, Field(ge=0, le=3600)] = 5

    @property
    def retry_delays(self) -> list[int]:
        return [self.retry_seconds * 2**retry for retry in range(self.retries)]

    @field_validator("scheduler_address")
    @classmethod
    def _check_address(cls, address: str, settings: ValidationInfo) -> str:
        if not (found := ADDRESS.fullmatch(address)) or not 0 < int(found["port"]) < 65_536:
            raise ValueError(f"{address!r} is no scheduler's address; an example is 'tcp://10.0.0.5:8786'")
        if settings.data.get("runner") == "threads":
            raise ValueError('it needs runner = "dask"')
        return address


class ModelSection(BaseModel):
    """Any other key is a setting of the model itself, which checks it."""

    model_config = ConfigDict(extra="allow", frozen=True)

    kind: str | None = None
    refit: Interval = "monthly"
    window: Days | None = None
    expanding: StrictBool | None = None
    min_window: Days | None = None


class SymbolSection(Section):
    implied: Annotated[str, Field(min_length=1)] | None = None


class ScheduleSection(Section):
    daily: Cron = "30 18 * * *"
    monthly: Cron = "0 6 1 * *"
    timezone: Annotated[str, AfterValidator(check_time_zone)] = "America/New_York"


class ServerSection(Section):
    host: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    port: Annotated[StrictInt, Field(ge=1, le=65535)] = 4200


class BacktestDesign(Section):
    """Where a backtest departs from the live settings. Periods are those of its frequency."""

    models: list[str] | None = Field(default=None, min_length=1, description="Models to compare.")
    horizons: Horizons | None = Field(default=None, description="Periods ahead.")
    window: Days | None = Field(default=None, description="Periods in each estimation, the first one too.")
    refit_every: Days | None = Field(
        default=None, description="Periods between estimations; default: as live."
    )
    expanding: StrictBool | None = Field(default=None, description="Whether windows keep all earlier data.")
    frequency: Frequency | None = Field(default=None, description="daily, weekly, or bars as in 60min.")


class BacktestSection(BacktestDesign):
    min_window: Days = 250
    #: Those that `monthly` backtests; default: all.
    symbols: list[str] | None = None


class BacktestOptions(BacktestDesign):
    """Where one backtest departs from the home's settings."""

    symbols: list[str] | None = Field(default=None, min_length=1, description="Symbols; default: all.")


AS_LIVE = BacktestSection(min_window=1)


class Config(RunnerSettings):
    models: Annotated[list[str], Field(min_length=1)] | None = None
    horizons: Horizons = [1, 5, 22, 66, 126, 252]
    window: Days = 1000
    expanding: StrictBool = False
    model: dict[str, ModelSection] = {}
    symbol: dict[str, SymbolSection] = {}
    portfolio: dict[Annotated[str, Field(min_length=1)], PortfolioSettings] = {}
    measures: MeasureSettings = MeasureSettings()
    backtest: BacktestSection = BacktestSection()
    risk: RiskSettings = RiskSettings()
    options: OptionSettings = OptionSettings()
    pricing: PricingSettings = PricingSettings()
    report: ReportSettings = ReportSettings()
    schedule: ScheduleSection = ScheduleSection()
    server: ServerSection = ServerSection()
    monitor: MonitorSettings = MonitorSettings()
    notify: NotifySettings = NotifySettings()
    feeds: list[Feed] = []

    @property
    def model_names(self) -> list[str]:
        return list(dict.fromkeys(self.models or [*DEFAULT_MODELS, *self.model]))

    @property
    def implied_series(self) -> dict[str, str]:
        return {symbol: section.implied for symbol, section in self.symbol.items() if section.implied}

    def for_the_record(self) -> str:
        """What decides results, as JSON. Addresses and feeds stay out, as they may hold secrets."""
        operating = {
            "feeds",
            "notify",
            "monitor",
            "report",
            "schedule",
            "server",
            *RunnerSettings.model_fields,
        }
        return self.model_copy(update={"models": self.model_names}).model_dump_json(exclude=operating)

    def live_plans(self) -> list[ModelPlan]:
        return [self._plan(name) for name in self.model_names]

    def plan_backtest(self, options: BacktestOptions) -> Backtest:
        usual = self.backtest
        if options.frequency not in (None, usual.frequency or DAILY):  # its numbers count other periods
            usual = usual.model_copy(update=dict.fromkeys(["horizons", "window", "refit_every"]))
        design = usual.model_copy(update=options.model_dump(exclude_none=True, exclude={"symbols"}))
        frequency = design.frequency or DAILY
        horizons = {DAILY: self.horizons, WEEKLY: WEEKLY_HORIZONS}.get(frequency, INTRADAY_HORIZONS)
        plans = [self._plan(name, design) for name in dict.fromkeys(design.models or self.model_names)]
        return Backtest(plans, design.horizons or horizons, frequency)

    def _plan(self, name: str, design: BacktestSection = AS_LIVE) -> ModelPlan:
        section = self.model.get(name, ModelSection())
        kind = section.kind or name
        said = (design.expanding, section.expanding, self.expanding)
        expands = next(wish for wish in said if wish is not None)
        window = EXPANDING if expands else design.window or section.window or self.window
        own_least = section.min_window or MIN_WINDOW_BY_KIND.get(kind, MIN_WINDOW)
        min_window = design.window or min(max(design.min_window, own_least), window)
        plan = ModelPlan(
            name, kind, section.model_extra or {}, window, min_window, design.refit_every or section.refit
        )
        try:
            plan.check()
        except (ValueError, TypeError) as error:
            raise UsageError(f"[model.{name}]: {error}" if name in self.model else str(error)) from None
        return plan


def load_config(home: Path) -> Config:
    path = home / CONFIG_NAME
    try:
        text = path.read_text("utf-8-sig") if path.exists() else ""
        settings = tomllib.loads(text)
        check_model_keys(settings, ModelSection.model_fields)
        with explained(Config):
            config = Config.model_validate(settings)
        _check_together(config)
    except SettingError as error:
        line = line_of(text, error.place)
        raise UsageError(f"{path}{f', line {line}' if line else ''}: {error}") from None
    except (ValueError, OSError, UsageError) as error:
        raise UsageError(f"{path}: {error}") from None
    return config


def _check_together(config: Config) -> None:
    for name in (*config.model_names, *config.model):
        with _at(("model", name) if name in config.model else ("models" if config.models else "window",)):
            config._plan(name)
    with _at(("backtest", "models" if config.backtest.models else "window")):
        config.plan_backtest(BacktestOptions())
    with _at(("risk", "models")):
        config.risk.check(config.model_names)


@contextmanager
def _at(place: Place) -> Iterator[None]:
    try:
        yield
    except (ValueError, UsageError) as error:
        raise SettingError(str(error), place) from None
