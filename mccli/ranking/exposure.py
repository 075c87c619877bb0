"""What each user is likely to rate at all, from a truncated SVD of the seen cells as zeros and ones.

With right singular vectors V, the row x of a user scores x V diag(w) Vᵀ. The weights w fall in a straight
line to zero at a rank that is chosen by holding out some of the seen cells.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mccli.kernels.top_n import Candidates, top_columns
from mccli.model import SeenRows, cells_of
from mccli.runtime import Array, Floats

_RANKS = (1, 2, 4, 8, 16, 32, 64)
_MOST_CELLS = 10_000_000  # A sample of users with about this many cells fixes the directions well.
_TRIAL_USERS = 3000
_TRIAL_TOP = 10
_HELD_OUT = 0.1


@dataclass(frozen=True, eq=False)
class Exposure:
    """User u is likely to rate item i where `user_factors(u) · item_factors[i]` is large."""

    item_factors: Floats
    weights: Floats
    typical_user: Floats

    @staticmethod
    def fit(seen: SeenRows, items: int, seed: int = 0) -> "Exposure":
        random = np.random.default_rng(seed)
        share = _MOST_CELLS / max(len(seen.indices), _MOST_CELLS)
        users = random.permutation(np.flatnonzero(np.diff(seen.indptr)))
        rows = _unit_rows(seen, users[: int(np.ceil(share * len(users)))], items)
        start = random.standard_normal((items, min(_RANKS[-1] + 8, items)), np.float32)
        rank, start = _choose_rank(rows, start, random)
        vectors, weights = _right_vectors(rows, start[:, : rank + 8], 2)[:, :rank].copy(), _weights(rank)
        return Exposure(vectors, weights, rows.sum(axis=0) / max(rows.shape[0], 1) @ vectors * weights)

    def user_factors(self, seen: SeenRows, users: Array) -> Floats:
        """A row for each user. One with no seen cells, such as the user -1, gets the mean of the others."""
        rows = _unit_rows(seen, users, len(self.item_factors))
        factors = rows @ self.item_factors * self.weights
        factors[np.diff(rows.indptr) == 0] = self.typical_user
        return factors


def _weights(rank: int) -> Floats:
    return np.linspace(1, 0, rank, endpoint=False, dtype=np.float32)


def _unit_rows(seen: SeenRows, users: Array, items: int) -> Any:
    """The users' rows, each of length one, so that heavy raters do not set the directions."""
    rows, columns = cells_of(seen, users)
    counts = np.bincount(rows, minlength=len(users))
    values = np.repeat(counts.clip(min=1).astype(np.float32) ** -0.5, counts)
    return sparse.csr_array((values, columns, np.append(0, np.cumsum(counts))), (len(users), items))


def _right_vectors(rows: Any, start: Floats, steps: int) -> Floats:
    """The leading right singular vectors, by subspace iteration."""
    for _ in range(steps):
        start = np.linalg.qr(rows.T @ (rows @ start))[0]
    projected = rows @ start
    return start @ np.linalg.eigh(projected.T @ projected)[1][:, ::-1].copy()


def _choose_rank(rows: Any, start: Floats, random: np.random.Generator) -> tuple[int, Floats]:
    """The rank whose lists find most held-out cells, and the singular vectors of the other cells."""
    trial, rest = rows[:_TRIAL_USERS], rows.copy()
    rest.data[: trial.nnz][random.random(trial.nnz) < _HELD_OUT] = 0
    rest.eliminate_zeros()
    vectors, known = _right_vectors(rest, start, 3), rest[:_TRIAL_USERS]
    projected, items = known @ vectors, np.arange(len(vectors))
    cells = SeenRows(known.indptr, known.indices)

    def found(rank: int) -> float:
        candidates, left = Candidates.of(vectors[:, :rank], items), projected[:, :rank] * _weights(rank)
        lists, _ = top_columns(
            left, candidates, _TRIAL_TOP, cells.indptr[:-1], cells.indptr[1:], cells.indices
        )
        users, places = np.nonzero(lists >= 0)
        # A hit is worth its cell's value, which is less for a heavy rater.
        return float(trial[users, lists[users, places]].sum()) if len(users) else 0.0

    return max((rank for rank in _RANKS if rank <= len(vectors)), key=found), vectors
