"""Each row's normal equations, on register tiles.

A side of a factorisation is a table with a row for each id: `rank` factors, then the bias, then the noise
precision, padded to whole vectors. Against the other side's rows (v, b, τ), an entry with value r and
weight c has the weight w = c·τ and the target t = r − b.

A row's equations are one record. With P the padded rank, it holds P + 2 rows of P values, then one vector:
Σ w v vᵀ (the tiles on and below the diagonal), Σ w v, Σ w t v, and (Σ w, Σ w t, Σ w t²).
"""

import numpy as np

from mccli.kernels.compile import helper, lean_kernel
from mccli.kernels.queue import claim, row_bounds, run
from mccli.kernels.simd import (
    LANES,
    add_lower_outer,
    add_outer,
    aligned_zeros,
    fma,
    load,
    load_tile,
    padded_width,
    prefetch,
    splat,
    stack_floats,
    store,
    store_tile,
    zero_tile,
)
from mccli.runtime import Floats, Indices, Offsets

# Entries handled together, so that their rows stay in the first-level cache from tile to tile.
CHUNK = 96
SCRATCH = 2 * CHUNK


def table_width(rank: int) -> int:
    return padded_width(rank + 2)


def record_size(rank: int) -> int:
    return (padded_width(rank) + 2) * padded_width(rank) + LANES


@helper
def accumulate(
    start: int,
    stop: int,
    indices: Indices,
    values: Floats,
    weights: Floats,
    other: Floats,
    rank: int,
    scratch: Floats,
    record: Floats,
) -> None:
    """Overwrite `record` with the equations of the entries `start:stop`."""
    width = other.shape[1]
    padded = (rank + LANES - 1) // LANES * LANES
    sums = padded * padded
    weight_sum = target_sum = square_sum = np.float32(0)
    for begin in range(start, max(stop, start + 1), CHUNK):
        fresh, end = begin == start, min(begin + CHUNK, stop)
        rows, ratings, counts, later = (
            indices[begin:end],
            values[begin:end],
            weights[begin:end],
            indices[end:],
        )
        for e in range(len(rows)):
            # The prefetch also keeps this loop scalar. Gather instructions are slower on most processors.
            prefetch(other, rows[e] * width)
            row = np.uint32(rows[e])
            weight = other[row, np.uint32(rank + 1)] * (counts[e] if len(weights) else np.float32(1))
            target = ratings[e] - other[row, np.uint32(rank)]
            scratch[e], scratch[CHUNK + e] = weight, weight * target
            weight_sum += weight
            target_sum += weight * target
            square_sum += weight * target * target
        for top in range(0, padded, LANES):
            for left in range(0, top, LANES):
                tile = zero_tile() if fresh else load_tile(record, top * padded + left, padded)
                for e in range(len(rows)):
                    at = rows[e] * width
                    tile = add_outer(tile, other, at + top, splat(scratch[e]) * load(other, at + left))
                store_tile(record, top * padded + left, padded, tile)
            tile = zero_tile() if fresh else load_tile(record, top * padded + top, padded)
            ones = splat(0) if fresh else load(record, sums + top)
            targets = splat(0) if fresh else load(record, sums + padded + top)
            for e in range(len(rows)):
                if e < len(later):
                    prefetch(other, later[e] * width + top)
                    prefetch(other, later[e] * width + rank)
                at = rows[e] * width + top
                vector = load(other, at)
                weighted = splat(scratch[e]) * vector
                ones, targets = ones + weighted, fma(splat(scratch[CHUNK + e]), vector, targets)
                tile = add_lower_outer(tile, other, at, weighted)
            store_tile(record, top * padded + top, padded, tile)
            store(record, sums + top, ones)
            store(record, sums + padded + top, targets)
    record[sums + 2 * padded] = weight_sum
    record[sums + 2 * padded + 1] = target_sum
    record[sums + 2 * padded + 2] = square_sum


@lean_kernel
def _normal_equations(
    queue: Offsets,
    bounds: Offsets,
    indptr: Offsets,
    indices: Indices,
    values: Floats,
    weights: Floats,
    other: Floats,
    rank: int,
    records: Floats,
) -> None:
    scratch = stack_floats(SCRATCH)
    while True:
        block = claim(queue)
        if block < 0:
            return
        for row in range(bounds[block], bounds[block + 1]):
            accumulate(
                indptr[row], indptr[row + 1], indices, values, weights, other, rank, scratch, records[row]
            )


def normal_equations(
    indptr: Offsets, indices: Indices, values: Floats, weights: Floats, other: Floats, rank: int
) -> Floats:
    """A record for each row. `indptr` may be a slice of a longer one."""
    bounds, records = row_bounds(indptr), aligned_zeros(len(indptr) - 1, record_size(rank))
    run(_normal_equations, len(bounds) - 1, bounds, indptr, indices, values, weights, other, rank, records)
    return records
