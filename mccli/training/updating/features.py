"""The features that a model keeps, together with those that an update brings."""

import numpy as np
import pyarrow as pa

from mccli.data import Features, from_numpy, id_text, is_list, whole
from mccli.errors import InputError
from mccli.runtime import shown


def _as_lists(column: pa.Array) -> pa.Array:
    if is_list(column.type):
        return column
    offsets = from_numpy(np.arange(len(column) + 1, dtype=np.int32))
    return pa.ListArray.from_arrays(offsets, column, mask=column.is_null())


def _stacked(name: str, old: pa.Array, new: pa.Array) -> pa.Array:
    """A few new rows may have been read as another type than the whole table was."""
    if pa.types.is_string(old.type) and not is_list(new.type):
        new = id_text(new)
    if is_list(old.type) or is_list(new.type):
        old, new = _as_lists(old), _as_lists(new)
    elif pa.types.is_integer(old.type) and pa.types.is_floating(new.type):
        old = old.cast(new.type, safe=False)
    try:
        return pa.concat_arrays([old, new.cast(old.type, safe=False)])
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise InputError(
            f"The feature {shown(name)} held numbers when the model was trained, and now holds text.",
            "Give the column the same kind of values, or leave it out.",
        ) from error


def joined(old: Features, new: Features) -> Features:
    """The rows of both, with those of `new` in place of any earlier ones for the same ids."""
    if (old.ids.domains is None) != (new.ids.domains is None):
        raise InputError(
            "Of the model's item features and the new ones, only one table has a `domain` column.",
            "Give the new table the columns of the one that the model was trained with.",
        )
    kept = np.flatnonzero(new.ids.find(old.ids) < 0)
    tables, columns = (old.table.take(from_numpy(kept)), new.table), {}
    for name in dict.fromkeys(old.table.column_names + new.table.column_names):
        kind = next(table[name].type for table in tables if name in table.column_names)
        parts = [
            whole(table[name]) if name in table.column_names else pa.nulls(size, kind)
            for table, size in zip(tables, (len(kept), len(new.ids)), strict=True)
        ]
        columns[name] = _stacked(name, *parts)
    ids = old.ids.take(kept).extended(new.ids)
    return Features(ids, pa.Table.from_arrays(list(columns.values()), list(columns)))
