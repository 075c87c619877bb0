"""How a delimited file is written: its separator, the lines above the data, and its header."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from mccli.errors import InputError
from mccli.io import limits
from mccli.io.readers.headers import header_rows, joined_names
from mccli.io.readers.names import is_id_name, names_roles
from mccli.io.readers.numbers import is_missing, is_number
from mccli.io.readers.table import SAMPLE_ROWS

SEPARATORS = ("::", "\t", ";", "|", ",", " ")  # a tie goes to the earlier one; " " is any run of blanks
STAND_IN = "\x1f"  # replaces a separator that is longer than a byte, which parsers do not take
_TITLE_ROWS = 30
_COMMENT = re.compile(r"\s*(#+|%+|//|```\w*)(\s|$)")

Row = tuple[int, list[str] | None]


@dataclass(frozen=True)
class Dialect:
    """Data starts after line `skip`, and has `width` columns."""

    sep: str
    width: int
    skip: int = 0
    header: list[str] | None = None
    titles: int = 0  # lines above the table that are neither blank nor comments
    headers: int = 0  # the rows that the header takes

    @property
    def delimiter(self) -> str:
        return self.sep if len(self.sep.encode()) == 1 else STAND_IN


def split_rows(lines: Sequence[str], sep: str, first: int = 1) -> Iterator[Row]:
    """Each row's line number and trimmed cells, or None for a quote that never closes.

    Blank rows and comments are left out. Files with `::` have no quoting, as in MovieLens.
    """
    csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_LINE_BYTES))
    at = 0
    while at < len(lines):
        line, used = lines[at], 1
        cells: list[str] | None
        if _COMMENT.match(line):
            cells = []
        elif '"' not in line or sep == "::":
            cells = line.split(None if sep == " " else sep)
        else:
            cells, used = _quoted_row(lines, at, sep)
        if cells is None:
            yield first + at, None
        elif any(cells := [cell.strip() for cell in cells]):
            yield first + at, cells
        at += used


def _quoted_row(lines: Sequence[str], at: int, sep: str) -> tuple[list[str] | None, int]:
    """The cells of the row that starts at `lines[at]`, and how many lines it takes."""
    delimiter = sep if len(sep) == 1 else STAND_IN

    def following() -> Iterator[str]:
        for position in range(at, min(len(lines), at + 1000)):
            line = lines[position].replace("\r", "")
            yield (line.replace("\t", " ").strip() if sep == " " else line.replace(sep, delimiter)) + "\n"

    if '\\"' in lines[at]:  # Spark and MySQL write a quote as \", where the standard has ""
        doubled = re.sub(r'\\[\\"]', lambda pair: '""' if pair[0][1] == '"' else pair[0], next(following()))
        with suppress(csv.Error):
            cells = next(csv.reader([doubled], delimiter=delimiter, skipinitialspace=True, strict=True))
            if '""' not in "".join(cells):
                return [cell.replace(delimiter, sep) for cell in cells], 1
    reader = csv.reader(following(), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        cells, used = next(reader), reader.line_num
    except csv.Error:
        if lines[at].count('"') % 2:
            return None, 1
        cells, used = next(csv.reader(islice(following(), 1), delimiter=delimiter, skipinitialspace=True)), 1
    return [cell.replace(delimiter, sep) for cell in cells], used


def _sample(lines: Sequence[str], sep: str) -> list[tuple[int, list[str]]]:
    return [(line, cells) for line, cells in islice(split_rows(lines, sep), SAMPLE_ROWS) if cells]


def _common_width(rows: Sequence[tuple[int, list[str]]]) -> tuple[int, int]:
    """The most common number of cells above one, and how many rows have it."""
    widths = Counter(len(cells) for _, cells in reversed(rows) if len(cells) > 1)
    return widths.most_common(1)[0] if widths else (1, 0)


def _separator(lines: Sequence[str]) -> str:
    """The separator that cuts the most lines into the same number of cells."""

    def score(sep: str) -> float:
        rows = _sample(lines, sep)
        width, count = _common_width(rows)
        if 3 * count < len(rows) - _TITLE_ROWS:
            return 0
        named = any(names_roles(cells) and abs(len(cells) - width) <= 1 for _, cells in rows[:_TITLE_ROWS])
        # Decimal commas, blanks in titles and dates, and lists such as Drama|War also cut lines evenly.
        doubt = 0.6 if sep == " " else 0.5 if sep == "|" and rows and "," in rows[-1][1][0] else 1
        return count * doubt * (1 if width > 2 else 0.7) * (3 if named else 1)

    best = max(SEPARATORS, key=score)
    return best if score(best) else STAND_IN


def _is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def _follows_first_rating(first: list[str], second: list[str]) -> bool:
    """Whether 0,1,2 is a rating after all: the first of user 0, in a file that is sorted."""
    return len(first) == 3 and len(second) > 1 and second[0] == "0" and second[1] not in ("0", "1")


def _is_header(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row of names that we do not know is a header: words above numbers, which do not recur."""
    columns = [[row[at] for row in below if at < len(row) and row[at]] for at in range(min(len(cells), 100))]
    numeric = [bool(column) and sum(map(is_number, column)) > len(column) / 2 for column in columns]
    if cells == [str(at) for at in range(len(cells))]:  # what pandas writes for unnamed columns
        return bool(below) and (
            not any(numeric[:2]) or (len(below) >= 20 and not _follows_first_rating(cells, below[0]))
        )
    if cells[0] in columns[0]:
        return False
    if is_id_name(cells[0]) or (not cells[0] and all(cells[1:]) and len(columns[0]) == len(below) > 0):
        return True
    if any(is_number(cell) or cell in column for cell, column in zip(cells, columns, strict=False)):
        return False
    return any(_is_text(cell) and number for cell, number in zip(cells, numeric, strict=False))


def _is_title(cells: list[str], width: int, typical: list[str]) -> bool:
    """Whether a row at the top is prose, rather than a header or a damaged row of data."""
    filled = [cell for cell in cells if cell]
    if width == 1:
        return False
    if len(filled) < 2:
        return _is_text(filled[0]) and (len(cells) != 2 or width > 2 or is_number(typical[0]))
    if len(cells) == width or is_id_name(cells[0]):
        return False
    return any(is_number(a) != is_number(b) for a, b in zip(cells, typical, strict=False) if a and b)


def detect(name: str, lines: Sequence[str], sep: str | None, header: bool | None = None) -> Dialect:
    """The dialect of a file that starts with `lines`. `header` says whether it has one, if that is known."""
    if lines and (hint := re.fullmatch(r'"?sep=([^"])"?\W*', lines[0])):  # Excel's own convention
        sep, lines = sep or hint[1], ["", *lines[1:]]
    sep = sep or _separator(lines)
    rows = _sample(lines, sep)
    if not rows:
        if any(cells is None for _, cells in split_rows(lines, sep)):
            raise InputError(f"{name} starts with a quote that is never closed.", "Fix the line.")
        raise InputError(f"{name} is empty.", "Give a file with at least one row of data.")
    width, _ = _common_width(rows)
    if max(len(cells) for _, cells in rows) > limits.MAX_COLUMNS:
        raise InputError(
            f"{name} has more than {limits.MAX_COLUMNS:,} columns, which is the limit.",
            "Save it with one rating on each row.",
        )
    typical = next(cells for _, cells in reversed(rows) if len(cells) == width)
    if header is False:
        numbered = width > 6 and rows[0][1] == [str(at) for at in range(width)]
        return Dialect(sep, width, rows[0][0] if numbered else 0)
    top = [cells for _, cells in rows[:_TITLE_ROWS]]
    start = _named_header(top, width, typical)
    if start is None:
        short = [
            _lacks_row_names(lines, rows[at:], width, sep, named=False) for at in range(min(len(top), 5))
        ]
        start = next(
            (
                at
                for at, cells in enumerate(top)
                if any(short[at : at + 1]) or not _is_title(cells, width, typical)
            ),
            0,
        )
        below = [cells for _, cells in rows[start + 1 :]]
        if not (
            header
            or any(short[start : start + 1])
            or (len(top[start]) >= width and _is_header(top[start], below))
        ):
            return _without_header(lines, sep, width, rows[start - 1][0] if start else 0, start)
    if _lacks_row_names(lines, rows[start:], width, sep, named=True):
        count, names = 1, ["", *top[start]]
    else:
        count = header_rows([cells for _, cells in rows[start:]])
        names = joined_names([cells for _, cells in rows[start : start + count]])
    names = names + [""] * (width - len(names) if not any(typical[len(names) :]) else 0)
    line, last = rows[start + count - 1]
    return Dialect(sep, len(names), line + sum(name.count("\n") for name in last), names, start, count)


def _lacks_row_names(
    lines: Sequence[str], rows: Sequence[tuple[int, list[str]]], width: int, sep: str, named: bool
) -> bool:
    """Whether the first row is a header that is one name short, as R writes it above row names.

    Unless it is known to hold names, it must not be mistaken for a title.
    """
    line, names = rows[0]
    if (
        len(names) != width - 1
        or len(names) < 2
        or not _numbers_rows(rows[1:])
        or not any(cells[-1] for _, cells in rows[1:])
    ):
        return False
    quoted = lines[line - 1].startswith('"')
    if named:
        return quoted or sep in " \t"
    return len(set(names)) == len(names) and (
        quoted or (sep in " \t" and width > 6 and all(map(_is_text, names)))
    )


def _without_header(lines: Sequence[str], sep: str, width: int, skip: int, titles: int) -> Dialect:
    """The last comment above the data may still name the columns, as `numpy.savetxt` writes them."""
    while skip < len(lines) and (_COMMENT.match(lines[skip]) or not lines[skip].strip()):
        skip += 1
    commented = _sample([lines[skip - 1].lstrip("#% ")], sep) if skip else []
    named = commented and len(commented[0][1]) == width and names_roles(commented[0][1])
    return Dialect(sep, width, skip, commented[0][1] if named else None, titles, int(bool(named)))


def _numbers_rows(rows: Sequence[tuple[int, list[str]]]) -> bool:
    """Whether the first column could be row names: no value repeats, and no row is of another width."""
    return len({cells[0] for _, cells in rows}) == len(rows) > 1 and len({len(c) for _, c in rows}) == 1


def _named_header(rows: list[list[str]], width: int, typical: list[str]) -> int | None:
    """The position of a row that names two roles, if only a title or a few facts come before it."""
    for at, cells in enumerate(rows):
        fits = len(cells) >= width - 1 or not any(typical[len(cells) :])
        better_follows = len(cells) != width and any(map(names_roles, rows[at + 1 : at + 3]))
        if names_roles(cells) and fits and not better_follows:
            return at
        prose = len(cells[0].split()) > 2
        if len(cells) == width and all(cells[:3]) and any(map(is_number, cells)) and not prose:
            break
    return None
