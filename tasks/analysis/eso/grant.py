"""What a user may say about a grant. Whatever is None is read from the data or derived."""

import math
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator

VolatilityModel = Literal["historical", "garch", "egarch", "egarch_geometric", "igarch", "figarch", "ewma"]
Period = tuple[date, date]


def _decimal(least: float, below: float) -> AfterValidator:
    def check(value: float) -> float:
        if least <= value < below:
            return value
        hint = f": for {value:g}%, write {value / 100:g}" if least <= value / 100 < below else ""
        raise ValueError(f"must be a decimal from {least:g} to under {below:g}, got {value:g}{hint}")

    return AfterValidator(check)


Price = Annotated[float, Field(ge=1e-9, le=1e12, allow_inf_nan=False)]
Years = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Share = Annotated[float, _decimal(0, 1)]


class Grant(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True)

    as_of: date | None = None
    spot: Price | None = None
    strike: Price | None = None
    life: Annotated[Years, Field(gt=0, le=30)] = 10.0
    vesting: Years = 3.0
    expected_term: Annotated[Years, Field(gt=0)] | None = None
    rate: Annotated[float, _decimal(-0.05, 0.5)] = 0.04
    dividend_yield: Annotated[float, _decimal(0, 0.25)] | None = None
    exit_rate: Share = 0.05
    forfeiture_rate: Share | None = None
    multiple: float = 2.0
    volatility: Annotated[float, _decimal(0.001, 3)] | None = None
    model: VolatilityModel = "historical"
    window: Literal[2, 5] = 5
    exclude: tuple[Period, ...] = ()

    @field_validator("vesting", "expected_term")
    @classmethod
    def _lies_within_the_life(cls, years: float | None, given: ValidationInfo) -> float | None:
        life, vesting = given.data.get("life", math.inf), given.data.get("vesting", 0)
        if years is not None and years > life:
            raise ValueError(f"{years:g} years is longer than the option's life of {life:g}")
        if years is not None and years < vesting:
            raise ValueError(f"{years:g} years is shorter than the vesting period of {vesting:g}")
        return years

    @field_validator("multiple")
    @classmethod
    def _is_a_ratio(cls, multiple: float) -> float:
        if not (1 <= multiple <= 20 or multiple == math.inf):
            raise ValueError(
                f"must be from 1 to 20, or inf for never, got {multiple:g}: for 200% of the strike, write 2"
            )
        return multiple

    @field_validator("exclude", mode="before")
    @classmethod
    def _read_periods(cls, texts: Any) -> list[Period]:
        return sorted({_period(each) for text in texts for each in text.split(",")})


def _period(text: str) -> Period:
    try:
        ends = [date.fromisoformat(end.strip()) for end in text.replace("..", ":").split(":", 1)]
    except ValueError:
        raise ValueError(f"{text!r} is no date, nor a period of the form 2008-09-15:2009-03-31") from None
    if ends[0] > ends[-1]:
        raise ValueError(f"{text} ends before it begins")
    return ends[0], ends[-1]
