"""AIS-Impute beside Soft-Impute written on SciPy's `svds`: the time to the same objective on ML-1M."""

import time
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, svds
from threadpoolctl import threadpool_limits

from benchmarks.common import machine, ml_1m, table, timed
from mccli.data import Ratings
from mccli.runtime import Array, threads
from mccli.training import FitSpec, train

LAMBDA, TOLERANCE = 50.0, 1e-4  # The paper's stopping rule, at a λ that gives about its rank.


def objective(ratings: Ratings, left: Array, right: Array, values: Array) -> tuple[float, Array]:
    """The objective and the residuals of `left @ rightᵀ`, whose singular values are `values`."""
    users, items = ratings.coords
    residuals = ratings.values - ratings.values.mean() - np.einsum("ij,ij->i", left[users], right[items])
    return float(np.square(residuals, dtype=float).sum() / 2 + LAMBDA * values.sum()), residuals


def soft_impute(ratings: Ratings) -> Iterator[float]:
    """The objective at each iteration. Each takes a few more singular values than the last one kept."""
    matrix = sparse.csr_matrix((ratings.values, ratings.coords), ratings.shape)
    left, right = (np.zeros((size, 0), np.float32) for size in ratings.shape)
    values = np.zeros(0)
    while True:
        value, matrix.data = objective(ratings, left, right, values)
        yield value
        filled = LinearOperator(
            matrix.shape,
            lambda x, left=left, right=right: matrix @ x + left @ (right.T @ x),
            lambda y, left=left, right=right: matrix.T @ y + right @ (left.T @ y),
            dtype=np.float32,
        )
        u, singular, vt = svds(filled, len(values) + 5, tol=1e-3, random_state=0)
        kept = singular > LAMBDA
        values = singular[kept] - LAMBDA
        left, right = u[:, kept] * values, np.ascontiguousarray(vt[kept].T)


def main() -> None:
    ratings, values = ml_1m()[0], []
    start = time.perf_counter()
    with threadpool_limits(threads.count()):
        for value in soft_impute(ratings):
            values.append(value)
            if len(values) > 1 and values[-2] - value < TOLERANCE * value:
                break
    seconds, settings = time.perf_counter() - start, {"lambda": LAMBDA, "center": "mean"}
    for iterations in range(2, 200, 2):
        ours, model = timed(
            lambda n=iterations: train(ratings, FitSpec("ais-impute", settings | {"iterations": n}))
        )
        term = model.terms[0]
        reached = objective(ratings, term.left, term.right, np.square(term.left).sum(axis=0))[0]
        if reached <= values[-1]:
            break
    print(f"{machine()}. ML-1M's 90% around its mean, λ = {LAMBDA:g}.\n")
    rows = [
        ["Soft-Impute on `svds`", f"{values[-1]:,.0f}", len(values) - 1, f"{seconds:.1f} s", ""],
        ["`ais-impute`", f"{reached:,.0f}", model.training.iterations, ours, f"{seconds / ours.median:.0f}"],
    ]
    table(["", "objective", "iterations", "time", "times sooner (target 10)"], rows)


if __name__ == "__main__":
    main()
