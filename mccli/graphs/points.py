"""Nearest neighbours of dense points, such as factors and features, by Euclidean distance."""

from functools import partial

import numpy as np

from mccli.graphs.approximate import candidates
from mccli.graphs.neighbours import (
    MOST_EXACT_WORK,
    Neighbours,
    in_batches,
    list_length,
    should_approximate,
    with_recall,
)
from mccli.kernels.neighbours import ROUNDING, search_points
from mccli.kernels.queue import run
from mccli.kernels.simd import LANES, aligned_zeros, padded_width
from mccli.runtime import Array, Floats, Indices, events

_TILE_OVERHEAD = 8


def nearest_points(points: Array, count: int, search: str = "auto", seed: int = 0) -> Neighbours:
    """The `count` nearest other points of each point."""
    size, width = points.shape
    count = list_length(count, size)
    if size < 2 or width == 0:
        return Neighbours.blank(size, count)
    # Distances do not depend on the origin, and rounding is least around the mean.
    centred = np.ascontiguousarray(points - points.mean(axis=0, dtype=np.float64), np.float32)
    exact = partial(_exact, centred, _tiles(centred), count)
    work = size * size * (width + _TILE_OVERHEAD)
    if not should_approximate(search, work > MOST_EXACT_WORK):
        return in_batches(exact, size, count, work)
    return with_recall(_approximate(centred, count, seed), exact, np.random.default_rng(seed))


def nearest_among(
    points: Array, members: Array, count: int, search: str = "auto", seed: int = 0
) -> Neighbours:
    """The same, where only the points under the mask `members` have neighbours or are one."""
    return nearest_points(points[members], count, search, seed).among(np.flatnonzero(members), len(points))


def _tiles(points: Floats) -> Floats:
    """The layout that `search_points` reads."""
    size, width = points.shape
    rows = np.zeros((padded_width(size), width + 1), np.float32)
    rows[:size, :width] = points
    rows[:size, width] = np.einsum("ij,ij->i", points, points, dtype=np.float64) * (ROUNDING - 1) / 2
    tiles = aligned_zeros(len(rows) // LANES, width + 1, LANES)
    tiles[:] = rows.reshape(-1, LANES, width + 1).transpose(0, 2, 1)
    return tiles


def _exact(points: Floats, tiles: Floats, count: int, queries: Indices) -> Neighbours:
    lists = Neighbours.blank(len(queries), count)
    run(search_points, -(-len(queries) // LANES), queries, points, tiles, lists.found, lists.squared)
    return lists


def _approximate(points: Floats, count: int, seed: int) -> Neighbours:
    lists = Neighbours.blank(len(points), count)
    for first, near in candidates(points, count + 1, seed):
        rows = slice(first, first + len(near))
        squared = np.column_stack([np.square(points[column] - points[rows]).sum(axis=1) for column in near.T])
        unusable = (near < 0) | (near == np.arange(rows.start, rows.stop)[:, None])
        near[unusable], squared[unusable] = -1, np.inf
        order = np.argsort(squared, axis=1, kind="stable")[:, :count]
        lists.found[rows] = np.take_along_axis(near, order, axis=1)
        lists.squared[rows] = np.take_along_axis(squared, order, axis=1)
        events.progress("neighbours", rows.stop, len(points))
    return lists
