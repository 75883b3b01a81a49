"""The sections of volcast.toml that the data stages take. Reading the settings imports no stage."""

import re
from collections.abc import Iterable
from fnmatch import translate
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StrictBool, StrictInt

#: Continuous, and decimal: 2.4 for 2.4% is refused.
Rate = Annotated[float, Field(strict=True, ge=-0.1, le=0.6)]


def _whole_seconds(minutes: float) -> float:
    seconds = round(60 * minutes)
    if not 1 <= seconds <= 4 * 3600 or abs(60 * minutes - seconds) > 0.01 * min(seconds, 5):
        raise ValueError(f"expected a whole number of seconds from 1 second to 240 minutes, got {minutes:g}")
    return seconds / 60


Minutes = Annotated[float, Field(strict=True, allow_inf_nan=False), AfterValidator(_whole_seconds)]
Spacings = Annotated[
    tuple[Annotated[StrictInt, Field(ge=1, le=4 * 3600)], ...],
    AfterValidator(lambda seconds: tuple(sorted(set(seconds)))),
]


class FrozenSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class MeasureSettings(FrozenSettings):
    """The `[measures]` section."""

    grid_minutes: Minutes = 5.0
    #: Chance that a day without jumps is taken to have one, in each of the two tests.
    jump_level: Annotated[float, Field(strict=True, gt=0, lt=0.5)] = 0.001
    yang_zhang_days: Annotated[StrictInt, Field(ge=2, le=252)] = 22
    signature_seconds: Spacings = (1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600)

    @property
    def grid_seconds(self) -> int:
        return round(60 * self.grid_minutes)


class OptionSettings(FrozenSettings):
    """The `[options]` section."""

    #: What feeds `implied_volatility`. `auto`: `vix` if a symbol's first chain has it, else `at_the_money`.
    implied: Literal["auto", "vix", "vxo", "at_the_money", "vega_weighted", "least_squares", "none"] = "auto"
    #: Whether it takes the place of an implied series that was ingested under the same symbol.
    replace_ingested: StrictBool = False
    #: Default: from put-call parity.
    rate: Rate | None = None
    #: With `rate`, it gives a forward to an expiry that has no call and put of one strike.
    dividend_yield: Rate | None = None
    #: Symbols whose options can be exercised early, where their files do not say so.
    american: tuple[str, ...] = ()


class MonitorSettings(FrozenSettings):
    """The `[monitor]` section."""

    #: Whether new prices are expected on every trading day. Default: in a home with a feed or a schedule.
    live: StrictBool | None = None
    #: How long after its close a day may take to arrive.
    grace_hours: Annotated[float, Field(strict=True, ge=0, le=10_000)] = 2
    #: Symbols, or patterns of them, that never call for a person.
    ignore: tuple[str, ...] = ()

    def watched(self, symbols: Iterable[str]) -> list[str]:
        names = set(self.ignore)
        patterns = [re.compile(translate(name)) for name in names if "*" in name or "?" in name]
        return [s for s in symbols if s not in names and not any(found.match(s) for found in patterns)]
