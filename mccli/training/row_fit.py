"""Fitting some rows of one side while the other side stays fixed, for a model from any method.

A model keeps which cells it has seen, but not their ratings. Its own scores stand in for those: with them,
and its present row as the prior mean, a row stays where it is until new ratings pull on it, and it resists
in proportion to what it has seen.
"""

from dataclasses import dataclass

import numpy as np

from mccli.entries import Entries, dense, half_step
from mccli.kernels.conditional import Draw
from mccli.methods import Regressors
from mccli.runtime import Array, Floats

_PRIOR_STEPS = 4


@dataclass(frozen=True, eq=False)
class RowPrior:
    """Each row's mean, as a table, and the precision around it."""

    means: Floats
    precision: Array


def _ridge(features: Floats, rows: Floats) -> tuple[Array, Floats]:
    """Ridge coefficients, and each row's leave-one-out residual, at the penalty that makes those least.

    There may be as many features as rows, and ordinary residuals would then promise far too much.
    """
    squares, rotation = np.linalg.eigh(dense.cross(features, features))
    rotated = dense.matmul(features, rotation)
    products = dense.cross(rotated, rows)
    fits: list[tuple[Array, Floats]] = []
    for penalty in (10, 1e2, 1e3, 1e4, 1e6):
        shrink = 1 / (squares.clip(min=0) + penalty)[:, None]
        leverage = np.einsum("ij,ij,j->i", rotated, rotated, shrink[:, 0].astype(np.float32))[:, None]
        residuals = (rows - dense.matmul(rotated, shrink * products)) / (1 - leverage).clip(min=0.01)
        fits = [
            min([*fits, (rotation @ (shrink * products), residuals)], key=lambda fit: np.square(fit[1]).sum())
        ]
    return fits[0]


def learn_prior(
    entries: Entries,
    side: int,
    tables: list[Floats],
    rank: int,
    size: int,
    regressors: Regressors,
    trained: Array,
) -> RowPrior:
    """The prior that the `trained` rows look drawn from, with its mean regressed on the features.

    `entries` hold the model's own scores. Fitted rows are shrunk, so their scatter alone is too small.
    Stochastic EM adds what each row's conditional leaves uncertain.
    """
    own = tables[side]
    rows, means = own[trained, :size], own.copy()
    coefficients, surprises = _ridge(regressors.features[trained], rows)
    means[:, :size] = dense.matmul(regressors.features, coefficients)
    floor = np.diag(1e-3 * np.square(rows).mean(axis=0) + 1e-6)
    residuals = surprises
    for step in range(_PRIOR_STEPS + 1):
        precision = np.linalg.inv(dense.cross(residuals, residuals) / len(rows) + floor)
        if step < _PRIOR_STEPS:
            draws, _ = half_step(
                entries, side, tables[1 - side], Draw(own, own, precision, rank, 0.0, step << 48)
            )
            residuals = surprises + draws[trained, :size] - rows
    means[trained] = own[trained]
    return RowPrior(means, precision)


def fit_rows(
    entries: Entries, side: int, tables: list[Floats], rank: int, prior: RowPrior, rows: Array, key: int
) -> Floats:
    """Move `rows` to their conditional means in place, and give each row's draw minus its mean."""
    own, size = tables[side], len(prior.precision)
    draws, means = half_step(
        entries, side, tables[1 - side], Draw(own, prior.means, prior.precision, rank, 0.0, key)
    )
    own[rows, :size] = means[rows, :size]
    return (draws - means)[:, : rank + 1]
