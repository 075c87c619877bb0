"""Observed entries of a matrix or a tensor, with the user's own ids."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mccli.data.ids import IdIndex
from mccli.runtime import Array, Floats, Indices

MATRIX_MODES = ("user", "item")


@dataclass(frozen=True, eq=False)
class Ratings:
    """Entry e has the value `values[e]` at `coords[0][e], coords[1][e], ...`. Zero is a rating.

    Entries are sorted by their coordinates and no cell repeats, and a reader sorts the ids, so the same
    ratings in any file order give the same arrays. An id may have no entries. Arrays are contiguous and
    writable, which keeps each kernel to one compiled signature.
    """

    ids: tuple[IdIndex, ...]
    coords: tuple[Indices, ...]
    values: Floats
    modes: tuple[str, ...] = MATRIX_MODES
    times: NDArray[np.int64] | None = None  # milliseconds since 1970, UTC
    weights: Floats | None = None
    duplicates: int = 0  # rows that were merged into another
    skipped: int = 0  # rows with an empty rating, and bad rows left out on request
    mirrored: bool = False  # each entry (a, b, ...) also stands as (b, a, ...)
    implicit: bool = False  # the entries are events, and a value, always above 0, is their summed strength

    def __len__(self) -> int:
        return len(self.values)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(index) for index in self.ids)

    def select(self, keep: Array) -> "Ratings":
        """The entries under a boolean mask, with the same ids."""
        return replace(
            self,
            coords=tuple(coordinate[keep] for coordinate in self.coords),
            values=self.values[keep],
            times=None if self.times is None else self.times[keep],
            weights=None if self.weights is None else self.weights[keep],
        )


@dataclass(frozen=True, eq=False)
class Pairs:
    """Cells to predict, in the order of their file, repeats included."""

    ids: tuple[IdIndex, ...]
    coords: tuple[Indices, ...]
    values: Floats | None = None  # NaN where a row has no rating
    modes: tuple[str, ...] = MATRIX_MODES

    def __len__(self) -> int:
        return len(self.coords[0])


def locate(cells: Ratings | Pairs, ids: tuple[IdIndex, ...]) -> tuple[Indices, ...]:
    """The coordinates of `cells` under other indices, with -1 for an id that they lack."""
    return tuple(
        index.find(own)[coordinate]
        for index, own, coordinate in zip(ids, cells.ids, cells.coords, strict=True)
    )
