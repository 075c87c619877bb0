"""The hierarchical priors of the Gibbs sampler, each drawn from its conditional."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mccli.entries import dense
from mccli.runtime import Array, Floats

# The shapes that the noise precisions' Gamma prior may take: a spread between rows from 30% down to 3%.
# Lower shapes fit the noise better and predict worse: a user whose few ratings agree counts too much.
_SHAPES = 2.0 ** np.arange(3.5, 10.1, 0.25)
_LOG_GAMMA = np.array([math.lgamma(shape) for shape in _SHAPES])
# In float32, a squared error below this share of the data's variance is mostly rounding.
_LEAST_NOISE = 1e-5


@dataclass(frozen=True, eq=False)
class Regressors:
    """A row of features for each id. Only `rated` rows inform the regression; the rest just follow it."""

    features: Floats
    rated: Array | slice
    gram: Array

    @staticmethod
    def of(features: Floats, counts: Array) -> "Regressors":
        rated: Array | slice = slice(None) if counts.all() else np.flatnonzero(counts)
        return Regressors(features, rated, dense.cross(features[rated], features[rated]))


class Prior(NamedTuple):
    """Rows are xᵢ ~ N(Bᵀfᵢ, Λ⁻¹), and row f of the coefficients B is N(0, Λ⁻¹ / penalty_f)."""

    coefficients: Array
    precision: Array
    penalties: Array


def draw_regression(
    rng: np.random.Generator, regressors: Regressors, rows: Floats, penalties: Array
) -> Prior:
    """A prior given the rows and the last penalties.

    Λ has a Wishart prior, and is drawn with B integrated out. Each feature has its own penalty with a
    Gamma prior, so that features which explain nothing cost nothing.
    """
    rows = rows[regressors.rated]
    (count, size), width = rows.shape, len(penalties)
    products, squares = dense.crosses((regressors.features[regressors.rated], rows), rows)
    inverse_root = np.linalg.inv(np.linalg.cholesky(regressors.gram + np.diag(penalties + 1e-6 * count)))
    whitened = inverse_root @ products
    scatter = squares - whitened.T @ whitened
    scatter[np.diag_indices(size)] += 0.5 + 1e-6 * np.diag(squares)
    # Bartlett: with S = CCᵀ, Λ = C⁻ᵀ A Aᵀ C⁻¹.
    bartlett = np.tril(rng.standard_normal((size, size)), -1)
    bartlett[np.diag_indices(size)] = np.sqrt(rng.chisquare(count + size + 1 - np.arange(size)))
    root = np.linalg.solve(np.linalg.cholesky(scatter).T, bartlett)
    noise = np.linalg.solve(root.T, rng.standard_normal((size, width))).T
    coefficients = inverse_root.T @ (whitened + noise)
    sizes = np.square(coefficients @ root).sum(axis=1)
    return Prior(coefficients, root @ root.T, rng.chisquare(size + 1, width) / (sizes + 1e-5))


@dataclass(frozen=True)
class NoisePrior:
    """Row precisions are Gamma(shape, rate = shape / mean)."""

    shape: float = 16.0
    mean: float = 1.0


def draw_precisions(
    rng: np.random.Generator,
    prior: NoisePrior,
    errors: Floats,
    counts: Array,
    scaled: bool,
    least_shape: float = 0,
) -> tuple[Array, NoisePrior]:
    """Each row's noise precision, given its weighted squared error, and then their prior.

    An entry's precision is the product of its user's and its item's, so only one side is `scaled` and has
    a mean other than 1.
    """
    errors = np.maximum(errors, _LEAST_NOISE * counts) if scaled else errors.astype(np.float64)
    draws = rng.standard_gamma(prior.shape + counts / 2)
    mean = prior.mean
    relative = draws / (prior.shape + mean * errors / 2)
    if scaled:
        # The level given the rows' relative precisions moves all rows at once, and the mean given the
        # precisions recentres them. Either step alone would creep.
        level = rng.standard_gamma(1 + counts.sum() / 2) / (_LEAST_NOISE + float(relative @ errors) / 2)
        mean = level * prior.shape * relative.sum() / rng.standard_gamma(prior.shape * len(counts))
        relative *= level / mean
    fit = (
        len(counts) * (_SHAPES * np.log(_SHAPES) - _LOG_GAMMA) + _SHAPES * (np.log(relative) - relative).sum()
    )
    fit[least_shape > _SHAPES] = -np.inf
    shape = _SHAPES[np.argmax(fit + rng.gumbel(size=len(_SHAPES)))]
    return mean * relative, NoisePrior(float(shape), float(mean))
