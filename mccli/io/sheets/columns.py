"""A filled sheet as an Arrow table, and the digits that a filled number is worth."""

import json
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccli.data import canonical, from_numpy, strings, take, whole
from mccli.io.readers.table import Kind
from mccli.io.sheets.sheet import Origin
from mccli.runtime import Array


def rounded(values: Array, spreads: Array | float) -> Array:
    """To a thousandth of each column's spread or finer, which is far below what a filled value can claim."""
    spreads = np.asarray(spreads)
    with np.errstate(divide="ignore", invalid="ignore"):
        digits = (3 - np.floor(np.log10(spreads))).clip(min=0)
        factors = 10.0 ** np.where(digits <= 22, digits, 0)  # Higher powers of ten are not exact.
        return np.where(digits <= 22, np.rint(values * factors) / factors + 0.0, values)


def column_spreads(numbers: Array) -> Array:
    """A quarter of each column's range, or where that is nothing, of the whole table's."""
    lows, highs = np.fmin.reduce(numbers, axis=0), np.fmax.reduce(numbers, axis=0)
    everything = np.fmax.reduce(highs) - np.fmin.reduce(lows)
    return np.where(highs > lows, highs - lows, np.where(np.isnan(highs), everything, 0)) / 4


def _passed_columns(origin: Origin) -> dict[int, pa.Array]:
    """The columns of a text file that are not filled: as integers where all are plainly so, or else text."""
    table = origin.table
    wanted: dict[int, Kind] = dict.fromkeys(set(range(len(table.names))) - set(origin.layout.columns), "text")
    if not wanted:
        return {}
    batches = [job() for job in table.batches(wanted, padded=True)]
    lines = np.concatenate([np.asarray(batch.lines, np.int64) for batch in batches])
    places = np.searchsorted(lines, origin.lines).clip(max=len(lines) - 1)
    places[lines[places] != origin.lines] = -1
    columns = {}
    for at in wanted:
        cells = take(pa.concat_arrays([batch.columns[at].cast(pa.string()) for batch in batches]), places)
        cells = pc.if_else(pc.equal(cells, strings([""])[0]), pa.nulls(len(cells), pa.string()), cells)
        columns[at] = cells if cells.null_count == len(cells) else canonical(cells)
    return columns


def _merged(column: pa.Array, new: Array) -> pa.Array:
    """`column` with the values of `new` that are not NaN. Its type changes only if it cannot hold them."""
    keep, kind = from_numpy(np.isnan(new)), column.type
    if pa.types.is_dictionary(kind):
        return _merged(column.dictionary_decode(), new)
    if pa.types.is_integer(kind):
        with suppress(pa.ArrowInvalid):
            return pc.if_else(keep, column.cast(pa.float64()), from_numpy(new))
        new = np.rint(np.nan_to_num(new))  # Beyond 2^53, floats would change the given cells.
    elif not (pa.types.is_float32(kind) or "string" in str(kind)):
        column = column.cast(kind := pa.float64())
    return pc.if_else(keep, column, from_numpy(new).cast(kind, safe=False))


def _with_pandas_types(table: pa.Table, changed: set[str]) -> pa.Table:
    """pandas would turn the columns that are now floats back into what its metadata says they were."""
    metadata = dict(table.schema.metadata or {})
    with suppress(KeyError, ValueError, TypeError):
        recorded = json.loads(metadata[b"pandas"])
        for entry in recorded["columns"]:
            if entry["field_name"] in changed:
                entry.update(pandas_type="float64", numpy_type="float64", metadata=None)
        metadata[b"pandas"] = json.dumps(recorded).encode()
    return table.replace_schema_metadata(metadata)


def filled_table(origin: Origin, new: Array) -> pa.Table:
    """The whole table, with the values of `new`, in the shape of `origin.numbers`, that are not NaN."""
    if origin.typed is None:
        columns = _passed_columns(origin)
        for at, given, values in zip(origin.layout.columns, origin.numbers.T, new.T, strict=True):
            numbers = np.where(np.isnan(values), given, values)
            columns[at] = from_numpy(numbers, ~np.isnan(numbers))
        return pa.Table.from_arrays([columns[at] for at in sorted(columns)], origin.table.names)
    table, changed = origin.typed(), set()
    arrays = table.columns
    for at, values in zip(origin.layout.columns, new.T, strict=True):
        if not np.isnan(values).all():
            arrays[at] = _merged(whole(arrays[at]), values)
            if arrays[at].type == pa.float64() != table.field(at).type:
                changed.add(table.field(at).name)
    return _with_pandas_types(
        pa.Table.from_arrays(arrays, table.column_names, metadata=table.schema.metadata), changed
    )
