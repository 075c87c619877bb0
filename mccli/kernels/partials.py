"""Sums into columns, as a partial result for each of a fixed number of blocks.

The results are added in order, so a kernel needs no transposed copy of the entries and gives the same bits on
any number of threads.
"""

from mccli.runtime import Floats


def partial_count(entries: int, rows: int) -> int:
    """A power of two, small enough that summing the partial results is a small part of the work."""
    if entries < 4 * rows:
        return 1
    return 1 << min(max(entries // (32 * max(rows, 1)), 2).bit_length() - 1, 6)


def sum_into_first(partials: Floats) -> Floats:
    for partial in partials[1:]:
        partials[0] += partial
    return partials[0]
