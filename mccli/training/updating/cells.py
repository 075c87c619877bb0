"""The ratings of some ids of one mode, as they are now and as the last full fit had them."""

from dataclasses import dataclass

import numpy as np

from mccli.model import Edits, RatedRows
from mccli.runtime import Array, Floats, Indices, Offsets

# Ratings that have not changed only say how firmly a row is held, and a sample of this many says that.
MOST_UNCHANGED = 1000
_SLAB = 1 << 22


@dataclass(frozen=True, eq=False)
class Cells:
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
        self.counts = [np.diff(rated.indptr)]
        for coordinate, size in zip(rated.others, shape[1:], strict=True):
            slabs = (coordinate[start : start + _SLAB] for start in range(0, len(coordinate), _SLAB))
            self.counts.append(
                sum((np.bincount(slab, minlength=size) for slab in slabs), np.zeros(size, int))
            )
        self._edited = self._coords(edits.positions)
        self.fit_counts = [
            counts - np.bincount(coordinate[edits.weights == 0], minlength=len(counts))
            for counts, coordinate in zip(self.counts, self._edited, strict=True)
        ]

    def _coords(self, positions: Offsets) -> tuple[Indices, ...]:
        counts = np.diff(np.searchsorted(positions, self._rated.indptr))
        users = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        return users, *(coordinate[positions] for coordinate in self._rated.others)

    def _sample(self, mode: int, ids: Array, chances: Array) -> Offsets:
        """The positions of the ids' ratings, each taken with its id's chance. The cell alone decides."""
        parts = [np.zeros(0, np.int64)]
        if mode == 0:
            slabs = iter([self._rated.positions(0, ids, len(chances))])
        else:
            wanted, coordinate = chances > 0, self._rated.others[mode - 1]
            starts = range(0, len(coordinate), _SLAB)
            slabs = (start + np.flatnonzero(wanted[coordinate[start : start + _SLAB]]) for start in starts)
        for positions in slabs:
            if (chances[ids] < 1).any():
                coords, keys = self._coords(positions), np.zeros(len(positions), np.uint32)
                for part in coords:
                    keys = (keys ^ (keys >> 15) ^ part.view(np.uint32)) * np.uint32(0x9E3779B1)
                positions = positions[keys < chances[coords[mode]] * 2.0**32]
            parts.append(positions)
        return np.concatenate(parts)

    def cells(self, mode: int, ids: Array) -> Cells:
        """The cells of the sorted `ids`: all that have changed, and a sample of the others."""
        rated, edits, chances = self._rated, self._edits, np.zeros(len(self.counts[mode]))
        chances[ids] = MOST_UNCHANGED / self.fit_counts[mode][ids].clip(min=MOST_UNCHANGED)
        theirs = np.flatnonzero(chances[self._edited[mode]] > 0)
        positions = np.append(self._sample(mode, ids, chances), edits.positions[theirs])
        positions.sort(kind="stable")
        positions = positions[np.diff(positions, prepend=-1) > 0]
        coords, edit = self._coords(positions), np.full(len(positions), -1, np.int32)
        edit[np.searchsorted(positions, edits.positions[theirs])] = theirs
        owners = (np.cumsum(chances > 0, dtype=np.int32) - 1)[coords[mode]]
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
        return Cells(indptr, owners, coords, shares, fit_weights, edited, *changes)
