"""What the numbers of a sheet's first rows say about its columns.

`values` are rows x columns, with NaN for a gap.
"""

import numpy as np

from mccli.runtime import Array

_MOST_LEVELS = 101  # as on a slider from 0 to 100
_TELLING = 5  # the values that a column needs to show its range


def _medians(values: Array) -> Array:
    """Each column's median, or NaN for an empty one."""
    if not len(values):
        return np.full(values.shape[1], np.nan)
    middle = np.maximum(np.isfinite(values).sum(axis=0) - 1, 0) // 2
    return np.sort(values, axis=0)[middle, np.arange(values.shape[1])]


def answer_scale(values: Array, least: int = 4) -> tuple[float, float] | None:
    """The range of a scale of few levels that two thirds of the columns share, and at least `least`."""
    medians = _medians(values)
    filled = np.flatnonzero(np.isfinite(medians))
    if (count := -(-2 * len(filled) // 3)) < least:
        return None
    distances = np.abs(medians[filled] - np.median(medians[filled]))
    core = values[:, filled[distances <= np.sort(distances)[count - 1]]]
    answers = core[np.isfinite(core)]
    levels = np.unique(answers)
    if not 2 <= len(levels) <= min(_MOST_LEVELS, len(answers) / 3):
        return None
    low, high = np.quantile(answers, [0.01, 0.99], method="nearest").tolist()
    told = core[:, np.isfinite(core).sum(axis=0) >= _TELLING]
    spans = np.fmax.reduce(told, axis=0) - np.fmin.reduce(told, axis=0)
    shared = high > low and (spans >= (high - low) / 2).sum() >= 0.7 * len(spans)
    return (low, high) if shared else None


def off_scale(values: Array, scale: tuple[float, float]) -> Array:
    """Which columns lie mostly beyond `scale` by its width, and not through a code that others share."""
    low, high = 2 * scale[0] - scale[1], 2 * scale[1] - scale[0]
    medians = _medians(values)
    off = (medians < low) | (medians > high)
    if off.any():
        off[off] = ~np.isin(medians[off], values[:, ~off])
    return off


def units_differ(values: Array) -> bool:
    """Whether some columns have no values in the range of others."""
    told = values[:, np.isfinite(values).sum(axis=0) >= _TELLING]
    return told.size > 0 and bool(np.fmin.reduce(told, axis=0).max() > np.fmax.reduce(told, axis=0).min())


def sums_up(margin: Array, values: Array, least: int = 10) -> bool:
    """Whether `margin` is the sum or the mean of each row of `values`, in `least` rows or more."""
    counts = np.isfinite(values).sum(axis=1)
    rows = np.isfinite(margin) & (counts > 1)
    if len(np.unique(margin[rows])) < min(least, 5) or rows.sum() < least:
        return False
    sums = np.nansum(values[rows], axis=1)
    rounding = 0.02 * np.std(margin[rows])
    return any(np.allclose(margin[rows], total, atol=rounding) for total in (sums, sums / counts[rows]))
