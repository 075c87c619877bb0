"""Bayesian least squares for many rows at once, and the prior that a model's rows look drawn from."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mccli.entries import dense
from mccli.kernels.conditional import Draw, draw_rows
from mccli.kernels.gram import table_width
from mccli.kernels.simd import aligned_zeros
from mccli.runtime import Array, Floats
from mccli.training.updating.cells import RowCells
from mccli.training.updating.factor_rows import Design

_PRIOR_STEPS = 4
_PENALTIES = (0.1, 1, 10, 1e2, 1e3, 1e4, 1e6)


def _table(rows: Floats, rank: int) -> Floats:
    table = aligned_zeros(len(rows), table_width(rank))
    table[:, : rows.shape[1]], table[:, rank + 1] = rows, 1
    return table


def posterior_rows(
    cells: RowCells,
    design: Design,
    targets: Floats,
    weights: Floats,
    means: Floats,
    precision: Array,
    key: int,
) -> tuple[Floats, Floats]:
    """Each row's posterior mean, and a draw's distance from it, under the prior N(`means`, `precision`⁻¹).

    The score of cell e is seen as `targets[e]`, with the precision `weights[e]`.
    """
    partners, indices, rank = design.partners, design.indices, design.partners.shape[1]
    if len(indices) < len(partners):  # Only the partners in use are copied into the kernel's table.
        partners, indices = partners[indices], np.arange(len(indices), dtype=np.int32)
    prior = _table(means, rank)
    values, draw = targets - design.offsets, Draw(prior, prior, precision, rank, 0.0, key << 48)
    draws, fitted = draw_rows(cells.indptr, indices, values, weights, _table(partners, rank), draw)
    return fitted[:, : rank + 1], (draws - fitted)[:, : rank + 1]


def behaviour(cells: RowCells, design: Design, present: Array) -> Floats:
    """Features of each row from its `present` cells: what it was rated with, and how often, but not how."""
    shares, rows = cells.shares * present, len(cells.indptr) - 1
    matrix = sparse.csr_array((shares, design.indices, cells.indptr), (rows, len(design.partners)))
    counts = np.bincount(cells.owners, shares, rows)[:, None]
    sums = np.column_stack(
        [matrix @ design.partners, np.bincount(cells.owners, shares * design.offsets, rows)]
    )
    return np.hstack([sums / np.sqrt(counts + 1), np.log1p(counts), 1 / np.sqrt(counts + 1)]).astype(
        np.float32
    )


@dataclass(frozen=True, eq=False)
class Regression:
    """Rows as a linear function of features, which count only within the range that it was fitted on."""

    low: Floats
    high: Floats
    centre: Floats
    coefficients: Array
    mean: Floats
    residuals: Floats  # of each row that it was fitted on, had that row been left out

    def __call__(self, features: Floats) -> Floats:
        centred = features.clip(self.low, self.high) - self.centre
        return self.mean + (centred @ self.coefficients).astype(np.float32)


def ridge(features: Floats, rows: Floats) -> Regression:
    """A ridge regression, at the penalty that makes the leave-one-out residuals least.

    There may be as many features as rows, and ordinary residuals would then promise far too much.
    """
    centre, spread, mean = features.mean(axis=0), features.std(axis=0), rows.mean(axis=0)
    scale = np.where(spread > 1e-4 * np.abs(centre) + 1e-12, 1 / (spread + 1e-30), 0)
    standard = ((features - centre) * scale).astype(np.float64)
    squares, rotation = np.linalg.eigh(standard.T @ standard)
    rotated = standard @ rotation
    products = rotated.T @ (rows - mean)

    def fit(penalty: float) -> tuple[Array, Array]:
        shrink = 1 / (squares.clip(min=0) + penalty)[:, None]
        leverage = np.square(rotated) @ shrink + 1 / len(rows)
        residuals = (rows - mean - rotated @ (shrink * products)) / (1 - leverage).clip(min=1e-3)
        return scale[:, None] * rotation @ (shrink * products), residuals

    coefficients, residuals = min(map(fit, _PENALTIES), key=lambda pair: np.square(pair[1]).sum())
    ends = features.min(axis=0), features.max(axis=0)
    return Regression(*ends, centre, coefficients, mean, residuals.astype(np.float32))


def learn_precision(cells: RowCells, design: Design, weights: Floats, surprises: Floats, size: int) -> Array:
    """The prior's precision over the first `size` numbers of a row, from how far fitted rows are from it.

    Fitted rows are shrunk, so their `surprises` alone are too small. Stochastic EM adds what each row's
    ratings, of these `weights`, leave uncertain. One more row, of a small spread, keeps the result regular.
    """
    residuals, count = surprises[:, :size], len(surprises)
    floor = np.diag(np.square(residuals).mean(axis=0) * (1e-3 + size / count) + 1e-6 + 0.1 / count**2)
    for step in range(_PRIOR_STEPS + 1):
        precision = np.linalg.inv(dense.cross(residuals, residuals) / count + floor)
        if step < _PRIOR_STEPS:
            _, unsure = posterior_rows(cells, design, design.offsets, weights, 0 * surprises, precision, step)
            residuals = (surprises + unsure)[:, :size]
    return precision
