"""From entries in file order to `Ratings`: sort by cell, and merge the cells that repeat."""

from collections.abc import Sequence

import numpy as np

from mccli.data import bulk
from mccli.data.bulk import in_blocks, kernels_pay
from mccli.data.ids import IdIndex
from mccli.data.ratings import MATRIX_MODES, Ratings
from mccli.errors import InputError
from mccli.runtime import Array


def assemble(
    ids: Sequence[IdIndex],
    coords: Sequence[Array],
    values: Array,
    *,
    modes: tuple[str, ...] = MATRIX_MODES,
    times: Array | None = None,
    weights: Array | None = None,
    duplicates: str = "last",
    skipped: int = 0,
    mirrored: bool = False,
    implicit: bool = False,
    overwrite: bool = False,
) -> Ratings:
    """Sort entries and merge repeats by the rule `duplicates`: last, first, mean, sum or error.

    Events, which `implicit` marks, add up where ratings would keep the last.
    With `overwrite`, the arrays are sorted in place, which halves the memory needed.
    Mirrored data must come with both directions of each pair.
    """

    def owned(array: Array, dtype: type) -> Array:
        return np.require(array, dtype, ["C", "W"]) if overwrite else np.array(array, dtype, order="C")

    cells = [owned(coordinate, np.int32) for coordinate in coords]
    given = {"values": (values, np.float32), "weights": (weights, np.float32), "times": (times, np.int64)}
    columns = {name: owned(array, dtype) for name, (array, dtype) in given.items() if array is not None}
    if not _is_sorted(cells):
        _sort(cells, [max(len(index) - 1, 0).bit_length() for index in ids], list(columns.values()))
    repeats = _repeats(cells)
    if len(repeats):
        if duplicates == "error":
            raise _repeat_error(ids, modes, [int(cell[repeats[0]]) for cell in cells], len(repeats))
        _merge(repeats, columns, merging_rule(duplicates, implicit))
        kept = bulk.without([*cells, *columns.values()], repeats)
        cells, columns = kept[: len(cells)], dict(zip(columns, kept[len(cells) :], strict=True))
    return Ratings(
        tuple(ids),
        tuple(cells),
        columns["values"],
        modes,
        columns.get("times"),
        columns.get("weights"),
        len(repeats),
        skipped,
        mirrored,
        implicit,
    )


def merging_rule(duplicates: str, implicit: bool) -> str:
    """What becomes of repeated cells: the rule `duplicates`, or "sum"."""
    return "sum" if implicit and duplicates == "last" else duplicates


def _is_sorted(cells: list[Array]) -> bool:
    def ascends(block: slice) -> bool:
        ordered = np.ones(block.stop - block.start, bool)
        for cell in reversed(cells):
            before, after = cell[:-1][block], cell[1:][block]
            ordered = (before < after) | ((before == after) & ordered)
        return bool(ordered.all())

    steps = max(len(cells[0]) - 1, 0)
    return ascends(slice(0, min(steps, bulk.BLOCK))) and all(in_blocks(steps, ascends))


def _sort(cells: list[Array], widths: list[int], columns: list[Array]) -> None:
    """A stable sort in place, by two modes at a time where 64-bit keys have room, as for Netflix."""
    room = 64 - (len(cells[0]) - 1).bit_length()
    stop = len(cells)
    while stop:
        start = stop - 1
        if start and sum(widths[start - 1 : stop]) <= room:
            start -= 1
        _sort_pass(cells[start:stop], widths[start:stop], cells[:start] + cells[stop:] + columns)
        stop = start


def _sort_pass(cells: list[Array], widths: list[int], others: list[Array]) -> None:
    """Pack each entry's coordinates and position into one integer, sort those, and unpack them.

    The keys are the only extra memory. While they hold the coordinates, `cells[0]` serves as scratch.
    """
    count = len(cells[0])
    position_width = (count - 1).bit_length()
    shifts = [position_width + sum(widths[mode + 1 :]) for mode in range(len(cells))]
    keys = _sorted_keys(cells, widths, shifts)

    def unpack(block: slice) -> None:
        for cell, shift, width in zip(cells, shifts, widths, strict=True):
            cell[block] = (keys[block] >> shift) & ((1 << width) - 1)

    def permute(column: Array, scratch: Array) -> None:
        bulk.look_up(column, keys, scratch, position_width)
        in_blocks(count, lambda block: np.copyto(column[block], scratch[block]))

    for column in others:
        if column.itemsize == 4:
            permute(column, cells[0].view(column.dtype))
    in_blocks(count, unpack)
    if others[-1].itemsize == 8:  # The times come last, and use up the keys.
        permute(others[-1], keys.view(np.int64))


def _sorted_keys(cells: list[Array], widths: list[int], shifts: list[int]) -> Array:
    count = len(cells[0])
    if kernels_pay(count):
        from mccli.kernels.sorting import sorted_keys

        if len(cells) == 2:
            return sorted_keys(cells[0], cells[1], widths[0], widths[1], shifts[1])
        return sorted_keys(cells[0], np.zeros(count, np.int32), widths[0], 0, shifts[0])
    keys = np.arange(count, dtype=np.uint64)
    for cell, shift in zip(cells, shifts, strict=True):
        keys |= cell.astype(np.uint64) << shift
    keys.sort()
    return keys


def _repeats(cells: list[Array]) -> Array:
    """The positions of entries that have the same cell as the entry before."""

    def find(block: slice) -> Array:
        same = np.logical_and.reduce([cell[:-1][block] == cell[1:][block] for cell in cells])
        return np.flatnonzero(same) + (block.start + 1)

    return np.concatenate([np.empty(0, np.int64), *in_blocks(len(cells[0]) - 1, find)])


def _merge(repeats: Array, columns: dict[str, Array], rule: str) -> None:
    """Write the result for each run of equal cells to the run's first entry."""
    heads = repeats[np.diff(repeats, prepend=-1) > 1] - 1
    members = np.sort(np.concatenate([heads, repeats]))
    starts = np.searchsorted(members, heads)
    sizes = np.diff(starts, append=len(members))
    if "times" in columns:
        members = members[np.lexsort((columns["times"][members], np.repeat(heads, sizes)))]
    chosen = members[starts if rule == "first" else starts + sizes - 1]
    for name, column in columns.items():
        if rule == "mean" and name != "times":
            column[heads] = np.add.reduceat(column[members], starts, dtype=np.float64) / sizes
        elif rule == "sum" and name == "values":
            sums = np.add.reduceat(column[members], starts, dtype=np.float64)
            column[heads] = np.minimum(sums, np.finfo(np.float32).max)
        else:
            column[heads] = column[chosen]


def _repeat_error(ids: Sequence[IdIndex], modes: Sequence[str], cell: list[int], count: int) -> InputError:
    place = ", ".join(
        f"{mode} {index.labels[at].as_py()!r}" for mode, index, at in zip(modes, ids, cell, strict=True)
    )
    return InputError(
        f"There is more than one rating for {place} ({count:,} repeated in all).",
        "Remove the repeats, or pass --duplicates last, first or mean.",
    )
