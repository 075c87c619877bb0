"""Where blocks live. Locally there is one block; `backends.dask` keeps several on Dask workers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from mccli.entries.block import Block
from mccli.runtime import Array

# A result that stays beside each block, such as a value for each entry. Only its `Blocks` can look inside.
Held = Any


@dataclass(frozen=True)
class ByUser:
    """An argument with a row for each user, of which each block gets its own users' rows."""

    rows: Array


class Blocks(Protocol):
    """Consecutive blocks that cover all users.

    Every method calls `function(block, *args)`. An argument that is `ByUser` or `Held` arrives as the
    block's own part, and the rest arrive whole. A function changes neither the block nor an argument, so
    it can be called again when a worker is lost.
    """

    @property
    def share_here(self) -> float:
        """The share of the entries that take up this process's memory."""

    @property
    def fetch_limit(self) -> int:
        """The most entries to bring into this process at a time."""

    def __len__(self) -> int:
        """The number of blocks."""

    def gather(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        """The results, in the order of the blocks."""

    def total(self, function: Callable[..., Array], *args: Any) -> Array:
        """The sum of the results, for arrays so large that one from every block should not be gathered."""

    def hold(self, function: Callable[..., Any], *args: Any) -> Held:
        """The results, left where they are."""

    def derive(self, function: Callable[..., Block], *args: Any) -> "Blocks":
        """The new blocks that `function` returns."""

    def on_one_machine(self, function: Callable[..., Any], *args: Any) -> Any:
        """The result for all blocks joined into one, for work that cannot be cut by user."""


@dataclass(frozen=True)
class LocalBlocks:
    """One block in this process."""

    block: Block
    share_here = 1.0
    fetch_limit = 2**62

    def __len__(self) -> int:
        return 1

    def hold(self, function: Callable[..., Any], *args: Any) -> Held:
        return function(self.block, *(arg.rows if isinstance(arg, ByUser) else arg for arg in args))

    def gather(self, function: Callable[..., Any], *args: Any) -> list[Any]:
        return [self.hold(function, *args)]

    def derive(self, function: Callable[..., Block], *args: Any) -> "LocalBlocks":
        return LocalBlocks(self.hold(function, *args))

    total = on_one_machine = hold
