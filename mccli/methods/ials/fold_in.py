"""Following an update: the touched users and items are solved again, against the others as they are."""

from dataclasses import replace

import numpy as np

from mccli.entries import matmul
from mccli.methods.change import Change
from mccli.methods.ials.alternating import Objective, diagonalised, weighted
from mccli.model import Model, SeenRows, item_counts, item_weights

_STEPS = 12


def fold_in(change: Change) -> Model:
    """The model with its ranking refitted, whether it is a model of `ials` or holds one beside its terms."""
    model, ratings = change.model, change.ratings
    ranking, term = model.ranking, model.ranking_term
    assert ranking is not None and term is not None and term.right is not None
    counts = np.diff(ratings.indptr), item_counts(SeenRows(ratings.indptr, ratings.others[0]), model.shape[1])
    by_item = item_weights(counts[1], ranking.settings["damping"]) / np.float32(ranking.mean_weight)
    active = tuple(int(np.count_nonzero(own)) for own in counts)
    objectives = [
        Objective(
            weighted(change.entries(side), ranking.strengths, by_item),
            active,
            ranking.settings["alpha"],
            ranking.settings["lambda"],
        )
        for side in (0, 1)
    ]
    factors = [term.left.copy(), term.right.copy()]
    for side in (0, 1, 0):
        if len(rows := change.touched[side]):
            turn, squares = diagonalised(factors[1 - side])
            other = matmul(factors[1 - side], turn)
            solved = objectives[side].solve(side, other, squares, factors[side], turn, _STEPS)
            factors[side][rows] = matmul(solved[rows], turn.T)
    term = replace(term, left=factors[0], right=factors[1])
    return (
        replace(model, terms=(term,))
        if model.ranks_only
        else replace(model, ranking=replace(ranking, term=term))
    )
