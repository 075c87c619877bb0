"""Made-up events, in which users mostly choose the items of their own kind."""

import numpy as np
import pandas as pd

from mccli.io import ReadOptions, read_ratings

KINDS = 4


def event_frame(users=120, items=60, seed=0):
    """User u and item i are of one kind if u - i is a multiple of `KINDS`."""
    own = (np.arange(users)[:, None] - np.arange(items)) % KINDS == 0
    chosen = np.random.default_rng(seed).random(own.shape) < np.where(own, 0.6, 0.01)
    return pd.DataFrame(dict(zip(("user", "item"), np.nonzero(chosen), strict=True)))


def read_events(frame):
    return read_ratings(frame, ReadOptions(feedback="implicit"))


def own_kind(lists):
    """The share of the rows whose item is of the user's kind."""
    return ((lists["user"] - lists["item"]) % KINDS == 0).mean()
