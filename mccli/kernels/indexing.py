"""NumPy's indexing for a block of a large file, without its temporaries and bounds checks."""

from typing import Any

import numpy as np

from mccli.kernels.compile import lean_kernel
from mccli.runtime import Array


@lean_kernel
def look_up(table: Array, keys: Array, mask: Any, found: Array) -> None:
    """`found[:] = table[keys & mask]`. `found` may be the memory of `keys`."""
    for at in range(len(keys)):
        found[at] = table[np.uint64(keys[at]) & mask]


@lean_kernel
def mark(present: Array, codes: Array) -> None:
    """`present[codes] = True`, writing each place once, so that threads can share its cache line."""
    for at in range(len(codes)):
        code = np.uint64(codes[at])
        if not present[code]:
            present[code] = True


@lean_kernel
def close_gaps(column: Array, gaps: Array) -> None:
    """Move the entries that are not at the ascending positions `gaps` to the front."""
    for passed in range(len(gaps)):
        stop = gaps[passed + 1] if passed + 1 < len(gaps) else len(column)
        for at in range(np.uint64(gaps[passed] + 1), np.uint64(stop)):
            column[at - np.uint64(passed + 1)] = column[at]
