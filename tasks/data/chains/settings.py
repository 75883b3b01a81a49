"""The `[options]` section of volcast.toml."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictBool

#: Continuous, and decimal: 2.4 for 2.4% is refused.
Rate = Annotated[float, Field(strict=True, ge=-0.1, le=0.6)]


class OptionSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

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
