"""Headers of several rows, as in pandas' pivots, sheets with groups of columns, and exports of surveys."""

from mccli.io.readers.names import is_id_name
from mccli.io.readers.numbers import is_missing, is_number, is_placeholder

_MOST_ROWS = 4


def _names_all(cells: list[str]) -> bool:
    """Whether a row gives each column but the first a name of its own."""
    names = "\0".join(cells[1:]).rstrip("\0").split("\0")
    return all(names) and len(set(names)) == len(names) > (len(cells) - 1) / 2


def _is_word(cell: str) -> bool:
    """Whether a cell is a name or a unit, such as %, and not a value or a mark for none."""
    is_mark = is_placeholder(cell) and cell not in ("%", "$", "€", "£", "°")
    return not (is_missing(cell) or is_number(cell) or is_mark or cell.lower() in ("true", "false"))


def _continues(above: list[list[str]], cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row under the header rows `above` is one more."""
    if any(cells[0] == row[0] for row in below if cells[0]):
        return False
    if not cells[0] and all(map(is_placeholder, cells)):  # units, where there are none
        return True
    if not any(cells[1:]):  # pandas gives the name of the index a row of its own
        return len(cells) > 2 and (
            is_id_name(cells[0]) or (len(above) > 1 and not above[0][0] and bool(above[-1][0]))
        )
    if not any(map(_names_all, above)) and (is_id_name(cells[0]) or (not cells[0] and _names_all(cells))):
        return True
    columns = {
        at: [row[at] for row in below if at < len(row) and row[at]] for at in range(min(len(cells), 100))
    }
    numeric = [at for at, column in columns.items() if sum(map(is_number, column)) > len(column) / 2]
    words = [at for at in numeric if _is_word(cells[at]) and cells[at] not in columns[at]]
    if not words or any(is_number(cells[at]) for at in numeric):
        return False
    return not cells[0] or len(words) >= max(2, len(numeric) / 2)


def header_rows(rows: list[list[str]]) -> int:
    """How many of `rows` are the header, given that the first is."""
    count = 1
    while count < min(_MOST_ROWS, len(rows) - 1) and _continues(rows[:count], rows[count], rows[count + 1 :]):
        count += 1
    return count


def _filled_rightward(cells: list[str]) -> list[str]:
    """A merged cell has its text in its first column alone."""
    filled = cells[:1]
    for cell in cells[1:]:
        filled.append(cell or filled[-1])
    return filled


def joined_names(rows: list[list[str]]) -> list[str]:
    """One name for each column: from the first row that names them all, or else from all rows together."""
    if len(rows) == 1:
        return rows[0]
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    corners = [row[0] for row in rows if row[0]] or [""]
    corner = rows[-1][0] if not any(rows[-1][1:]) else next(filter(is_id_name, corners), corners[0])
    if named := next(filter(_names_all, rows), None):
        return [corner, *named[1:]]
    *groups, last = [row[1:] for row in rows if any(row[1:])] or [rows[0][1:]]
    merged = [_filled_rightward(group) for group in groups]
    return [corner, *(" ".join(filter(None, parts)) for parts in zip(*merged, last, strict=True))]
