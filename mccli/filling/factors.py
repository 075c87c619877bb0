"""Filling an array from a factor model, which is what `complete` fits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mccli.data import MATRIX_MODES, IdIndex, Ratings, strings
from mccli.entries import Dataset
from mccli.errors import InputError
from mccli.filling.blend import HeldOutErrors
from mccli.io import numbered
from mccli.methods import NO_SIDE, find_method
from mccli.model import Model, predict, predictive_std
from mccli.runtime import Array, Indices, events
from mccli.training import FitSpec, train, update, with_method

_BLOCK_CELLS = 1 << 22
_HELD_OUT_SHARE = 0.1
_FEWEST_HELD_OUT = 5


def given_cells(values: Array, ids: Sequence[IdIndex] = (), modes: Sequence[str] = ()) -> Ratings:
    """The cells that are not NaN, with positions for ids unless there are `ids`."""
    given = ~np.isnan(values)
    axes: Sequence[Array] = np.indices(values.shape, np.int32, sparse=True)
    return Ratings(
        tuple(ids or map(numbered, values.shape)),
        tuple(np.broadcast_to(axis, values.shape)[given] for axis in axes),
        values[given].astype(np.float32),
        tuple(modes) or (*MATRIX_MODES, *(f"mode{at + 1}" for at in range(2, values.ndim))),
    )


def only_ranks(method: str | None) -> InputError:
    """The refusal of a method whose scores are not on the scale of the given cells."""
    return InputError(
        f"{method} gives scores that order items, and no values to fill blanks with.",
        "Use another method, or `mccli recommend` for lists.",
    )


def value_std(model: Model, coords: Sequence[Indices]) -> Array:
    """The standard deviation of each cell in the unit of the given ones, which a probability's is not."""
    return predictive_std(model, coords) / model.likelihood.target_std(1)


def fit_factors(ratings: Ratings, spec: FitSpec, check: bool) -> tuple[Model, HeldOutErrors | None]:
    """The model of `complete`, and the errors of a quicker fit without a tenth of the cells."""
    spec, _ = with_method(spec, Dataset.of(ratings), NO_SIDE)
    if find_method(spec.method or "").ranks:
        raise only_ranks(spec.method)
    model = train(ratings, spec)
    hidden = np.random.default_rng(spec.seed).random(len(ratings)) < _HELD_OUT_SHARE
    if not check or min(hidden.sum(), (~hidden).sum()) < _FEWEST_HELD_OUT:
        return model, None
    events.progress("checking", 0, 1)
    kept, held = ratings.select(~hidden), ratings.select(hidden)
    # The notes of the first fit are not given twice.
    trial = events.silently(train, kept, replace(spec, given={**spec.given, "effort": "fast"}))
    columns, counts = held.coords[1], np.bincount(kept.coords[1], minlength=kept.shape[1])
    sums = np.bincount(kept.coords[1], kept.values, len(counts))
    means = np.where(counts > 0, sums / counts.clip(min=1), kept.values.mean())
    guesses = trial.likelihood.expected_ratings(predict(trial, held.coords).astype(np.float64))
    return model, HeldOutErrors(columns, guesses - held.values, means[columns] - held.values)


def predicted(
    model: Model, values: Array, ids: Sequence[IdIndex], with_std: bool
) -> tuple[Array, Array | None]:
    """`values` with the model's predictions in its blanks, and their standard deviations if it has any."""
    indices = [ours.find(theirs) for ours, theirs in zip(model.ids, ids, strict=True)]
    filled = np.array(values, order="C")
    std = np.zeros(values.shape) if with_std and model.uncertainty is not None else None
    for start in range(0, filled.size, _BLOCK_CELLS):
        cells = start + np.flatnonzero(np.isnan(filled.reshape(-1)[start : start + _BLOCK_CELLS]))
        coords = [index[at] for index, at in zip(indices, np.unravel_index(cells, values.shape), strict=True)]
        filled.reshape(-1)[cells] = model.likelihood.expected_ratings(predict(model, coords))
        if std is not None:
            std.reshape(-1)[cells] = value_std(model, coords)
    return filled, std


def new_rows(model: Model, count: int) -> IdIndex:
    """Ids for rows that have none, which the model cannot take for users that it knows."""
    prefix = "row "
    while (model.ids[0].find(ids := IdIndex(strings(f"{prefix}{at}" for at in range(count)))) >= 0).any():
        prefix = "new " + prefix
    return ids


def folded_in(model: Model, values: Array, ids: Sequence[IdIndex]) -> Model:
    """The model after the given cells, as from `update`."""
    return model if np.isnan(values).all() else update(model, given_cells(values, ids, model.modes))
