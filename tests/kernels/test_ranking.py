import numpy as np
import pytest
from support.handmade import seen_of

from mccli.kernels.top_n import Candidates, top_columns
from mccli.runtime import threads


def run_kernel(left, right, allowed, skip, top):
    seen = seen_of(skip)
    return top_columns(
        left, Candidates.of(right, allowed), top, seen.indptr[:-1], seen.indptr[1:], seen.indices
    )


@pytest.mark.parametrize(
    ("rows", "columns", "rank", "top"),
    [(1, 1, 1, 1), (3, 4, 2, 10), (300, 333, 5, 7), (17, 129, 33, 129), (40, 50, 0, 3), (0, 5, 2, 3)],
)
def test_equals_a_stable_dense_sort(rows, columns, rank, top):
    random = np.random.default_rng(rows)
    # Small integers give exact scores, and so many ties.
    left, right = (random.integers(-2, 3, (size, rank)).astype(np.float32) for size in (rows, columns))
    allowed, skip = random.random(columns) < 0.9, random.random((rows, columns)) < 0.3
    found, scores = run_kernel(left, right, np.flatnonzero(allowed), skip, top)

    dense = np.hstack([np.where(skip | ~allowed, -np.inf, left @ right.T), np.full((rows, top), -np.inf)])
    order = np.argsort(-dense, axis=1, kind="stable")[:, :top]
    np.testing.assert_array_equal(scores, np.take_along_axis(dense, order, axis=1))
    np.testing.assert_array_equal(found, np.where(np.isfinite(scores), order, -1))


def test_equal_columns_tie_wherever_they_stand_and_on_any_thread_count():
    random = np.random.default_rng(0)
    left, right = random.standard_normal((500, 37)), np.tile(random.standard_normal(37), (301, 1))
    for count in (1, 3):
        threads.use(count)
        try:
            found, _ = run_kernel(left, right, np.arange(301), np.zeros((500, 301), bool), 5)
        finally:
            threads.use(None)
        assert (found == np.arange(5)).all()
