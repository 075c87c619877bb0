"""Lists of ids, and tables that give each user a list of items."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccli.data import IdIndex, Pairs, canonical, from_numpy, id_text, whole
from mccli.errors import InputError
from mccli.io.options import DETECT
from mccli.io.places import Input, name_of
from mccli.io.read import open_tables
from mccli.io.readers import side
from mccli.io.readers.delimited import DelimitedTable, open_delimited
from mccli.io.readers.dialect import STAND_IN
from mccli.io.readers.names import is_id_name, named_for
from mccli.io.readers.problems import blank_ids
from mccli.io.readers.rows import describe
from mccli.io.readers.table import Table


def _open(source: Input) -> tuple[Table, pa.Table]:
    tables = open_tables(source)
    for at, part in enumerate(tables):
        if isinstance(part, DelimitedTable) and part.dialect.sep == " ":  # Blanks belong to the ids.
            tables[at] = open_delimited(part.text, STAND_IN)
    return tables[0], side.load(tables, DETECT)


def _labels(source: Input, table: pa.Table, columns: list[int]) -> list[pa.Array]:
    """These columns as ids, without the rows in which one is blank."""
    cells = [whole(table.column(column)) for column in columns]
    if any(pa.types.is_nested(labels.type) for labels in cells):
        raise InputError(f"{name_of(source)} does not hold a list of ids.", "Give one id on each line.")
    filled = from_numpy(~np.logical_or.reduce([blank_ids(labels) for labels in cells]))
    return [id_text(labels.filter(filled)) for labels in cells]


def _ids(source: Input, first: Table, table: pa.Table) -> IdIndex:
    column = next((at for at, name in enumerate(table.column_names) if is_id_name(name)), 0)
    if first.has_header or table.num_columns > 1:
        describe(first, f"ids in column {first.label(column)}")
    (labels,) = _labels(source, table, [column])
    if len(labels) == 0:
        raise InputError(f"{name_of(source)} holds no ids.", "Give one id on each line.")
    return IdIndex(canonical(pc.unique(labels)))


def _pairs(source: Input, table: pa.Table, columns: list[int]) -> Pairs:
    labels = [canonical(column) for column in _labels(source, table, columns)]
    ids = tuple(IdIndex(pc.unique(column)) for column in labels)
    return Pairs(ids, tuple(index.find(IdIndex(own)) for index, own in zip(ids, labels, strict=True)))


def read_ids(source: Input) -> IdIndex:
    """The distinct ids of a list, in its order: one on each line, or the first column of a table."""
    return _ids(source, *_open(source))


def read_items(source: Input, are_pairs: Callable[[Pairs], bool]) -> IdIndex | Pairs:
    """A list of item ids, or a table of users and items.

    Where no column is named for a user or an item, `are_pairs` judges the first two.
    """
    first, table = _open(source)
    names = dict(enumerate(table.column_names))
    columns = [named_for(role, names) for role in ("user", "item")]
    if all(columns):
        user, item = columns[0][0], columns[1][0]
    elif table.num_columns > 1 and 0 not in columns[1] and are_pairs(_pairs(source, table, [0, 1])):
        user, item = 0, 1
    else:
        return _ids(source, first, table)
    describe(first, f"users in column {first.label(user)}, and their items in column {first.label(item)}")
    return _pairs(source, table, [user, item])
