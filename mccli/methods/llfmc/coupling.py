"""One side's graph inside ADMM: the split variables of its edges, and their pull on the rows.

Each edge has a difference d of two rows, a copy p of it that takes the penalty, and a scaled multiplier u.
Only their sum t = p + u is stored. The rows are drawn towards d = t; then u = t − d, the proximal map turns
d − u into the next p, and t moves by p − d. An edge of weight w uses the augmentation η · w, so the proximal
step is 1 / η on every edge.
"""

from typing import NamedTuple

import numpy as np

from mccli.data import Edges
from mccli.kernels import pairwise
from mccli.kernels.queue import even_bounds, row_bounds, run
from mccli.kernels.simd import aligned_zeros
from mccli.methods.llfmc.penalties import PairPenalty
from mccli.runtime import Array, Floats

_NO_TARGETS = np.zeros((0, 0), np.float32)


class Step(NamedTuple):
    """What the edges look like after an iteration."""

    penalty: float  # Σ w p(d)
    gap: float  # Σ w |p − d|²
    lengths: Array  # |p| of each edge, which is exactly 0 where two rows are fused


class Coupling:
    """Σ w p(rows[source] − rows[target]). Without `eta` the penalty must be the squared one, which is a
    quadratic already and is not split."""

    def __init__(self, edges: Edges, penalty: PairPenalty, eta: float | None) -> None:
        self.edges = edges
        self.penalty = penalty
        self.eta = eta
        self._indptr, self._others, self._edge_at = edges.incidence
        stiffness = np.float32(2 * penalty.gamma if eta is None else eta)
        self._weights = stiffness * edges.weights[self._edge_at]
        self.diagonal = (stiffness * edges.strengths()).astype(np.float32)
        self._nodes, self._links = row_bounds(self._indptr), even_bounds(len(edges))

    def stiffened(self, factor: float) -> "Coupling":
        """With `factor` times the augmentation."""
        return self if self.eta is None else Coupling(self.edges, self.penalty, self.eta * factor)

    def halve_multipliers(self, rows: Floats, targets: Floats) -> None:
        """Scale u for twice the augmentation, after the rows have moved and before `step`."""
        if len(targets):
            targets += self.first_targets(rows)
            targets /= 2

    def first_targets(self, rows: Floats) -> Floats:
        """t = d, which means multipliers of zero, ready for `step`."""
        if self.eta is None:
            return _NO_TARGETS
        targets = aligned_zeros(len(self.edges), rows.shape[1])
        self._advance(rows, np.ones(len(self.edges), np.float32), targets)
        return targets

    def add_pull(self, out: Floats, rows: Floats, ridge: Floats, targets: Floats = _NO_TARGETS) -> None:
        """Add the gradient of the ridge and the augmentation; without targets, their Hessian product."""
        graph = (self._nodes, self._indptr, self._others, self._edge_at, self._weights)
        run(pairwise.add_pull, len(self._nodes) - 1, *graph, ridge, rows, targets, out)

    def step(self, rows: Floats, targets: Floats) -> Step:
        """The dual update and the proximal map, which change `targets` in place."""
        edges = self.edges
        lengths, reaches = np.empty((2, len(edges)), np.float32)
        ends = (self._links, edges.source, edges.target)
        run(pairwise.measure, len(self._links) - 1, *ends, rows, targets, lengths, reaches)
        value = self._weighted(self.penalty.value(lengths))
        if self.eta is None:
            return Step(value, 0.0, lengths)
        shrunk = self.penalty.shrunk(reaches, 1 / self.eta)
        gaps = self._advance(rows, shrunk / np.maximum(reaches, 1e-30), targets)
        return Step(value, self._weighted(gaps), shrunk)

    def _advance(self, rows: Floats, shares: Array, targets: Floats) -> Floats:
        gaps = np.empty(len(self.edges), np.float32)
        ends = (self._links, self.edges.source, self.edges.target)
        run(pairwise.advance, len(self._links) - 1, *ends, rows, shares, targets, gaps)
        return gaps

    def _weighted(self, values: Array) -> float:
        return float((self.edges.weights * values).sum(dtype=np.float64))
