"""NNFN in factored form, minimised over both factors and the biases at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mccli.entries import Entries, Factors, dense
from mccli.kernels.simd import aligned_zeros
from mccli.methods.nnfn import lbfgs
from mccli.model import Term
from mccli.runtime import Array, Floats
from mccli.solvers import SQUARE, Checkpoints, Loss, Solution, factor_terms

# A component this much smaller than the largest is on its way to zero.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class FactoredNnfn:
    """Σ ℓ(μ + aᵢ + bⱼ + wᵢ·hⱼ) + λ/2 (‖W‖² + ‖H‖²) − λ‖WHᵀ‖ + λ_b/2 (‖a‖² + ‖b‖²) + graph terms.

    With a Laplacian L on the users, the graph term is ½ tr(XᵀLX) for X = WHᵀ, which is
    ½ tr((WᵀLW)(HᵀH)), plus n/2 aᵀLa for the biases of n items; likewise on the items. The variables are
    one vector: W, H, a, b, μ. Without `bias_lambda`, a and b stay zero and μ stays at `mean`.
    """

    entries: Entries
    rank: int
    lambda_: float
    bias_lambda: float | None = None
    loss: Loss = SQUARE
    laplacians: tuple[Any, Any] = (None, None)  # sparse matrices, already multiplied by their weight
    mean: float = 0.0

    def unpack(self, vector: Floats) -> Factors:
        users, items = self.entries.shape
        ends = np.cumsum([users * self.rank, items * self.rank, users, items])
        left, right, user_bias, item_bias, _ = np.split(vector, ends)
        return Factors(left.reshape(users, self.rank), right.reshape(items, self.rank), user_bias, item_bias)

    def pack(self, factors: Factors, mean: float) -> Floats:
        vector = aligned_zeros(sum(self.entries.shape) * (self.rank + 1) + 1)
        for part, given in zip(
            self.unpack(vector)[: 2 if self.bias_lambda is None else 4], factors, strict=False
        ):
            part[:] = given
        vector[-1] = self.mean if self.bias_lambda is None else mean
        return vector

    def __call__(self, vector: Floats) -> tuple[float, Floats]:
        at = self.unpack(vector)
        value, by_loss = self.entries.gradient(
            at._replace(user_bias=at.user_bias + vector[-1]), self.loss.code
        )
        gradient = np.zeros_like(vector)
        by = self.unpack(gradient)
        grams = [dense.cross(factor, factor) for factor in at[:2]]
        norm = np.sqrt(max(float((grams[0] * grams[1]).sum()), 1e-24))
        value += self.lambda_ * ((np.trace(grams[0]) + np.trace(grams[1])) / 2 - norm)
        mixing = [self.lambda_ * (np.eye(self.rank) - grams[1 - side] / norm) for side in (0, 1)]
        for side, laplacian in enumerate(self.laplacians):
            if laplacian is not None:
                smoothed = laplacian @ at[side]
                roughness = dense.cross(at[side], smoothed)
                value += float((roughness * grams[1 - side]).sum()) / 2
                by_loss[side][:] += dense.matmul(smoothed, grams[1 - side])
                mixing[1 - side] += roughness
        for side in (0, 1):
            np.add(by_loss[side], dense.matmul(at[side], mixing[side]), out=by[side])
        if self.bias_lambda is not None:
            gradient[-1] = by_loss.user_bias.sum(dtype=np.float64)
            for side, laplacian in enumerate(self.laplacians):
                bias = at[2 + side]
                pull = np.float32(self.bias_lambda) * bias
                if laplacian is not None:
                    pull += self.entries.shape[1 - side] * (laplacian @ bias)
                value += float(np.multiply(bias, pull, dtype=np.float64).sum()) / 2
                by[2 + side][:] = by_loss[2 + side] + pull
        return float(value), gradient

    def curvature(self, vector: Floats) -> Floats:
        """The Hessian's diagonal if each row had met average partners."""
        at, out = self.unpack(vector), np.empty_like(vector)
        diagonal = self.unpack(out)
        counts = [self.entries.counts(side).astype(np.float32) for side in (0, 1)]
        for side, laplacian in enumerate(self.laplacians):
            squares, weights = np.square(at[1 - side]), counts[1 - side]
            information = self.loss.curvature * counts[side]
            np.multiply(
                information[:, None], weights @ squares / max(weights.sum(), 1e-12), out=diagonal[side]
            )
            diagonal[side][:] += self.lambda_ + 1e-3
            diagonal[2 + side][:] = information + (self.bias_lambda or 0) + 1e-3
            if laplacian is not None:
                diagonal[side][:] += laplacian.diagonal()[:, None] * squares.sum(axis=0)
                diagonal[2 + side][:] += laplacian.diagonal() * len(squares)
        out[-1] = self.loss.curvature * counts[0].sum() + 1e-3
        return out


def _residual_directions(
    entries: Entries, loss: Loss, mean: float, terms: tuple[Term, ...], count: int, seed: int
) -> tuple[Floats, Array, Floats]:
    """The leading singular triplets of the loss's gradient: where a new component gains most."""
    slopes = entries.slopes(loss.code, entries.scores(mean, terms))
    start = np.random.default_rng(seed).standard_normal((entries.shape[1], count), np.float32)
    return dense.leading_svd(
        lambda right: entries.times(slopes, right),
        lambda left: entries.transposed_times(slopes, left),
        start,
        3,
    )


def _with_rank(entries: Entries, loss: Loss, start: Solution, rank: int, seed: int) -> Factors:
    """The factors of `start` in exactly `rank` columns.

    A column of zeros is a saddle point that gradients never leave, so missing columns start small along
    the directions of steepest descent.
    """
    factors = start.factors(entries.shape)
    kept = dense.balanced(factors.left, factors.right, rank)[:2]
    left, right = (np.pad(factor, ((0, 0), (0, rank - factor.shape[1]))) for factor in kept)
    if (have := kept[0].shape[1]) < rank:
        u, values, v = _residual_directions(entries, loss, start.mean, start.terms, rank - have, seed)
        size = np.sqrt(values / loss.curvature)
        left[:, have : have + len(values)], right[:, have : have + len(values)] = -u * size, v * size
    return factors._replace(left=left, right=right)


def solve_factored(
    objective: FactoredNnfn,
    start: Solution | None,
    iterations: int,
    tolerance: float,
    seed: int,
    checkpoints: Checkpoints,
) -> Solution:
    """Minimise from `start`. The result's columns are singular vectors, without those that vanished."""
    start = start or Solution(objective.mean, ())
    factors = _with_rank(objective.entries, objective.loss, start, objective.rank, seed)
    vector = objective.pack(factors, start.mean)
    descent = lbfgs.minimise(objective, vector, objective.curvature, iterations, tolerance, checkpoints)
    found = objective.unpack(descent.point)
    left, right, values = dense.balanced(found.left, found.right)
    rank = int((values > _NEGLIGIBLE * values.max(initial=0)).sum())
    return Solution(
        float(descent.point[-1]),
        factor_terms(
            found._replace(left=left[:, :rank], right=right[:, :rank]), objective.bias_lambda is not None
        ),
        len(descent.values) - 1,
        descent.converged,
        [{"iteration": step, "objective": value} for step, value in enumerate(descent.values)],
        state={"singular_values": values[:rank].tolist()},
    )
