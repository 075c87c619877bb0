"""The sums behind the metrics. Tallies of the parts of a test set merge into the tally of the whole."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from mccli.data import IdIndex, Ratings
from mccli.model import Model, cell_domains, contains, coordinates, predict, predictive_std, seen_rows
from mccli.runtime import Array, Floats, Indices

# A normal variable is within this many standard deviations of its mean nine times in ten.
INTERVAL_WIDTH = 1.645


@dataclass(frozen=True, eq=False)
class ErrorsById:
    """The number of test rows of each id, and the sum of their errors."""

    ids: IdIndex
    counts: Array
    errors: Array

    @staticmethod
    def of(ids: IdIndex, coordinate: Indices, errors: Array) -> "ErrorsById":
        counts = np.bincount(coordinate)
        present = np.flatnonzero(counts)
        return ErrorsById(ids.take(present), counts[present], np.bincount(coordinate, errors)[present])

    @staticmethod
    def merge(parts: Sequence["ErrorsById"]) -> "ErrorsById":
        ids = reduce(IdIndex.extended, (part.ids for part in parts))
        positions = np.concatenate([ids.find(part.ids) for part in parts])
        counts = np.bincount(positions, np.concatenate([part.counts for part in parts]))
        return ErrorsById(
            ids, counts, np.bincount(positions, np.concatenate([part.errors for part in parts]))
        )


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over test rows. Ranks cannot be summed, so the two columns that they need are kept whole."""

    sums: dict[str, float]
    users: ErrorsById
    items: ErrorsById
    targets: Floats
    predictions: Floats
    domains: dict[str, "Tally"] = field(default_factory=dict)


def merge(parts: Sequence[Tally]) -> Tally:
    """The tally of all rows of `parts`, whose ids may differ."""
    if len(parts) == 1:
        return parts[0]
    sums: Counter[str] = Counter()
    for part in parts:
        sums.update(part.sums)
    names = dict.fromkeys(name for part in parts for name in part.domains)
    return Tally(
        dict(sums),
        ErrorsById.merge([part.users for part in parts]),
        ErrorsById.merge([part.items for part in parts]),
        np.concatenate([part.targets for part in parts]),
        np.concatenate([part.predictions for part in parts]),
        {name: merge([part.domains[name] for part in parts if name in part.domains]) for name in names},
    )


def tally(model: Model, test: Ratings) -> Tally:
    """Score `test`, which may be any part of a test set, even one with no known id."""
    coords, domains = coordinates(model, test), cell_domains(model, test)
    targets, predictions = model.likelihood.targets(test.values), predict(model, coords, domains)
    errors = predictions.astype(np.float64) - targets
    flags = {
        "known": np.logical_and.reduce([coordinate >= 0 for coordinate in coords]),
        "partly_known": np.logical_or.reduce([coordinate >= 0 for coordinate in coords]),
    }
    if model.seen is not None:
        flags["repeated"] = contains(seen_rows(model), *coords)
    if model.uncertainty is not None:
        flags["covered"] = np.abs(errors) <= INTERVAL_WIDTH * predictive_std(model, coords, domains)

    def of_rows(rows: Array | slice) -> Tally:
        own = errors[rows]
        sums = {name: float(flag[rows].sum()) for name, flag in flags.items()} | {
            "error": own.sum(),
            "absolute_error": np.abs(own).sum(),
            "squared_error": np.square(own).sum(),
            "squared_error_known": np.square(own[flags["known"][rows]]).sum(),
            "squared_target": np.square(targets[rows], dtype=np.float64).sum(),
        }
        users, items = (ErrorsById.of(test.ids[mode], test.coords[mode][rows], own) for mode in (0, 1))
        return Tally(sums, users, items, targets[rows], predictions[rows])

    whole = of_rows(slice(None))
    names, codes = _row_domains(model, test, coords[1])
    order = np.argsort(codes, kind="stable")
    bounds = np.searchsorted(codes[order], np.arange(len(names) + 1))
    for name, start, stop in zip(names, bounds, bounds[1:], strict=False):
        if stop > start:
            whole.domains[name] = of_rows(order[start:stop])
    return whole


def _row_domains(model: Model, test: Ratings, items: Indices) -> tuple[tuple[str, ...], Array]:
    """The domains, and each row's: the test file's own, or else the model's, with -1 for a new item."""
    own, trained = test.ids[1], model.ids[1]
    if own.domains is not None:
        return own.domain_names, own.domains[test.coords[1]]
    if trained.domains is not None:
        return trained.domain_names, np.append(trained.domains, -1)[items]
    return (), np.zeros(0, np.int32)
