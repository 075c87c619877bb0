"""Small dense problems, and the same as `Ratings` and `Entries`."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from mccli.data import IdIndex, Ratings
from mccli.entries import ByUser, Dataset


def ratings_of(values, mask, weights=None, domains=None):
    coords = tuple(coordinate.astype(np.int32) for coordinate in np.nonzero(mask))
    ids = [IdIndex(pa.array(np.arange(size))) for size in mask.shape]
    if domains is not None:
        ids[1] = IdIndex(
            ids[1].labels, domains.astype(np.int32), tuple(f"d{d}" for d in range(domains.max() + 1))
        )
    modes = ("user", "item", "relation", "day")[: mask.ndim]
    weights = None if weights is None else weights[mask].astype(np.float32)
    return Ratings(tuple(ids), coords, values[mask].astype(np.float32), modes, weights=weights)


def entries_of(values, mask, weights=None):
    entries = Dataset.of(ratings_of(values, mask, weights)).entries
    return entries.unfolded() if mask.ndim > 2 else entries


def low_rank(shape, rank=2, noise=0.1, density=0.6, seed=0):
    """(values, mask) of a noisy sum of outer products."""
    random = np.random.default_rng(seed)
    values = np.zeros(shape)
    for _ in range(rank):
        term = np.ones(())
        for size in shape:
            term = np.multiply.outer(term, random.normal(size=size))
        values += term
    return values + noise * random.normal(size=shape), random.random(shape) < density


def dense_of(mean, terms, shape):
    """A matrix's terms, multiplied out in float64."""
    matrix = np.full(shape, float(mean))
    for term in terms:
        if term.right is None:
            matrix += np.expand_dims(term.left, 1 - term.mode)
        else:
            matrix += term.left.astype(float) @ term.right.T
    return matrix


@dataclass(frozen=True)
class _Kept:
    parts: list


@dataclass(frozen=True)
class SeveralBlocks:
    """`Blocks` cut in this process as a cluster would cut them."""

    blocks: list
    share_here = 1.0

    def __len__(self):
        return len(self.blocks)

    def gather(self, function, *args):
        def part(arg, number, block):
            if isinstance(arg, ByUser):
                return arg.rows[block.first : block.first + block.users]
            return arg.parts[number] if isinstance(arg, _Kept) else arg

        return [
            function(block, *(part(arg, n, block) for arg in args)) for n, block in enumerate(self.blocks)
        ]

    def hold(self, function, *args):
        return _Kept(self.gather(function, *args))

    def total(self, function, *args):
        return sum(self.gather(function, *args))

    def derive(self, function, *args):
        return SeveralBlocks(self.gather(function, *args))


def cut(entries, *users):
    """Local entries as several blocks, which start at these users."""
    whole, blocks = entries.blocks.block, []
    for first, stop in pairwise([0, *users, whole.users]):
        run = slice(whole.indptr[first], whole.indptr[stop])
        blocks.append(
            replace(
                whole,
                first=first,
                indptr=whole.indptr[first : stop + 1] - run.start,
                others=tuple(other[run] for other in whole.others),
                values=whole.values[run],
                weights=whole.weights[run],
                positions=tuple(position[run] for position in whole.positions),
            )
        )
    return replace(entries, blocks=SeveralBlocks(blocks))
