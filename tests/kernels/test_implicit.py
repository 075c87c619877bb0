import numpy as np
import pytest
from support.handmade import seen_of

from mccli.kernels.implicit import solve_rows


def conjugate_gradients(matrix, target, start, steps):
    """The textbook method, preconditioned by the diagonal."""
    residual, direction, before = target - matrix @ start, 0, np.inf
    for _ in range(steps):
        scaled = residual / np.diag(matrix)
        direction, before = scaled + scaled @ residual / before * direction, scaled @ residual
        length = before / (direction @ matrix @ direction)
        start, residual = start + length * direction, residual - length * matrix @ direction
    return start


@pytest.mark.parametrize(("rank", "steps"), [(1, 1), (5, 2), (16, 3), (37, 2), (6, 40)])
def test_rows_follow_the_textbook_steps_to_the_exact_solution(rank, steps):
    random = np.random.default_rng(rank)
    mask = np.arange(23) < np.arange(24)[:, None]  # from no entry to all, so every remainder of four occurs
    mask = random.permuted(mask, axis=1)
    weights = (random.random(mask.shape) + 0.1).astype(np.float32) * mask
    other, start = (random.standard_normal((rows, rank), np.float32) for rows in (23, 24))
    spectrum, ridges = (random.random(size, np.float32) + 0.5 for size in (rank, 24))
    seen = seen_of(mask)
    found = solve_rows(seen.indptr, seen.indices, weights[mask], other, spectrum, ridges, steps, start.copy())
    assert not found[0].any()
    for row in range(1, 24):
        matrix = (other.T * weights[row] @ other + np.diag(spectrum + ridges[row])).astype(float)
        target = weights[row] @ other
        exact = steps > rank
        wanted = (
            np.linalg.solve(matrix, target)
            if exact
            else conjugate_gradients(matrix, target, start[row], steps)
        )
        np.testing.assert_allclose(found[row], wanted, atol=1e-4)
