"""The blanks of a table's rows, given the other cells, under a mixture of multivariate Gaussians."""

import math

import numpy as np

from mccli.kernels.compile import helper, lean_kernel
from mccli.runtime import Array


@helper
def _invert(matrix: Array, size: int) -> float:
    """Invert a positive definite top left corner in place, by Gauss-Jordan. Returns its log determinant."""
    log_determinant = 0.0
    for pivot in range(size):
        own = matrix[pivot]
        log_determinant += math.log(own[pivot])
        reciprocal, own[pivot] = 1 / own[pivot], 1.0
        for at in range(size):
            own[at] *= reciprocal
        for row in range(size):
            if row != pivot:
                other = matrix[row]
                factor, other[pivot] = other[pivot], 0.0
                for at in range(size):
                    other[at] -= factor * own[at]
    return log_determinant


@lean_kernel
def _condition(
    known: Array,
    pulls: Array,
    precisions: Array,
    filled: Array,
    variances: Array,
    shares: Array,
    scatter: Array,
    blanks: Array,
    inverses: Array,
) -> None:
    components, rows, width = filled.shape
    for row in range(rows):
        count = 0
        for column in range(width):
            blanks[count] = column
            count += not known[row, column]
        best, total = -1e300, 0.0
        for k in range(components):
            inverse, pull = inverses[k], pulls[k, row]
            for a in range(count):
                for b in range(count):
                    inverse[a, b] = precisions[k, blanks[a], blanks[b]]
            shares[k, row] -= 0.5 * _invert(inverse, count)
            for a in range(count):
                shift = 0.0
                for b in range(count):
                    shift += inverse[a, b] * pull[blanks[b]]
                filled[k, row, blanks[a]], variances[k, row, blanks[a]] = -shift, inverse[a, a]
                shares[k, row] += 0.5 * shift * pull[blanks[a]]
            best = max(best, shares[k, row])
        for k in range(components):
            shares[k, row] = math.exp(shares[k, row] - best)
            total += shares[k, row]
        for k in range(components):
            shares[k, row] /= total
            for a in range(count):
                for b in range(count):
                    scatter[k, blanks[a], blanks[b]] += shares[k, row] * inverses[k, a, b]


def conditionals(rows: Array, means: Array, precisions: Array, log_weights: Array) -> tuple[Array, ...]:
    """For `rows` (n, d) with NaN for blanks, and k components, all in float64:

    - each component's share of each row (k, n);
    - the rows minus its mean, with their blanks at the conditional mean (k, n, d);
    - the conditional variances, which are 0 in the given cells (k, n, d);
    - the sum of the rows' conditional covariances, weighted by the shares (k, d, d).

    `log_weights` include half the log determinant of each precision. A row costs the cube of its blanks.
    """
    known = ~np.isnan(rows)
    filled = np.ascontiguousarray(np.where(known, rows, 0) - means[:, None] * known)
    pulls = filled @ precisions
    shares = np.ascontiguousarray(log_weights[:, None] - 0.5 * np.einsum("knd,knd->kn", filled, pulls))
    variances, scatter = np.zeros(filled.shape), np.zeros(precisions.shape)
    scratch = np.empty(rows.shape[1], np.uint32), np.empty(precisions.shape)
    known, precisions = np.ascontiguousarray(known), np.ascontiguousarray(precisions)
    _condition(known, pulls, precisions, filled, variances, shares, scatter, *scratch)
    return shares, filled, variances, scatter
