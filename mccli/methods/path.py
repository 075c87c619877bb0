"""The path of falling λ that the penalised methods are tuned along."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mccli.entries import Entries, dense
from mccli.methods.biases import with_bias_estimate
from mccli.methods.problem import Problem
from mccli.methods.settings import Settings
from mccli.methods.tuning import Chosen, Tuner
from mccli.solvers import Solution

_LARGE_COUNT = 500_000


def is_large(problem: Problem, settings: Settings, edges: int = 0) -> bool:
    """Whether fits over the entries and the `edges` are so costly that a search takes fewer detours."""
    return problem.entries.count + edges > _LARGE_COUNT and settings.effort != "best"


def gradient_norm(problem: Problem, entries: Entries, at: Solution, mode: int = 0) -> float:
    """The spectral norm of the loss's gradient along `mode`: the λ above which no component is added."""
    slopes = entries.slopes(problem.loss.code, entries.scores(at.mean, at.terms))
    rows = entries.shape[mode]
    start = np.random.default_rng(problem.seed).standard_normal((rows, min(rows, 2)), np.float32)
    values = dense.leading_svd(
        lambda left: entries.transposed_times(slopes, left, mode),
        lambda right: entries.times(slopes, right, mode),
        start,
        6,
    )[1]
    return float(values.max(initial=1e-6))


def lambda_path(
    tuner: Tuner,
    problem: Problem,
    first: Chosen,
    ratio: float,
    bias_lambda: float | None,
    convex: bool = True,
) -> Iterator[Chosen]:
    """Falling values of λ from `first`, down to float32's precision.

    A penalty that is not `convex` leaves the fit as it is until λ lets the next component in. The path then
    jumps there, because a flat stretch would end the walk.
    """
    chosen = dict(first)
    while chosen["lambda"] > 1e-8 * first["lambda"]:
        yield chosen
        value = chosen["lambda"] * ratio
        if not convex:
            entry = tuner.of_best("gradient norm", partial(gradient_norm, problem, tuner.train))
            value = min(value, entry * problem.output_unit * ratio**0.5)
        chosen = with_bias_estimate(tuner, problem, {**chosen, "lambda": value}, bias_lambda)
