"""The numbers of a table or an array, and where they stand in what they were read from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from mccli.data import IdIndex, from_numpy
from mccli.io.readers.sheet_layout import SheetLayout
from mccli.io.readers.source import Source
from mccli.io.readers.table import Table
from mccli.runtime import Array


def numbered(count: int) -> IdIndex:
    """The ids of an axis that has no labels."""
    return IdIndex(from_numpy(np.arange(count)))


@dataclass(frozen=True, eq=False)
class Origin:
    """A table's rows: the `lines` that they start on, their `numbers`, and which are data and not margins."""

    table: Table
    layout: SheetLayout
    lines: Array
    numbers: Array
    is_data: Array
    source: Source | None = None
    typed: Callable[[], pa.Table] | None = None  # the whole table, where its format has types

    def placed(self, values: Array) -> Array:
        """An array in the shape of `Sheet.values` as one in the shape of `numbers`, with NaN for margins."""
        values = values.T if self.layout.transposed else values
        if self.is_data.all():
            return values
        placed = np.full(self.numbers.shape, np.nan)
        placed[self.is_data] = values
        return placed


@dataclass(frozen=True, eq=False)
class Sheet:
    """`values` are float64 with NaN for blanks: users down and items across, or a tensor.

    `rows` and `columns` are None where the labels are absent or do not tell them apart.
    """

    name: str
    values: Array
    rows: IdIndex | None = None
    columns: IdIndex | None = None
    modes: tuple[str, ...] = ()
    dtype: Any = np.float64  # for an array that is written
    origin: Origin | None = None

    def ids(self) -> list[IdIndex]:
        """The ids of every axis, which are positions where it has no labels."""
        labels = [self.rows, self.columns] + [None] * (self.values.ndim - 2)
        return [
            numbered(size) if ids is None else ids
            for ids, size in zip(labels, self.values.shape, strict=True)
        ]
