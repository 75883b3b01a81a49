"""Vectors and matrices of parameters as numbers with names, such as `a[SPX]` and `omega[SPX,N225]`."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from volmodels.core.sample import Array


def named(name: str, values: Array, assets: Sequence[str], symmetric: bool = False) -> dict[str, float]:
    return {
        f"{name}[{','.join(assets[i] for i in place)}]": float(value)
        for place, value in np.ndenumerate(values)
        if not symmetric or place[0] <= place[1]
    }


def read_vector(name: str, params: Mapping[str, float], assets: Sequence[str]) -> Array:
    return np.array([params[f"{name}[{asset}]"] for asset in assets])


def read_matrix(
    name: str, params: Mapping[str, float], assets: Sequence[str], symmetric: bool = False
) -> Array:
    """An element that is not named is zero."""
    cells = [params.get(f"{name}[{row},{column}]", 0.0) for row, column in product(assets, assets)]
    matrix = np.reshape(cells, (len(assets), len(assets)))
    return matrix + np.triu(matrix, 1).T if symmetric else matrix
