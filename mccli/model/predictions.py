"""The table of predictions for pairs, and how many of the pairs a model knows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mccli.data import MATRIX_MODES, Pairs, from_numpy, id_column, take
from mccli.model.matching import cell_domains
from mccli.model.model import Model
from mccli.model.scoring import predict, predictive_std, raw_scores, unknown_doubts
from mccli.runtime import Array, Indices


@dataclass(frozen=True)
class Coverage:
    """Counts over some pairs, which add up over the parts of a file. `user` is one of them, for messages."""

    count: int = 0
    unknown: int = 0  # pairs with an id that the model lacks
    any_known: bool = False
    user: str = ""

    @staticmethod
    def of(pairs: Pairs, coords: Sequence[Indices]) -> "Coverage":
        if not len(pairs):
            return Coverage()
        unknown = len(pairs) - int(_known(coords).sum())
        return Coverage(
            len(pairs), unknown, any(part.max() >= 0 for part in coords), str(pairs.ids[0].labels[0])
        )

    def __add__(self, other: "Coverage") -> "Coverage":
        counts = self.count + other.count, self.unknown + other.unknown
        return Coverage(*counts, self.any_known or other.any_known, self.user or other.user)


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
    codes = cell_domains(model, replace(pairs, coords=tuple(part[rows] for part in pairs.coords)))
    columns.append(("prediction", from_numpy(predict(model, coords, codes))))
    if model.uncertainty is not None:
        columns.append(("std", from_numpy(predictive_std(model, coords, codes))))
    columns.append(("known", from_numpy(_known(coords))))
    shares = model.likelihood.level_probabilities(
        lambda: raw_scores(model, coords), lambda: unknown_doubts(model, coords)
    )
    for level, share in shares.items():
        columns.append(
            (f"probability_{np.format_float_positional(np.float32(level), trim='-')}", from_numpy(share))
        )
    return pa.Table.from_arrays([array for _, array in columns], [name for name, _ in columns])
