"""The latent draws against the moments of their distributions."""

import numpy as np
import pytest
from scipy import stats

from mccli.kernels.latent import polya_gamma, truncated_normal

COUNT = 100_000


def filled(value):
    return np.full(COUNT, value, np.float32)


@pytest.mark.parametrize("odds", [0.001, -1, 4, -8])
def test_polya_gamma_draws_have_their_moments(odds):
    values, precisions = polya_gamma(filled((odds - 0.5) / 2), 2, 0.5, filled(-1), 7)
    draws, size = precisions / 4, abs(odds)
    assert draws.mean() == pytest.approx(np.tanh(size / 2) / (2 * size), rel=0.01)
    assert draws.var() == pytest.approx(
        (np.sinh(size) - size) / (4 * size**3 * np.cosh(size / 2) ** 2), rel=0.1
    )
    np.testing.assert_allclose(2 * values + 0.5, -0.5 / draws, rtol=1e-4)


def test_extreme_odds_give_positive_precisions():
    values, precisions = polya_gamma(np.linspace(-500, 500, COUNT, dtype=np.float32), 1, 0, filled(1), 0)
    assert np.isfinite(values).all()
    assert precisions.min() > 0


@pytest.mark.parametrize(("level", "low", "high"), [(0, -np.inf, -0.5), (1, -0.5, 2.5), (2, 2.5, np.inf)])
def test_truncated_normal_draws_have_their_distribution(level, low, high):
    draws = truncated_normal(filled(1), filled(4), filled(level), np.array([-0.5, 2.5]), 3)
    wanted = stats.truncnorm((low - 1) * 2, (high - 1) * 2, 1, 0.5)
    assert low <= draws.min() <= draws.max() <= high
    assert stats.kstest(draws, wanted.cdf).statistic < 0.006


def test_a_level_far_from_the_score_gives_a_draw_inside_it():
    draws = truncated_normal(filled(-3), filled(1e4), filled(1), np.array([1.0, 2.0]), 0)
    np.testing.assert_allclose(draws, 1, atol=0.01)
