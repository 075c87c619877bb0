"""Whether the values that were read look like ratings. The checks see a sample, so they cost little."""

import numpy as np

from mccli.io.options import ReadOptions
from mccli.runtime import Array, events

_SAMPLE = 50_000
_TELLING = 20  # fewer values than this say nothing about their kind
_EVENTS_FIX = "If the rows are purchases, plays or clicks, pass --feedback implicit for better lists."


def value_sample(values: Array) -> Array:
    """Some of the values, from all over the data, with the least and the greatest among them."""
    if len(values) <= _SAMPLE:
        return values
    spread = (np.arange(_SAMPLE) * ((5**0.5 - 1) / 2) % 1 * len(values)).astype(np.int64)
    return np.append(values[spread], [values.min(), values.max()])


def _look_like_counts(levels: Array, counts: Array) -> bool:
    """Whether values are whole, mostly small, and have a long tail."""
    if levels[0] < 0 or len(levels) < 6 or (levels != np.floor(levels)).any():
        return False
    shares = np.cumsum(counts) / counts.sum()
    median, high = levels[np.searchsorted(shares, [0.5, 0.99])]
    return bool(high >= 10 * max(median, 1) or (levels[0] == median == 1 and (np.diff(counts[:3]) < 0).all()))


def check_values(name: str, sample: Array, options: ReadOptions, named_counts: bool = False) -> None:
    """Warn of values that are probably not ratings. `named_counts` says that their column's name says so."""
    if len(sample) < _TELLING or options.feedback is not None:
        return
    levels, counts = np.unique(sample, return_counts=True)
    if len(levels) == 1:
        events.warn(f"Every value of {name} is {levels[0]:g}, so there is no rating to learn. {_EVENTS_FIX}")
    elif (named_counts and levels[0] >= 0) or _look_like_counts(levels, counts):
        events.warn(
            f"The values of {name} look like counts, from {levels[0]:,.10g} to {levels[-1]:,.10g}, and are "
            f"read as ratings. {_EVENTS_FIX}"
        )
