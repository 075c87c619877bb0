"""OMIC on the user's own bases, and Aligned MC's windows and weights."""

import numpy as np
import pyarrow as pa
import pytest
from support.fitting import train
from support.problems import cut, dense_of, entries_of, low_rank, ratings_of

from mccli.data import Features
from mccli.errors import InputError
from mccli.methods import Side
from mccli.solvers import Windows


@pytest.fixture(scope="module")
def described():
    """Ratings that are linear in two of the users' three features. The last ten users have none."""
    random = np.random.default_rng(0)
    traits = random.normal(size=(60, 3))
    values = traits[:, :2] @ random.normal(size=(2, 20)) + 0.05 * random.normal(size=(60, 20))
    mask = (random.random(values.shape) < 0.6) & (np.arange(60) < 50)[:, None]
    ratings = ratings_of(values, mask)
    table = pa.table(dict(zip(("age", "height", "luck"), traits.T, strict=True)))
    return values, mask, traits, ratings, Side(Features(ratings.ids[0], table))


def test_bases_predict_users_without_ratings(described):
    values, _, _, ratings, side = described
    model = train(ratings, "omic", {"user-basis": "age,height;luck", "effort": "fast"}, side=side)
    assert {"item by user age+height", "user luck bias"} <= {term.name for term in model.terms}
    assert np.std(dense_of(model.global_mean, model.terms, values.shape)[50:] - values[50:]) < 0.1


def test_the_general_model_reaches_the_optimum_of_plain_proximal_steps(described):
    values, mask, traits, ratings, side = described
    weights = {"lambda": 2, "bias-lambda": 1, "community-lambda": 0.5, "mixed-lambda": 3, "tol": 1e-9}
    settings = weights | {"user-basis": "age;height", "block-lambda": "item by user height=9"}
    model = train(ratings, "omic", settings, side=side)
    values, mask = values[:50], mask[:50]
    basis = np.linalg.qr(np.column_stack([np.ones(50), traits[:50, :2]]))[0]
    users = [np.outer(column, column) for column in basis.T] + [np.eye(50) - basis @ basis.T]
    items = [np.full((20, 20), 1 / 20), np.eye(20) - 1 / 20]
    fitted = np.zeros_like(values)
    for _ in range(250):
        filled, fitted = np.where(mask, values, fitted), np.zeros_like(values)
        for rows, pair in zip(users, [(0, 1), (0.5, 3), (0.5, 9), (1, 2)], strict=True):
            for columns, weight in zip(items, pair, strict=True):
                left, singular, right = np.linalg.svd(rows @ filled @ columns, full_matrices=False)
                fitted += left * np.maximum(singular - weight, 0) @ right
    np.testing.assert_allclose(dense_of(model.global_mean, model.terms, (60, 20))[:50], fitted, atol=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"user-basis": "age;weight"}, "no column .weight"),
        ({"item-basis": "year"}, "Add --item-features"),
        ({"user-basis": "age", "variant": "bomic+"}, "--variant general"),
        ({"block-lambda": "interaction"}, "NAME=WEIGHT"),
        ({"user-basis": "age", "block-lambda": "age=1"}, "user age bias"),
    ],
)
def test_bad_bases_are_refused(described, settings, message):
    with pytest.raises(InputError, match=message):
        train(described[3], "omic", settings, side=described[4])


@pytest.mark.parametrize("starts", [(), (7, 12)])
def test_windows_multiply_as_their_submatrices_do(starts):
    random = np.random.default_rng(0)
    values, mask = low_rank((20, 12), density=0.2)
    entries, groups = cut(entries_of(values, mask), *starts), (np.arange(12) % 3).astype(np.int32)
    windows = Windows(entries, groups, 4)  # The last group is empty.
    products, zeros = windows.on(entries), entries.scores(0.0, ())
    blocks = [-(values * mask)[np.ix_(window.rows, window.columns)] for window in windows.each]
    assert all(block.any(axis=1).all() for block in blocks)
    lefts, rights = (
        [random.standard_normal((block.shape[side], rank), np.float32) for rank, block in enumerate(blocks)]
        for side in (0, 1)
    )
    for transpose, factors in ((False, rights), (True, lefts)):
        found = products.times(entries.slopes(0, zeros), factors, transpose)
        for block, factor, product in zip(blocks, factors, found, strict=True):
            np.testing.assert_allclose(product, (block.T if transpose else block) @ factor, atol=1e-4)
    whole = np.zeros(values.shape)
    for window, left, right in zip(windows.each, lefts, rights, strict=True):
        whole[np.ix_(window.rows, window.columns)] = left @ right.T
    error = entries.rmse(products.added(zeros, lefts, rights))
    assert error == pytest.approx(np.sqrt(np.mean((whole - values)[mask] ** 2)), rel=1e-5)


def test_each_weight_of_a_domains_own_part_can_be_set():
    values, mask = low_rank((40, 30), rank=4)
    ratings = ratings_of(values, mask, domains=np.arange(30) // 15)

    def fitted(**own):
        model = train(ratings, "aligned", {"lambda": 4, "tail-lambda": 20, "keep": 2, "iterations": 40} | own)
        return dense_of(model.global_mean, model.terms, values.shape)

    halved = fitted(own_ratio=0.5)
    np.testing.assert_allclose(fitted(own_lambda=2, own_tail_lambda=10), halved, atol=1e-3)
    for other in ({"own_lambda": 0.5}, {"own_tail_lambda": 1}, {"own_sharpness": 0.3}):
        assert np.abs(fitted(own_ratio=0.5, **other) - halved).max() > 0.05
