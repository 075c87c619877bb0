"""`Blocks` on the workers of a cluster. Block b is part b, and the cut never changes."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from mccli.backends.dask.cluster import AllParts, Cluster, Kept
from mccli.backends.dask.host import Peers
from mccli.backends.dask.messages import ByPart
from mccli.entries import Block, ByUser, Held
from mccli.runtime import Array


def _bare(block: Block) -> Block:
    """The block without what it has cached."""
    return replace(block)


def _on_all(blocks: Peers, function: Callable[..., Any], *args: Any) -> Any:
    return function(Block.joined([blocks.fetch(part, _bare) for part in range(len(blocks))]), *args)


def _slab(array: Array, slab: int, slabs: int) -> Array:
    return array[len(array) * slab // slabs : len(array) * (slab + 1) // slabs]


def _slab_sum(arrays: Peers, slab: int) -> Array:
    total = np.array(arrays.fetch(0, _slab, slab, len(arrays)))
    for part in range(1, len(arrays)):
        total += arrays.fetch(part, _slab, slab, len(arrays))
    return total


@dataclass(frozen=True, eq=False)
class ClusterBlocks:
    """Block b starts at the user `firsts[b]`. The last one runs to the end, however many users are added."""

    cluster: Cluster
    kept: Kept
    firsts: tuple[int, ...]
    share_here = 0.0
    fetch_limit = 1 << 22

    def __len__(self) -> int:
        return len(self.firsts)

    def _cut(self, arg: Any) -> Any:
        if not isinstance(arg, ByUser):
            return arg
        return ByPart([arg.rows[start:stop] for start, stop in pairwise((*self.firsts, None))])

    def gather(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        return self.cluster.gather(range(len(self)), function, self.kept, *map(self._cut, args))

    def total(self, function: Callable[..., Array], *args: Any) -> Array:
        """Each worker adds up one slab of the rows, so that only the sum reaches the client."""
        arrays, slabs = (
            self.cluster.keep(len(self), function, self.kept, *map(self._cut, args)),
            range(len(self)),
        )
        return np.concatenate(self.cluster.gather(slabs, _slab_sum, AllParts(arrays), ByPart(slabs)))

    def hold(self, function: Callable[..., Any], *args: Any) -> Held:
        # A solver may change its arrays in place, and a lost result must come back as it was.
        frozen = (arg if isinstance(arg, Kept) else self._cut(deepcopy(arg)) for arg in args)
        return self.cluster.keep(len(self), function, self.kept, *frozen)

    def derive(self, function: Callable[..., Block], *args: Any) -> "ClusterBlocks":
        return replace(self, kept=self.hold(function, *args))

    def on_one_machine(self, function: Callable[..., Any], *args: Any) -> Any:
        whole = (arg.rows if isinstance(arg, ByUser) else arg for arg in args)
        return self.cluster.gather([0], _on_all, AllParts(self.kept), function, *whole)[0]
