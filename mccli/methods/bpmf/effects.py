"""The sampler of a tensor, which it sees as a matrix of users by combinations of the other modes' ids.

A combination's factors and bias are the sum of an *effect* for each of its ids, plus a part of its own:

    (v, b) of (item j, context k, ...) = effect[j] + effect[k] + ... + own part

So the combinations of one item share what is known of it, and one that was never seen is the sum alone.
Where combinations have too few entries for own parts, a bias for each pair of their ids stands in.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mccli.entries import Block, ByUser, Entries, dense, half_step
from mccli.kernels.conditional import Draw
from mccli.methods.bpmf.chain import Chain
from mccli.methods.bpmf.combinations import Combinations, Grouping, fitted_effects, summed_effects
from mccli.methods.bpmf.gibbs import RELAX, Sampler, prior_means
from mccli.methods.bpmf.observations import table_scores
from mccli.methods.bpmf.priors import NoisePrior, Prior
from mccli.runtime import Array, Floats
from mccli.solvers import Solution

# A context has so many entries that, with less noise variance than this, float32 would lose its prior.
_LEAST_NOISE = 1e-3


class _Expected(NamedTuple):
    """The prior of one mode's effects."""

    means: Floats
    precision: Array


def _residuals(block: Block, users: Floats, columns: Floats, rank: int) -> tuple[Floats, Floats]:
    """Each entry's value minus its score, and its weight times its combination's noise precision."""
    weights = np.ascontiguousarray(columns[:, rank + 1])[block.others[0]]
    if len(block.weights):
        weights *= block.weights
    return block.values - table_scores(block, users, columns, rank), weights


def _by_mode(block: Block, users: Floats, columns: Floats, rank: int, mode: Grouping) -> Block:
    """What is left to explain, as a matrix of users by the mode's ids, in which cells repeat."""
    values, weights = _residuals(block, users, columns, rank)
    values += np.repeat(users[:, rank], np.diff(block.indptr))  # A half-step takes the user's bias off.
    ids = mode.index[block.others[0]]
    return replace(block, shape=(block.shape[0], mode.size), others=(ids,), values=values, weights=weights)


def _by_combination(block: Block, users: Floats, columns: Floats, rank: int) -> Array:
    """For each combination, the sum of its entries' precisions, and that of their weighted residuals."""
    values, weights = _residuals(block, users, columns, rank)
    weights *= np.repeat(users[:, rank + 1], np.diff(block.indptr))
    return np.column_stack([block.sums(weights, 1), block.sums(weights * values, 1)])


@dataclass(frozen=True, eq=False)
class TensorSampler(Sampler):
    """`regressors` are those of the users, of the own parts, and of each mode's effects.

    Effects are drawn given the combinations' rows. In `sparse` data those rows only follow the effects, which
    would creep, so they are drawn again given the own parts and the entries (Yu and Meng's interweaving).
    """

    combinations: Combinations
    own_parts: bool
    sparse: bool

    @property
    def turns_quickly(self) -> bool:
        return self.sparse

    def chain(self, start: Solution | None) -> Chain:
        chain, modes = super().chain(start), self.combinations.modes
        if start is not None and chain is start.state.get("chain"):
            return chain
        users, columns = chain.tables
        effects = fitted_effects(columns, modes, self.entries.sizes[1])
        for effect in effects:
            effect[:, self.rank + 1] = 0
        pairs = self.combinations.pairs if self.with_biases and not self.own_parts else []
        if not self.own_parts:
            columns = summed_effects(effects, modes)
            columns[:, self.rank + 1] = 1
        biases = tuple(np.zeros(pair.size, np.float32) for pair in pairs)
        return replace(chain, tables=(users, columns), effects=tuple(effects), pair_biases=biases)

    def _draw_noise(
        self, rng: np.random.Generator, prior: NoisePrior, errors: Floats, counts: Array, scaled: bool
    ) -> tuple[Array, NoisePrior]:
        errors = errors if self.own_parts else np.maximum(errors, _LEAST_NOISE * counts)
        return super()._draw_noise(rng, prior, errors, counts, scaled)

    def _draw_rows(self, entries: Entries, chain: Chain, fresh: bool) -> tuple[Chain, list[Floats]]:
        before = chain.tables[1]
        priors = [self._prior(chain, 2 + at, effect, fresh) for at, effect in enumerate(chain.effects)]
        expected = [
            _Expected(prior_means(regressors, prior, self.rank), self._precision(chain, prior))
            for regressors, prior in zip(self.regressors[2:], priors, strict=True)
        ]
        users = own = self._prior(chain, 0, chain.tables[0], fresh)
        prior_mean = prior_means(self.regressors[0], users, self.rank)
        chain, user_means = self._half_sweep(entries, chain, 0, prior_mean, self._precision(chain, users))
        if self.own_parts:
            chain, column_means, own = self._draw_own_parts(entries, chain, fresh, expected)
        if self.sparse:
            # The users' means are those given the combinations as they were.
            chain, column_means = self._interweave(entries, chain, expected), before.copy()
        if chain.pair_biases:
            chain = self._draw_pair_biases(entries, chain)
        return replace(chain, priors=(users, own, *priors)), [user_means, column_means]

    def _draw_own_parts(
        self, entries: Entries, chain: Chain, fresh: bool, expected: list[_Expected]
    ) -> tuple[Chain, Floats, Prior]:
        """Draw the combinations' rows, and then the effects given those."""
        modes, rng = self.combinations.modes, np.random.default_rng([self.seed, chain.sweeps, 3])
        shared = summed_effects(chain.effects, modes)
        prior = self._prior(chain, 1, chain.tables[1] - shared, fresh)
        shared += prior_means(self.regressors[1], prior, self.rank)
        own = self._precision(chain, prior)
        chain, means = self._half_sweep(entries, chain, 1, shared, own)
        rest, size, effects = chain.tables[1] - shared, len(own), []
        rated = (self.entries.sizes[1] > 0).astype(np.float32)
        whitening = np.linalg.inv(np.linalg.cholesky(own))
        for mode, effect, (centre, precision) in zip(modes, chain.effects, expected, strict=True):
            # An id with n combinations has the precision n·own + its prior's. One basis makes both diagonal.
            values, vectors = np.linalg.eigh(whitening @ precision @ whitening.T)
            basis = whitening.T @ vectors
            pull = dense.matmul(mode.sums(rest, rated)[:, :size], own @ basis)
            pull += dense.matmul((centre - effect)[:, :size], precision @ basis)
            scale = (mode.totals(rated)[:, None] + values.clip(min=1e-9).astype(np.float32)) ** -0.5
            step, noise = np.zeros_like(effect), rng.standard_normal(pull.shape, np.float32)
            step[:, :size] = dense.matmul((pull * scale + noise) * scale, basis.T)
            effects.append(effect + step)
            rest -= step.take(mode.index, axis=0)
        return replace(chain, effects=tuple(effects)), means, prior

    def _interweave(self, entries: Entries, chain: Chain, expected: list[_Expected]) -> Chain:
        """Draw each mode's effects given the entries. The half-step draws how far they move."""
        (users, columns), rank, effects = chain.tables, self.rank, []
        rng = np.random.default_rng([self.seed, chain.sweeps, 4])
        for mode, effect, prior in zip(self.combinations.modes, chain.effects, expected, strict=True):
            blocks = entries.blocks.derive(_by_mode, ByUser(users), columns, rank, mode)
            still = np.zeros_like(effect)
            still[:, rank + 1] = 1
            draw = Draw(still, prior.means - effect, prior.precision, rank, RELAX, int(rng.integers(2**62)))
            step, _ = half_step(Entries(blocks, (len(users), mode.size)), 1, users, draw)
            step[:, rank + 1] = 0
            effects.append(effect + step)
            columns = columns + step.take(mode.index, axis=0)
        return replace(chain, tables=(users, columns), effects=tuple(effects))

    def _draw_pair_biases(self, entries: Entries, chain: Chain) -> Chain:
        """Each pair of modes has biases around zero, whose precision has a Gamma prior."""
        users, columns, biases = chain.tables[0], chain.tables[1].copy(), []
        rng = np.random.default_rng([self.seed, chain.sweeps, 5])
        weights, sums = entries.blocks.total(_by_combination, ByUser(users), columns, self.rank).T
        for pair, bias in zip(self.combinations.pairs, chain.pair_biases, strict=True):
            # Biases of zero, as at the start, count as if they had a spread of 0.1.
            squares = np.square(bias, dtype=np.float64).sum() or 0.01 * pair.size
            prior = rng.chisquare(pair.size + 1) / (squares + 0.1)
            precision = pair.totals(weights) + prior
            noise = np.sqrt(precision) * rng.standard_normal(pair.size)
            step = ((pair.totals(sums) - prior * bias + noise) / precision).astype(np.float32)
            biases.append(bias + step)
            columns[:, self.rank] += step[pair.index]
            sums = sums - weights * step[pair.index]
        return replace(chain, tables=(users, columns), pair_biases=tuple(biases))
