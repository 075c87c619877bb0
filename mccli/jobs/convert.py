"""`data info` and `data convert`: ratings as they are read, described or written again."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from mccli.data import summarise
from mccli.datasets import find_data
from mccli.io import (
    Input,
    ReadOptions,
    WriteOptions,
    check_table_output,
    ratings_tables,
    read_ratings,
    write_ratings,
)


def describe_ratings(data: Sequence[Input], reading: ReadOptions) -> dict[str, Any]:
    """The figures of `mccli data info`."""
    return summarise(read_ratings(find_data(data), reading))


def ratings_table(data: Sequence[Input], reading: ReadOptions) -> pa.Table:
    """The table that `mccli data convert` writes."""
    return pa.concat_tables(ratings_tables(read_ratings(find_data(data), reading)))


def convert_ratings(
    data: Sequence[str], output: str, reading: ReadOptions, writing: WriteOptions
) -> dict[str, Any]:
    """Write that table, and return its counts."""
    check_table_output(output, data)
    write_ratings(ratings := read_ratings(find_data(data), reading), output, writing)
    counts = {"ratings": len(ratings), "users": ratings.shape[0], "items": ratings.shape[1]}
    return {**counts, "duplicates": ratings.duplicates, "skipped": ratings.skipped, "output": output}
