"""How the sampler sees ratings. It draws rows from Gaussian ones, so the others get latent variables."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mccli.entries import Block, ByUser, Entries, Factors
from mccli.kernels.latent import polya_gamma
from mccli.kernels.products import row_values
from mccli.methods.bpmf.averaging import Average
from mccli.methods.bpmf.chain import Chain
from mccli.model import Likelihood
from mccli.runtime import Floats, Offsets
from mccli.solvers import Solution

# MacKay has π/8. That shrinks too far on sparse data, where a row's variance differs much between its cells.
_SHRINKAGE = 0.3


class Predictor(NamedTuple):
    """A model's scores are `mean` plus the factors."""

    mean: float
    factors: Factors
    unit: float = 1.0  # what a difference of 1 in the sampler's scores has become
    likelihood: Likelihood | None = None  # if it has fitted parts


def table_scores(block: Block, users: Floats, items: Floats, rank: int) -> Floats:
    """The score of each entry of a matrix, from each side's table."""
    biases = (np.ascontiguousarray(table[:, rank]) for table in (users, items))
    return row_values(block.indptr, block.others[0], users[:, :rank], items[:, :rank], *biases)


@dataclass(frozen=True, eq=False)
class Observed:
    """Ratings that are their score plus Gaussian noise, whose level is sampled for each row.

    A model's score is about `intercept + unit ·` the sampler's, whose priors suit scores of spread below 1.
    """

    entries: Entries
    intercept: float = 0.0
    unit: ClassVar[float] = 1.0
    has_link: ClassVar[bool] = False
    has_noise: ClassVar[bool] = True
    least_shape: ClassVar[float] = 0.0  # of the noise precisions' prior, if more than its own floor

    def unit_of(self, start: Solution) -> float:
        """What a difference of 1 in the sampler's scores is in those of an earlier model."""
        return self.unit

    def gaussian(self, chain: Chain, key: int) -> tuple[Entries, Chain]:
        """Entries whose Gaussian likelihood gives the rows their conditionals, for one sweep."""
        return self.entries, chain

    def predictor(self, average: Average, chain: Chain, with_biases: bool) -> Predictor:
        """What a model predicts with."""
        return Predictor(0.0, average.factors)

    @cached_property
    def _firsts(self) -> Offsets:
        """The number of entries before each user's, so that random draws do not depend on the blocks."""
        sizes = self.entries.sizes[0].astype(np.int64)
        return np.cumsum(sizes) - sizes

    def _arguments(self, chain: Chain, key: int) -> tuple[Any, ...]:
        return ByUser(chain.tables[0]), chain.tables[1], chain.rank, ByUser(self._firsts + key)


def _polya_gamma_block(
    block: Block, users: Floats, items: Floats, rank: int, keys: Offsets, intercept: float
) -> Block:
    scores = table_scores(block, users, items, rank)
    values, weights = polya_gamma(scores, Binary.unit, intercept, block.values, int(keys[:1].sum()))
    if len(block.weights):
        weights *= block.weights
    return replace(block, values=values, weights=weights)


class Binary(Observed):
    """Ratings of ±1 with a logistic likelihood, by Pólya-Gamma variables (Polson, Scott and Windle)."""

    unit = 4.0
    has_link = True
    has_noise = False

    def gaussian(self, chain: Chain, key: int) -> tuple[Entries, Chain]:
        blocks = self.entries.blocks.derive(_polya_gamma_block, *self._arguments(chain, key), self.intercept)
        return replace(self.entries, blocks=blocks), chain

    def predictor(self, average: Average, chain: Chain, with_biases: bool) -> Predictor:
        """The mean of a probability is nearer ½ than the probability of the mean log-odds.

        MacKay's correction divides the log-odds by √(1 + c·variance). Here each side's rows divide by
        their own part of that, which leaves a product of factors.
        """
        left, right, user_bias, item_bias = average.factors
        if not with_biases:
            return Predictor(self.intercept, average.factors._replace(left=left * self.unit), self.unit)
        users, items = ((1 + _SHRINKAGE * self.unit**2 * own[:, None]) ** -0.5 for own in average.variance)
        left = np.column_stack([left, user_bias + self.intercept / self.unit, np.ones_like(user_bias)])
        right = np.column_stack([right, np.ones_like(item_bias), item_bias])
        left *= self.unit * users
        right *= items
        return Predictor(
            0.0, Factors(left, right, np.zeros_like(user_bias), np.zeros_like(item_bias)), self.unit
        )
