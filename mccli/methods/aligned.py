"""Aligned MC (Xu et al.): domains side by side, as one shared low-rank part plus a part for each domain."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mccli.entries.dataset import Dataset
from mccli.entries.entries import Entries
from mccli.entries.terms import Term
from mccli.methods.biases import first_bias_lambda, lambda_path
from mccli.methods.method import Fit, Method, needs_matrix
from mccli.methods.problem import Problem
from mccli.methods.settings import PenalisedSettings, bias_lambda_setting, keep_setting, only_with, setting
from mccli.methods.spectral import BUDGETS, bias_names, fit_biases, gradient_norm, run_spectral
from mccli.methods.tuning import Chosen, Tuner, geometric, widest_gap
from mccli.solvers.penalties import Nuclear, Penalty, Sigmoid, Truncated
from mccli.solvers.projectors import Projector
from mccli.solvers.proximal import Spectral
from mccli.solvers.solution import Solution
from mccli.solvers.thresholding import Component


@dataclass(frozen=True)
class AlignedSettings(PenalisedSettings):
    penalty: str = setting(
        "sigmoid", str, "The penalty on singular values.", choices=("sigmoid", "nuclear", "truncated")
    )
    own_ratio: float | None = setting(
        None,
        float,
        "The penalty on a domain's own part, over that on the shared part. Tuned if left out.",
        above=0,
    )
    keep: int | None = keep_setting()
    own_keep: int | None = setting(None, int, "--keep for a domain's own part. The same if left out.", low=0)
    tail_lambda: float | None = setting(
        None, float, "What the sigmoid adds to --lambda past --keep values. Tuned if left out.", low=0
    )
    sharpness: float = setting(5.0, float, "How steeply the sigmoid rises.", above=0)
    bias_lambda: float | None = bias_lambda_setting()

    def __post_init__(self) -> None:
        only_with(self, "keep", "penalty", "sigmoid", "truncated")
        only_with(self, "own_keep", "penalty", "sigmoid", "truncated")
        only_with(self, "tail_lambda", "penalty", "sigmoid")
        only_with(self, "bias_lambda", "center", "biases")


def _penalty(settings: AlignedSettings, chosen: Chosen, unit: float, own: bool) -> Penalty:
    """The paper's loss has no ½, so its weights count half against ours."""
    scale = (chosen["own-ratio"] if own else 1) / (2 * unit)
    keep = settings.own_keep if own and settings.own_keep is not None else chosen.get("keep")
    if "keep" not in chosen:
        return Nuclear(scale * chosen["lambda"])
    if settings.penalty == "truncated":
        return Truncated(scale * chosen["lambda"], keep)
    return Sigmoid(scale * chosen["lambda"], scale * chosen["tail-lambda"], keep, settings.sharpness)


def _objective(problem: Problem, settings: AlignedSettings, entries: Entries, chosen: Chosen) -> Spectral:
    items = problem.data.ids[1]
    assert items.domains is not None
    counts = np.bincount(items.domains, entries.counts(1), len(items.domain_names)).clip(min=1e-12)
    cap = settings.rank or BUDGETS[settings.effort].cap // 2
    components = [Component("shared", _penalty(settings, chosen, problem.unit, False), cap)]
    for code, name in enumerate(items.domain_names):
        own = _penalty(settings, chosen, problem.unit, True)
        components.append(Component(f"own: {name}", own, cap, right=Projector(items.domains == code)))
    fixed: tuple[Term, ...] = ()
    if settings.center == "biases":
        sums = -entries.sums(entries.slopes(problem.loss.code, entries.scores(0.0, ())), 1)
        means = np.bincount(items.domains, sums, len(counts)) / counts
        fixed = (Term("domain mean", means.astype(np.float32)[items.domains], mode=1),)
    weighted = entries.reweighted((counts.max() / counts.clip(min=1))[items.domains])
    return Spectral(
        weighted, components, problem.loss, bias_names(problem, settings), chosen.get("bias-lambda", 0), fixed
    )


def _solve(
    problem: Problem,
    settings: AlignedSettings,
    entries: Entries,
    chosen: Chosen,
    start: Solution | None,
    final: bool,
) -> Solution:
    return run_spectral(problem, settings, _objective(problem, settings, entries, chosen), start, final)


def _largest_gap(best: Solution | None) -> int:
    spectra = [svd.values.tolist() for svd in best.state["parts"].values()] if best else []
    return widest_gap(max(spectra, key=sum, default=[]))


def _tune_shape(tuner: Tuner, settings: AlignedSettings, ratio: float) -> None:
    """From the nuclear norm's solution, move the penalty from the leading values to the rest."""
    nuclear = tuner.best.settings
    shaped = {**nuclear, "keep": tuner.once("gap", _largest_gap) if settings.keep is None else settings.keep}
    if settings.penalty == "truncated":
        tuner.restart(shaped)
        if settings.lambda_ is None:
            tuner.refine("lambda", 1 / ratio)
        return
    top = tuner.trials[0].settings["lambda"]
    if settings.tail_lambda is None:
        # With no tail the sigmoid is the nuclear norm, which stays the best unless a trial beats it.
        tails = [top - nuclear["lambda"] + 1e-9]
    else:
        tuner.restart(shaped | {"tail-lambda": settings.tail_lambda})
        tails = [settings.tail_lambda]
    heads = geometric(top / 4, 0.25, 8) if settings.lambda_ is None else [settings.lambda_]
    tuner.walk(({**shaped, "tail-lambda": tails[0], "lambda": head} for head in heads), "best")


def _fit(problem: Problem, settings: AlignedSettings) -> Fit:
    tuner = Tuner(problem, partial(_solve, problem, settings))
    ratio = BUDGETS[settings.effort].ratio
    chosen: Chosen = {"lambda": settings.lambda_ or 0.0, "own-ratio": settings.own_ratio or 0.8}
    chosen |= first_bias_lambda(settings.center, settings.bias_lambda)
    if settings.lambda_ is None:
        objective = _objective(problem, settings, problem.entries, chosen)
        chosen["lambda"] = (
            2 * ratio * problem.unit * gradient_norm(problem, objective.entries, fit_biases(objective))
        )
    shape = {"sigmoid": ["keep", "tail-lambda"], "truncated": ["keep"], "nuclear": []}[settings.penalty]
    given = {name: settings.by_flag()[name] for name in shape}
    if (settings.lambda_ is None or None in given.values()) and tuner.possible:
        if settings.lambda_ is None:
            tuner.walk(lambda_path(tuner, problem, chosen, ratio, settings.bias_lambda))
        else:
            tuner.trial(chosen)
        if settings.own_ratio is None:
            tuner.refine("own-ratio", 0.8, most=3)
        if shape:
            _tune_shape(tuner, settings, ratio)
    fit = tuner.finish(chosen | {name: value or 0 for name, value in given.items()})
    return replace(fit, settings=dict.fromkeys(shape, 0) | fit.settings)


def _misfit(data: Dataset) -> str | None:
    lone = "it needs several domains, from a domain column or NAME=FILE arguments, and this data has one"
    return needs_matrix(data) or (lone if data.domain_count < 2 else None)


METHOD = Method(AlignedSettings, _fit, _misfit, entry_bytes=36, factor_bytes=240)
