"""Simple predictors that the tables set beside a method."""

from collections.abc import Callable

import numpy as np

from mccli.model import Model, Term
from mccli.reproduce.cases import Case


def relation_means(case: Case) -> Model:
    """Each relation's mean, for a tensor."""
    ratings = case.train
    relations, size = ratings.coords[2], ratings.shape[2]
    means = np.bincount(relations, ratings.values, size) / np.bincount(relations, minlength=size).clip(min=1)
    term = Term("relation bias", means.astype(np.float32), mode=2)
    return Model("relation-means", ratings.ids, 0.0, (term,), ratings.modes)


def laplacian_interpolation(case: Case) -> Model:
    """Each row without ratings is the weighted mean of its neighbours, and the others must be complete."""
    from scipy.sparse import identity
    from scipy.sparse.linalg import splu

    ratings, graph = case.train, case.side.user_graph
    assert graph is not None
    known, rows = np.unique(ratings.coords[0], return_inverse=True)
    unknown, mean = np.setdiff1d(np.arange(ratings.shape[0]), known), float(ratings.values.mean())
    readings = np.zeros((ratings.shape[1], len(known)), np.float32)
    readings[ratings.coords[1], rows] = ratings.values - mean
    laplacian = graph.on(ratings.ids[0]).laplacian().astype(np.float64).tocsr()[unknown]
    # The small ridge gives the mean to rows that no path joins to a known one.
    system = splu((laplacian[:, unknown] + 1e-6 * identity(len(unknown))).tocsc())
    shares = np.zeros((ratings.shape[0], len(known)), np.float32)
    shares[known], shares[unknown] = np.eye(len(known)), system.solve(-laplacian[:, known].toarray())
    return Model("laplacian", ratings.ids, mean, (Term("interpolation", shares, readings),))


BASELINES: dict[str, Callable[[Case], Model]] = {
    "relation-means": relation_means,
    "laplacian": laplacian_interpolation,
}
