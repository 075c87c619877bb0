"""The combinations of the ids of a tensor's modes after the first, and sums of effects over them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mccli.kernels.coordinates import pair_times
from mccli.kernels.simd import aligned_zeros
from mccli.model import column_positions
from mccli.runtime import Array, Floats, Indices, Offsets

_BACKFITS = 10


@dataclass(frozen=True, eq=False)
class Grouping:
    """Combination c is in the group `index[c]`, of `size` groups: its id in one mode, or its pair of ids."""

    index: Indices
    size: int

    def sums(self, rows: Floats, weights: Floats) -> Floats:
        """For each group, the weighted sum of its combinations' rows."""
        return pair_times(self.index, np.arange(len(rows), dtype=np.int32), weights, rows, self.size)

    def totals(self, values: Array) -> Floats:
        """For each group, the sum of its combinations' values."""
        return np.bincount(self.index, values, self.size).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Combinations:
    """Some combinations of modes with these `sizes`, each as its row-major number."""

    keys: Offsets
    sizes: tuple[int, ...]

    @cached_property
    def modes(self) -> list[Grouping]:
        indices = np.unravel_index(self.keys, self.sizes)
        return [Grouping(i.astype(np.int32), size) for i, size in zip(indices, self.sizes, strict=True)]

    @cached_property
    def pairs(self) -> list[Grouping]:
        """For each pair of modes, the pairs of ids that occur."""
        return self.pairs_among(self)

    def pairs_among(self, known: "Combinations") -> list[Grouping]:
        """`pairs`, numbered as in `known`, with -1 for a pair that it lacks."""
        groupings = []
        for first, second in itertools.combinations(range(len(self.sizes)), 2):
            keys, listed = (
                side.modes[first].index.astype(np.int64) * self.sizes[second] + side.modes[second].index
                for side in (self, known)
            )
            listed = np.unique(listed)
            groupings.append(Grouping(column_positions(listed, keys), len(listed)))
        return groupings


def summed_effects(effects: Sequence[Floats], groupings: Sequence[Grouping]) -> Floats:
    """For each combination, the sum of its groups' rows."""
    total = effects[0].take(groupings[0].index, axis=0)
    for effect, grouping in zip(effects[1:], groupings[1:], strict=True):
        total += effect.take(grouping.index, axis=0)
    return total


def fitted_effects(rows: Floats, groupings: Sequence[Grouping], sizes: Floats) -> list[Floats]:
    """The effects whose sums are nearest to the `rows` of combinations that have `sizes` entries."""
    rest, weights = rows.copy(), (sizes + 1e-3) / (sizes + 4)
    effects = [aligned_zeros(grouping.size, rows.shape[1]) for grouping in groupings]
    totals = [grouping.totals(weights).clip(min=1e-9)[:, None] for grouping in groupings]
    for _ in range(_BACKFITS):
        for grouping, effect, total in zip(groupings, effects, totals, strict=True):
            change = grouping.sums(rest, weights) / total
            effect += change
            rest -= change.take(grouping.index, axis=0)
    return effects
