"""The `[measures]` section of volcast.toml."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StrictInt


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


class MeasureSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    grid_minutes: Minutes = 5.0
    #: Chance that a day without jumps is taken to have one, in each of the two tests.
    jump_level: Annotated[float, Field(strict=True, gt=0, lt=0.5)] = 0.001
    yang_zhang_days: Annotated[StrictInt, Field(ge=2, le=252)] = 22
    signature_seconds: Spacings = (1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600)

    @property
    def grid_seconds(self) -> int:
        return round(60 * self.grid_minutes)
