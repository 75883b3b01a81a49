"""Convert numbers, arrays and pandas objects to the rows that kernels read, and results back again."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from volmodels.core.sample import Array

SIGNS = {"call": 1.0, "put": -1.0, "c": 1.0, "p": -1.0}
SIGNED = ("rate", "dividend_yield", "kind")


@dataclass(frozen=True)
class Arguments:
    """Broadcast arguments: a row of `rows` each, in the order given. `kind` is 1 (call) or -1 (put)."""

    names: tuple[str, ...]
    rows: Array
    shape: tuple[int, ...]
    labelled: Any

    @classmethod
    def of(cls, **given: Any) -> "Arguments":
        arrays = {name: _signs(v) if name == "kind" else _numbers(name, v) for name, v in given.items()}
        try:
            shape = np.broadcast(*arrays.values()).shape
        except ValueError:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
            raise ValueError(f"the arguments' shapes do not broadcast: {shapes}") from None
        rows = np.empty((len(arrays), *shape))
        for position, array in enumerate(arrays.values()):
            rows[position] = array
        return cls(tuple(given), rows.reshape(len(arrays), -1), shape, _labelled(given, shape))

    def __getitem__(self, name: str) -> Array:
        return self.rows[self.names.index(name)]

    def checked(self) -> "Arguments":
        """Refuse impossible contract terms. NaN is accepted, and gives NaN."""
        is_wrong = np.isinf(self.rows) | ((self.rows < 0) & [[name not in SIGNED] for name in self.names])
        if is_wrong.any():
            row, column = np.argwhere(is_wrong)[0]
            needed = "finite" if self.names[row] in SIGNED else "finite and not negative"
            raise ValueError(f"{self.names[row]} must be {needed}, got {self.rows[row, column]}")
        return self

    def result(self, values: np.ndarray, name: str) -> Any:
        if not self.shape:
            return values.item()
        values = values.reshape(self.shape)
        if isinstance(self.labelled, pd.Series):
            return pd.Series(values, self.labelled.index, name=name)
        if isinstance(self.labelled, pd.DataFrame):
            return pd.DataFrame(values, self.labelled.index, self.labelled.columns)
        return values


def _numbers(name: str, values: Any) -> Array:
    try:
        if np.asarray(values).dtype.kind in "mM":
            raise TypeError("dates and durations would be read as counts of ticks")
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers: {error}") from None


def _signs(kind: Any) -> Array:
    if isinstance(kind, str) and kind in SIGNS:
        return np.array(SIGNS[kind])
    names = kind if isinstance(kind, pd.Series) else np.asarray(kind)  # converting a Series is slow
    if names.dtype.kind == "U" and isinstance(names, np.ndarray):
        signs = np.subtract(names == "call", names == "put", dtype=float)
        if signs.all():
            return signs
    codes, distinct = pd.factorize(names if names.ndim == 1 else names.ravel(), use_na_sentinel=False)
    for name in distinct.tolist():
        if str(name).lower() not in SIGNS:
            raise ValueError(f"kind must be 'call' or 'put', got {name!r}")
    return np.array([SIGNS[str(name).lower()] for name in distinct])[codes].reshape(names.shape)


def _labelled(given: dict[str, Any], shape: tuple[int, ...]) -> Any:
    """The pandas argument whose labels the result takes, if any."""
    found = {n: v for n, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)}
    first = next((name for name, values in found.items() if values.shape == shape), None)
    if first is None:
        return None
    for name, values in found.items():
        # A Series meets a frame's columns, as in pandas' own arithmetic.
        if not all(a.equals(b) for a, b in zip(values.axes[::-1], found[first].axes[::-1], strict=False)):
            raise ValueError(f"{name} and {first} have different labels: align them first")
    return found[first]
