"""Dealing entries into buckets of users, each of which is then small enough to be sorted inside the cache."""

import numpy as np

from mccli.kernels.compile import lean_kernel
from mccli.kernels.queue import claim, even_bounds, run
from mccli.runtime import Array, Indices, Offsets


@lean_kernel
def _deal(
    queue: Array, bounds: Array, users: Array, shift: int, places: Array, column: Array, dealt: Array
) -> None:
    """Put each cell of `column` at the next place of its block in its bucket. With no `dealt`, only count."""
    while True:
        block = claim(queue)
        if block < 0:
            return
        free = places[block]
        for entry in range(np.uint64(bounds[block]), np.uint64(bounds[block + 1])):
            bucket = np.uint64(users[entry] >> shift)
            if len(dealt):
                dealt[free[bucket]] = column[entry]
            free[bucket] += np.uint64(1)


def deal(users: Indices, shift: int, buckets: int, columns: list[Array]) -> Offsets:
    """Order `users` and `columns` by `users >> shift`, stably and in place. Gives where each bucket starts.

    Cells have 4 or 8 bytes. They move 4 bytes at a time, which is all the extra memory that an entry needs.
    """
    bounds = even_bounds(len(users), 32)
    counts = np.zeros((len(bounds) - 1, buckets), np.uint64)
    run(_deal, len(counts), bounds, users, shift, counts, users, np.empty(0, np.int32))
    ends = counts.T.cumsum().reshape(counts.T.shape)
    dealt = np.empty(len(users), np.int32)
    for column in (*columns, users):
        for part in column.view(np.int32).reshape(len(users), -1).T:
            run(_deal, len(counts), bounds, users, shift, np.ascontiguousarray(ends.T - counts), part, dealt)
            part[:] = dealt
    return np.append(0, ends[:, -1].astype(np.int64))
