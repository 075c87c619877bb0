"""Putting a batch of ratings among a model's own, and finding which of them change anything."""

from dataclasses import dataclass

import numpy as np

from mccli.data import Ratings, locate, search_rows
from mccli.model import NO_EDITS, Edits, Model, RatedRows, column_keys, predict, ratings_of
from mccli.runtime import Array, Floats, Indices, Offsets, events

# So many ratings show whether a model has been fitted to them.
_TELLING = 20


@dataclass(frozen=True, eq=False)
class Merged:
    """All the ratings, how they differ from those of the last full fit, and the cells that just changed."""

    rated: RatedRows
    edits: Edits
    coords: tuple[Indices, ...]
    added: int  # of those cells, how many are new
    replaced: Floats  # the values that the others had


def _search(rated: RatedRows, coords: tuple[Indices, ...], shape: tuple[int, ...]) -> tuple[Offsets, Array]:
    """Where each cell stands or belongs, and whether it is there."""

    def keys_at(positions: Offsets) -> Offsets:
        return column_keys(
            [coords[0], *(part.take(positions, mode="clip") for part in rated.others)], shape, 0
        )

    starts, stops = rated.indptr[coords[0]], rated.indptr[coords[0] + 1]
    return search_rows(starts, stops, column_keys(coords, shape, 0), keys_at)


def _seem_resent(model: Model, coords: list[Indices], values: Floats) -> bool:
    """Whether ratings of seen cells, whose old values are lost, fit too well to be corrections."""
    if len(values) < _TELLING:
        return False
    errors = predict(model, coords) - model.likelihood.targets(values)
    usual = model.training.valid_rmse or model.likelihood.target_std(model.training.rating_std or 0)
    return bool(np.sqrt(np.mean(np.square(errors, dtype=np.float64))) <= usual * (1 + 2 / len(values) ** 0.5))


def _weights(model: Model, batch: Ratings, order: Array, earlier: Floats, found: Array) -> Floats:
    """The batch's weights. Where it has none, a cell keeps its own, and a new one counts as one rating."""
    if batch.weights is None:
        return np.where(found, earlier, np.float32(model.training.weight_unit or 1))
    # With no record of the training weights, the batch's own have to say what one rating is.
    unit = 1 if model.training.weight_unit else batch.weights.mean() or 1
    return batch.weights[order] / np.float32(unit)


def _edits(model: Model, inserted: Offsets, fresh: Edits) -> Edits:
    """The earlier edits, moved along by the cells `inserted` before them, and the `fresh` ones."""
    old = model.history.edits if model.history else NO_EDITS
    moved = old.positions + np.searchsorted(inserted, old.positions, "right")
    positions, first = np.unique(np.concatenate([moved, fresh.positions]), return_index=True)
    return Edits(
        positions, np.append(old.values, fresh.values)[first], np.append(old.weights, fresh.weights)[first]
    )


def merge(model: Model, batch: Ratings) -> Merged:
    """A rating of a seen cell replaces the earlier one, and an event adds to it. `model` has all the ids."""
    rated, coords = ratings_of(model), locate(batch, model.ids)
    order = np.lexsort(coords[::-1])
    coords, values = tuple(part[order] for part in coords), batch.values[order]
    positions, found = _search(rated, coords, model.shape)
    old_values, old_weights = np.full(len(order), np.nan, np.float32), found.astype(np.float32)
    old_values[found] = rated.values[positions[found]]
    if len(rated.weights):
        old_weights[found] = rated.weights[positions[found]]
    else:
        old_weights *= np.float32(model.training.weight_unit or 1)
    weights = _weights(model, batch, order, old_weights, found)
    if batch.implicit:
        values = values + np.nan_to_num(old_values, nan=1) * found
    changed = (values != old_values) | (weights != old_weights)
    lost = found & np.isnan(old_values)
    if not batch.implicit and _seem_resent(model, [part[lost] for part in coords], values[lost]):
        events.note(
            f"{lost.sum():,} of the ratings look like those that the model was fitted to, and are skipped."
        )
        changed &= ~lost

    inserted, new = positions[~found], ~found
    later = (positions + np.cumsum(new) - new)[changed]
    all_values = np.insert(rated.values, inserted, 0)
    all_values[later] = values[changed]
    all_weights, unit = rated.weights, np.float32(model.training.weight_unit or 1)
    if len(all_weights) or (weights != unit).any():
        all_weights = np.insert(
            all_weights if len(all_weights) else np.full_like(rated.values, unit), inserted, 0
        )
        all_weights[later] = weights[changed]
    rows = RatedRows(
        rated.indptr + np.append(0, np.cumsum(np.bincount(coords[0][new], minlength=model.shape[0]))),
        tuple(
            np.insert(old, inserted, part[new]) for old, part in zip(rated.others, coords[1:], strict=True)
        ),
        all_values,
        all_weights,
    )
    edits = _edits(model, inserted, Edits(later, old_values[changed], old_weights[changed]))
    return Merged(
        rows, edits, tuple(part[changed] for part in coords), len(inserted), old_values[changed & found]
    )
