"""The layout of a sheet: a table with a row for each user and a column for each item."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pyarrow as pa

from mccli.data import from_numpy, strings
from mccli.errors import InputError
from mccli.io.options import NO_COLUMN, ReadOptions
from mccli.io.readers.columns import (
    columns_sentence,
    find_column,
    holds_words,
    ignored_columns,
    is_filler,
    numbers_in,
)
from mccli.io.readers.names import (
    MARGIN,
    is_attribute_name,
    is_id_name,
    is_key_name,
    is_remark_name,
    is_serial_name,
    role_of,
)
from mccli.io.readers.numbers import decimal_mark, is_missing, is_placeholder, parse_ratings
from mccli.io.readers.scales import answer_scale, off_scale, sums_up, units_differ
from mccli.io.readers.table import Table
from mccli.runtime import Array, plain_name

Reason = Literal["ignored", "empty", "ids", "text", "summary", "off scale", "attribute"]
WIDEST_LIST = 6  # a table with more columns of numbers than this is not a list of ratings
_TELLING_ROWS = 20


@dataclass(frozen=True)
class SheetLayout:
    """What each column of a sheet is. Columns are positions in `Table.names`.

    Every column is the `key`, one of `columns`, or `passed`.
    """

    columns: list[int]  # those with ratings
    labels: pa.Array  # the item of each
    key: int | None = None  # the one with the rows' ids; without it, rows are numbered from `first`
    passed: Mapping[int, Reason] = field(default_factory=dict)
    first: int = 0
    transposed: bool = False  # items go down and users across
    missing: tuple[str, ...] = ()  # codes for no rating
    decimal: str | None = None
    scale: tuple[float, float] | None = None  # the range of answers, where most columns share one
    own_units: bool = False  # the columns are plainly in different units


def sheet_layout(table: Table, options: ReadOptions, every_number: bool = False) -> SheetLayout:
    """Tell the columns of a sheet apart, from its first rows. This is the layout that the wide reader uses.

    `table.header_rows` says how many lines of text or rows of a workbook lie above the data, and `sheet_rows`
    gives the rows, with the margins among them. `report_layout` says what was found; nothing is said here.

    A few columns that are far off a common answer scale, or that describe the person, such as age, are passed
    over, unless `every_number` is set or the options hold `--ignore-col none`.
    """
    bare = options.format == "matrix"
    passed: dict[int, Reason] = dict.fromkeys(ignored_columns(table, options), "ignored")
    key = None if bare and options.user_col is None else key_column(table, options)
    decimal = options.decimal or decimal_mark(
        cell for row in table.sample for at, cell in enumerate(row[:100]) if at != key and at not in passed
    )
    table.metadata["decimal_comma"] = decimal == ","
    others = [at for at in range(len(table.names)) if at != key and at not in passed]
    if bare:
        if not others:
            raise InputError(f"{table.name} has no column left to read.", "Give fewer to --ignore-col.")
        return SheetLayout(
            others, from_numpy(np.array(others)), key, passed, missing=options.missing, decimal=decimal
        )
    values = _sample_values(table, decimal, options.missing)
    passed |= _without_numbers(table, others, values)
    columns = [at for at in others if at not in passed]
    values[np.isinf(values)] = np.nan
    if key is not None:
        values = values[[not re.match(MARGIN, label) for label in table.sampled(key)]]
    while len(columns) > 1 and (margin := _summary(table, columns, values)) is not None:
        passed[margin] = "summary"
        columns.remove(margin)
    scale = answer_scale(values[:, columns])
    if scale is not None and not (every_number or NO_COLUMN in options.ignore_col):
        passed |= _apart(table, columns, off_scale(values[:, columns], scale))
        columns = [at for at in columns if at not in passed]
    names = [table.names[at] for at in columns]
    if not names or "" in names:
        raise InputError(
            f"{table.name} has a column of ratings without an item's name, or no such column at all.",
            "Name each item in the first row, or pass --format matrix for bare numbers.",
        )
    if 2 * len(set(names)) <= len(names):
        raise InputError(
            f"The first row of {table.name} does not name items: most of its cells repeat.",
            "Name each item there, or pass --format matrix for bare numbers.",
        )
    return SheetLayout(
        columns,
        strings(names),
        key,
        dict(sorted(passed.items())),
        transposed=key is not None and role_of(table.names[key]) == "item" and options.user_col is None,
        missing=options.missing,
        decimal=decimal,
        scale=scale,
        own_units=units_differ(values[:, columns]),
    )


def _sample_values(table: Table, decimal: str | None, missing: tuple[str, ...]) -> Array:
    """The sample as numbers, with NaN for a gap and infinity for a word.

    A mark such as ?, or a word that stands among the numbers of most columns, is a gap here. It is refused
    when the rows are read, with the advice to pass `--missing`.
    """
    width = len(table.names)
    cells = [cell for row in table.sample for cell in (row + [""] * (width - len(row)))[:width]]
    values = np.array(parse_ratings(strings(cells), decimal or ".", missing)).reshape(-1, width)
    numeric = np.isfinite(values).any(axis=0)
    words = np.flatnonzero(np.isinf(values)).tolist()
    spread = Counter(word for word, _ in {(cells[at], at % width) for at in words if numeric[at % width]})
    codes = {word for word, count in spread.items() if count > max(1, numeric.sum() / 2)}
    values.flat[[at for at in words if cells[at] in codes or is_placeholder(cells[at])]] = np.nan
    return values


def _without_numbers(table: Table, columns: list[int], values: Array) -> dict[int, Reason]:
    numbers, words = np.isfinite(values).sum(axis=0).tolist(), np.isinf(values).sum(axis=0).tolist()
    found: dict[int, Reason] = {}
    for at in columns:
        name = table.names[at]
        if words[at] > numbers[at] or (not numbers[at] and is_remark_name(name)):
            found[at] = "text"
        elif not numbers[at] and is_filler(table, at):
            found[at] = "empty"
        elif is_serial_name(name) or ((name or at == 0) and is_filler(table, at) and _names_rows(table, at)):
            found[at] = "ids"
    return found


def _summary(table: Table, columns: list[int], values: Array) -> int | None:
    """A column at either end that sums up the others, as its name or its numbers show."""
    first, last = columns[0], columns[-1]
    if re.match(MARGIN, table.names[last]) or sums_up(values[:, last], values[:, columns[:-1]]):
        return last
    return (
        first
        if re.match(MARGIN, table.names[first]) and sums_up(values[:, first], values[:, columns[1:]], 1)
        else None
    )


def _apart(table: Table, columns: list[int], off: Array) -> dict[int, Reason]:
    """The columns that do not hold answers, if they are few."""
    found: dict[int, Reason] = {
        at: "off scale" if far else "attribute"
        for at, far in zip(columns, off.tolist(), strict=True)
        if far or (len(columns) < 1000 and is_attribute_name(table.names[at]))
    }
    return found if 3 * len(found) <= len(columns) else {}


def _names_rows(table: Table, column: int) -> bool:
    """Whether a column could be the rows' ids: words or whole numbers, of which next to none repeats."""
    cells = table.sampled(column)
    labels = [cell for cell in cells if cell]
    if not labels or len(set(labels)) < 0.9 * len(labels):
        return False
    if holds_words(labels):
        return len(labels) > len(cells) / 2
    whole = all(number.is_integer() for number in numbers_in(labels))
    return whole and sum(map(is_missing, cells)) <= len(cells) / 50


def key_column(table: Table, options: ReadOptions) -> int | None:
    """The column that names the rows. It is the first, unless that only numbers them or holds ratings."""
    if options.user_col is not None:
        absent = options.user_col.lower() == NO_COLUMN
        return None if absent else find_column(table, options.user_col, "--user-col")
    ignored, names = set(ignored_columns(table, options)), table.names
    if not (columns := [at for at in range(len(names)) if at not in ignored]):
        return None
    first, last = columns[0], columns[-1]
    if is_id_name(names[first]):
        return first
    if role_of(names[last]) == "user" or names[last] == "__index_level_0__":
        named = [at for at in columns[:3] if is_id_name(names[at]) and _names_rows(table, at)]
        return named[0] if named and is_filler(table, last) else last
    near = [at for at in dict.fromkeys([*columns[:20], last]) if _names_rows(table, at)]
    named = [at for at in near if is_id_name(names[at]) or is_serial_name(names[at])]
    worded = [at for at in near if holds_words(table.sampled(at)) and not is_remark_name(names[at])]
    if first in worded:
        return first
    if is_filler(table, first):
        return next(iter(named + [at for at in worded if at == first + 1]), first)
    if first in near and not is_attribute_name(names[first]):
        return first
    labels = [label for label in table.sampled(first) if label]
    if not named and holds_words(labels) and len(set(labels)) > len(labels) / 2:
        return first
    return next(iter(named + worded), None)


def is_wide(table: Table, options: ReadOptions) -> bool:
    """Whether a table with a header plainly has a row for each user and a column for each item."""
    if options.format in ("wide", "matrix"):
        return True
    flags = (options.item_col, options.rating_col, options.modes, options.format == "csv")
    if not table.has_header or any(flags) or len(table.names) < 3:
        return False
    roles = {role_of(name) for name in table.names[:1000]}
    if ("rating" in roles or {"user", "item"} <= roles) and len(table.names) < 50:
        return False
    key, ignored = key_column(table, options), ignored_columns(table, options)
    labels = [] if key is None else [label for label in table.sampled(key) if label]
    if {"user", "item", "rating"} <= roles or len(set(labels)) < 0.9 * len(labels):
        return False
    others = [at for at in range(min(len(table.names), 200)) if at not in (key, *ignored) and table.names[at]]
    values = _sample_values(table, ".", options.missing)
    passed = _without_numbers(table, others, values)
    numeric = [at for at in others if at not in passed]
    gaps, many = int(np.isnan(values[:, numeric]).any(axis=0).sum()), len(numeric) > WIDEST_LIST
    if len(numeric) < 2 or len(numeric) < 2 * len(passed):
        return False
    if key is None:
        unkeyed = not roles & {"user", "item"} and (many or (not passed and len(numeric) > 2))
        return unkeyed and (gaps > 1 or options.user_col is not None)
    if is_filler(table, key) or is_id_name(table.names[key]):
        return many or (gaps > 1 if passed else gaps > 0)
    return gaps > 1 and len(numeric) > 2


def refuse_doubtful_list(table: Table, options: ReadOptions) -> None:
    """Refuse a table whose names fit a list, while its cells are one row of answers for each user."""
    flags = (options.item_col, options.rating_col, options.modes, options.format, options.feedback)
    if not table.has_header or any(flags) or len(table.sample) < _TELLING_ROWS or len(table.names) >= 50:
        return
    key, ignored = key_column(table, options), ignored_columns(table, options)
    if key is None or role_of(table.names[key]) == "item" or not _names_rows(table, key):
        return
    values = _sample_values(table, ".", options.missing)
    others = [at for at in range(len(table.names)) if at not in (key, *ignored)]
    passed = _without_numbers(table, others, values)
    numeric = [at for at in others if at not in passed]
    items = [at for at in others if role_of(table.names[at]) == "item"]
    if any(plain_name(name := table.names[at]) == "item" or is_key_name(name) for at in items):
        return  # Product may be a question, but no question is called item or product_id.
    if any(at in passed for at in items) or len(numeric) < (3 if items else 2) or (passed and not items):
        return
    values[np.isinf(values)] = np.nan
    scale = answer_scale(values[:, numeric], least=2)
    if scale and not off_scale(values[:, items or numeric], scale).any() and scale[1] - scale[0] <= 10:
        raise InputError(
            f"{table.name} could be a sheet of answers or a list of ratings. {columns_sentence(table)}",
            "Pass --format wide if each column is a question, or --item-col and --rating-col for a list.",
        )
