"""What a ranking adds to its product: each of a user's items lifts the items that are chosen with it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from mccli.model.terms import column_positions
from mccli.runtime import Array, Floats, Indices, Offsets

NEIGHBOURS_FILE = "neighbours.parquet"  # in an export
_RUN_CELLS = 1 << 21


@dataclass(frozen=True, eq=False)
class Neighbours:
    """A user who has item i gets `lifts[i, k]` added to the score of the item `items[i, k]`.

    A short row is filled with -1 and 0. A history is compressed rows, with the sorted items of each user.
    """

    items: Indices
    lifts: Floats

    def times(self, weight: float) -> "Neighbours":
        return replace(self, lifts=self.lifts * np.float32(weight))

    def sums(self, indptr: Offsets, history: Indices) -> Iterator[tuple[slice, Any]]:
        """For runs of users that are small enough to hold, their summed lifts as sorted sparse rows."""
        from scipy.sparse import csr_array

        (size, width), filled = self.items.shape, self.items >= 0
        starts = np.append(0, np.cumsum(filled.sum(axis=1)))
        table = csr_array((self.lifts[filled], self.items[filled], starts), shape=(size, size))
        chosen = csr_array(
            (np.ones(len(history), np.float32), history, indptr), shape=(len(indptr) - 1, size)
        )
        runs = np.cumsum(np.minimum(np.diff(indptr) * width, size)) // _RUN_CELLS
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(runs)) + 1, len(runs)]):
            sums = chosen[start:stop] @ table
            sums.sort_indices()
            yield slice(start, stop), sums

    def at(self, indptr: Offsets, history: Indices, rows: Array, items: Array) -> Floats:
        """The summed lifts of some cells, whose `rows` ascend."""
        found = np.zeros(len(rows), np.float32)
        for run, sums in self.sums(indptr, history):
            part = slice(*np.searchsorted(rows, [run.start, run.stop]))
            keys = np.repeat(np.arange(run.start, run.stop), np.diff(sums.indptr)) << 32 | sums.indices
            places = column_positions(keys, rows[part].astype(np.int64) << 32 | items[part])
            found[part] = np.append(sums.data, np.float32(0))[places]
        return found

    def towards(self, history: Indices, item: int) -> Floats:
        """What each of one user's items adds to the score of `item`."""
        return (self.lifts[history] * (self.items[history] == item)).sum(axis=1)
