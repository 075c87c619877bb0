"""Predictions for a table of pairs, in its order and with its repeats."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from mccli import events
from mccli.arrays import Array, Indices
from mccli.data.arrow import from_numpy, take
from mccli.data.ratings import MATRIX_MODES, Pairs
from mccli.data.write import BLOCK_ROWS, id_column
from mccli.errors import InputError
from mccli.model.matching import coordinates
from mccli.model.model import Model
from mccli.model.scoring import predict, predictive_std


def foreign_ids(model: Model, user: object) -> InputError:
    """The error for pairs, such as one of `user`, of which the model knows no id."""
    trained = model.ids[0].labels[0]
    return InputError(
        f'The model knows none of these ids. Their users are like "{user}", its own like "{trained}".',
        "Check that this is the right model, or name the columns with --user-col and --item-col.",
    )


def report_unknown(unknown: int, count: int) -> None:
    if unknown:
        say = events.warn if 2 * unknown > count else events.note
        say(
            f"{unknown:,} of {count:,} rows have an id that the model does not know. They get "
            "the model's global mean plus any known bias, and `known` is false."
        )


def _known(coords: Sequence[Indices]) -> Array:
    return np.logical_and.reduce([coordinate >= 0 for coordinate in coords])


def prediction_table(
    model: Model, pairs: Pairs, coords: Sequence[Indices], rows: slice, id_type: str
) -> pa.Table:
    """The predictions for some rows of `pairs`, whose `coords` are in the model's indices."""
    names = MATRIX_MODES if len(model.modes) == 2 else model.modes
    columns = [
        (name, id_column(index, coordinate[rows], id_type))
        for name, index, coordinate in zip(names, pairs.ids, pairs.coords, strict=True)
    ]
    if (domains := pairs.ids[1].domain_labels()) is not None:
        columns.append(("domain", take(domains, pairs.coords[1][rows])))
    if pairs.values is not None:
        values = pairs.values[rows]
        columns.append(("rating", from_numpy(values, ~np.isnan(values))))
    coords = [coordinate[rows] for coordinate in coords]
    columns.append(("prediction", from_numpy(predict(model, coords))))
    if model.uncertainty is not None:
        columns.append(("std", from_numpy(predictive_std(model, coords))))
    columns.append(("known", from_numpy(_known(coords))))
    return pa.Table.from_arrays([array for _, array in columns], [name for name, _ in columns])


class Predictions:
    """The table that `predict` writes, made a block at a time."""

    def __init__(self, model: Model, pairs: Pairs) -> None:
        self._model = model
        self._pairs = pairs
        self._coords = coordinates(model, pairs)
        if len(pairs) and all(coordinate.max() < 0 for coordinate in self._coords):
            raise foreign_ids(model, pairs.ids[0].labels[0])
        self.count = len(pairs)
        self.unknown = self.count - int(_known(self._coords).sum())
        report_unknown(self.unknown, self.count)

    def tables(self, id_type: str = "auto") -> Iterator[pa.Table]:
        """The rows in blocks, at least one."""
        for start in range(0, max(self.count, 1), BLOCK_ROWS):
            yield prediction_table(
                self._model, self._pairs, self._coords, slice(start, start + BLOCK_ROWS), id_type
            )
            events.progress("Predicting", min(start + BLOCK_ROWS, self.count), self.count)
