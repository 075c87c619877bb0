"""The ratings of some ids of one mode, as they are now and as the last full fit had them."""

from dataclasses import dataclass

import numpy as np

from mccli.data import index_counts
from mccli.model import Edits, RatedRows
from mccli.runtime import Array, Floats, Indices, Offsets

# Ratings that have not changed only say how firmly a row is held, and a sample of this many says that.
MOST_UNCHANGED = 1000


@dataclass(frozen=True, eq=False)
class RowCells:
    """Row r has the cells `indptr[r]:indptr[r + 1]`, and cell e is in row `owners[e]`.

    A cell stands for `shares[e]` of the row's ratings. Weights count in ratings. The cells at `edited` have
    changed since the fit, and the last three arrays have a value for each of those.
    """

    indptr: Offsets
    owners: Indices
    coords: tuple[Indices, ...]
    shares: Floats
    fit_weights: Floats  # 0 for a cell that the fit did not have
    edited: Offsets
    fit_values: Floats
    values: Floats
    weights: Floats


class Ledger:
    """A model's ratings and their edits. `counts` and `fit_counts` are by mode, and then by id."""

    def __init__(self, rated: RatedRows, edits: Edits, shape: tuple[int, ...], weight_unit: float) -> None:
        self._rated, self._edits, self._weight_unit = rated, edits, np.float32(weight_unit)
        self.counts = [np.diff(rated.indptr), *map(index_counts, rated.others, shape[1:])]
        self._edited = rated.coords(edits.positions)
        self.fit_counts = [
            counts - np.bincount(coordinate[edits.weights == 0], minlength=len(counts))
            for counts, coordinate in zip(self.counts, self._edited, strict=True)
        ]

    def cells(self, mode: int, *groups: Array) -> list[RowCells]:
        """For each group of sorted ids, all their cells that have changed and a sample of the others.

        One pass over the ratings serves all the groups.
        """
        chances = MOST_UNCHANGED / self.fit_counts[mode].clip(min=MOST_UNCHANGED)
        pieces = self._rated.scan(mode, np.unique(np.concatenate(groups)), len(chances))
        samples = [self._sample(mode, positions, chances) for positions in pieces]
        positions, owners = map(np.concatenate, zip(*samples, strict=True))
        return [self._cells(mode, ids, positions, owners, chances) for ids in groups]

    def _sample(self, mode: int, positions: Offsets, chances: Array) -> tuple[Offsets, Indices]:
        """Some of `positions`, each taken with its id's chance, and their ids. The cell alone decides."""
        coords, keys = self._rated.coords(positions), np.zeros(len(positions), np.uint32)
        for part in coords:
            keys = (keys ^ (keys >> 15) ^ part.view(np.uint32)) * np.uint32(0x9E3779B1)
        taken = np.flatnonzero(keys < chances.take(coords[mode]) * 2.0**32)
        return positions[taken], coords[mode][taken]

    def _cells(
        self, mode: int, ids: Array, sample: Offsets, sampled_ids: Indices, chances: Array
    ) -> RowCells:
        rated, edits, slots = self._rated, self._edits, np.full(len(chances), -1, np.int32)
        slots[ids] = np.arange(len(ids))
        theirs = np.flatnonzero(slots[self._edited[mode]] >= 0)
        positions = np.append(sample[slots.take(sampled_ids) >= 0], edits.positions[theirs])
        positions.sort(kind="stable")
        positions = positions[np.diff(positions, prepend=-1) > 0]
        coords, edit = rated.coords(positions), np.full(len(positions), -1, np.int32)
        edit[np.searchsorted(positions, edits.positions[theirs])] = theirs
        owners = slots.take(coords[mode])
        if mode:
            order = np.argsort(owners.astype(np.min_scalar_type(len(ids))), kind="stable")
            positions, edit, owners = positions[order], edit[order], owners[order]
            coords = tuple(part[order] for part in coords)
        fit_weights = np.ones(len(positions), np.float32)
        if len(rated.weights):
            fit_weights = rated.weights[positions] / self._weight_unit
        edited = np.flatnonzero(edit >= 0)
        weights, shares = fit_weights[edited], (1 / chances[ids]).astype(np.float32)[owners]
        fit_weights[edited], shares[edited] = edits.weights[edit[edited]] / self._weight_unit, 1
        indptr = np.searchsorted(owners, np.arange(len(ids) + 1, dtype=np.int32))
        changes = edits.values[edit[edited]], rated.values[positions[edited]], weights
        return RowCells(indptr, owners, coords, shares, fit_weights, edited, *changes)
