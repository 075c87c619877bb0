"""The rule that turns our runs of a row into a verdict."""

import math
import statistics
from collections.abc import Sequence

from mccli.reproduce.experiments import Row

MATCHED, BETTER, WORSE, NOT_RUN, NO_FIGURE = VERDICTS = ("matched", "better", "worse", "not run", "no figure")
_HIGHER_IS_BETTER = ("accuracy", "auc", "spearman", "rand_index")
_LEAST_MARGIN = 0.005  # of the published figure


def published_figure(text: str) -> tuple[float, float | None]:
    """The mean and any standard deviation in "0.880 ± 0.003"."""
    mean, _, spread = text.partition("±")
    return float(mean), float(spread) if spread else None


def mean_and_spread(values: Sequence[float]) -> tuple[float | None, float | None]:
    """The mean and the sample standard deviation, where there are enough values."""
    return statistics.fmean(values) if values else None, statistics.stdev(values) if len(values) > 1 else None


def verdict(row: Row, ours: Sequence[float], baseline: Sequence[float], published_repeats: int) -> str:
    """A figure is matched within 0.5%, or within two standard errors of the difference if that is more.

    A claim is matched if our mean beats the baseline's.
    """
    mean, spread = mean_and_spread(ours)
    if mean is None or (row.claimed and not baseline):
        return NOT_RUN
    sign = 1 if row.metric.rpartition("/")[2] in _HIGHER_IS_BETTER else -1
    if row.published is not None:
        theirs, their_spread = published_figure(row.published)
        error = math.sqrt((spread or 0) ** 2 / len(ours) + (their_spread or 0) ** 2 / published_repeats)
        if abs(mean - theirs) <= max(_LEAST_MARGIN * theirs, 2 * error):
            return MATCHED
        return BETTER if sign * (mean - theirs) > 0 else WORSE
    if row.claimed:
        return MATCHED if sign * (mean - statistics.fmean(baseline)) > 0 else WORSE
    return NO_FIGURE
