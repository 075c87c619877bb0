"""The data of one run: what is trained on, what is tuned on, and what the model is measured against."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mccli.data import Features, Graph, Ratings, keep_active, split_ratings
from mccli.datasets import generate_with_valid
from mccli.graphs import factor_points, nearest_places, nearest_points, weighted_edges
from mccli.io import official_split, read_features, read_graph
from mccli.methods import Side
from mccli.model import Model
from mccli.reproduce.experiments import Recipe
from mccli.reproduce.sources import Sources


@dataclass(frozen=True)
class Case:
    """Exactly one of `test` and `truth` is given."""

    train: Ratings
    valid: Ratings | None = None
    test: Ratings | None = None
    truth: Model | None = None
    side: Side = Side()  # noqa: RUF009  (it is frozen)


def _among_users(ratings: Ratings, count: int, seed: int) -> Ratings:
    """The links whose two ends are both in a random sample of the users."""
    users, items = ratings.ids[:2]
    sample = users.take(np.random.default_rng(seed).permutation(len(users))[:count])
    first, second = (
        sample.find(ids)[at] >= 0 for ids, at in zip((users, items), ratings.coords, strict=False)
    )
    return ratings.select(first & second)


def _cut(ratings: Ratings, recipe: Recipe, seed: int) -> Case:
    assert recipe.ratios is not None
    parts = split_ratings(ratings, recipe.ratios, "whole-user" if recipe.whole_users else "random", seed)
    return Case(parts[0], parts[1] if len(parts) == 3 else None, parts[-1])


def _generated(recipe: Recipe, seed: int) -> Case:
    parameters: dict[str, Any] = {"valid": 0, **recipe.generate, "seed": seed}
    if recipe.noise_of:
        noiseless: dict[str, Any] = {**parameters, "noise": 0}
        clean = generate_with_valid(**noiseless)[0].values
        parameters["noise"] *= float(
            {"spread": clean.std(), "mean size": np.abs(clean).mean()}[recipe.noise_of]
        )
    ratings, valid, truth = generate_with_valid(**parameters)
    case = _cut(ratings, recipe, seed) if recipe.ratios else Case(ratings, valid or None, truth=truth)
    if not recipe.true_neighbours:
        return case
    near = nearest_points(factor_points(truth.terms, truth.shape, 0), recipe.true_neighbours, seed=seed)
    return replace(case, side=Side(user_graph=Graph(truth.ids[0], weighted_edges(near, "inverse"))))


def _graph_of_places(places: Features) -> Graph:
    """Every pair, with the weight exp(−2d / s), where s is the standard deviation of all the distances d."""
    near = nearest_places(places, len(places.ids) - 1)
    spread = float(np.sqrt(near.squared[near.found >= 0]).std())
    return Graph(places.ids, weighted_edges(near, "exponential", spread))


def _side(recipe: Recipe, sources: Sources) -> Side:
    files: dict[str, Any] = {}
    if recipe.places:
        files["user_graph"] = _graph_of_places(read_features(str(sources.places(str(recipe.data))), "user"))
    for role, name in recipe.side.items():
        read: Any = read_graph if role.endswith("graph") else read_features
        files[role] = read(str(sources.folder(name)), role.partition("_")[0])
    return Side(**files)


def prepare(recipe: Recipe, sources: Sources, repeat: int, seed: int) -> Case:
    """`seed` draws the data and the split, and `repeat` picks among official splits."""
    if recipe.generate:
        return _generated(recipe, seed)
    if recipe.official:
        train, test = official_split(sources.folder(str(recipe.data)), recipe.official[repeat])
        return Case(train, test=test, side=_side(recipe, sources))
    ratings = keep_active(sources.ratings(recipe), recipe.min_user_ratings)
    if recipe.sample_users:
        ratings = _among_users(ratings, recipe.sample_users, seed)
    return replace(_cut(ratings, recipe, seed), side=_side(recipe, sources))
