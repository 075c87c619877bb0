"""The full matrix or tensor of a list of ratings, a block of rows at a time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mccli.data import IdIndex, Ratings, locate
from mccli.filling.factors import value_std
from mccli.io import rows_per_block
from mccli.model import Model, predict, predict_rows
from mccli.runtime import Array, Indices, events


def _cells(users: Indices, shape: Sequence[int]) -> list[Indices]:
    rows, *others = np.indices((len(users), *shape[1:]), np.int32).reshape(len(shape), -1)
    return [users[rows], *others]


def _predictions(model: Model, users: Indices) -> Array:
    if len(model.ids) == 2:
        return model.likelihood.expected_ratings(predict_rows(model, users))
    return model.likelihood.expected_ratings(predict(model, _cells(users, model.shape)))


def full_ids(model: Model, ratings: Ratings) -> tuple[IdIndex, ...]:
    """The users of `ratings`, and all the model's ids of the other modes."""
    return ratings.ids[0], *model.ids[1:]


def full_blocks(model: Model, ratings: Ratings, std: bool = False) -> Iterator[Array]:
    """Rows over `full_ids`: the ratings where there are any, and predictions elsewhere.

    With `std`, they are 0 and the predictions' standard deviations instead. The model has seen the ratings.
    """
    users, coords = model.ids[0].find(ratings.ids[0]), locate(ratings, full_ids(model, ratings))
    step = max(rows_per_block(model.shape), min(256, 2**25 // math.prod(model.shape[1:])))
    for start in range(0, len(users), step):
        events.progress("Writing", start, len(users))
        rows = users[start : start + step]
        block = value_std(model, _cells(rows, model.shape)) if std else _predictions(model, rows)
        block = block.reshape(len(rows), *model.shape[1:])
        given = slice(*np.searchsorted(coords[0], [start, start + step]))
        block[coords[0][given] - start, *(part[given] for part in coords[1:])] = (
            0 if std else ratings.values[given]
        )
        yield block
