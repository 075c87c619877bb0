"""`predict`: a prediction for each row of a table, in its order and with its repeats."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from mccli.backends import LOCAL, Backend
from mccli.datasets import find_data
from mccli.errors import InputError
from mccli.io import Input, ReadOptions, WriteOptions, check_table_output, write_tables
from mccli.model import Coverage, Model, as_model
from mccli.runtime import PathLike, events


def predict_pairs(
    model: Model, pairs: Input, reading: ReadOptions, id_type: str = "auto", backend: Backend = LOCAL
) -> tuple[Coverage, Iterator[pa.Table]]:
    """How many of the pairs the model knows, and their predictions as at least one table."""
    coverage, tables = backend.predict(model, find_data(pairs), reading.like(model.modes), id_type)
    if coverage.count and not coverage.any_known:
        raise InputError(
            f'The model knows none of these ids. Their users are like "{coverage.user}", '
            f'its own like "{model.ids[0].labels[0]}".',
            "Check that this is the right model, or name the columns with --user-col and --item-col.",
        )
    if coverage.unknown:
        (events.warn if 2 * coverage.unknown > coverage.count else events.note)(
            f"{coverage.unknown:,} of {coverage.count:,} rows have an id that the model does not know. "
            "They get the model's global mean plus any known bias, and `known` is false."
        )
    return coverage, _with_progress(tables, coverage.count)


def _with_progress(tables: Iterator[pa.Table], count: int) -> Iterator[pa.Table]:
    done = 0
    for table in tables:
        yield table
        events.progress("Predicting", done := done + len(table), count)


def write_predictions(
    model: Model | PathLike,
    pairs: Input,
    output: str,
    reading: ReadOptions,
    writing: WriteOptions,
    backend: Backend = LOCAL,
) -> dict[str, Any]:
    """Write the predictions, and return the figures of `mccli predict`."""
    check_table_output(output, model, pairs)
    coverage, tables = predict_pairs(as_model(model), pairs, reading, writing.id_type, backend)
    write_tables(tables, output, writing)
    return {"count": coverage.count, "unknown": coverage.unknown, "output": output}
