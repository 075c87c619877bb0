"""The mean plus a bias for each id: the simple model whose error says whether another's is good."""

from dataclasses import replace

import numpy as np

from mccli.entries import Entries
from mccli.methods import Problem
from mccli.model import Model, Term, in_own_units
from mccli.runtime import events
from mccli.solvers import SQUARE, Solution
from mccli.training.standardise import scaled

_LEAST_GAIN = 1e-3
_SWEEPS = 4
_FIRST_RIDGE = 5.0


def fit_biases(entries: Entries) -> Solution:
    """Ridge-fitted biases, one mode at a time, in the units of the entries' values.

    Each mode's ridge weight is the noise variance over the variance of its biases, estimated as the fit goes.
    """
    weight = float(entries.counts(0).sum())
    mean = float(entries.moments()[0]) / weight
    terms = [Term("bias", np.zeros(size, np.float32), mode=mode) for mode, size in enumerate(entries.shape)]
    ridges = [_FIRST_RIDGE] * len(terms)
    for sweep in range(_SWEEPS):
        for mode, term in enumerate(terms):
            scores, counts = entries.scores(mean, terms), entries.counts(mode)
            if sweep and mode == 0:
                noise = 2 * entries.loss(SQUARE.code, scores) / weight
                ridges = [_ridge(entries, own, ridges[own.mode], noise) for own in terms]
            sums = counts * term.left - entries.sums(entries.slopes(SQUARE.code, scores), mode)
            terms[mode] = replace(term, left=(sums / (counts + ridges[mode])).astype(np.float32))
    return Solution(mean, tuple(terms))


def _ridge(entries: Entries, bias: Term, used: float, noise: float) -> float:
    """MacKay's step: the biases' variance is Σ b² over the number of them that the data determine."""
    counts, squares = entries.counts(bias.mode), float(np.square(bias.left, dtype=np.float64).sum())
    return max(noise * float((counts / (counts + used)).sum()) / max(squares, 1e-30), 1e-3)


class Baseline:
    """Measures the biases when a method first holds entries out, so that no second split is needed.

    `error` is then in the units of a model's `valid_rmse`.
    """

    def __init__(self) -> None:
        self.error: float | None = None

    def __call__(self, problem: Problem, kept: Entries, held_out: Entries) -> None:
        if self.error is None:
            error = replace(problem, loss=SQUARE).reported_error(held_out, fit_biases(kept))
            self.error = problem.likelihood.target_std(error * problem.unit)


def biases_model(problem: Problem, like: Model) -> Model:
    """Biases fitted to all entries, which predict ratings in the units and the range of `like`."""
    solution = fit_biases(problem.entries)
    mean = problem.offset + problem.unit * solution.mean
    terms = tuple(scaled(term, problem.unit) for term in solution.terms)
    scale = like.scale or like.likelihood.classes
    return in_own_units(Model("biases", like.ids, mean, terms, like.modes, scale), like.units)


def warn_if_no_better(model: Model) -> None:
    """Say so when the factors have bought nothing."""
    error, baseline = model.training.valid_rmse, model.training.baseline_rmse
    if error is not None and baseline and error > baseline * (1 - _LEAST_GAIN):
        events.warn(
            f"On held-out ratings, {model.method} does no better than the mean plus biases: RMSE {error:.4g} "
            f"against {baseline:.4g}. It may need more ratings; `mccli compare` tries the other methods."
        )
