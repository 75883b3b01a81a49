"""The `[pricing]` section of volcast.toml."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StrictInt, model_validator

from volmodels.options.risk_neutral import check_model
from volmodels.options.simulated import FEWEST_PATHS, MOST_PATHS, PATHS, RISK_PREMIUM

ModelName = Literal["egarch", "fiegarch", "garch", "gjr"]
Shocks = Literal["normal", "resampled"]
Multiple = Annotated[float, Field(strict=True, ge=0.1, le=10)]
DISTINCT = AfterValidator(lambda values: tuple(dict.fromkeys(values)))
ASCENDING = AfterValidator(lambda values: tuple(sorted(set(values))))

FEWEST_RETURNS, MOST_MONTHS = 250, 120
#: As in Taylor (2000). Left free, d can come out at 0, which leaves no long memory to compare.
USUAL_OPTIONS: dict[str, dict[str, Any]] = {
    "fiegarch": {"fixed": {"d": 0.4}, "declining": True, "monotone": True}
}


class PricingSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    #: Those whose prices `monthly` stores.
    symbols: Annotated[tuple[str, ...], DISTINCT] = ()
    models: Annotated[tuple[ModelName, ...], Field(min_length=1), DISTINCT] = ("egarch", "fiegarch")
    #: Each model's own settings, over `USUAL_OPTIONS`.
    model: dict[ModelName, dict[str, Any]] = {}
    window: Annotated[StrictInt, Field(ge=FEWEST_RETURNS, le=100_000)] = 2500
    months: Annotated[
        tuple[Annotated[StrictInt, Field(ge=1, le=MOST_MONTHS)], ...], Field(min_length=1), ASCENDING
    ] = (1, 2, 3, 6, 12, 18, 24)
    #: Strikes as multiples of the forward. 1 is always among them.
    moneyness: Annotated[tuple[Multiple, ...], ASCENDING] = (0.8, 0.9, 0.95, 1.0, 1.05, 1.1, 1.2)
    risk_premium: Annotated[float, Field(strict=True, ge=-0.25, le=0.25)] = RISK_PREMIUM
    shocks: Shocks = "normal"
    paths: Annotated[StrictInt, Field(ge=FEWEST_PATHS, le=MOST_PATHS)] = PATHS
    seed: Annotated[StrictInt, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _check_models(self) -> Self:
        for name in self.model:
            try:
                check_model(name, self.options_of(name))
            except (ValueError, TypeError) as error:
                raise ValueError(f"[pricing.model.{name}]: {error}") from None
        return self

    def options_of(self, name: ModelName) -> dict[str, Any]:
        return USUAL_OPTIONS.get(name, {}) | self.model.get(name, {})

    def only(self, name: ModelName) -> "PricingSettings":
        """All that decides one model's prices, and nothing else."""
        return self.model_copy(
            update={"symbols": (), "models": (name,), "model": {name: self.options_of(name)}}
        )
