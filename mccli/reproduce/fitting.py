"""One run: fit a recipe to its case, and measure the model."""

from dataclasses import replace
from typing import Any

import numpy as np

from mccli.data import Ratings
from mccli.evaluation import measure
from mccli.model import Model, Term, stacked_factors, total_bias
from mccli.reproduce.cases import Case
from mccli.reproduce.experiments import Recipe
from mccli.runtime import Array
from mccli.training import FitSpec, train

RELATION_MEANS = "relation-means"


def adjusted_rand_index(first: Array, second: Array) -> float:
    """How far two partitions agree on which pairs belong together: 1 if wholly, and about 0 by chance."""

    def pairs(codes: Array) -> float:
        sizes = np.unique(codes, return_counts=True)[1]
        return float((sizes * (sizes - 1) / 2).sum())

    both, own, other = (
        pairs(first.astype(np.int64) * (second.max() + 1) + second),
        pairs(first),
        pairs(second),
    )
    chance = own * other / pairs(np.zeros(len(first)))
    most = (own + other) / 2
    return (both - chance) / (most - chance) if most > chance else 1.0


def _spectral_norm(ratings: Ratings) -> float:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import svds

    centred = csr_array((ratings.values - ratings.values.mean(), ratings.coords), ratings.shape)
    start = np.random.default_rng(0).standard_normal(min(ratings.shape), np.float32)
    return float(svds(centred, 1, v0=start, return_singular_vectors=False)[0])


def _relation_means(ratings: Ratings) -> Model:
    relations, size = ratings.coords[2], ratings.shape[2]
    means = np.bincount(relations, ratings.values, size) / np.bincount(relations, minlength=size).clip(min=1)
    term = Term("relation bias", means.astype(np.float32), mode=2)
    return Model(RELATION_MEANS, ratings.ids, 0.0, (term,), ratings.modes)


def _fit(recipe: Recipe, case: Case, seed: int) -> Model:
    if recipe.method == RELATION_MEANS:
        return _relation_means(case.train)
    settings = dict(recipe.settings)
    if recipe.lambda_divisor:
        settings["lambda"] = _spectral_norm(case.train) / recipe.lambda_divisor
    scale: Any = None if recipe.generate else "data"
    return train(case.train, FitSpec(recipe.method, settings, seed, scale), valid=case.valid, side=case.side)


def _fit_separately(recipe: Recipe, case: Case, seed: int) -> Model:
    """A model for each domain, joined into one whose terms are each zero outside their domain."""
    (users, items), index = case.train.shape, case.train.ids[1]
    terms: list[Term] = []
    scales: list[float] = []
    for code, name in enumerate(index.domain_names):
        inside = np.asarray(index.domains == code)
        own_train, own_valid = (
            part and part.select(inside[part.coords[1]]) for part in (case.train, case.valid)
        )
        assert own_train is not None
        model = _fit(recipe, Case(own_train, own_valid), seed)
        left, right = stacked_factors(model.terms, model.shape)
        user_bias = total_bias(model.terms, 0, users) + model.global_mean
        left = np.column_stack([left, user_bias, np.ones(users)])
        right = np.column_stack([right, np.ones(items), total_bias(model.terms, 1, items)]) * inside[:, None]
        terms.append(Term(name, left.astype(np.float32), right.astype(np.float32)))
        scales += model.scale or ()
    scale = (min(scales), max(scales)) if scales else None
    return Model(recipe.method, case.train.ids, 0.0, tuple(terms), scale=scale)


def _figures(model: Model, case: Case) -> dict[str, Any]:
    figures = measure(model, case.test, case.truth)
    for domain, own in figures.pop("domains", {}).items():
        figures |= {f"{domain}/{key}": value for key, value in own.items()}
    if case.truth is not None and case.truth.groups and model.groups:
        pairs = zip(model.groups, case.truth.groups, strict=True)
        figures["rand_index"] = np.mean([adjusted_rand_index(ours.codes, true.codes) for ours, true in pairs])
    return figures | {"rank": model.rank, "iterations": model.training.iterations}


def run_once(recipe: Recipe, case: Case, seed: int, with_curve: bool) -> dict[str, Any]:
    """The `figures`, the tuned `settings`, whether the fit `converged`, and its `curve` of objectives."""
    model = (_fit_separately if recipe.separate else _fit)(recipe, case, seed)
    settings = {name: value for name, value in model.training.settings.items() if name != "seed"}
    history = model.training.convergence if with_curve else []
    if with_curve and model.training.tuning:  # A tuned fit starts from its best trial, near the end.
        history = _fit(
            replace(recipe, settings=settings), replace(case, valid=None), seed
        ).training.convergence
    return {
        "figures": _figures(model, case),
        "settings": settings,
        "converged": model.training.converged,
        "curve": [line["objective"] for line in history],
    }
