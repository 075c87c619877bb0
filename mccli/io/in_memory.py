"""Data that a Python caller holds: pandas and Polars frames, Arrow tables, arrays and sparse matrices."""

import sys
from typing import Any

import numpy as np
import pyarrow as pa

from mccli.errors import InputError
from mccli.io.readers.collect import Collector
from mccli.io.readers.dispatch import read_table_rows
from mccli.io.readers.parquet import open_arrow


def is_pandas(data: Any) -> bool:
    """Whether `data` is a pandas frame, without importing pandas."""
    return "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame)


def _from_pandas(frame: Any) -> pa.Table:
    """The frame's columns, after any named levels of its index."""
    if all(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = []
    for _, column in frame.items():
        try:
            columns.append(pa.array(column))
        except (pa.ArrowException, OverflowError):  # Mixed or huge values; ids compare as text anyway.
            columns.append(pa.array(column.astype("string")))
    return pa.Table.from_arrays(columns, [str(name) for name in frame.columns])


def as_table(data: Any) -> pa.Table:
    """Any kind of frame as an Arrow table."""
    if is_pandas(data):
        return _from_pandas(data)
    try:
        return pa.table(data)
    except (TypeError, ValueError, pa.ArrowException):
        raise InputError(
            f"A {type(data).__name__} cannot be read as a table.",
            "Give a path, a pandas or Polars frame, or an Arrow table.",
        ) from None


def read_in_memory(data: Any, into: Collector) -> None:
    """Read a table as a file of it would be read. The ids of an array are its positions, from 0."""
    from mccli.io.readers.matrices import read_dense, read_sparse

    if isinstance(data, np.ndarray):
        read_dense(data, into)
    elif hasattr(data, "tocoo"):
        read_sparse(data, into)
    else:
        read_table_rows(open_arrow(as_table(data)), into)
