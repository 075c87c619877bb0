"""From lists of neighbours to weighted edges."""

import numpy as np

from mccli.data import Edges
from mccli.graphs.neighbours import Neighbours
from mccli.runtime import Array

# No distance counts as less than this share of the typical one, or equal rows would have an infinite weight.
_FLOOR = 0.25
_LIGHTEST = np.finfo(np.float32).tiny


def weighted_edges(
    neighbours: Neighbours, weighting: str = "inverse", bandwidth: float | None = None
) -> Edges:
    """Join each row to its neighbours.

    With m the `bandwidth`, or else the median distance above zero, an edge of length d weighs
    m / max(d, m / 4) if `weighting` is inverse, exp(−d² / 2m²) if it is gaussian, exp(−2d / m) if it is
    exponential, and 1 if it is unit.
    """
    source, place = np.nonzero(neighbours.found >= 0)
    distances = np.sqrt(neighbours.squared[source, place])
    weights = _weights(distances / (bandwidth or median_distance(neighbours)), weighting)
    return Edges.of(len(neighbours.found), source, neighbours.found[source, place], weights)


def median_distance(neighbours: Neighbours) -> float:
    """The median distance to a neighbour, leaving out those that are zero but for rounding."""
    distances = np.sqrt(neighbours.squared[neighbours.found >= 0])
    apart = distances[distances > max(1e-6 * distances.max(initial=0), 1e-12)]
    return float(np.median(apart)) if len(apart) else 1.0


def _weights(relative: Array, weighting: str) -> Array:
    if weighting == "inverse":
        return 1 / np.maximum(relative, _FLOOR)
    if weighting == "gaussian":
        return np.maximum(np.exp(-np.square(relative) / 2), _LIGHTEST)
    if weighting == "exponential":
        return np.maximum(np.exp(-2 * relative), _LIGHTEST)
    return np.ones_like(relative)
