"""The ratings that a model was trained on, which it keeps so that an update can fit rows again exactly."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from mccli.data import ranges
from mccli.runtime import Array, Floats, Indices, Offsets

# The number of ratings of each user; or for each rating its value, its weight, or its index in a later mode.
Column = Literal["counts", "values", "weights"] | int
_SLAB = 1 << 17  # entries whose indices stay in the cache when NumPy widens them to 64 bits


class Rated(Protocol):
    """Ratings in the user's units, sorted by their coordinates, wherever they live."""

    def pieces(self, column: Column) -> Iterator[Array]:
        """One column in consecutive pieces. The weights have no entries where all are 1."""


def _joined(rated: Rated, column: Column) -> Array:
    pieces = list(rated.pieces(column))
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


@dataclass(frozen=True, eq=False)
class RatedRows:
    """Ratings in memory. User u has the entries `indptr[u]:indptr[u + 1]`."""

    indptr: Offsets
    others: tuple[Indices, ...]  # each entry's index in mode 1, 2, ...
    values: Floats
    weights: Floats  # empty for all ones

    def pieces(self, column: Column) -> Iterator[Array]:
        if isinstance(column, int):
            yield self.others[column - 1]
        else:
            yield np.diff(self.indptr) if column == "counts" else getattr(self, column)

    def scan(self, mode: int, indices: Array, size: int) -> Iterator[Offsets]:
        """Where the entries of some of a mode's `size` ids stand, in order and in pieces.

        `indices` is sorted. Users' entries are looked up, and any other mode takes one pass over its column.
        """
        if mode == 0:
            stops = self.indptr[indices + 1]
            yield ranges(stops, stops - self.indptr[indices])
            return
        wanted, column = np.zeros(size, bool), self.others[mode - 1]
        wanted[indices] = True
        for start in range(0, len(column) or 1, _SLAB):
            yield start + np.flatnonzero(wanted.take(column[start : start + _SLAB], mode="clip"))

    def positions(self, mode: int, indices: Array, size: int) -> Offsets:
        """All of `scan` in one array."""
        return np.concatenate([*self.scan(mode, indices, size)])

    def coords(self, positions: Offsets) -> tuple[Indices, ...]:
        """The cells at the sorted `positions`, found by searching for these or for their users' ends."""
        first, stop = np.searchsorted(self.indptr, positions[[0, -1]], "right") if len(positions) else (1, 1)
        ends = self.indptr[first:stop]
        if len(positions) < len(ends):
            users = (first - 1 + np.searchsorted(ends, positions, "right")).astype(np.int32)
        else:
            counts = np.diff(np.searchsorted(positions, ends), prepend=0, append=len(positions))
            users = np.repeat(np.arange(first - 1, stop, dtype=np.int32), counts)
        return users, *(column[positions] for column in self.others)

    def select(self, positions: Offsets) -> "RatedRows":
        """The entries at the sorted `positions`."""
        return RatedRows(
            np.searchsorted(positions, self.indptr),
            tuple(coordinate[positions] for coordinate in self.others),
            self.values[positions],
            self.weights[positions] if len(self.weights) else self.weights,
        )

    @staticmethod
    def gather(rated: Rated, order: int) -> "RatedRows":
        """All of `rated`, which has `order` modes."""
        if isinstance(rated, RatedRows):
            return rated
        return RatedRows(
            np.append(0, np.cumsum(_joined(rated, "counts"))),
            tuple(_joined(rated, mode) for mode in range(1, order)),
            _joined(rated, "values"),
            _joined(rated, "weights"),
        )
