"""Writing delimited text again with new cells, and every other character as it was."""

import codecs
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np
import pyarrow as pa

from mccli.data import from_numpy
from mccli.io.readers.delimited import DelimitedTable
from mccli.io.readers.numbers import is_number
from mccli.io.sheets.sheet import Origin
from mccli.io.write import FORMULA, WriteOptions
from mccli.runtime import Array

_FORMULA = re.compile(FORMULA.replace(r"\pL\pN", r"\w"))
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)


@cache
def _cell_patterns(sep: str) -> list[re.Pattern[str]]:
    """A cell with its quotes and blanks, where a quote inside one is doubled, or else has a backslash."""
    end = r"\s+|\Z" if sep == " " else rf"{re.escape(sep)}|\Z"
    return [
        re.compile(rf'( *"(?:{inside})*+" *|(?! *").*?)({end})', re.DOTALL)
        for inside in ('[^"]|""', r'[^"\\]|\\.')
    ]


def raw_cells(record: str, sep: str) -> list[str] | None:
    """The cells of a record as they are written, or None where a quoted cell does not end properly."""
    if '"' not in record or sep == "::":
        return record.split(None if sep == " " else sep)
    record = record.strip() if sep == " " else record
    for pattern in _cell_patterns(sep):
        cells, start = [], 0
        while match := pattern.match(record, start):
            cells.append(match[1])
            if not match[2]:
                return cells
            start = match.end()
    return None


class Rewriter:
    """Gives the text of a table with the values of `new` that are not NaN. `guarded` counts the formulas."""

    def __init__(self, origin: Origin, new: Array, options: WriteOptions) -> None:
        assert isinstance(origin.table, DelimitedTable)
        self._table, self._origin, self._new, self._options = origin.table, origin, new, options
        self._sep, self._columns = origin.table.dialect.sep, np.array(origin.layout.columns)
        self._passed = sorted(set(range(len(origin.table.names))) - set(origin.layout.columns))
        self.guarded = 0

    def _texts(self, values: Array) -> list[str]:
        texts: list[str] = from_numpy(values).cast(pa.string()).to_pylist()
        if self._origin.layout.decimal != ",":
            return texts
        quote = '"' if self._sep == "," else ""
        return [quote + text.replace(".", ",") + quote for text in texts]

    def _guard(self, cells: list[str], places: Sequence[int]) -> bool:
        """Put ' before the formulas among some cells, and say whether there were any."""
        before = self.guarded
        for at in places if self._options.formula_guard else ():
            if at < len(cells) and (text := cells[at].strip(" ")):
                quoted = text[0] == '"'
                if _FORMULA.match(inner := text[1:-1] if quoted else text) and not is_number(inner):
                    cells[at] = "\"'" + text[1:] if quoted else "'" + text
                    self.guarded += 1
        return self.guarded > before

    def _record(self, lines: list[str], at: int, is_row: Callable[[int], bool]) -> tuple[list[str], int]:
        """The cells of the record that starts at `lines[at]`, and where it stops."""
        for stop in range(at + 1, min(len(lines), at + 1000) + 1):
            if (cells := raw_cells("\n".join(lines[at:stop]).removesuffix("\r"), self._sep)) is not None:
                return cells, stop
            if is_row(stop):
                break
        # Text follows a closing quote, which readers take as part of the cell.
        pattern = rf'( *"(?:[^"]|"")*+".*?|.*?){re.escape(self._sep)}'
        return re.findall(pattern, lines[at].removesuffix("\r") + self._sep), at + 1

    def _block(self, lines: list[str], first: int) -> Iterator[str]:
        starts = self._origin.lines
        low, high = np.searchsorted(starts, [first, first + len(lines)])
        rows = {line - first: row for row, line in enumerate(starts[low:high].tolist())}
        chosen = ~np.isnan(block := self._new[low:high])
        bounds = np.append(0, np.cumsum(chosen.sum(axis=1))).tolist()
        places, texts = self._columns[np.nonzero(chosen)[1]].tolist(), self._texts(block[chosen])
        at, width = 0, len(self._table.names)
        while at < len(lines):
            cells, stop = self._record(lines, at, rows.__contains__)
            row = rows.get(at)
            changed = self._guard(cells, range(len(cells)) if row is None else self._passed)
            if row is not None and bounds[row] < bounds[row + 1]:
                changed, cells = True, cells + [""] * (width - len(cells))
                for cell in range(bounds[row], bounds[row + 1]):
                    cells[places[cell]] = texts[cell]
            ending = "\r" * lines[stop - 1].endswith("\r")
            yield self._sep.join(cells) + ending if changed else "\n".join(lines[at:stop])
            at = stop

    def __iter__(self) -> Iterator[bytes]:
        """The text in UTF-8, which has a byte-order mark if the input had one."""
        if self._options.bom or self._table.text.source.head(4).startswith(_MARKS):
            yield codecs.BOM_UTF8
        for block in self._table.text.blocks():
            lines = block.data.decode().split("\n")[:-1]
            yield "".join(line + "\n" for line in self._block(lines, block.line)).encode()
