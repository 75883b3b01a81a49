"""The sections `[risk]` and `[portfolio.NAME]` of volcast.toml."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    model_validator,
)

from tasks.forecasting.plans import Interval, ModelPlan
from volmodels.multivariate.registry import create_covariance_model
from volmodels.risk.spec import RiskSpec

DISTINCT = AfterValidator(lambda values: tuple(dict.fromkeys(values)))
COVARIANCE_MODELS = ("dcc", "ewma")
#: Common days before the first forecast. Until a model has enough, the EWMA stands in.
LEAST_DAYS = 20
#: The sum of the weights' sizes. More is percent or money, taken for shares.
MOST_LEVERAGE = 20


class RiskSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    enabled: StrictBool = True
    #: Default: one for each symbol, `auto` or else the first of the home's models that its data allow.
    models: Annotated[tuple[str, ...], Field(min_length=1), DISTINCT] | None = None
    #: The first is the default, which `volcast risk` prints.
    methods: Annotated[tuple[str, ...], DISTINCT] = RiskSpec.methods
    levels: Annotated[tuple[StrictFloat, ...], DISTINCT] = RiskSpec.levels
    horizons: Annotated[tuple[StrictInt, ...], DISTINCT] = RiskSpec.horizons
    historical_days: StrictInt = RiskSpec.historical_days
    tail_size: StrictInt = RiskSpec.tail_size
    multi_day: str = RiskSpec.multi_day

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        self.spec()
        return self

    def spec(self) -> RiskSpec:
        return RiskSpec(**self.model_dump(exclude={"enabled", "models"}))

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


def _refuse_dotted_keys(weights: Any) -> Any:
    for symbol, weight in weights.items() if isinstance(weights, dict) else ():
        if isinstance(weight, dict) and weight:
            raise ValueError(f'a symbol with a dot needs quotes: "{symbol}.{next(iter(weight))}"')
    return weights


def _check_weights(weights: dict[str, float]) -> dict[str, float]:
    gross = sum(map(abs, weights.values()))
    if not gross:
        raise ValueError("a portfolio needs a weight that is not zero")
    if gross > MOST_LEVERAGE:
        raise ValueError(f"weights are shares of the value (0.6 is 60%), but their sizes add up to {gross:g}")
    return dict(sorted(weights.items()))


Weights = Annotated[
    dict[str, Annotated[float, Field(strict=True, allow_inf_nan=False)]],
    BeforeValidator(_refuse_dotted_keys),
    AfterValidator(_check_weights),
]


class PortfolioSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    weights: Weights
    models: Annotated[list[str], Field(min_length=1)] | None = None
    #: Settings by model. With `kind`, it runs under a name of the user's own.
    model: dict[str, dict[str, Any]] = {}
    window: Annotated[StrictInt, Field(ge=100, le=100_000)] = 1000
    refit: Interval = "monthly"
    as_symbol: StrictBool = True

    @model_validator(mode="after")
    def _check_models(self) -> Self:
        for plan in map(self._plan, (*self._names, *self.model)):
            model = create_covariance_model(plan.kind, **plan.options)
            model.check_size(len(self.weights))
            if self.window < (least := model.least_days(len(self.weights))):
                raise ValueError(f"{plan.name} needs a window of {least} days, got {self.window}")
        return self

    def plans(self) -> list[ModelPlan]:
        return [self._plan(name) for name in self._names]

    @property
    def _names(self) -> list[str]:
        return list(dict.fromkeys(self.models or [*COVARIANCE_MODELS, *self.model]))

    def _plan(self, name: str) -> ModelPlan:
        options = dict(self.model.get(name, {}))
        return ModelPlan(name, str(options.pop("kind", name)), options, self.window, LEAST_DAYS, self.refit)
