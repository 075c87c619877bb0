"""Differences between rows along the edges of a graph. Rows are padded to whole vectors."""

from typing import Any

import numpy as np

from mccli.kernels.compile import helper, kernel
from mccli.kernels.queue import claim
from mccli.kernels.simd import LANES, fma, load, splat, store, total
from mccli.runtime import Floats, Indices, Offsets


@helper
def _difference(rows: Floats, first: int, second: int, column: int) -> Any:
    return load(rows, first * rows.shape[1] + column) - load(rows, second * rows.shape[1] + column)


@kernel
def add_pull(
    queue: Offsets,
    bounds: Offsets,
    indptr: Offsets,
    others: Indices,
    edges: Indices,
    weights: Floats,
    ridge: Floats,
    rows: Floats,
    targets: Floats,
    out: Floats,
) -> None:
    """out += the gradient of ½ Σ ridge · rows² + ½ Σ w |rows[source] − rows[target] − targets[edge]|².

    Node i meets `others[at]` over the edge `edges[at]` of weight `weights[at]`, for `at` in its run of
    `indptr`. Empty `targets` are zeros, which makes this a Hessian-vector product.
    """
    width = rows.shape[1]
    while True:
        block = claim(queue)
        if block < 0:
            return
        for node in range(bounds[block], bounds[block + 1]):
            for column in range(0, width, LANES):
                place = node * width + column
                pull = fma(load(ridge, column), load(rows, place), load(out, place))
                for at in range(indptr[node], indptr[node + 1]):
                    gap = _difference(rows, node, others[at], column)
                    if len(targets):
                        sign = splat(-1 if node < others[at] else 1)
                        gap = fma(sign, load(targets, edges[at] * width + column), gap)
                    pull = fma(splat(weights[at]), gap, pull)
                store(out, place, pull)


@kernel
def measure(
    queue: Offsets,
    bounds: Offsets,
    source: Indices,
    target: Indices,
    rows: Floats,
    targets: Floats,
    lengths: Floats,
    reaches: Floats,
) -> None:
    """For each edge's difference d and target t: |d|, and |2d − t| unless `targets` is empty."""
    width = rows.shape[1]
    while True:
        block = claim(queue)
        if block < 0:
            return
        for edge in range(bounds[block], bounds[block + 1]):
            length, reach = splat(0), splat(0)
            for column in range(0, width, LANES):
                difference = _difference(rows, source[edge], target[edge], column)
                length = fma(difference, difference, length)
                if len(targets):
                    reflected = difference + difference - load(targets, edge * width + column)
                    reach = fma(reflected, reflected, reach)
            lengths[edge], reaches[edge] = np.sqrt(total(length)), np.sqrt(total(reach))


@kernel
def advance(
    queue: Offsets,
    bounds: Offsets,
    source: Indices,
    target: Indices,
    rows: Floats,
    shares: Floats,
    targets: Floats,
    gaps: Floats,
) -> None:
    """t += p − d for each edge, where p = share · (2d − t); and gap = |p − d|²."""
    width = rows.shape[1]
    while True:
        block = claim(queue)
        if block < 0:
            return
        for edge in range(bounds[block], bounds[block + 1]):
            squares = splat(0)
            for column in range(0, width, LANES):
                difference = _difference(rows, source[edge], target[edge], column)
                before = load(targets, edge * width + column)
                gap = splat(shares[edge]) * (difference + difference - before) - difference
                store(targets, edge * width + column, before + gap)
                squares = fma(gap, gap, squares)
            gaps[edge] = total(squares)
