"""OMIC (Ledent, Alves and Kloft): a nuclear norm on each block of an orthogonal decomposition.

Each side splits into a constant, communities and individuals. A block is one such level of the users with
one of the items.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mccli.entries import Entries
from mccli.errors import InputError
from mccli.methods.biases import FIRST_GUESS, compare_with_biases, fit_biases
from mccli.methods.curves import WORTHWHILE
from mccli.methods.method import Fit, Method
from mccli.methods.omic.communities import find_communities
from mccli.methods.omic.settings import BASELINE, OmicSettings
from mccli.methods.path import gradient_norm
from mccli.methods.problem import Problem
from mccli.methods.spectral import BUDGETS, rank_cap, run_spectral
from mccli.methods.tuning import Chosen, Tuner, geometric
from mccli.model import Groups, Term
from mccli.solvers import Component, Nuclear, Projector, Solution, Spectral

_BIASES = ("user bias", "item bias")

# (users' level, items' level): the block's name, and the setting that weighs it.
_BLOCKS = {
    ("constant", "constant"): ("mean", ""),
    ("community", "constant"): ("user community bias", "community-lambda"),
    ("constant", "community"): ("item community bias", "community-lambda"),
    ("individual", "constant"): ("user bias", "bias-lambda"),
    ("constant", "individual"): ("item bias", "bias-lambda"),
    ("community", "community"): ("community affinity", "community-lambda"),
    ("individual", "community"): ("user by item community", "mixed-lambda"),
    ("community", "individual"): ("item by user community", "mixed-lambda"),
    ("individual", "individual"): ("interaction", "lambda"),
}


def _levels(variant: str, rated: np.ndarray, groups: Groups | None) -> dict[str, Projector]:
    """Orthogonal projectors that sum to the identity on the rated rows."""
    everyone = np.zeros(len(rated), np.int32)
    if groups is None:
        return {"constant": Projector(rated, everyone), "individual": Projector(rated, None, everyone)}
    individual = Projector(rated, None, groups.codes)
    if variant == "omic+":
        return {"community": Projector(rated, groups.codes), "individual": individual}
    community = Projector(rated, groups.codes, everyone)
    return {"constant": Projector(rated, everyone), "community": community, "individual": individual}


@dataclass(frozen=True, eq=False)
class _Blocks:
    """The blocks of a variant, and the way between their products and a model's terms."""

    levels: list[dict[str, Projector]]

    def present(self) -> dict[tuple[str, str], tuple[str, str]]:
        users, items = self.levels
        return {
            (row, column): block
            for (row, column), block in _BLOCKS.items()
            if row in users and column in items and users[row].dimension and items[column].dimension
        }

    def components(self, chosen: Chosen, unit: float, cap: int) -> list[Component]:
        users, items = self.levels
        return [
            Component(name, Nuclear(chosen.get(weight, 0) / unit), cap, 0, users[row], items[column])
            for (row, column), (name, weight) in self.present().items()
        ]

    def as_products(self, start: Solution, shape: tuple[int, ...]) -> Solution:
        """Any solution under each block's name. The solver projects it onto that block."""
        left, right, user_bias, item_bias = start.factors(shape)
        left = np.column_stack([left, user_bias + np.float32(start.mean), np.ones_like(user_bias)])
        right = np.column_stack([right, np.ones_like(item_bias), item_bias])
        return Solution(0.0, tuple(Term(name, left, right) for name, _ in self.present().values()))

    def as_terms(self, solution: Solution) -> Solution:
        """Blocks with a constant side become biases, and rows without ratings get their community's part."""
        mean, terms = 0.0, []
        for pair, term in zip(self.present(), solution.terms, strict=True):
            assert term.right is not None
            sides = [term.left, term.right]
            for mode, level in enumerate(pair):
                if (projector := self.levels[mode][level]).fine is not None:
                    sides[mode] = np.ascontiguousarray(projector.means(sides[mode], projector.fine))
            if pair == ("constant", "constant"):
                mean = float(sides[0][0] @ sides[1][0])
            elif "constant" in pair:
                mode = 1 - pair.index("constant")
                terms.append(Term(term.name, sides[mode] @ sides[1 - mode][0], mode=mode))
            else:
                terms.append(Term(term.name, sides[0], sides[1]))
        return replace(solution, mean=mean, terms=tuple(terms))


def _ridge_biases(entries: Entries, weight: float = FIRST_GUESS) -> Spectral:
    return Spectral(entries, (), bias_names=_BIASES, bias_lambda=weight)


def _solve(
    problem: Problem,
    settings: OmicSettings,
    blocks: _Blocks | None,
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
    objective = Spectral(entries, blocks.components(chosen, problem.unit, cap))
    return blocks.as_terms(run_spectral(problem, settings, objective, start, final))


def _communities(problem: Problem, settings: OmicSettings, variant: str) -> list[Groups | None]:
    columns = settings.user_community, settings.item_community
    for mode, noun in enumerate(("user", "item")):
        if columns[mode] and problem.side.features(mode) is None:
            raise InputError(
                f"--{noun}-community names columns of a feature file.", f"Add --{noun}-features."
            )
    if variant.endswith("+") and not problem.side.given():
        raise InputError(
            f"--variant {variant} needs communities.", "Add --user-features or --item-features, or use bomic."
        )
    if problem.side.given() and not variant.endswith("+"):
        raise InputError(f"--variant {variant} takes no features.", "Use --variant bomic+ or omic+.")
    return [
        find_communities(
            problem.side.features(mode), ids, mode, columns[mode], settings.clusters, problem.seed
        )
        for mode, ids in enumerate(problem.data.ids)
    ]


def _first_settings(problem: Problem, entries: Entries, blocks: _Blocks | None, ratio: float) -> Chosen:
    """Near the top of the path, with the bias penalty that acts like a usual ridge."""
    biases = fit_biases(_ridge_biases(entries))
    top = gradient_norm(problem, entries, biases) * ratio * problem.unit
    if blocks is None:
        return {"lambda": top, "bias-lambda": FIRST_GUESS}
    # A block of biases b over n columns has the nuclear norm ‖b‖√n, so λ acts as the ridge λ√n / ‖b‖.
    norms = [np.linalg.norm(term.left) / np.sqrt(entries.shape[1 - term.mode]) for term in biases.terms]
    bias = float(2 * FIRST_GUESS * np.mean(norms) * problem.unit)
    first = {"lambda": top, "bias-lambda": bias, "community-lambda": bias / 4, "mixed-lambda": top / 4}
    return {name: first[name] for _, name in blocks.present().values() if name} | {"lambda": top}


def _fit(problem: Problem, settings: OmicSettings) -> Fit:
    variant = settings.variant or ("bomic+" if problem.side.given() else "bomic")
    groups = _communities(problem, settings, variant)
    levels = [_levels(variant, problem.entries.counts(mode) > 0, groups[mode]) for mode in (0, 1)]
    blocks = None if variant == BASELINE else _Blocks(levels)
    tuner = Tuner(problem, partial(_solve, problem, settings, blocks))
    ratio = BUDGETS[settings.effort].ratio
    first = _first_settings(problem, problem.entries, blocks, ratio)
    given = {name: value for name, value in settings.by_flag().items() if name in first and value is not None}
    free = [name for name in first if name not in given]
    if ("lambda" in free or "mixed-lambda" in free) and tuner.possible:
        # The blocks' weights fall together. Otherwise one block would soon take what belongs to another.
        falling = [name for name in free if blocks is not None or name == "lambda"]
        shares = geometric(1.0, ratio, 60 if "lambda" in free else 1)
        tuner.walk(first | {name: first[name] * share for name in falling} | given for share in shares)
        walked = tuner.zoom("lambda") if "lambda" in free else tuner.best
        for name, factor in (("mixed-lambda", ratio**2), ("bias-lambda", 0.3)):
            if name in free:
                tuner.refine(name, factor, most=6)
        if "lambda" in free and tuner.best.error < walked.error * (1 - WORTHWHILE):
            tuner.refine("lambda", ratio**-0.5, most=6)
        compare_with_biases(tuner, problem)
    fit = tuner.finish(first | given)
    found = tuple(group for group in groups if group is not None)
    return replace(fit, settings=fit.settings | {"variant": variant}, groups=found)


METHOD = Method(_fit, side=("user_features", "item_features"), entry_bytes=28, factor_bytes=100)
