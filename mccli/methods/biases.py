"""The ridge penalty on biases, estimated along a tuning path instead of searched for."""

import numpy as np

from mccli.entries import Entries
from mccli.methods.tuning import Chosen
from mccli.model import Likelihood, total_bias
from mccli.solvers import Solution

FIRST_GUESS = 5.0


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
