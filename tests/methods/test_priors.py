import numpy as np
import pytest

from mccli.entries import Factors
from mccli.methods.bpmf.averaging import Average, centred, merged
from mccli.methods.bpmf.priors import NoisePrior, Regressors, draw_precisions, draw_regression


def test_regression_draws_have_the_conjugate_moments():
    random = np.random.default_rng(0)
    features, rows = (random.standard_normal((30, width), np.float32) for width in (3, 2))
    rows += features[:, :2]
    penalties, regressors = np.array([1.0, 4.0, 9.0]), Regressors.of(features, np.ones(30))
    draws = [draw_regression(random, regressors, rows, penalties) for _ in range(4000)]
    coefficients, precisions = (np.array([draw[part] for draw in draws]) for part in (0, 1))
    inverse = np.linalg.inv(features.T @ features + np.diag(penalties))
    mean = inverse @ features.T @ rows
    scatter = 0.5 * np.eye(2) + rows.T @ rows - rows.T @ features @ mean
    np.testing.assert_allclose(precisions.mean(axis=0), 33 * np.linalg.inv(scatter), atol=0.02)
    np.testing.assert_allclose(coefficients.mean(axis=0), mean, atol=0.012)
    np.testing.assert_allclose(
        np.cov(coefficients.reshape(-1, 6).T), np.kron(inverse, scatter / 30), atol=0.003
    )


def test_noise_precisions_are_recovered():
    random = np.random.default_rng(0)
    truth, counts = 4 * random.gamma(32, 1 / 32, 3000), np.full(3000, 400.0)
    errors, prior = random.chisquare(counts) / truth, NoisePrior()
    for _ in range(20):
        drawn, prior = draw_precisions(random, prior, errors, counts, scaled=True)
    assert np.mean(drawn / truth) == pytest.approx(1, abs=0.02)
    assert np.corrcoef(drawn, truth)[0, 1] > 0.8
    assert 24 < prior.shape < 42


def _matrix(factors):
    return factors.left @ factors.right.T + factors.user_bias[:, None] + factors.item_bias


def _average(seed, weight):
    random = np.random.default_rng(seed)
    factors = Factors(*(random.standard_normal(shape, np.float32) for shape in ((20, 3), (15, 3), 20, 15)))
    return Average(factors, factors[2:], factors[2:], weight)


def test_merging_averages_the_matrices():
    first, second = _average(0, 1.0), _average(1, 3.0)
    wanted = (_matrix(first.factors) + 3 * _matrix(second.factors)) / 4
    np.testing.assert_allclose(_matrix(merged(first, second, 6).factors), wanted, atol=1e-4)


def test_centring_keeps_the_matrix():
    factors, counts = _average(0, 1.0).factors, (np.arange(20, dtype=np.float32), np.ones(15, np.float32))
    mean, moved = centred(factors, counts)
    np.testing.assert_allclose(mean + _matrix(moved), _matrix(factors), atol=1e-5)
    np.testing.assert_allclose(counts[0] @ np.column_stack([moved.left, moved.user_bias]), 0, atol=1e-3)
