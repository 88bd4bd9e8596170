"""Names for the array types in use, and the weighted quantile."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def weighted_quantiles(values: Floats, weights: Floats, levels: Sequence[float]) -> list[Floats]:
    """Quantiles over the first axis; `weights` broadcast against `values` and sum to 1 there."""
    order = np.argsort(values, axis=0)
    ordered = np.take_along_axis(values, order, axis=0)
    reached = np.cumsum(np.take_along_axis(np.broadcast_to(weights, values.shape), order, axis=0), axis=0)
    places = [np.minimum((reached < level).sum(axis=0, keepdims=True), len(values) - 1) for level in levels]
    return [np.take_along_axis(ordered, place, axis=0)[0] for place in places]
