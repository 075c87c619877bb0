"""Undoing a penalty's shrinkage: the singular values that minimise the loss alone, for fixed vectors."""

from dataclasses import replace

import numpy as np

from mccli.entries import Entries
from mccli.methods.nnfn import lbfgs
from mccli.model import Term
from mccli.runtime import Floats
from mccli.solvers import Checkpoints, Loss, Solution

_ITERATIONS = 15


def refit_values(entries: Entries, loss: Loss, solution: Solution) -> Solution:
    """Give each column of each product term the multiplier that fits the entries best."""
    if solution.rank == 0:
        return solution
    ends = np.cumsum([term.rank for term in solution.terms])[:-1]

    def scaled(multipliers: Floats) -> tuple[Term, ...]:
        pairs = zip(solution.terms, np.split(multipliers, ends), strict=True)
        return tuple(replace(term, left=term.left * mine) if term.rank else term for term, mine in pairs)

    def column_sums(values: object, power: int) -> Floats:
        """Σ value · (left[i, k] · right[j, k])^power over the entries, for each column k."""
        sums = [
            (term.left**power * entries.times(values, term.right**power, term.mode)).sum(
                axis=0, dtype=np.float64
            )
            for term in solution.terms
            if term.right is not None and term.rank
        ]
        return np.concatenate(sums).astype(np.float32)

    def objective(multipliers: Floats) -> tuple[float, Floats]:
        scores = entries.scores(solution.mean, scaled(multipliers))
        return entries.loss(loss.code, scores), column_sums(entries.slopes(loss.code, scores), 1)

    curvature = loss.curvature * column_sums(None, 2) + np.float32(1e-12)
    start = np.ones(solution.rank, np.float32)
    found = lbfgs.minimise(objective, start, lambda _: curvature, _ITERATIONS, 1e-4, Checkpoints())
    return replace(solution, terms=scaled(found.point))
