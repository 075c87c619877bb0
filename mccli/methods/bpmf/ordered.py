"""Ordered levels: a rating is the interval that its score plus Gaussian noise falls in (Albert and Chib)."""

from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from mccli.entries import Block, Entries, Factors
from mccli.errors import InputError
from mccli.kernels.latent import truncated_normal
from mccli.methods.bpmf.averaging import Average
from mccli.methods.bpmf.chain import Chain
from mccli.methods.bpmf.observations import Observed, Predictor, table_scores
from mccli.model import Ordinal
from mccli.runtime import Array, Floats, Offsets
from mccli.solvers import Solution

MOST_LEVELS = 32
_SWEEPS_BETWEEN_CUTS = 8
_REACH, _BINS = 8, 4096  # of the histogram of latent ratings, which have a spread of about 1
# A logistic curve of this many times the score, over the noise's deviation, stands in for the normal one.
_LOGISTIC_SLOPE = 1.8


def _distinct(block: Block) -> Floats:
    return np.unique(block.values)[: MOST_LEVELS + 1]


def levels_of(entries: Entries) -> Floats:
    """The values that occur, in order."""
    levels = np.unique(np.concatenate(entries.blocks.gather(_distinct)))
    if not 2 <= len(levels) <= MOST_LEVELS:
        found = "only one" if len(levels) == 1 else "more"
        raise InputError(
            f"The ordinal loss needs 2 to {MOST_LEVELS} different ratings, and the data has {found}.",
            "Use --loss square.",
        )
    return levels


def _numbered(block: Block, levels: Floats) -> Block:
    return replace(block, values=np.searchsorted(levels, block.values).astype(np.float32))


def _histogram(block: Block, bins: Array, size: int) -> Array:
    return np.bincount(bins.astype(np.int32), block.weights if len(block.weights) else None, size)


def _level_counts(block: Block, size: int) -> Array:
    return _histogram(block, block.values, size)


def _latent(block: Block, users: Floats, items: Floats, rank: int, keys: Offsets, cuts: Array) -> Block:
    """The ratings before they were cut into levels. Without `cuts`, new ones that the model would give."""
    precisions = np.repeat(users[:, rank + 1], np.diff(block.indptr))
    precisions *= np.ascontiguousarray(items[:, rank + 1])[block.others[0]]
    if len(block.weights):
        precisions *= block.weights
    levels = block.values if len(cuts) else np.zeros_like(block.values)
    scores = table_scores(block, users, items, rank)
    return replace(block, values=truncated_normal(scores, precisions, levels, cuts, int(keys[:1].sum())))


def _latent_counts(block: Block, users: Floats, items: Floats, rank: int, keys: Offsets) -> Array:
    values = _latent(block, users, items, rank, keys, np.zeros(0)).values
    return _histogram(block, ((values + _REACH) * (_BINS / 2 / _REACH)).clip(0, _BINS - 1), _BINS)


def _squares(_: Block, scores: Floats) -> float:
    return float(np.square(scores).sum(dtype=np.float64))


@dataclass(frozen=True, eq=False, kw_only=True)
class Ordered(Observed):
    """Ratings that take one of a few `levels`. The sampler's units give the latent ratings a spread of 1."""

    levels: Floats
    has_link = True
    least_shape = 24.0

    @cached_property
    def _numbered(self) -> Entries:
        return replace(self.entries, blocks=self.entries.blocks.derive(_numbered, self.levels))

    @cached_property
    def _shares(self) -> Array:
        """The share of the ratings below each cut. A level that a trial lacks still gets an interval."""
        counts = np.cumsum(sum(self._numbered.blocks.gather(_level_counts, len(self.levels))) + 0.5)
        return counts[:-1] / counts[-1]

    def _cuts(self, chain: Chain, key: int) -> Array:
        """Where the model's own ratings would fall into the levels as often as the real ones do.

        Drawn one by one, each cut could only move between its two nearest latent ratings. The cuts keep their
        first mean and spread, since the scores and the noise could follow any change of those.
        """
        first = np.array([NormalDist().inv_cdf(share) for share in self._shares])
        if chain.cuts is None or len(first) < 3:
            return first
        counts = np.cumsum(
            sum(self._numbered.blocks.gather(_latent_counts, *self._arguments(chain, key))) + 1e-3
        )
        cuts = np.interp(self._shares, counts / counts[-1], np.arange(_BINS))
        return first.mean() + first.std() * (cuts - cuts.mean()) / cuts.std()

    def unit_of(self, start: Solution) -> float:
        """The spread of the model's latent ratings: its scores, plus the noise that its link stands for."""
        squares = self.entries.blocks.gather(_squares, self.entries.scores(start.mean, start.terms))
        return float(np.sqrt(sum(squares) / self.entries.count + _LOGISTIC_SLOPE**2))

    def gaussian(self, chain: Chain, key: int) -> tuple[Entries, Chain]:
        if chain.cuts is None or (chain.sweeps + 1) % _SWEEPS_BETWEEN_CUTS == 0:
            chain = replace(chain, cuts=self._cuts(chain, key // 2))
        blocks = self._numbered.blocks.derive(_latent, *self._arguments(chain, key), chain.cuts)
        return replace(self.entries, blocks=blocks), chain

    def predictor(self, average: Average, chain: Chain, with_biases: bool) -> Predictor:
        """One link serves all cells, with the noise and the uncertainty of a typical rating."""
        assert chain.cuts is not None
        noise, variance = (
            [np.average(rows, weights=sizes) for rows, sizes in zip(pair, self.entries.sizes, strict=True)]
            for pair in (average.noise, average.variance)
        )
        unit = float(_LOGISTIC_SLOPE / np.sqrt(noise[0] * noise[1] + sum(variance)))
        left, right, user_bias, item_bias = average.factors
        likelihood = Ordinal(None, tuple(self.levels.tolist()), tuple((unit * chain.cuts).tolist()))
        return Predictor(
            0.0, Factors(left * unit, right, user_bias * unit, item_bias * unit), unit, likelihood
        )
