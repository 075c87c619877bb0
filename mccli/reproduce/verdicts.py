"""The rule that turns our runs of a row into a verdict."""

import math
import statistics
from collections.abc import Sequence

from mccli.reproduce.experiments import Row

VERDICTS = ("matched", "better", "worse", "not run", "no figure", "one repeat")
MATCHED, BETTER, WORSE, NOT_RUN, NO_FIGURE, ONE_REPEAT = VERDICTS
_HIGHER_IS_BETTER = ("accuracy", "auc", "spearman", "rand_index")
_LEAST_MARGIN = 0.005  # of the published figure


def published_figure(text: str) -> tuple[float, float | None]:
    """The mean and any standard deviation in "0.880 ± 0.003"."""
    mean, _, spread = text.partition("±")
    return float(mean), float(spread) if spread else None


def mean_and_spread(values: Sequence[float]) -> tuple[float | None, float | None]:
    """The mean and the sample standard deviation, where there are enough values."""
    return statistics.fmean(values) if values else None, statistics.stdev(values) if len(values) > 1 else None


def improvement(metric: str, value: float, other: float) -> float:
    """By how much `value` is better than `other`."""
    return value - other if metric.rpartition("/")[2] in _HIGHER_IS_BETTER else other - value


def verdict(
    row: Row, ours: Sequence[float], baselines: Sequence[Sequence[float]], published_repeats: int
) -> str:
    """A figure is matched within 0.5%, or within two standard errors of the difference if that is more.

    A claim is matched if our mean beats each baseline's. Where the paper has several repeats, so must we.
    """
    mean, spread = mean_and_spread(ours)
    if mean is None or (row.claimed and not (baselines and all(baselines))):
        return NOT_RUN
    if row.published is None and not row.claimed:
        return NO_FIGURE
    if len(ours) == 1 < published_repeats:
        return ONE_REPEAT
    if row.published is None:
        beaten = all(improvement(row.metric, mean, statistics.fmean(other)) > 0 for other in baselines)
        return MATCHED if beaten else WORSE
    theirs, their_spread = published_figure(row.published)
    error = math.sqrt((spread or 0) ** 2 / len(ours) + (their_spread or 0) ** 2 / published_repeats)
    if abs(mean - theirs) <= max(_LEAST_MARGIN * theirs, 2 * error):
        return MATCHED
    return BETTER if improvement(row.metric, mean, theirs) > 0 else WORSE
