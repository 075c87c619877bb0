"""Orthogonal projectors: by group means, which need no basis, or by a basis of a few columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mccli.entries import dense
from mccli.kernels.coordinates import pair_times
from mccli.kernels.products import NONE
from mccli.runtime import Array, Floats, Indices


@dataclass(frozen=True, eq=False)
class Projector:
    """Onto the vectors that are constant on each group of `fine`, and sum to zero on each group of `coarse`.

    Without `fine` each row is its own group, and without `coarse` nothing need sum to zero. Rows that are
    not `members` are zero, and do not count in any mean.
    """

    members: Array
    fine: Indices | None = None
    coarse: Indices | None = None

    @cached_property
    def _rows(self) -> Indices:
        return np.flatnonzero(self.members).astype(np.int32)

    @cached_property
    def dimension(self) -> int:
        fine = len(self._rows) if self.fine is None else len(np.unique(self.fine[self._rows]))
        return fine - (0 if self.coarse is None else len(np.unique(self.coarse[self._rows])))

    def means(self, matrix: Floats, groups: Indices) -> Floats:
        """For every row, a member or not, the mean of the members of its group."""
        codes, count = groups[self._rows], int(groups.max()) + 1
        sizes = np.maximum(np.bincount(codes, minlength=count), 1).astype(np.float32)
        means = pair_times(codes, self._rows, NONE, matrix, count) / sizes[:, None]
        return means[groups] if count > 1 else np.broadcast_to(means, matrix.shape)

    def __call__(self, matrix: Floats) -> Floats:
        result = matrix if self.fine is None else self.means(matrix, self.fine)
        if self.coarse is not None:
            result = result - self.means(matrix, self.coarse)
        return result if len(self._rows) == len(matrix) else result * self.members[:, None]

    def extended(self, matrix: Floats) -> Floats:
        """A matrix in the range, with values for the rows that are not members."""
        return matrix if self.fine is None else np.ascontiguousarray(self.means(matrix, self.fine))


@dataclass(frozen=True, eq=False)
class BasisProjector:
    """Onto the span of `basis`, which is orthonormal over the rows of `members`, or onto its `complement`."""

    members: Array
    basis: Floats
    complement: bool = False

    @cached_property
    def _own(self) -> Floats:
        return self.basis * self.members[:, None]

    @cached_property
    def dimension(self) -> int:
        return int(self.members.sum()) - self.basis.shape[1] if self.complement else self.basis.shape[1]

    def __call__(self, matrix: Floats) -> Floats:
        inside = dense.matmul(self._own, dense.cross(self._own, matrix))
        return matrix * self.members[:, None] - inside if self.complement else inside

    def extended(self, matrix: Floats) -> Floats:
        """A matrix in the range, with values for the rows that are not members."""
        return matrix if self.complement else dense.matmul(self.basis, dense.cross(self._own, matrix))
