"""Which of a user's entries led to a ranking's score for an item (Hu, Koren and Volinsky, section 5)."""

import numpy as np

from mccli.model.model import Model
from mccli.model.ranking import item_weights, ridges
from mccli.model.reindex import ratings_of
from mccli.model.seen import item_counts, seen_rows
from mccli.model.svd import gram
from mccli.runtime import Array, Floats, Indices


def history_shares(model: Model, user: int, item: int) -> tuple[Indices, Floats, Array]:
    """The user's items, their values, and what each adds to the score of `item` in the model's ranking.

    A user's factors solve A x = Σ w y over their items' factors y, so an item z scores Σ w y · A⁻¹ z.
    """
    ranking, term = model.ranking, model.ranking_term
    assert ranking is not None and term is not None and term.right is not None
    rated, counts = ratings_of(model), item_counts(seen_rows(model), model.shape[1])
    own = slice(rated.indptr[user], rated.indptr[user + 1])
    items, values, settings = rated.others[0][own], rated.values[own], ranking.settings
    weights = ranking.strengths.of(values) * item_weights(counts[items], settings["damping"])
    weights = (
        weights.astype(np.float64) * (rated.weights[own] if len(rated.weights) else 1) / ranking.mean_weight
    )
    rows = term.right[items].astype(np.float64)
    ridge = ridges(
        weights.sum(keepdims=True), int(np.count_nonzero(counts)), settings["alpha"], settings["lambda"]
    )
    matrix = settings["alpha"] * gram(term.right) + rows.T * weights @ rows + np.eye(term.rank) * ridge
    shares = weights * (rows @ np.linalg.solve(matrix, term.right[item]))
    return items, values, shares + (ranking.neighbours.towards(items, item) if ranking.neighbours else 0)
