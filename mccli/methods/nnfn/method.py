"""NNFN (Wang, Yao and Kwok): a loss on the observed entries plus λ(‖X‖_* − ‖X‖_F)."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mccli.entries import Entries
from mccli.errors import InputError
from mccli.methods.biases import first_bias_lambda
from mccli.methods.method import Fit, Method
from mccli.methods.nnfn.factored import FactoredNnfn, solve_factored
from mccli.methods.nnfn.settings import NnfnSettings
from mccli.methods.path import gradient_norm, lambda_path
from mccli.methods.problem import Problem
from mccli.methods.spectral import run_spectral, with_biases
from mccli.methods.tuning import Chosen, Tuner, geometric, widest_gap
from mccli.runtime import MAX_RANK
from mccli.solvers import Component, NuclearMinusFrobenius, Solution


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


def _solve_factored(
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
        min(chosen["lambda"] / problem.output_unit, 1e7),  # Beyond this, float32 loses the loss itself.
        chosen.get("bias-lambda"),
        problem.loss,
        (weighted[0], weighted[1]),
        problem.intercept,
    )
    iterations = settings.iterations or (10 if final else 1) * budget.iterations
    tolerance = settings.tol if settings.tol is not None else budget.tolerance / (10 if final else 1)
    return solve_factored(objective, start, iterations, tolerance, problem.seed, problem.checkpoints)


def _solve_proximal(
    problem: Problem,
    settings: NnfnSettings,
    entries: Entries,
    chosen: Chosen,
    start: Solution | None,
    final: bool,
) -> Solution:
    penalty = NuclearMinusFrobenius(chosen["lambda"] / problem.output_unit)
    components = [Component("interaction", penalty, chosen["rank"])] if chosen["rank"] else []
    objective = with_biases(problem, settings, entries, components, chosen)
    solution = run_spectral(problem, settings, objective, start, final)
    values = [value for svd in solution.state["parts"].values() for value in svd.values.tolist()]
    return replace(solution, state={**solution.state, "singular_values": values})


def _tune_rank(tuner: Tuner, settings: NnfnSettings, largest: int) -> None:
    """Double the rank while every column is used and the gain pays. Then try simpler models."""
    budget, tune_lambda = _BUDGETS[settings.effort], settings.lambda_ is None
    while (before := tuner.best).rank == before.settings["rank"] < largest:
        # More columns can fit more noise, so their path starts a little above the best λ.
        lambda_ = before.settings["lambda"]
        path = geometric(lambda_ / budget.ratio**0.5, budget.ratio, 30) if tune_lambda else [lambda_]
        wider = {**before.settings, "rank": min(2 * before.rank, largest)}
        tuner.walk(({**wider, "lambda": value} for value in path), "best")
        if 1 - tuner.best.error / before.error < budget.gain * before.rank / _FIRST_RANK:
            break
    gap = widest_gap(tuner.of_best("spectrum", lambda best: best.state["singular_values"]))
    if gap < tuner.best.rank:
        tuner.trial({**tuner.best.settings, "rank": gap}, "best")
    if tuner.best.rank == gap and tune_lambda:
        # Once the rank itself holds the noise out, λ can fall much further.
        cut = {**tuner.best.settings, "rank": gap}
        path = geometric(cut["lambda"] * budget.ratio**2, budget.ratio**2, 12)
        tuner.walk(({**cut, "lambda": value} for value in path), "best", to_beat=tuner.best.error)
    # The penalty never touches a lone singular value, so on sparse data even rank 1 can overfit.
    tuner.trial({**tuner.best.settings, "rank": 0}, "cold")


def _graph_lambda(problem: Problem, settings: NnfnSettings, laplacians: list[Any]) -> Chosen:
    degrees = [float(laplacian.diagonal().mean()) for laplacian in laplacians if laplacian is not None]
    if not degrees and settings.graph_lambda is not None:
        raise InputError("--graph-lambda needs a graph.", "Add --user-graph or --item-graph.")
    if not degrees:
        return {}
    if settings.solver == "proximal":
        raise InputError("The proximal form of nnfn takes no graph.", "Use --solver factored.")
    # The graph term sums over all cells and the loss over the observed ones, which sets their ratio.
    natural = 0.01 * problem.entries.count / np.prod(problem.shape, dtype=float) / max(*degrees, 1e-12)
    return {"graph-lambda": float(natural) if settings.graph_lambda is None else settings.graph_lambda}


def _fit(problem: Problem, settings: NnfnSettings) -> Fit:
    laplacians = [None if (edges := problem.edges(mode)) is None else edges.laplacian() for mode in (0, 1)]
    factored = partial(_solve_factored, problem, settings, laplacians)
    tuner = Tuner(
        problem, factored if settings.solver == "factored" else partial(_solve_proximal, problem, settings)
    )
    chosen: Chosen = {"rank": settings.rank or min(_FIRST_RANK, *problem.shape), "lambda": settings.lambda_}
    chosen |= first_bias_lambda(settings.center, settings.bias_lambda) | _graph_lambda(
        problem, settings, laplacians
    )
    if settings.lambda_ is None:
        chosen["lambda"] = (
            gradient_norm(problem, problem.entries, Solution(problem.intercept, ())) * problem.output_unit / 2
        )
    tune_graph = "graph-lambda" in chosen and settings.graph_lambda is None
    if (settings.lambda_ is None or settings.rank is None or tune_graph) and tuner.possible:
        ratio = _BUDGETS[settings.effort].ratio
        if settings.lambda_ is None:
            tuner.walk(
                lambda_path(tuner, problem, chosen, ratio, settings.bias_lambda, convex=False), patience=2
            )
            if tuner.best is tuner.trials[0]:
                tuner.refine("lambda", 1 / ratio)
        else:
            tuner.trial(chosen)
        if tune_graph:
            tuner.refine("graph-lambda", 4)
        if settings.rank is None:
            _tune_rank(tuner, settings, min(MAX_RANK, *problem.shape))
    return tuner.finish(chosen)


METHOD = Method(_fit, side=("user_graph", "item_graph"), entry_bytes=12, factor_bytes=90)
