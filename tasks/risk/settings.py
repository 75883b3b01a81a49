"""The `[risk]` section of volcast.toml."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    model_validator,
)

from tasks.forecasting.plans import ModelPlan
from volmodels.risk.rules import Rules

DISTINCT = AfterValidator(lambda values: tuple(dict.fromkeys(values)))


class RiskSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    enabled: StrictBool = True
    #: Default: one for each symbol, `auto` or else the first of the home's models that its data allow.
    models: Annotated[tuple[str, ...], Field(min_length=1), DISTINCT] | None = None
    #: The first is the default, which `volcast risk` prints.
    methods: Annotated[tuple[str, ...], DISTINCT] = Rules.methods
    levels: Annotated[tuple[StrictFloat, ...], DISTINCT] = Rules.levels
    horizons: Annotated[tuple[StrictInt, ...], DISTINCT] = Rules.horizons
    historical_days: StrictInt = Rules.historical_days
    tail_size: StrictInt = Rules.tail_size
    multi_day: str = Rules.multi_day

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        self.rules()
        return self

    def rules(self) -> Rules:
        return Rules(**self.model_dump(exclude={"enabled", "models"}))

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
