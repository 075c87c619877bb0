"""Positions in compressed rows, where a row's entries stand together and are sorted."""

from collections.abc import Callable

import numpy as np

from mccli.runtime import Array, Offsets


def ranges(stops: Offsets, counts: Offsets) -> Offsets:
    """The last `counts[r]` positions before each of the `stops`, end to end."""
    return np.arange(counts.sum()) + np.repeat(stops - np.cumsum(counts), counts)


def search_rows(
    starts: Offsets, stops: Offsets, keys: Array, keys_at: Callable[[Offsets], Array]
) -> tuple[Offsets, Array]:
    """Where each of `keys` stands or belongs in its row, and whether it is there, by one bisection of all.

    `keys_at` gives the entries' keys at some positions, and anything for the position past the last.
    """
    low, high, longest = starts, stops, int((stops - starts).max(initial=0))
    if longest == 0:
        return low, np.zeros(len(keys), bool)
    for _ in range(longest.bit_length()):
        middle = (low + high) // 2
        before = (keys_at(middle) < keys) & (low < high)
        low, high = np.where(before, middle + 1, low), np.where(before, high, middle)
    return low, (low < stops) & (keys_at(low) == keys)
