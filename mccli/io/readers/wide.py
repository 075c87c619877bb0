"""Tables that are the matrix itself: a row for each user, and a column for each item."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from mccli.data import from_numpy, id_text, strings, take
from mccli.errors import InputError
from mccli.io.readers.collect import Collector, Piece
from mccli.io.readers.columns import ignored_columns
from mccli.io.readers.keys import as_keys
from mccli.io.readers.names import role_of
from mccli.io.readers.numbers import matching, parse_ratings
from mccli.io.readers.roles import key_column
from mccli.io.readers.rows import LARGEST, Fault, blank_ids, describe, first_problem, table_decimal
from mccli.io.readers.table import Batch, Kind, Table
from mccli.runtime import events, shown

_SUMMARY = r"(?i)^((grand )?totals?|sum|mean|average):?$"


@dataclass(frozen=True)
class Grid:
    """`columns` hold ratings of the items `labels`. Without a `key` column, rows count from `first`."""

    columns: list[int]
    labels: pa.Array
    key: int | None = None
    first: int = 0
    unrated: float | None = None  # a number that stands for no rating
    transposed: bool = False  # items go down and users across


def read_wide(table: Table, into: Collector) -> None:
    """A sheet whose header names the items, or bare numbers under `--format matrix`."""
    ignored = set(ignored_columns(table, into.options))
    if into.options.format == "matrix":
        columns = [at for at in range(len(table.names)) if at not in ignored]
        read_grid(table, Grid(columns, from_numpy(np.array(columns))), into)
        return
    key = key_column(table, into.options)
    others = [at for at in range(len(table.names)) if at != key and at not in ignored]
    columns = [at for at in others if table.names[at] or any(table.sampled(at))]
    if columns and re.match(_SUMMARY, table.names[columns[-1]]):
        events.warn(f"{table.name}: column {table.label(columns.pop())} is left out as a summary.")
    names = [table.names[at] for at in columns]
    if not names or "" in names:
        raise InputError(
            f"{table.name} has a column of ratings without an item's name, or no such column at all.",
            "Name each item in the first row, or pass --format matrix for bare numbers.",
        )
    transposed = role_of(table.names[key]) == "item" and into.options.user_col is None
    read_grid(table, Grid(columns, strings(names), key, transposed=transposed), into)


def read_grid(table: Table, grid: Grid, into: Collector) -> int:
    """Add every filled cell. The result is the number of rows."""
    decimal = table_decimal(table, grid.columns[:100], into.options.decimal)
    down, across = ("item", "user") if grid.transposed else ("user", "item")
    named = "" if grid.key is None else f" named in column {shown(table.names[grid.key] or grid.key + 1)}"
    blank = "" if grid.unrated is None else f", {grid.unrated:g} for not rated"
    describe(table, f"a matrix with {down}s down{named} and {len(grid.columns):,} {across}s across{blank}")
    wanted: dict[int, Kind] = {} if grid.key is None else {grid.key: "id"}
    wanted.update(dict.fromkeys(grid.columns, "number"))
    into.begin()
    rows, parse = 0, partial(parse_ratings, decimal=decimal, missing=into.options.missing)
    for job in table.batches(wanted, padded=grid.key is not None):
        batch = job()
        into.add(_piece(table, grid, batch, grid.first + rows, parse))
        rows += len(batch.lines) + len(batch.broken)
    return rows


def _piece(
    table: Table, grid: Grid, batch: Batch, first: int, parse: Callable[[pa.Array], np.ndarray]
) -> Piece:
    count = len(batch.lines)
    cells = [batch.columns[column] for column in grid.columns]
    if any(pa.types.is_nested(cell.type) or pa.types.is_temporal(cell.type) for cell in cells):
        raise InputError(f"{table.name} has columns that are not numbers.", "Leave them out of the matrix.")
    if len({cell.type for cell in cells}) == 1:
        values = parse(pa.concat_arrays(cells)).reshape(len(cells), count).T
    else:
        values = np.stack([parse(cell) for cell in cells], axis=1)
    wrong = np.abs(values) > LARGEST
    faults = [Fault(wrong[:, at], grid.columns[at], "a number") for at in np.flatnonzero(wrong.any(axis=0))]
    rated = ~np.isnan(values) if grid.unrated is None else ~np.isnan(values) & (values != grid.unrated)
    bad = wrong.any(axis=1)
    if grid.key is None:
        labels = from_numpy(np.arange(first, first + count))
    else:
        labels = batch.columns[grid.key]
        faults.append(Fault(blank_ids(labels) & rated.any(axis=1), grid.key, "an id"))
        bad |= faults[-1].rows
        for row in np.flatnonzero(matching(id_text(labels), _SUMMARY)):
            events.warn(f"{table.name}: row {shown(labels[int(row)])} is left out as a summary.")
            rated[row] = False
    rows, columns = np.nonzero(rated & ~bad[:, None])
    keys = [as_keys(take(labels, rows)), as_keys(take(grid.labels, columns))]
    return Piece(
        keys[::-1] if grid.transposed else keys,
        values[rows, columns],
        bad=int(bad.sum()) + len(batch.broken),
        problem=first_problem(table, batch, faults),
    )
