"""Figures that depend on the order of values alone. Tied values share the mean of their ranks."""

import numpy as np

from mccli.runtime import Array


def centred_ranks(values: Array) -> Array:
    """The rank of each value minus the mean rank."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts + len(values)) / 2)[inverse]


def spearman(first: Array, second: Array) -> float | None:
    """The correlation of the ranks, or None where either side is constant."""
    a, b = centred_ranks(first), centred_ranks(second)
    spread = np.sqrt(np.square(a).sum() * np.square(b).sum())
    return float(np.clip((a * b).sum() / spread, -1, 1)) if spread else None


def auc(positive: Array, scores: Array) -> float | None:
    """The chance that a positive row scores above a negative one, or None without both kinds."""
    positives = int(positive.sum())
    pairs = positives * (len(positive) - positives)
    return float(0.5 + centred_ranks(scores)[positive].sum() / pairs) if pairs else None
