"""A monotone map of each column that takes out its skew: log(1 + c·z) / c, for the standardised value z."""

from dataclasses import dataclass, replace

import numpy as np

from mccli.runtime import Array

# How near the logarithm's pole may come to a column's end, as a share of the way from the mean to the pole.
_REACHES = 1 - np.geomspace(0.85, 0.02, 20)
_LEAST_GAIN = 3.0  # in log likelihood, for a column to be bent at all
_FEWEST_LEVELS = 11
_SAMPLE = 2000


def _curvature(values: Array, low: float, high: float) -> float:
    """The c under which standardised `values` are most like a Gaussian's."""
    values = values[~np.isnan(values)]
    values = values[:: len(values) // _SAMPLE + 1]
    if len(np.unique(values)) < _FEWEST_LEVELS or not low < 0 < high:
        return 0.0
    curvatures = np.concatenate([-_REACHES / low, -_REACHES / high])
    logs = np.log1p(curvatures[:, None] * values)
    gains = -len(values) / 2 * np.log(logs.var(axis=1) / curvatures**2 / values.var()) - logs.sum(axis=1)
    return float(curvatures[gains.argmax()]) if gains.max() > _LEAST_GAIN else 0.0


@dataclass(frozen=True, eq=False)
class Warp:
    """Each column's mean, standard deviation and range in the user's units, and its curvature c."""

    means: Array
    stds: Array
    lows: Array
    highs: Array
    curvatures: Array

    @staticmethod
    def of(table: Array) -> "Warp":
        """For a table that has a value in every column."""
        columns = []
        for column in table.T:
            given = column[~np.isnan(column)]
            mean, low, high = given.mean(), given.min(), given.max()
            std = (high > low and given.std()) or 1.0
            curvature = _curvature((given - mean) / std, (low - mean) / std, (high - mean) / std)
            columns.append((mean, std, low, high, curvature))
        return Warp(*np.array(columns).T)

    def straight(self) -> "Warp":
        """The map that only standardises."""
        return replace(self, curvatures=np.zeros_like(self.curvatures))

    def forward(self, rows: Array) -> Array:
        """New values stop at the end of a column's range if it is towards the pole, or constant."""
        c, constant = self.curvatures, self.lows == self.highs
        ends = (
            np.where((c > 0) | constant, self.lows, -np.inf),
            np.where((c < 0) | constant, self.highs, np.inf),
        )
        scores, bent = rows.clip(*ends), np.flatnonzero(c)
        scores -= self.means
        scores /= self.stds
        scores[:, bent] = np.log1p(c[bent] * scores[:, bent]) / c[bent]
        return scores

    def moments(self, means: Array, variances: Array) -> tuple[Array, Array]:
        """The mean and variance of z, from those of its Gaussian image. The arguments are overwritten."""
        bent = np.flatnonzero(self.curvatures)
        c = self.curvatures[bent]
        spread = np.minimum(c**2 * variances[..., bent], 20)
        growth = np.exp(np.minimum(c * means[..., bent] + spread / 2, 20))
        means[..., bent], variances[..., bent] = (growth - 1) / c, np.square(growth / c) * np.expm1(spread)
        return means, variances
