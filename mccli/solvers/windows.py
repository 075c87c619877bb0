"""Components that each cover one group of a matrix's columns, and only the rows with an entry there.

Together they form a block-diagonal matrix, with a row for each pair of a row and a group. One pass over the
entries serves them all, and it is as wide as the widest of them, however many groups there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mccli.entries import Block, Entries, Held
from mccli.kernels import coordinates
from mccli.kernels.simd import aligned_zeros, padded_width
from mccli.runtime import Array, Floats, Indices, Offsets


@dataclass(frozen=True, eq=False)
class Window:
    """A submatrix. `pairs` gives the place of each of its `rows` in the block-diagonal matrix."""

    rows: Offsets
    columns: Offsets
    pairs: Offsets


def _keys(block: Block, groups: Indices, count: int) -> Offsets:
    return (block.coordinate(0).astype(np.int64) + block.first) * count + groups[block.others[0]]


def _distinct_keys(block: Block, groups: Indices, count: int) -> Offsets:
    return np.unique(_keys(block, groups, count))


def _pairs(block: Block, groups: Indices, count: int, keys: Offsets) -> Indices:
    return np.searchsorted(keys, _keys(block, groups, count)).astype(np.int32)


def _times(block: Block, pairs: Indices, values: Floats, dense: Floats, size: int, transpose: bool) -> Floats:
    ends = (block.others[0], pairs) if transpose else (pairs, block.others[0])
    return coordinates.pair_times(*ends, values, dense, size)


def _added(block: Block, pairs: Indices, scores: Floats, left: Floats, right: Floats) -> Floats:
    return scores + coordinates.pair_values(left, right, pairs, block.others[0])


def _scattered(size: int, places: Sequence[Offsets], matrices: Sequence[Floats]) -> Floats:
    whole = aligned_zeros(size, padded_width(max(1, *(matrix.shape[1] for matrix in matrices))))
    for own, matrix in zip(places, matrices, strict=True):
        whole[own, : matrix.shape[1]] = matrix
    return whole


def _members(codes: Array, count: int) -> list[Offsets]:
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.searchsorted(codes[order], np.arange(1, count)))


class Windows:
    """A window for each of `count` groups, given each column's group. `on` binds them to some entries."""

    def __init__(self, entries: Entries, groups: Indices, count: int) -> None:
        self._groups = groups
        self._keys = np.concatenate(entries.blocks.gather(_distinct_keys, groups, count))
        rows, codes = np.divmod(self._keys, count)
        members = zip(_members(codes, count), _members(groups, count), strict=True)
        self.each = [Window(rows[pairs], columns, pairs) for pairs, columns in members]

    def on(self, entries: Entries) -> "WindowProducts":
        """`entries` must be among those that the windows were made from."""
        pairs = entries.blocks.hold(_pairs, self._groups, len(self.each), self._keys)
        return WindowProducts(entries, self.each, pairs, len(self._keys))


@dataclass(frozen=True, eq=False)
class WindowProducts:
    """Products with the sparse matrix S inside each window. Lists have one matrix for each window."""

    entries: Entries
    windows: Sequence[Window]
    pairs: Held  # each entry's row in the block-diagonal matrix
    size: int  # of that matrix's rows

    def _sides(self) -> list[tuple[int, list[Offsets]]]:
        return [
            (self.size, [window.pairs for window in self.windows]),
            (self.entries.shape[1], [window.columns for window in self.windows]),
        ]

    def times(self, values: Held, matrices: Sequence[Floats], transpose: bool) -> list[Floats]:
        """S @ matrix, or Sᵀ @ matrix, where S holds `values`."""
        (size, places), source = self._sides()[:: -1 if transpose else 1]
        whole = self.entries.blocks.total(
            _times, self.pairs, values, _scattered(*source, matrices), size, transpose
        )
        return [whole[own, : matrix.shape[1]] for own, matrix in zip(places, matrices, strict=True)]

    def added(self, scores: Held, lefts: Sequence[Floats], rights: Sequence[Floats]) -> Held:
        """`scores` plus left · rightᵀ at each entry."""
        if not any(left.shape[1] for left in lefts):
            return scores
        left, right = (
            _scattered(*side, own) for side, own in zip(self._sides(), (lefts, rights), strict=True)
        )
        return self.entries.blocks.hold(_added, self.pairs, scores, left, right)
