"""Some users' cells, brought into this process from wherever the blocks are."""

import numpy as np

from mccli.entries.block import Block
from mccli.entries.entries import Entries
from mccli.model import SeenRows, cells_of
from mccli.runtime import Array, Indices


def _cells_in(block: Block, users: Array) -> tuple[Array, Indices]:
    return cells_of(SeenRows(block.indptr, block.others[0]), block.own_rows(users))


def fetch_rows(entries: Entries, users: Array) -> SeenRows:
    """A row for each of `users` of a matrix, in their order. That of the user -1 is empty."""
    rows, items = map(np.concatenate, zip(*entries.blocks.gather(_cells_in, users), strict=True))
    order = np.argsort(rows, kind="stable")
    return SeenRows(np.searchsorted(rows[order], np.arange(len(users) + 1)), items[order])
