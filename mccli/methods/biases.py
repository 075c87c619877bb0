"""The biases: fitting them alone, and their ridge penalty, which is estimated instead of searched for."""

from dataclasses import replace

import numpy as np

from mccli.entries import Entries
from mccli.methods.problem import Problem
from mccli.methods.tuning import Chosen, Tuner
from mccli.model import Likelihood, total_bias
from mccli.solvers import Checkpoints, Schedule, Solution, Spectral, solve_spectral

FIRST_GUESS = 5.0
# How far the penalty may rise above the estimate from biases alone.
_HEADROOM = 10


def fit_biases(spectral: Spectral, tolerance: float = 2e-4) -> Solution:
    """The solution when every component is zero. The usual tolerance is enough to start from."""
    if not spectral.bias_names:
        return Solution(spectral.mean, spectral.fixed)
    return solve_spectral(replace(spectral, components=()), None, Schedule(100, tolerance), Checkpoints())


def _penalty_alone(tuner: Tuner, problem: Problem) -> float:
    """The penalty to expect, from a fit of biases alone."""

    def measure(_: Solution | None) -> float:
        names = [f"{mode} bias" for mode in problem.data.modes]
        alone = fit_biases(
            Spectral(tuner.train, (), problem.loss, names, FIRST_GUESS, mean=problem.intercept)
        )
        error = problem.error(tuner.held_out, alone)
        return estimate_bias_lambda(tuner.train, alone, problem.likelihood, FIRST_GUESS, error)

    return tuner.once("penalty of biases alone", measure)


def estimate_bias_lambda(
    entries: Entries, solution: Solution, likelihood: Likelihood, used: float, error: float
) -> float:
    """One empirical-Bayes step (MacKay's) from a fit with the penalty `used` and the held-out RMSE `error`.

    The penalty is noise variance / bias variance, and the bias variance is Σ b² over the number of biases
    that the data determine, Σ n / (n + λ).
    """
    noise, curvature = likelihood.noise_and_curvature(error)
    squares = determined = 0.0
    for mode, size in enumerate(entries.shape):
        information = curvature * entries.counts(mode)
        squares += float(np.square(total_bias(solution.terms, mode, size), dtype=np.float64).sum())
        determined += float((information / (information + used + 1e-12)).sum())
    return float(np.clip(noise * determined / max(squares, 1e-12), 1e-3, 1e6))


def first_bias_lambda(center: str, given: float | None) -> Chosen:
    """The setting to start from, where there are biases."""
    return {"bias-lambda": FIRST_GUESS if given is None else given} if center == "biases" else {}


def with_bias_estimate(tuner: Tuner, problem: Problem, chosen: Chosen, given: float | None) -> Chosen:
    """`chosen` with the bias penalty that the best fit so far suggests, unless the user has `given` one.

    Factors can take over the biases' work. Without a ceiling the penalty would then rise without end.
    """
    if "bias-lambda" not in chosen or given is not None:
        return chosen

    def estimate(best: Solution) -> float:
        used = tuner.best.settings["bias-lambda"]
        return estimate_bias_lambda(tuner.train, best, problem.likelihood, used, tuner.best.error)

    ceiling = _HEADROOM * _penalty_alone(tuner, problem)
    return chosen | {"bias-lambda": min(tuner.of_best("bias penalty", estimate), ceiling)}
