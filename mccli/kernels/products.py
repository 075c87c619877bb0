"""Products of sparse entries and dense factors.

Rows are compressed (`indptr`, `indices`), or each entry names its row and column. Products that add into
columns keep a partial result for each of a fixed number of blocks and sum those in order, so they need no
transposed copy of the entries and give the same bits on any number of threads.
"""

import numpy as np

from mccli.arrays import Array, Floats, Indices, Offsets
from mccli.kernels.compile import helper, lean_kernel
from mccli.kernels.losses import SQUARE, score_to_slope
from mccli.kernels.queue import claim, even_bounds, row_bounds, run
from mccli.kernels.simd import (
    LANES,
    aligned_zeros,
    fma,
    load,
    padded,
    prefetch,
    splat,
    stack_floats,
    store,
    total,
)

NONE = np.zeros(0, np.float32)

# Entries handled together, so that their factors stay in the first-level cache between passes.
_CHUNK = 128


def _partial_count(entries: int, rows: int) -> int:
    """A power of two, small enough that summing the partial results is a small part of the work."""
    if entries < 4 * rows:
        return 1
    return 1 << min(max(entries // (32 * max(rows, 1)), 2).bit_length() - 1, 6)


def _summed(partials: Floats) -> Floats:
    for partial in partials[1:]:
        partials[0] += partial
    return partials[0]


@helper
def _biases(right: Floats, bias: float, column_bias: Floats, indices: Indices, out: Floats) -> None:
    for e in range(len(indices)):
        # The prefetch also keeps this loop scalar. Gather instructions are slower on most processors.
        prefetch(right, indices[e] * right.shape[1])
        out[e] = bias + column_bias[np.uint32(indices[e])]


# The helpers take two vectors of a row at a time, and then the odd one.


@helper
def _scores(
    left: Floats,
    right: Floats,
    row_bias: Floats,
    column_bias: Floats,
    row: int,
    indices: Indices,
    out: Floats,
) -> None:
    """out[e] = row_bias[row] + column_bias[indices[e]] + left[row] · right[indices[e]]."""
    width = right.shape[1]
    _biases(right, row_bias[row], column_bias, indices, out)
    for column in range(0, width - LANES, 2 * LANES):
        first, second = load(left, row * width + column), load(left, row * width + column + LANES)
        for e in range(len(indices)):
            at = indices[e] * width + column
            out[e] += total(fma(first, load(right, at), second * load(right, at + LANES)))
    if width % (2 * LANES):
        first = load(left, (row + 1) * width - LANES)
        for e in range(len(indices)):
            out[e] += total(first * load(right, (indices[e] + 1) * width - LANES))


@helper
def _spread(
    scalars: Floats,
    row: int,
    indices: Indices,
    left: Floats,
    right: Floats,
    to_left: Floats,
    to_right: Floats,
    gather: bool,
    scatter: bool,
) -> None:
    """to_left[row] += Σ scalars[e]·right[indices[e]], and to_right[indices[e]] += scalars[e]·left[row]."""
    width = right.shape[1] if gather else left.shape[1]
    for column in range(0, width, 2 * LANES):
        own, pair = row * width + column, column + LANES < width
        first = load(left, own) if scatter else splat(0)
        second = load(left, own + LANES) if scatter and pair else splat(0)
        first_sum, second_sum = splat(0), splat(0)
        for e in range(len(indices)):
            at, scalar = indices[e] * width + column, splat(scalars[e])
            if gather:
                first_sum = fma(scalar, load(right, at), first_sum)
                if pair:
                    second_sum = fma(scalar, load(right, at + LANES), second_sum)
            if scatter:
                store(to_right, at, fma(scalar, first, load(to_right, at)))
                if pair:
                    store(to_right, at + LANES, fma(scalar, second, load(to_right, at + LANES)))
        if gather:
            store(to_left, own, load(to_left, own) + first_sum)
            if pair:
                store(to_left, own + LANES, load(to_left, own + LANES) + second_sum)


@lean_kernel
def _row_values(
    queue: Offsets,
    bounds: Offsets,
    indptr: Offsets,
    indices: Indices,
    left: Floats,
    right: Floats,
    row_bias: Floats,
    column_bias: Floats,
    out: Floats,
) -> None:
    while True:
        block = claim(queue)
        if block < 0:
            return
        for row in range(bounds[block], bounds[block + 1]):
            for start in range(indptr[row], indptr[row + 1], _CHUNK):
                stop = min(start + _CHUNK, indptr[row + 1])
                _scores(left, right, row_bias, column_bias, row, indices[start:stop], out[start:stop])


def row_values(
    indptr: Offsets, indices: Indices, left: Floats, right: Floats, row_bias: Floats, column_bias: Floats
) -> Floats:
    """`row_bias[i] + column_bias[j] + left[i] · right[j]` at each entry (i, j)."""
    bounds, out = row_bounds(indptr), np.empty(len(indices), np.float32)
    arguments = (indptr, indices, padded(left), padded(right), row_bias, column_bias, out)
    run(_row_values, len(bounds) - 1, bounds, *arguments)
    return out


@lean_kernel
def _times(
    queue: Offsets,
    bounds: Offsets,
    indptr: Offsets,
    indices: Indices,
    values: Floats,
    dense: Floats,
    transpose: bool,
    out: Floats,
) -> None:
    ones = stack_floats(_CHUNK)
    ones[:] = 1
    while True:
        block = claim(queue)
        if block < 0:
            return
        mine = out[block if transpose else 0]
        for row in range(bounds[block], bounds[block + 1]):
            for start in range(indptr[row], indptr[row + 1], _CHUNK):
                stop = min(start + _CHUNK, indptr[row + 1])
                scalars = values[start:stop] if len(values) else ones
                if transpose:
                    _spread(scalars, row, indices[start:stop], dense, dense, mine, mine, False, True)
                else:
                    _spread(scalars, row, indices[start:stop], dense, dense, mine, mine, True, False)


def times(indptr: Offsets, indices: Indices, values: Floats, dense: Floats) -> Floats:
    """S @ dense, where S holds `values` (ones, if that is empty)."""
    bounds, wide = row_bounds(indptr), padded(dense)
    out = aligned_zeros(1, len(indptr) - 1, wide.shape[1])
    run(_times, len(bounds) - 1, bounds, indptr, indices, values, wide, False, out)
    return out[0, :, : dense.shape[1]]


def transposed_times(
    indptr: Offsets, indices: Indices, values: Floats, dense: Floats, columns: int
) -> Floats:
    """Sᵀ @ dense, where S holds `values` (ones, if that is empty) and has `columns` columns."""
    bounds, wide = row_bounds(indptr, _partial_count(len(indices), columns)), padded(dense)
    out = aligned_zeros(len(bounds) - 1, columns, wide.shape[1])
    run(_times, len(out), bounds, indptr, indices, values, wide, True, out)
    return _summed(out)[:, : dense.shape[1]]


@helper
def _square_pass(
    residuals: Floats,
    row: int,
    indices: Indices,
    left: Floats,
    right: Floats,
    to_left: Floats,
    to_right: Floats,
) -> np.float64:
    """Add the products to `residuals`, `_spread` them, and return half their sum of squares.

    A row of one or two vectors stays in registers throughout, so each is read only once.
    """
    width = right.shape[1]
    own, pair = row * width, width > LANES
    first, second = load(left, own), load(left, own + LANES) if pair else splat(0)
    first_sum, second_sum, squares = splat(0), splat(0), np.float32(0)
    for e in range(len(indices)):
        at = indices[e] * width
        a, b = load(right, at), load(right, at + LANES) if pair else splat(0)
        residual = residuals[e] + total(fma(first, a, second * b))
        residuals[e], squares, slope = residual, squares + residual * residual, splat(residual)
        first_sum, second_sum = fma(slope, a, first_sum), fma(slope, b, second_sum)
        store(to_right, at, fma(slope, first, load(to_right, at)))
        if pair:
            store(to_right, at + LANES, fma(slope, second, load(to_right, at + LANES)))
    store(to_left, own, load(to_left, own) + first_sum)
    if pair:
        store(to_left, own + LANES, load(to_left, own + LANES) + second_sum)
    return np.float64(squares) / 2


@lean_kernel
def _gradient(
    queue: Offsets,
    bounds: Offsets,
    indptr: Offsets,
    indices: Indices,
    targets: Floats,
    weights: Floats,
    loss: int,
    left: Floats,
    right: Floats,
    row_bias: Floats,
    column_bias: Floats,
    by_left: Floats,
    by_right: Floats,
    by_row_bias: Floats,
    by_column_bias: Floats,
    values: Array,
) -> None:
    scratch, zeros = stack_floats(_CHUNK), stack_floats(_CHUNK)
    zeros[:] = 0
    gather, scatter = len(by_left) > 0, by_right.shape[1] > 0
    in_registers = (
        gather and scatter and loss == SQUARE and len(weights) == 0 and 0 < right.shape[1] <= 2 * LANES
    )
    while True:
        block = claim(queue)
        if block < 0:
            return
        my_right, my_column_bias, value = by_right[block], by_column_bias[block], np.float64(0)
        for row in range(bounds[block], bounds[block + 1]):
            for start in range(indptr[row], indptr[row + 1], _CHUNK):
                stop = min(start + _CHUNK, indptr[row + 1])
                columns, slopes = indices[start:stop], scratch[: stop - start]
                wanted, mine = targets[start:stop] if len(targets) else zeros, weights[start:stop]
                if in_registers:
                    _biases(right, row_bias[row], column_bias, columns, slopes)
                    for e in range(len(columns)):
                        slopes[e] -= wanted[e]
                    value += _square_pass(slopes, row, columns, left, right, by_left, my_right)
                else:
                    _scores(left, right, row_bias, column_bias, row, columns, slopes)
                    value += score_to_slope(loss, slopes, wanted, mine)
                    _spread(slopes, row, columns, left, right, by_left, my_right, gather, scatter)
                if gather:
                    row_sum = np.float32(0)
                    for e in range(len(slopes)):
                        row_sum += slopes[e]
                    by_row_bias[row] += row_sum
                if scatter:
                    for e in range(len(slopes)):
                        my_column_bias[np.uint32(columns[e])] += slopes[e]
        values[block] = value


def loss_and_gradient(
    indptr: Offsets,
    indices: Indices,
    targets: Floats,
    weights: Floats,
    loss: int,
    left: Floats,
    right: Floats,
    row_bias: Floats,
    column_bias: Floats,
    sides: tuple[int, ...] = (0, 1),
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """The loss of `row_values` and its gradient by each of the four parts, fused into one pass.

    Empty `targets` are zeros, which makes the gradient a Hessian-vector product. The gradients of a side
    that is not in `sides` have no rows.
    """
    rows, columns = len(left) * (0 in sides), len(right) * (1 in sides)
    bounds = row_bounds(indptr, _partial_count(len(indices), columns))
    blocks, rank = len(bounds) - 1, left.shape[1]
    left, right = padded(left), padded(right)
    by_left, by_right = aligned_zeros(rows, left.shape[1]), aligned_zeros(blocks, columns, left.shape[1])
    by_row_bias, by_column_bias = np.zeros(rows, np.float32), np.zeros((blocks, columns), np.float32)
    values = np.zeros(blocks)
    run(
        _gradient,
        blocks,
        bounds,
        indptr,
        indices,
        targets,
        weights,
        loss,
        left,
        right,
        row_bias,
        column_bias,
        by_left,
        by_right,
        by_row_bias,
        by_column_bias,
        values,
    )
    by_left, by_right = by_left[:, :rank], _summed(by_right)[:, :rank]
    return float(values.sum()), by_left, by_right, by_row_bias, _summed(by_column_bias)


@lean_kernel
def _pair_values(
    queue: Offsets, bounds: Offsets, left: Floats, right: Floats, rows: Indices, columns: Indices, out: Floats
) -> None:
    rank = min(left.shape[1], right.shape[1])
    whole = rank - rank % LANES
    while True:
        block = claim(queue)
        if block < 0:
            return
        for e in range(bounds[block], bounds[block + 1]):
            row, column = rows[e], columns[e]
            if row < 0 or column < 0:
                continue
            sums = splat(0)
            for k in range(0, whole, LANES):
                sums = fma(
                    load(left, row * left.shape[1] + k), load(right, column * right.shape[1] + k), sums
                )
            value = total(sums)
            for k in range(whole, rank):
                value += left[row, k] * right[column, k]
            out[e] = value


def pair_values(left: Floats, right: Floats, rows: Indices, columns: Indices) -> Floats:
    """`left[rows[e]] · right[columns[e]]` for each e, and 0 where an index is -1."""
    bounds, out = even_bounds(len(rows)), np.zeros(len(rows), np.float32)
    rows, columns = (np.require(index, np.int32, ["C", "W"]) for index in (rows, columns))
    left, right = (np.require(factor, np.float32, ["C", "W"]) for factor in (left, right))
    run(_pair_values, len(bounds) - 1, bounds, left, right, rows, columns, out)
    return out


@lean_kernel
def _pair_times(
    queue: Offsets,
    bounds: Offsets,
    rows: Indices,
    columns: Indices,
    values: Floats,
    dense: Floats,
    out: Floats,
) -> None:
    width = dense.shape[1]
    whole = width - width % LANES
    while True:
        block = claim(queue)
        if block < 0:
            return
        mine = out[block]
        for e in range(bounds[block], bounds[block + 1]):
            row, column, value = rows[e], columns[e], values[e] if len(values) else np.float32(1)
            for k in range(0, whole, LANES):
                at = row * width + k
                store(mine, at, fma(splat(value), load(dense, column * width + k), load(mine, at)))
            for k in range(whole, width):
                mine[row, k] += value * dense[column, k]


def pair_times(rows: Indices, columns: Indices, values: Floats, dense: Floats, size: int) -> Floats:
    """S @ dense, where S has `size` rows and holds `values[e]` (or 1) at `(rows[e], columns[e])`."""
    bounds = even_bounds(len(rows), _partial_count(len(rows), size))
    # Padding pays only where each row is used several times; a tensor's unfolding may use it once.
    reused = len(rows) >= 8 * max(size, len(dense))
    wide = padded(dense) if reused else np.require(dense, np.float32, ["C", "W"])
    out = aligned_zeros(len(bounds) - 1, size, wide.shape[1])
    run(_pair_times, len(out), bounds, rows, columns, values, wide, out)
    return _summed(out)[:, : dense.shape[1]]


@lean_kernel
def _sums(queue: Offsets, bounds: Offsets, indices: Indices, values: Floats, out: Array) -> None:
    while True:
        block = claim(queue)
        if block < 0:
            return
        mine, mine_indices = out[block], indices[bounds[block] : bounds[block + 1]]
        mine_values = values[bounds[block] : bounds[block + 1]]
        for e in range(len(mine_indices)):
            mine[np.uint32(mine_indices[e])] += mine_values[e] if len(values) else 1.0


def index_sums(indices: Indices, values: Floats, size: int) -> Array:
    """The float64 sum of `values` (ones, if that is empty) for each index."""
    bounds = even_bounds(len(indices), _partial_count(len(indices), size))
    out = np.zeros((len(bounds) - 1, size))
    run(_sums, len(out), bounds, indices, values, out)
    return out.sum(axis=0)


@lean_kernel
def _row_sums(indptr: Offsets, values: Floats, out: Array) -> None:
    for row in range(len(out)):
        mine, value = values[indptr[row] : indptr[row + 1]], 0.0
        for e in range(len(mine)):
            value += mine[e]
        out[row] = value


def row_sums(indptr: Offsets, values: Floats) -> Array:
    """The float64 sum of `values` (ones, if that is empty) in each compressed row."""
    out = np.diff(indptr).astype(np.float64)
    if len(values):
        _row_sums(indptr, values, out)
    return out
