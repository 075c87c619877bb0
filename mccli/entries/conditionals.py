"""Each row's Gaussian conditional given the other side: one half-step serves users and items."""

import numpy as np

from mccli.entries.block import Block
from mccli.entries.entries import Entries, stacked
from mccli.entries.placement import ByUser
from mccli.kernels import conditional, gram
from mccli.kernels.conditional import Draw, rows_from
from mccli.kernels.simd import padded
from mccli.runtime import Floats

# With several blocks, the items' equations are summed in runs of at most this many bytes for each block.
_RECORD_BYTES = 128 << 20


def _draw_block(
    block: Block, side: int, other: Floats, own: Floats, prior_mean: Floats, draw: Draw, first_item: int
) -> tuple[Floats, Floats]:
    first, (indptr, indices, values, weights) = 0 if side else block.first, block.compressed(side)
    indptr = indptr[first_item : first_item + len(own) + 1]
    return conditional.draw_rows(
        indptr, indices, values, weights, other, rows_from(draw, first, own, prior_mean)
    )


def _item_records(block: Block, users: Floats, rank: int, run: slice) -> Floats:
    indptr, indices, values, weights = block.compressed(1)
    return gram.normal_equations(
        indptr[run.start : run.stop + 1], indices, values, weights, padded(users), rank
    )


def half_step(
    entries: Entries, side: int, other: Floats, draw: Draw, first_item: int = 0
) -> tuple[Floats, Floats]:
    """(draws, conditional means) of one side's rows, as `kernels.conditional.draw_rows` gives them.

    A block holds all of a user's entries, so it solves its own users. An item's entries are spread over
    the blocks, so its equations are summed first. `draw` may cover a run of items, from `first_item` on.
    """
    if side == 0 or len(entries.blocks) == 1:
        tables = [table if side else ByUser(table) for table in (draw.own, draw.prior_mean)]
        bare = draw._replace(own=draw.own[:0], prior_mean=draw.prior_mean[:0])
        parts = entries.blocks.gather(_draw_block, side, other, *tables, bare, first_item)
    else:
        parts, step = [], max(1, _RECORD_BYTES // (4 * gram.record_size(draw.rank)))
        users = ByUser(other) if len(draw.own) <= step else entries.held_rows(other)
        for first in range(0, len(draw.own), step):
            run = slice(first, min(first + step, len(draw.own)))
            items = slice(first_item + run.start, first_item + run.stop)
            records = entries.blocks.total(_item_records, users, draw.rank, items)
            part = rows_from(draw, first, draw.own[run], draw.prior_mean[run])
            parts.append(conditional.draw_from_records(np.asarray(records), part))
    samples, means = zip(*parts, strict=True)
    return stacked(samples), stacked(means)
