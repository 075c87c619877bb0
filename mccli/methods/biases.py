"""The biases: fitting them alone, and their ridge penalty, which is estimated instead of searched for."""

from dataclasses import replace

import numpy as np

from mccli.entries import Entries
from mccli.methods.curves import WORTHWHILE
from mccli.methods.problem import Problem
from mccli.methods.tuning import Chosen, Tuner
from mccli.model import Likelihood, total_bias
from mccli.runtime import events
from mccli.solvers import Checkpoints, Schedule, Solution, Spectral, solve_spectral

FIRST_GUESS = 5.0
# How far the penalty may rise above the estimate from biases alone.
_HEADROOM = 10


def fit_biases(spectral: Spectral, tolerance: float = 2e-4) -> Solution:
    """The solution when every component is zero. The usual tolerance is enough to start from."""
    if not spectral.bias_names:
        return Solution(spectral.mean, spectral.fixed)
    return solve_spectral(replace(spectral, components=()), None, Schedule(100, tolerance), Checkpoints())


def _biases_alone(tuner: Tuner, problem: Problem) -> tuple[float, float]:
    """The held-out error of biases alone, or of the mean if that is lower, and the penalty to expect."""

    def measure(_: Solution | None) -> tuple[float, float]:
        names = [f"{mode} bias" for mode in problem.data.modes]
        alone = fit_biases(
            Spectral(tuner.train, (), problem.loss, names, FIRST_GUESS, mean=problem.intercept)
        )
        error = problem.error(tuner.held_out, alone)
        constant = problem.error(tuner.held_out, Solution(alone.mean, ()))
        return min(error, constant), estimate_bias_lambda(
            tuner.train, alone, problem.likelihood, FIRST_GUESS, error
        )

    return tuner.once("biases alone", measure)


def compare_with_biases(tuner: Tuner, problem: Problem) -> None:
    """Warn if the best trial predicts the held-out entries no better than biases alone do."""
    if not tuner.trials or tuner.best.error < 1e-6:
        return
    ours, theirs = tuner.best.error, _biases_alone(tuner, problem)[0]
    if ours > theirs * (1 - max(WORTHWHILE, tuner.chance / 2)):
        events.warn(
            f"The model does no better than biases alone: its validation RMSE is {ours * problem.unit:.4g}, "
            f"and theirs is {theirs * problem.unit:.4g}. Try fewer fixed settings, or the method bpmf."
        )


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

    ceiling = _HEADROOM * _biases_alone(tuner, problem)[1]
    return chosen | {"bias-lambda": min(tuner.of_best("bias penalty", estimate), ceiling)}
