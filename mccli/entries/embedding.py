"""What each user chose to rate, and who rated each item, in a few dimensions."""

import numpy as np

from mccli.entries import dense
from mccli.entries.entries import Entries
from mccli.runtime import Floats


def mask_embedding(entries: Entries, width: int, steps: int, seed: int) -> tuple[Floats, Floats]:
    """Features of the users and of the items, from the leading singular vectors of the 0/1 mask.

    The mask's rows and columns are scaled by count^-1/4, so that heavy raters and popular items do not take
    all the directions. A row's features are then Σ over its entries of the other side's vectors, over √count.
    """
    by_user, by_item = (np.maximum(size, 1)[:, None] ** np.float32(-0.25) for size in entries.sizes)
    width = min(width, *entries.shape)
    start = np.random.default_rng(seed).standard_normal((entries.shape[1], width), np.float32)
    left, values, right = dense.leading_svd(
        lambda items: entries.times(None, items * by_item) * by_user,
        lambda users: entries.transposed_times(None, users * by_user) * by_item,
        start,
        steps,
    )
    left = entries.times(None, right * by_item)
    left *= by_user**2
    return left, right * (by_item * values.astype(np.float32))
