"""Moving columns between NumPy and Arrow without importing pandas.

`pa.array`, `pa.scalar`, `Array.to_numpy`, and any compute function that is handed a Python or NumPy value,
import pandas, which takes longer than reading a million ratings.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from mccli.runtime import Array


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """A column in one piece."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks == 0:
        return pa.nulls(0, column.type)
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)


def from_numpy(values: Array, valid: Array | None = None) -> pa.Array:
    """A vector of numbers or booleans as an Arrow array, null where `valid` is false. Numbers are shared."""
    values = np.ascontiguousarray(values)
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values
    nulls = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [nulls, pa.py_buffer(data)])


def _bits(column: pa.Array, buffer: int) -> Array:
    packed = np.frombuffer(column.buffers()[buffer], np.uint8)
    return np.unpackbits(packed, count=column.offset + len(column), bitorder="little")[column.offset :] > 0


def to_numpy(column: pa.Array | pa.ChunkedArray, fill: Any = 0) -> Array:
    """A column of numbers or booleans, with `fill` for nulls. It may share the column's memory."""
    column = whole(column)
    kind = column.type
    if pa.types.is_boolean(kind):
        values = _bits(column, 1) if len(column) else np.empty(0, bool)
    else:
        letter = "f" if pa.types.is_floating(kind) else "u" if pa.types.is_unsigned_integer(kind) else "i"
        dtype = np.dtype(f"{letter}{kind.bit_width // 8}")
        if len(column) == 0:
            return np.empty(0, dtype)
        values = np.frombuffer(column.buffers()[1], dtype, len(column), column.offset * dtype.itemsize)
    return np.where(_bits(column, 0), values, values.dtype.type(fill)) if column.null_count else values


def strings(texts: Iterable[str]) -> pa.Array:
    """Python strings as an Arrow array. `strings([text])[0]` is a scalar."""
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = np.zeros(len(encoded) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, encoded), np.int64, len(encoded)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(encoded), buffers).cast(pa.string())


def take(column: pa.Array, indices: Array) -> pa.Array:
    """`column[indices]`, null where an index is negative."""
    indices = np.asarray(indices)
    if indices.dtype.kind not in "iu":
        indices = indices.astype(np.int64)
    return column.take(from_numpy(indices, indices >= 0 if indices.min(initial=0) < 0 else None))
