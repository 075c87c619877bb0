"""A stable radix sort of cells, packed with their positions into 64-bit keys.

One pass deals the keys into buckets by their highest bits. Each bucket is then small enough to be sorted
inside the cache.
"""

import numpy as np

from mccli.kernels.compile import kernel
from mccli.kernels.queue import claim, even_bounds, run
from mccli.runtime import Array

_BUCKET_ENTRIES = 1 << 14
_MOST_BUCKET_BITS = 11
_MOST_DIGIT_BITS = 11


@kernel
def _deal(
    queue: Array, bounds: Array, high: Array, low: Array, shifts: Array, places: Array, keys: Array
) -> None:
    """Put each key at the next place of its block in its bucket. With no `keys`, only count."""
    high_shift, low_shift, bucket_shift = shifts[0], shifts[1], shifts[2]
    while True:
        block = claim(queue)
        if block < 0:
            return
        free = places[block]
        for entry in range(np.uint64(bounds[block]), np.uint64(bounds[block + 1])):
            key = np.uint64(high[entry]) << high_shift | np.uint64(low[entry]) << low_shift | entry
            bucket = key >> bucket_shift
            if len(keys):
                keys[free[bucket]] = key
            free[bucket] += np.uint64(1)


@kernel
def _sort_buckets(queue: Array, starts: Array, keys: Array, first_bit: int, bits: int, passes: int) -> None:
    """Sort each bucket by `passes` digits of `bits` bits, from the lowest digit up."""
    mask = np.uint64((1 << bits) - 1)
    free = np.empty(1 << bits, np.uint32)
    while True:
        bucket = claim(queue)
        if bucket < 0:
            return
        own = keys[starts[bucket] : starts[bucket + 1]]
        source, target = own, np.empty(len(own), np.uint64)
        for digit in range(passes):
            shift = np.uint64(min(first_bit + digit * bits, 63))
            free[:] = 0
            for key in source:
                free[key >> shift & mask] += 1
            place = 0
            for value in range(len(free)):
                place, free[value] = place + free[value], place
            for key in source:
                value = key >> shift & mask
                target[free[value]] = key
                free[value] += 1
            source, target = target, source
        if passes % 2:
            for at in range(len(own)):
                own[at] = source[at]


def sorted_keys(high: Array, low: Array, high_bits: int, low_bits: int, position_bits: int) -> Array:
    """The keys (high, low, position) in order. `high` and `low` are int32, and all the bits must fit."""
    cell_bits = high_bits + low_bits
    bucket_bits = min(max((len(high) // _BUCKET_ENTRIES).bit_length(), 1), _MOST_BUCKET_BITS, cell_bits)
    rest = cell_bits - bucket_bits
    shifts = np.minimum([position_bits + low_bits, position_bits, position_bits + rest], 63).astype(np.uint64)
    bounds = even_bounds(len(high), 32)
    counts = np.zeros((len(bounds) - 1, 1 << bucket_bits), np.uint64)
    run(_deal, len(counts), bounds, high, low, shifts, counts, np.empty(0, np.uint64))
    ends = counts.T.cumsum().reshape(counts.T.shape)
    keys = np.empty(len(high), np.uint64)
    run(_deal, len(counts), bounds, high, low, shifts, np.ascontiguousarray(ends.T - counts), keys)
    if passes := -(-rest // _MOST_DIGIT_BITS):
        starts = np.append(0, ends[:, -1].astype(np.int64))
        run(_sort_buckets, len(ends), starts, keys, position_bits, -(-rest // passes), passes)
    return keys
