"""The product kernels against dense NumPy, through `Entries`, in one block and in several."""

import numpy as np
import pytest
from support.problems import cut, entries_of, low_rank

from mccli.entries import Factors, dense
from mccli.model import Term
from mccli.runtime import threads
from mccli.solvers import LOSSES

TWINS = {
    "square": (lambda x, y: (x - y) ** 2 / 2, lambda x, y: x - y),
    "logistic": (lambda x, y: np.logaddexp(0, -x * y), lambda x, y: -y / (1 + np.exp(x * y))),
    "squared-hinge": (
        lambda x, y: np.maximum(1 - x * y, 0) ** 2 / 2,
        lambda x, y: -y * np.maximum(1 - x * y, 0),
    ),
}


def normal(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def close(found, wanted):
    np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=2e-5 * max(np.abs(wanted).max(initial=0), 1))


@pytest.mark.parametrize("blocks", [(), (1, 100)])
@pytest.mark.parametrize(
    ("rank", "loss", "weighted"),
    [
        (0, "square", False),
        (3, "logistic", True),
        (16, "square", True),
        (32, "squared-hinge", False),
        (41, "square", False),
    ],
)
def test_matrix_products_match_dense_ones(rank, loss, weighted, blocks):
    values, mask = low_rank((260, 300), density=0.7)
    mask[5], mask[:, 7] = False, False
    values = np.sign(values) if loss != "square" else values
    weights = np.random.default_rng(1).uniform(0, 2, mask.shape) if weighted else None
    entries = entries_of(values, mask, weights)
    entries = cut(entries, *blocks) if blocks else entries
    at = Factors(normal(1, 260, rank) / 3, normal(2, 300, rank), normal(3, 260), normal(4, 300))
    scores = at.left.astype(float) @ at.right.T + at.user_bias[:, None] + at.item_bias
    weights = mask * (1 if weights is None else weights)
    cost, slopes = (weights * twin(scores, values) for twin in TWINS[loss])

    value, gradient = entries.gradient(at, LOSSES[loss].code)
    close(value, cost.sum())
    for found, wanted in zip(
        gradient, (slopes @ at.right, slopes.T @ at.left, slopes.sum(1), slopes.sum(0)), strict=True
    ):
        close(found, wanted)
    close(entries.gradient(at, sides=(1,), with_targets=False)[1].right, (weights * scores).T @ at.left)

    terms = (Term("a", at.user_bias), Term("b", at.item_bias, mode=1), Term("c", at.left, at.right))
    held = entries.scores(0.0, terms)
    close(entries.loss(LOSSES[loss].code, held), cost.sum())
    close(
        entries.rmse(held, bounds=(-1, 1)),
        np.sqrt(np.average((scores.clip(-1, 1) - values) ** 2, weights=weights)),
    )
    held = entries.slopes(LOSSES[loss].code, held)
    close(entries.times(held, at.right), slopes @ at.right)
    close(entries.transposed_times(held, at.left), slopes.T @ at.left)
    close(entries.times(None, at.right), mask @ at.right)
    for mode in (0, 1):
        close(entries.sums(held, mode), slopes.sum(1 - mode))
        close(entries.counts(mode), weights.sum(1 - mode))
        close(entries.sizes[mode], mask.sum(1 - mode))


def test_slopes_at_an_extrapolated_point():
    values, mask = low_rank((20, 30))
    entries = entries_of(values, mask)
    slopes = entries.slopes(LOSSES["square"].code, entries.scores(2.0, ()), entries.scores(1.0, ()), 0.5)
    close(slopes, 2.5 - values[mask])


@pytest.mark.parametrize("shape", [(12, 9, 4), (7, 6, 3, 2)])
@pytest.mark.parametrize("rank", [2, 19])
def test_tensor_products_match_dense_unfoldings(shape, rank):
    values, mask = low_rank(shape, density=0.3)
    entries = cut(entries_of(values, mask), 4)
    slopes = entries.slopes(LOSSES["square"].code, entries.scores(0.0, ()))
    for mode, columns in enumerate(entries.columns):
        observed, unfolding = (
            np.moveaxis(a, mode, 0).reshape(shape[mode], -1) for a in (mask, values * mask)
        )
        assert columns.tolist() == np.flatnonzero(observed.any(axis=0)).tolist()
        observed, unfolding = observed[:, columns], unfolding[:, columns]
        left, right = normal(1, shape[mode], rank), normal(2, len(columns), rank)
        close(entries.times(slopes, right, mode), -unfolding @ right)
        close(entries.transposed_times(slopes, left, mode), -unfolding.T @ left)
        scores = entries.scores(
            1.0, [Term("t", left, right, mode, columns), Term("b", left[:, 0], mode=mode)]
        )
        wanted = (1 + left @ right.T + left[:, :1] - unfolding)[observed]
        close(entries.loss(LOSSES["square"].code, scores), (wanted**2).sum() / 2)


def test_results_have_the_same_bits_on_any_number_of_threads():
    entries = entries_of(*low_rank((4000, 120), density=0.5))
    at = Factors(normal(1, 4000, 64), normal(2, 120, 64), normal(3, 4000), normal(4, 120))
    results = []
    for count in (1, 2, 5):
        threads.use(count)
        value, gradient = entries.gradient(at)
        parts = (*gradient, entries.transposed_times(None, at.left), dense.cross(at.left, at.left))
        results.append((value, [part.tobytes() for part in parts]))
    threads.use(None)
    assert results[0] == results[1] == results[2]


def test_a_split_is_a_partition_that_does_not_depend_on_the_blocks():
    values, mask = low_rank((200, 100))
    entries = entries_of(values, mask)
    keys = [np.random.default_rng(size).integers(2**64, size=size, dtype=np.uint64) for size in mask.shape]
    kept, held = entries.split(keys, 0.1)
    assert held.count == pytest.approx(0.1 * mask.sum(), rel=0.1)
    as_dense = [part.times(part.blocks.block.values, np.eye(100, dtype=np.float32)) for part in (kept, held)]
    close(sum(as_dense), values * mask)
    assert not (as_dense[0] * as_dense[1]).any()
    assert (cut(entries, 77).split(keys, 0.1)[1].counts(1) == held.counts(1)).all()


def test_dense_helpers_match_an_svd():
    left, right = normal(1, 5000, 40) * np.geomspace(1, 1e-2, 40, dtype=np.float32), normal(2, 60, 40)
    product = left.astype(float) @ right.T
    u, v, values = dense.balanced(left, right)
    close(values, np.linalg.svd(product, compute_uv=False)[:40])
    close(u @ v.T, product)
    close(dense.cross(u, u), np.diag(values))
    basis = dense.orthonormal(np.hstack([left, left[:, :3] + left[:, 3:6]]))
    close(dense.cross(basis, basis), np.eye(40))
