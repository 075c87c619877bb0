"""Workbooks. A sheet becomes CSV in memory, so that its title, header and numbers are told the same way."""

import csv
import io
import re
from typing import Any

from mccli.errors import InputError
from mccli.io import limits
from mccli.io.readers.delimited import open_delimited
from mccli.io.readers.source import ZIP_MAGIC, Source, from_bytes, library_errors, zip_members
from mccli.io.readers.table import Table, cell_text
from mccli.io.readers.text import Text
from mccli.runtime import events, listed, shown

_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})[0-9]')
_ROW = re.compile(rb'<(?:\w+:)?row r="([0-9]{1,9})"')


def _check_size(source: Source) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far away could fill the memory."""
    members = zip_members(source) if source.head(4) == ZIP_MAGIC else {}
    total = source.size
    for name, member in members.items():
        rows, letters = 0, {b"A"}
        for chunk in member.chunks(1 << 22):
            total += len(chunk)
            limits.check_whole(total, source.name)
            if "worksheets/" in name:
                rows = max([rows, *map(int, _ROW.findall(chunk))])
                letters.update(_CELL.findall(chunk))
        last = max(letters, key=lambda column: (len(column), column))
        columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(last)))
        if rows * columns > limits.MAX_SHEET_CELLS:
            raise InputError(
                f"A sheet of {source.name} reaches to row {rows:,} and column {last.decode()}, which is more "
                f"than the limit of {limits.MAX_SHEET_CELLS:,} cells.",
                "Delete stray rows and columns, or save the sheet as CSV.",
            )
    limits.check_whole(total, source.name)


def _choose_sheet(workbook: Any, wanted: str | None, name: str) -> Any:
    names = workbook.sheet_names
    if wanted is not None:
        if wanted not in names:
            raise InputError(
                f"{name} has no sheet {shown(wanted)}.",
                f"Give --sheet one of {listed([*map(shown, names)])}.",
            )
        return workbook.get_sheet_by_name(wanted)
    sheets = [sheet for sheet in map(workbook.get_sheet_by_name, names) if sheet.height]
    if not sheets:
        raise InputError(f"{name} is empty.", "Give a file with at least one row of data.")
    largest = max(sheets, key=lambda sheet: sheet.height * sheet.width)
    if len(sheets) > 1:
        events.warn(
            f"{name} has {len(sheets)} sheets; reading the largest, {shown(largest.name)}. "
            "Pass --sheet for another."
        )
    return largest


def open_excel(source: Source, sheet_name: str | None, header: bool | None) -> Table:
    from python_calamine import CalamineWorkbook

    source = source.on_disk()
    _check_size(source)
    with library_errors(source.name), source.open() as file:
        sheet = _choose_sheet(CalamineWorkbook.from_filelike(file), sheet_name, source.name)
        rows, blank_rows = sheet.to_python(), (sheet.start or (0, 0))[0]
    text = io.StringIO()
    text.write("\n" * blank_rows)
    csv.writer(text, lineterminator="\n").writerows(
        [" ".join(cell_text(cell).splitlines()) for cell in row] for row in rows
    )
    table = open_delimited(Text(from_bytes(source.name, text.getvalue().encode()), "utf-8"), ",", header)
    table.unit = "row"
    table.metadata.update(sheet=sheet.name, first_column=(sheet.start or (0, 0))[1])
    table.description = f"sheet {shown(sheet.name)}, {'a' if table.has_header else 'no'} header"
    return table
