"""Which figures are wanted, and the settings of the methods."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from volmodels.core.settings import require_choice, require_number, require_whole

#: The first is the default.
METHODS = ("evt", "filtered", "parametric", "historical")
#: The returns needed for the first figure: the fewest that give a 99% quantile.
LEAST_RETURNS = 100


@dataclass(frozen=True)
class RiskSpec:
    """The methods, levels and horizons to compute. A single value may be given instead of a list."""

    methods: tuple[str, ...] = METHODS
    levels: tuple[float, ...] = (0.99, 0.975)
    horizons: tuple[int, ...] = (1, 10)
    #: The returns that plain historical simulation looks back on.
    historical_days: int = 500
    #: How many of the largest standardized losses `evt` fits its tail to.
    tail_size: int = 125
    #: For `evt` and `filtered` over several days: the tail of `simulated` paths, or with `summed` one day's.
    multi_day: str = "simulated"

    def __post_init__(self) -> None:
        for name in ("methods", "levels", "horizons"):
            object.__setattr__(self, name, _distinct(name, getattr(self, name)))
        for method in self.methods:
            require_choice("each method", method, METHODS)
        for level in self.levels:
            if not 0.9 <= require_number("each level", level) <= 0.9999:
                raise ValueError(f"each level is a confidence from 0.9 to 0.9999, such as 0.99, got {level}")
        for horizon in self.horizons:
            require_whole("each horizon", horizon, 1, 66)
        require_whole("historical_days", self.historical_days, LEAST_RETURNS, 10_000)
        require_choice("multi_day", self.multi_day, ("simulated", "summed"))
        require_whole("tail_size", self.tail_size, 20, 500)
        if "historical" in self.methods:
            needed = round(1 / (1 - max(self.levels))) + max(self.horizons) - 2
            if self.historical_days < needed:
                raise ValueError(
                    f"historical simulation at {max(self.levels)} needs historical_days of {needed} or more, "
                    f"got {self.historical_days}; raise it, or leave that method out"
                )


def _distinct(name: str, values: Any) -> tuple[Any, ...]:
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if not listed:
        raise ValueError(f"{name} must not be empty")
    return tuple(dict.fromkeys(listed))
