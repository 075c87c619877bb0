"""The Gram and Cholesky kernels against each row's exact Gaussian conditional."""

import numpy as np
import pytest
from scipy import stats
from support.problems import cut, entries_of, low_rank

from mccli.entries import half_step
from mccli.kernels.conditional import Draw
from mccli.kernels.gram import table_width


def table(rows, rank, seed):
    random = np.random.default_rng(seed)
    values = np.zeros((rows, table_width(rank)), np.float32)
    values[:, : rank + 1] = 0.4 * random.normal(size=(rows, rank + 1))
    values[:, rank + 1] = random.uniform(0.5, 2, rows)
    return values


def some_precision(size):
    root = np.random.default_rng(5).normal(size=(size, size))
    return root @ root.T / size + np.eye(size)


def exact(values, weights, own, other, prior_mean, precision, rank):
    """One row's conditional (mean, covariance), and a function for its weighted squared error."""
    size = len(precision)
    design = np.column_stack([other[:, :rank], np.ones(len(other))])[:, :size]
    weights, targets = weights * other[:, rank + 1], values - other[:, rank]
    covariance = np.linalg.inv(own[rank + 1] * design.T @ (design * weights[:, None]) + precision)
    mean = covariance @ (own[rank + 1] * design.T @ (weights * targets) + precision @ prior_mean[:size])
    return mean, covariance, lambda row: weights @ (targets - design @ row) ** 2


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize(
    ("rank", "bias", "blocks"), [(0, 1, ()), (3, 0, (9,)), (16, 1, ()), (32, 1, (1, 20)), (37, 1, ())]
)
def test_means_and_errors_are_exact(rank, bias, blocks, side):
    values, mask = low_rank((37, 230))
    mask[4], mask[:, 6] = False, False
    weights = np.random.default_rng(1).uniform(0.1, 2, mask.shape) if blocks else np.ones(mask.shape)
    entries = cut(entries_of(values, mask, weights), *blocks) if blocks else entries_of(values, mask)
    own, other, prior = (table(mask.shape[of], rank, seed) for seed, of in enumerate((side, 1 - side, side)))
    size = rank + bias
    draws, means = half_step(entries, side, other, Draw(own, prior, some_precision(size), rank, -0.5, 3))
    values, weights = (np.moveaxis(array, side, 0) for array in (values, weights * mask))
    for row in range(len(own)):
        mean, _, error = exact(
            values[row], weights[row], own[row], other, prior[row], some_precision(size), rank
        )
        np.testing.assert_allclose(means[row, :size], mean, atol=2e-4)
        assert draws[row, rank + 1] == pytest.approx(error(draws[row, :size]), rel=1e-3, abs=2e-3)


@pytest.mark.parametrize("relax", [0.0, -0.7])
def test_draws_have_the_exact_mean_and_covariance(relax):
    """Many users with the same ratings are many draws of one conditional."""
    copies, rank = 60_000, 2
    ratings, other, precision = np.array([1.0, -0.5, 2.0, 0.3]), table(4, rank, 1), some_precision(3)
    entries = entries_of(np.tile(ratings, (copies, 1)), np.ones((copies, 4), bool))
    own, prior = (np.tile(table(1, rank, seed), (copies, 1)) for seed in (2, 3))
    mean, covariance, _ = exact(ratings, np.ones(4), own[0], other, prior[0], precision, rank)
    own[:, :3] = np.random.default_rng(0).multivariate_normal(mean, covariance, copies)
    draws = half_step(entries, 0, other, Draw(own, prior, precision, rank, relax, 11))[0][:, :3]
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    before, after = ((rows - mean) @ root.T for rows in (own[:, :3], draws))
    np.testing.assert_allclose(after.mean(axis=0), 0, atol=0.015)
    np.testing.assert_allclose(np.cov(after.T), np.eye(3), atol=0.02)
    np.testing.assert_allclose(before.T @ after / copies, relax * np.eye(3), atol=0.02)
    assert stats.kstest(after.ravel(), "norm").pvalue > 0.001
    assert stats.kurtosis(after.ravel()) == pytest.approx(0, abs=0.05)


def test_draws_do_not_depend_on_the_blocks():
    entries = entries_of(*low_rank((50, 40)))
    tables = table(50, 5, 0), table(40, 5, 1)
    for side in (0, 1):
        draw = Draw(tables[side], tables[side], some_precision(6), 5, 0.0, 9)
        whole, parts = (half_step(e, side, tables[1 - side], draw)[0] for e in (entries, cut(entries, 7, 30)))
        np.testing.assert_allclose(whole, parts, atol=1e-4, rtol=1e-4)
