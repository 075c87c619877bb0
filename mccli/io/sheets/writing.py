"""Writing a filled sheet, matrix or tensor in the format that a file's name asks for."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mccli.data import MATRIX_MODES, IdIndex, from_numpy, id_column, take
from mccli.errors import InputError
from mccli.io import limits
from mccli.io.readers.delimited import DelimitedTable
from mccli.io.sheets import workbook
from mccli.io.sheets.columns import column_spreads, filled_table, rounded
from mccli.io.sheets.sheet import Origin, Sheet
from mccli.io.sheets.text import Rewriter
from mccli.io.write import WriteOptions, byte_sink, note_guarded, table_format, write_tables
from mccli.runtime import Array, atomic_file

MOST_CELLS = 1_000_000_000  # of a matrix that is made from a list of ratings
_BLOCK_CELLS = 1 << 22
_OWN_FORMATS = (".npy", ".xlsx", ".txt")
_EXACT_FORMATS = (".npy", ".parquet", ".pq")


def sheet_format(path: str) -> str:
    """The extension that decides how `path` is written. Call it early to refuse a bad name at once."""
    try:
        return next((end for end in _OWN_FORMATS if path.lower().endswith(end)), None) or table_format(path)
    except InputError as error:
        fix = "End it in .csv, .tsv, .csv.gz, .xlsx, .parquet or .npy, or give - for CSV on standard output."
        raise InputError(error.cause, fix) from None


def rows_per_block(shape: Sequence[int]) -> int:
    """How many rows of an array to hold at a time."""
    return max(_BLOCK_CELLS // math.prod(shape[1:]), 1)


@dataclass(frozen=True, eq=False)
class Dense:
    """A matrix or a tensor as `blocks` of its rows. Unless it is `labelled`, its ids are positions."""

    blocks: Iterable[Array]
    ids: Sequence[IdIndex]
    modes: Sequence[str]
    labelled: bool
    dtype: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.ids))

    def tables(self, id_type: str = "auto") -> Iterator[pa.Table]:
        """A matrix with a column for each item, or a tensor with a row for each cell."""
        start, names = 0, item_names(self.ids[1])
        for block in self.blocks:
            block = block.astype(np.promote_types(self.dtype, np.float32), copy=False)
            if block.ndim > 2:
                yield self._long_table(block, start, id_type)
            else:
                rows = [id_column(self.ids[0], start + np.arange(len(block)), id_type)] * self.labelled
                columns = [from_numpy(column, ~np.isnan(column)) for column in np.ascontiguousarray(block.T)]
                yield pa.Table.from_arrays(rows + columns, [self._corner(names)] * self.labelled + names)
            start += len(block)

    def _corner(self, names: list[str]) -> str:
        corner = self.modes[0]
        while corner in names:
            corner += "_"
        return corner

    def _long_table(self, block: Array, start: int, id_type: str) -> pa.Table:
        coords = np.indices(block.shape).reshape(block.ndim, -1)
        coords[0] += start
        columns = {
            mode: id_column(ids, at, id_type)
            for mode, ids, at in zip(self.modes, self.ids, coords, strict=True)
        }
        if (domains := self.ids[1].domain_labels()) is not None:
            columns["domain"] = take(domains, coords[1])
        return pa.table(columns | {"rating": from_numpy(block.ravel())})


def item_names(items: IdIndex) -> list[str]:
    """The header of a matrix. An item of a domain is DOMAIN/ITEM."""
    labels: list[str] = items.labels.cast(pa.string()).to_pylist()
    if items.domains is None:
        return labels
    return [f"{items.domain_names[code]}/{label}" for code, label in zip(items.domains, labels, strict=True)]


def check_size(shape: Sequence[int], path: str | None) -> None:
    """Refuse, before any fit, an array that is absurdly large, or too large for the format of `path`."""
    cells, kind = math.prod(shape), path and sheet_format(path)
    too_wide = len(shape) == 2 and kind != ".npy" and shape[1] > limits.MAX_COLUMNS
    if cells > MOST_CELLS or too_wide:
        raise InputError(
            f"Filled, this would be {' x '.join(f'{size:,}' for size in shape)} cells, or "
            f"{limits.size_text(4 * cells)} of numbers. The limits are {MOST_CELLS:,} cells and "
            f"{limits.MAX_COLUMNS:,} columns.",
            "Run `mccli complete`, and then `mccli predict` or `mccli recommend` for what you need.",
        )
    if kind == ".xlsx":
        workbook.check_fits(*((shape[0], shape[1] + 1) if len(shape) == 2 else (cells, len(shape) + 1)))


def _write_tables(tables: Iterable[pa.Table], path: str, options: WriteOptions, header: bool) -> None:
    if sheet_format(path) == ".xlsx":
        with atomic_file(path) as temporary:
            workbook.write_workbook(tables, temporary, header)
    else:
        write_tables(tables, path, options, header)


def write_dense(dense: Dense, path: str, options: WriteOptions) -> None:
    """Write block by block. The file appears only when it is whole."""
    if sheet_format(path) != ".npy":
        _write_tables(dense.tables(options.id_type), path, options, dense.labelled or len(dense.ids) > 2)
        return
    header = {"descr": np.dtype(dense.dtype).str, "fortran_order": False, "shape": dense.shape}
    with atomic_file(path) as temporary, temporary.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for block in dense.blocks:
            file.write(block.astype(dense.dtype).tobytes())


def _keeps_its_text(origin: Origin, path: str) -> bool:
    """Whether `path` asks for delimited text with the separator that the table has."""
    kind = sheet_format(path).removesuffix(".gz")
    if not isinstance(origin.table, DelimitedTable) or kind not in (".csv", ".tsv", ".txt"):
        return False
    named_alike = origin.source is not None and Path(origin.source.filename).suffix.lower() == kind
    return (
        named_alike or path == "-" or kind == ".txt" or (kind == ".tsv") == (origin.table.dialect.sep == "\t")
    )


def check_output(data: Sheet | Sequence[int], path: str) -> None:
    """Refuse a format that cannot hold a sheet, or the full array of some shape."""
    origin = data.origin if isinstance(data, Sheet) else None
    if sheet_format(path) == ".txt" and not (origin and _keeps_its_text(origin, path)):
        raise InputError(f"The name {path} does not say which format to write.", "End it in .csv or .tsv.")
    if not isinstance(data, Sheet):
        check_size(data, path)
    elif sheet_format(path) == ".xlsx":
        check_size(
            data.values.shape if origin is None else (len(origin.lines), len(origin.table.names) - 1), path
        )


def write_sheet(
    sheet: Sheet, values: Array, path: str, options: WriteOptions, blanks_only: bool = True
) -> None:
    """Write `sheet` again with `values`, which have its shape, in its blanks or else in all its numbers."""
    origin, kind = sheet.origin, sheet_format(path)
    if origin is None or kind == ".npy":
        values = values.T if origin and origin.layout.transposed else values
        bare, step = Sheet(sheet.name, values), rows_per_block(values.shape)
        blocks = (values[start : start + step] for start in range(0, len(values), step))
        modes = sheet.modes or (*MATRIX_MODES, *(f"mode{at + 1}" for at in range(2, values.ndim)))
        write_dense(Dense(blocks, bare.ids(), modes, False, sheet.dtype), path, options)
        return
    new = origin.placed(np.where(np.isnan(sheet.values), values, np.nan) if blanks_only else values)
    if kind not in _EXACT_FORMATS:
        new = rounded(new, column_spreads(origin.numbers[origin.is_data]))
    if _keeps_its_text(origin, path):
        rewriter = Rewriter(origin, new, options)
        with byte_sink(path) as sink:
            for text in rewriter:
                sink.write(text)
        note_guarded(rewriter.guarded)
    elif kind == ".xlsx" and workbook.is_xlsx(origin):
        with atomic_file(path) as temporary:
            workbook.edit_workbook(origin, new, temporary)
    else:
        _write_tables([filled_table(origin, new)], path, options, origin.table.has_header)
