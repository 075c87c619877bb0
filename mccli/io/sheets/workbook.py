"""Writing a filled sheet as an Excel workbook."""

import datetime
import decimal
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mccli.errors import InputError
from mccli.io.readers.source import ZIP_MAGIC, library_errors, zip_members
from mccli.io.sheets.sheet import Origin
from mccli.runtime import Array

MOST_ROWS, MOST_COLUMNS = 1_048_575, 16_384  # Excel's own limits, with a row for the header
MOST_CELLS = 20_000_000


def check_fits(rows: int, columns: int) -> None:
    """Refuse a table that Excel cannot open, or that would take very long to write."""
    if rows > MOST_ROWS or columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"A table of {rows:,} x {columns:,} is too large for a workbook, whose limits are {MOST_ROWS:,} "
            f"rows, {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells.",
            "Write .csv or .parquet.",
        )


def is_xlsx(origin: Origin) -> bool:
    """Whether the table came from a workbook that can be edited."""
    source = origin.source
    if source is None or "sheet" not in origin.table.metadata or source.head(4) != ZIP_MAGIC:
        return False
    return "xl/workbook.xml" in zip_members(source)


def edit_workbook(origin: Origin, new: Array, path: Path) -> None:
    """Copy the workbook with its styles and other sheets, and set the cells where `new` is not NaN.

    A formula is copied as its value, because a reader other than Excel would find it empty.
    """
    import openpyxl

    assert origin.source is not None
    with library_errors(origin.source.name), origin.source.open() as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Workbook contains no default style")
        workbook = openpyxl.load_workbook(file, data_only=True, rich_text=True)
    sheet = workbook[origin.table.metadata["sheet"]]
    columns = np.array(origin.layout.columns) + origin.table.metadata["first_column"] + 1
    rows, places = np.nonzero(~np.isnan(new))
    for row, column, value in zip(
        origin.lines[rows].tolist(), columns[places].tolist(), new[rows, places].tolist(), strict=True
    ):
        if isinstance(sheet.cell(row, column), openpyxl.cell.MergedCell):
            merged = next(
                area for area in sheet.merged_cells.ranges if sheet.cell(row, column).coordinate in area
            )
            sheet.unmerge_cells(merged.coord)
        sheet.cell(row, column, value)
    workbook.save(path)


def write_workbook(tables: Iterable[pa.Table], path: Path, header: bool) -> None:
    """A new workbook of one sheet, in which text stays text even if it looks like a formula."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    workbook = openpyxl.Workbook(write_only=True)
    sheet = workbook.create_sheet()

    def cell(value: Any) -> Any:
        if value is None or isinstance(value, float | decimal.Decimal):
            return value if value == value else None
        if isinstance(value, int) and abs(value) < 10**15:  # Excel keeps 15 digits.
            return value
        if isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None:
            return value
        text = WriteOnlyCell(
            sheet, ILLEGAL_CHARACTERS_RE.sub(lambda match: ascii(match[0])[1:-1], str(value))
        )
        text.data_type = "s"
        return text

    for number, table in enumerate(tables):
        if header and not number:
            sheet.append([cell(name) for name in table.column_names])
        for batch in table.to_batches(1024):
            for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                sheet.append([cell(value) for value in row])
    workbook.save(path)
