"""The `[risk]` section of volcast.toml."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StrictBool, StrictInt

from tasks.plans import ModelPlan

Method = Literal["evt", "filtered", "parametric", "historical"]
Level = Annotated[float, Field(strict=True, ge=0.9, le=0.9999)]
Horizon = Annotated[StrictInt, Field(ge=1, le=66)]
DISTINCT = AfterValidator(lambda values: tuple(dict.fromkeys(values)))


class RiskSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    enabled: StrictBool = True
    #: Default: one for each symbol, `auto` or else the first of the home's models that its data allow.
    models: Annotated[tuple[str, ...], Field(min_length=1), DISTINCT] | None = None
    #: The first is the default, which `volcast risk` prints.
    methods: Annotated[tuple[Method, ...], Field(min_length=1), DISTINCT] = (
        "evt",
        "filtered",
        "parametric",
        "historical",
    )
    levels: Annotated[tuple[Level, ...], Field(min_length=1), DISTINCT] = (0.99, 0.975)
    horizons: Annotated[tuple[Horizon, ...], Field(min_length=1), DISTINCT] = (1, 10)
    historical_days: Annotated[StrictInt, Field(ge=100, le=10_000)] = 500
    tail_share: Annotated[float, Field(strict=True, ge=0.01, le=0.25)] = 0.1

    def check(self, running: Sequence[str]) -> None:
        """Raise ValueError if a model is not among those that the home runs."""
        for name in self.models or ():
            if name not in running:
                raise ValueError(f"[risk] models: {name!r} is not among the models run: {', '.join(running)}")

    def choose(self, plans: Sequence[ModelPlan]) -> list[ModelPlan]:
        """The plans that risk may rest on, the preferred first."""
        if self.models is None:
            return sorted(plans, key=lambda plan: plan.kind != "auto")
        return [plan for name in self.models for plan in plans if plan.name == name]
