"""NNFN (Wang, Yao and Kwok): a loss on the observed entries plus λ(‖X‖_* − ‖X‖_F)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mccli.entries.entries import Entries
from mccli.errors import InputError
from mccli.methods.biases import FIRST_GUESS, estimate_bias_lambda
from mccli.methods.method import Fit, Method
from mccli.methods.problem import Problem
from mccli.methods.settings import MAX_RANK, LossSettings, bias_lambda_setting, setting
from mccli.methods.tuning import Chosen, Tuner, geometric
from mccli.solvers.factored import FactoredNnfn, residual_directions, solve_factored
from mccli.solvers.solution import Solution


@dataclass(frozen=True)
class NnfnSettings(LossSettings):
    bias_lambda: float | None = bias_lambda_setting()
    graph_lambda: float | None = setting(
        None,
        float,
        "The weight of the Laplacian term of --user-graph and --item-graph. Tuned if left out.",
        low=0,
    )


@dataclass(frozen=True)
class _Budget:
    ratio: float  # between neighbouring values of λ
    iterations: int
    tolerance: float
    gain: float  # the share of the error that doubling rank 16 must save for a further doubling to be tried


_BUDGETS = {
    "fast": _Budget(0.5, 30, 1e-3, 0.02),
    "normal": _Budget(0.65, 60, 2e-4, 0.005),
    "best": _Budget(0.8, 150, 5e-5, 0.0005),
}
_FIRST_RANK = 16


def _solve(
    problem: Problem,
    settings: NnfnSettings,
    laplacians: list[Any],
    entries: Entries,
    chosen: Chosen,
    start: Solution | None,
    final: bool,
) -> Solution:
    budget = _BUDGETS[settings.effort]
    weighted = [None if L is None else L * np.float32(chosen["graph-lambda"]) for L in laplacians]
    objective = FactoredNnfn(
        entries,
        min(chosen["rank"], *entries.shape),
        chosen["lambda"] / problem.output_unit,
        chosen.get("bias-lambda"),
        problem.loss,
        (weighted[0], weighted[1]),
    )
    iterations = settings.iterations or (10 if final else 1) * budget.iterations
    tolerance = settings.tol if settings.tol is not None else budget.tolerance / (10 if final else 1)
    return solve_factored(objective, start, iterations, tolerance, problem.seed, problem.checkpoints)


def _next(tuner: Tuner, problem: Problem, settings: NnfnSettings, lambda_: float) -> Chosen:
    """The best settings with another λ, and with the bias penalty that their fit suggests."""
    best = tuner.best
    chosen = {**best.settings, "lambda": lambda_}
    if "bias-lambda" in chosen and settings.bias_lambda is None:
        estimate = partial(estimate_bias_lambda, tuner.train, loss=problem.loss, error=best.error)
        chosen["bias-lambda"] = tuner.once(
            f"bias {len(tuner.trials)}", lambda solution: estimate(solution, used=chosen["bias-lambda"])
        )
    return chosen


def _tune_rank(tuner: Tuner, settings: NnfnSettings, largest: int) -> None:
    """Double the rank while every column is used and the gain pays; then cut it at the widest gap."""
    budget = _BUDGETS[settings.effort]
    while (before := tuner.best).rank == before.settings["rank"] < largest:
        trial = tuner.trial({**before.settings, "rank": min(2 * before.rank, largest)}, "best", -0.01)
        if trial.is_best and settings.lambda_ is None:
            tuner.refine("lambda", budget.ratio, 20)
        if tuner.best.error >= before.error:
            tuner.trial(before.settings, "best", -1)
        if 1 - tuner.best.error / before.error < budget.gain * before.rank / _FIRST_RANK:
            break
    values = tuner.once("spectrum", lambda best: best.state["singular_values"] if best else [])
    if len(values) > 1:
        gap = int(np.argmax(values[:-1] / values[1:])) + 1
        cut = tuner.trial({**tuner.best.settings, "rank": gap}, "best", -5e-4)
        if cut.is_best and settings.lambda_ is None:
            tuner.refine("lambda", budget.ratio**2)


def _fit(problem: Problem, settings: NnfnSettings) -> Fit:
    laplacians = [None if (edges := problem.edges(mode)) is None else edges.laplacian() for mode in (0, 1)]
    tuner = Tuner(problem, partial(_solve, problem, settings, laplacians))
    chosen: Chosen = {"rank": settings.rank or min(_FIRST_RANK, *problem.shape), "lambda": settings.lambda_}
    if settings.center == "biases":
        chosen["bias-lambda"] = FIRST_GUESS if settings.bias_lambda is None else settings.bias_lambda
    # The graph term sums over all cells and the loss over the observed ones, which sets their ratio.
    degrees = [float(L.diagonal().mean()) for L in laplacians if L is not None]
    if degrees:
        natural = 0.01 * problem.entries.count / np.prod(problem.shape, dtype=float) / max(*degrees, 1e-12)
        chosen["graph-lambda"] = natural if settings.graph_lambda is None else settings.graph_lambda
    elif settings.graph_lambda is not None:
        raise InputError("--graph-lambda needs a graph.", "Add --user-graph or --item-graph.")
    if settings.lambda_ is None:
        values = residual_directions(problem.entries, problem.loss, 0.0, (), 4, problem.seed)[1]
        chosen["lambda"] = float(values.max(initial=1e-6)) * problem.output_unit / 2
    tune_graph = bool(degrees) and settings.graph_lambda is None
    if (settings.lambda_ is None or settings.rank is None or tune_graph) and tuner.possible:
        ratio = _BUDGETS[settings.effort].ratio
        tuner.trial(chosen)
        if settings.lambda_ is None:
            path = geometric(chosen["lambda"] * ratio, ratio, 60)
            tuner.walk((_next(tuner, problem, settings, value) for value in path), patience=2)
            if tuner.best is tuner.trials[0]:
                tuner.refine("lambda", 1 / ratio)
        if tune_graph:
            tuner.refine("graph-lambda", 4)
        if settings.rank is None:
            _tune_rank(tuner, settings, min(MAX_RANK, *problem.shape))
    return tuner.finish(chosen)


METHOD = Method(NnfnSettings, _fit, side=("user_graph", "item_graph"), entry_bytes=12, factor_bytes=90)
