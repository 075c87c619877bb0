"""OMIC (Ledent, Alves and Kloft): a nuclear norm on each block of an orthogonal decomposition.

Each side splits into a constant, communities or the user's own bases, and individuals.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mccli.entries import Entries
from mccli.errors import InputError
from mccli.methods.biases import FIRST_GUESS, fit_biases
from mccli.methods.curves import WORTHWHILE
from mccli.methods.method import Fit, Method
from mccli.methods.omic.bases import basis_levels
from mccli.methods.omic.blocks import Blocks, Level, community_levels
from mccli.methods.omic.communities import find_communities
from mccli.methods.omic.settings import BASELINE, GENERAL, OmicSettings
from mccli.methods.path import gradient_norm
from mccli.methods.problem import Problem
from mccli.methods.spectral import BUDGETS, rank_cap, run_spectral
from mccli.methods.tuning import Chosen, Tuner, geometric
from mccli.model import Groups
from mccli.runtime import listed, shown
from mccli.solvers import Component, Nuclear, Solution, Spectral

_BIASES = ("user bias", "item bias")
_FIRST_LEG = 0.01  # the share of the first λ at which the weights' ratios are refined, at the latest


def _ridge_biases(entries: Entries, weight: float = FIRST_GUESS) -> Spectral:
    return Spectral(entries, (), bias_names=_BIASES, bias_lambda=weight)


def _solve(
    problem: Problem,
    settings: OmicSettings,
    blocks: Blocks | None,
    entries: Entries,
    chosen: Chosen,
    start: Solution | None,
    final: bool,
) -> Solution:
    cap = rank_cap(problem, settings)
    if blocks is None:
        biases = fit_biases(_ridge_biases(entries, chosen["bias-lambda"]), 1e-5)
        interaction = Component("interaction", Nuclear(chosen["lambda"] / problem.unit), cap)
        objective = Spectral(entries, [interaction], fixed=biases.terms, mean=biases.mean)
        return run_spectral(problem, settings, objective, start, final)
    if start is None or not start.state:
        start = blocks.as_products(start or fit_biases(_ridge_biases(entries)), entries.shape)
    objective = Spectral(entries, blocks.components(chosen, settings.block_lambdas(), problem.unit, cap))
    return blocks.as_terms(run_spectral(problem, settings, objective, start, final))


def _variant(problem: Problem, settings: OmicSettings) -> str:
    """The variant, checked against the side files."""
    for name in ("user-community", "item-community", "user-basis", "item-basis"):
        noun = name.partition("-")[0]
        if settings.by_flag()[name] and f"{noun}_features" not in problem.side.given():
            raise InputError(f"--{name} names columns of a feature file.", f"Add --{noun}-features.")
    usual = "bomic+" if problem.side.given() else "bomic"
    variant = settings.variant or (GENERAL if settings.user_basis or settings.item_basis else usual)
    takes_features = variant == GENERAL or variant.endswith("+")
    if takes_features and not problem.side.given():
        raise InputError(
            f"--variant {variant} needs {'bases' if variant == GENERAL else 'communities'}.",
            "Add --user-features or --item-features, or use bomic.",
        )
    if problem.side.given() and not takes_features:
        raise InputError(f"--variant {variant} takes no features.", "Use --variant bomic+, omic+ or general.")
    return variant


def _levels(
    problem: Problem, settings: OmicSettings, variant: str, mode: int
) -> tuple[list[Level], Groups | None]:
    """One side's levels, and its communities if it has any."""
    features, ids, rated = (
        problem.side.features(mode),
        problem.data.ids[mode],
        problem.entries.counts(mode) > 0,
    )
    columns = (settings.user_community, settings.item_community)[mode]
    if variant == GENERAL and features is not None and not columns:
        return basis_levels(features, ids, rated, (settings.user_basis, settings.item_basis)[mode]), None
    groups = find_communities(features, ids, mode, columns, settings.clusters, problem.seed)
    return community_levels(variant, rated, groups), groups


def _check_block_names(settings: OmicSettings, blocks: Blocks | None) -> None:
    names = [block.name for block in blocks.present] if blocks else []
    for name in settings.block_lambdas().keys() - names:
        fix = f"Give some of {listed([shown(known) for known in names], 30)}." if names else "Leave it out."
        raise InputError(f"--block-lambda names {shown(name)}, and this model has no such block.", fix)


def _first_settings(problem: Problem, entries: Entries, blocks: Blocks | None, ratio: float) -> Chosen:
    """Near the top of the path, with the bias penalty that acts like a usual ridge."""
    biases = fit_biases(_ridge_biases(entries))
    top = gradient_norm(problem, entries, biases) * ratio * problem.unit
    if blocks is None:
        return {"lambda": top, "bias-lambda": FIRST_GUESS}
    # A block of biases b over n columns has the nuclear norm ‖b‖√n, so λ acts as the ridge λ√n / ‖b‖.
    norms = [np.linalg.norm(term.left) / np.sqrt(entries.shape[1 - term.mode]) for term in biases.terms]
    bias = float(2 * FIRST_GUESS * np.mean(norms) * problem.unit)
    first = {"lambda": top, "bias-lambda": bias, "community-lambda": bias / 4, "mixed-lambda": top / 4}
    return {block.weight: first[block.weight] for block in blocks.present if block.weight} | {"lambda": top}


def _search(tuner: Tuner, first: Chosen, free: list[str], falling: list[str], ratio: float) -> None:
    """Lower the `falling` weights together, since one block would otherwise take what belongs to another.

    On clean data the path is long, and near its end a fit hardly responds to the weights' ratios. So they
    are refined part of the way down.
    """

    def path(origin: Chosen, shares: Iterable[float]) -> Iterator[Chosen]:
        return (origin | {name: origin[name] * share for name in falling} for share in shares)

    steps = math.ceil(math.log(_FIRST_LEG, ratio)) if "lambda" in free else 1
    tuner.walk(path(first, geometric(1.0, ratio, steps)))
    unfinished = len(tuner.trials) == steps > 1 and tuner.trials[-1].is_best
    walked = tuner.zoom("lambda") if "lambda" in free else tuner.best
    for name, factor in (("mixed-lambda", ratio**2), ("bias-lambda", 0.3)):
        if name in free:
            tuner.refine(name, factor, most=6)
    if unfinished:
        if "bias-lambda" in free:
            tuner.refine("bias-lambda", 0.3**0.5, most=1)
        since = len(tuner.trials)
        tuner.walk(path(tuner.best.settings, geometric(ratio, ratio, 50)), "best", to_beat=tuner.best.error)
        tuner.zoom("lambda", since, most=2)
    elif "lambda" in free and tuner.best.error < walked.error * (1 - WORTHWHILE):
        tuner.refine("lambda", ratio**-0.5, most=6)


def _fit(problem: Problem, settings: OmicSettings) -> Fit:
    variant = _variant(problem, settings)
    levels, groups = zip(*(_levels(problem, settings, variant, mode) for mode in (0, 1)), strict=True)
    blocks = None if variant == BASELINE else Blocks(*levels)
    _check_block_names(settings, blocks)
    tuner = Tuner(problem, partial(_solve, problem, settings, blocks))
    ratio = BUDGETS[settings.effort].ratio
    first = _first_settings(problem, problem.entries, blocks, ratio)
    given = {name: value for name, value in settings.by_flag().items() if name in first and value is not None}
    free = [name for name in first if name not in given]
    if ("lambda" in free or "mixed-lambda" in free) and tuner.possible:
        _search(tuner, first | given, free, free if blocks else ["lambda"], ratio)
    fit = tuner.finish(first | given)
    found = tuple(group for group in groups if group is not None)
    return replace(fit, settings=fit.settings | {"variant": variant}, groups=found)


METHOD = Method(_fit, side=("user_features", "item_features"), entry_bytes=28, factor_bytes=100)
