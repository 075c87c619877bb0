"""Which column is the user, the item and the rating; or whether the table is a matrix instead."""

import math
import re
from dataclasses import dataclass

from mccli.data import MATRIX_MODES, strings
from mccli.errors import InputError
from mccli.io.options import NO_COLUMN, ReadOptions
from mccli.io.readers.dates import parse_times
from mccli.io.readers.names import is_id_name, named_for, role_of
from mccli.io.readers.numbers import is_missing, is_number, parse_numbers
from mccli.io.readers.table import Table
from mccli.runtime import listed, plain_name, shown

_OPTIONAL = ("time", "weight", "domain")
_WIDEST_LIST = 6  # a table without a header and with more columns than this is not a list of ratings
_WIDE_FIX = "pass --format wide if users go down and items across, or --format matrix for bare numbers"


@dataclass(frozen=True)
class Roles:
    """Column positions. `keys` has one for each of `modes`."""

    keys: tuple[int, ...]
    modes: tuple[str, ...] = MATRIX_MODES
    rating: int | None = None
    time: int | None = None
    weight: int | None = None
    domain: int | None = None

    def by_name(self) -> list[tuple[str, int]]:
        others = [(role, getattr(self, role)) for role in ("rating", *_OPTIONAL)]
        return [*zip(self.modes, self.keys, strict=True), *(pair for pair in others if pair[1] is not None)]

    def unused(self, table: Table) -> list[int]:
        used = {column for _, column in self.by_name()}
        return [at for at in range(len(table.names)) if at not in used and not _is_filler(table, at)]


def _is_filler(table: Table, column: int) -> bool:
    """Whether a column is empty, or is the row numbers that pandas and R write."""
    if table.has_header:
        return re.fullmatch(r"|Unnamed: \d+|__index_level_\d+__", table.names[column]) is not None
    return not any(table.sampled(column)) and (column > 2 or (column == 0 and len(table.names) > 3))


def _columns(table: Table) -> str:
    if table.has_header:
        return f"Its columns are {listed([shown(name) for name in table.names])}."
    first = listed([shown(cell) for cell in table.sample[0]]) if table.sample else "empty"
    return f"It has no header, and its first row is {first}."


def _lookup(table: Table, wanted: str) -> int | None:
    for same in (str, plain_name):
        found = [at for at, name in enumerate(table.names) if same(name) == same(wanted)]
        if len(found) == 1:
            return found[0]
    is_position = re.fullmatch("[0-9]{1,9}", wanted) and 1 <= int(wanted) <= len(table.names)
    return int(wanted) - 1 if is_position else None


def find_column(table: Table, wanted: str, flag: str) -> int:
    """The column with this name, or with this number counted from 1."""
    column = _lookup(table, wanted)
    if column is None:
        raise InputError(
            f"{table.name} has no single column {shown(wanted)}. {_columns(table)}",
            f"Give {flag} a column's name, or its number counted from 1.",
        )
    return column


def _mode_names(table: Table, keys: list[str]) -> tuple[str, ...]:
    """What the modes are called in outputs."""
    if len(keys) == 2:
        return MATRIX_MODES
    names: list[str] = []
    for at, key in enumerate(keys):
        if key.isdecimal() and table.has_header and (column := _lookup(table, key)) is not None:
            key = table.names[column]
        if at < 2 and (key.isdecimal() or role_of(key) == MATRIX_MODES[at]):
            key = MATRIX_MODES[at]
        reserved = key.isdecimal() or not key or key in (*names, "rating", *_OPTIONAL)
        names.append(f"mode{at + 1}" if reserved and key != "time" else key)
    return tuple(names)


def assign_roles(table: Table, options: ReadOptions, rating_required: bool = True) -> Roles:
    """Flags come first, then the columns' names, then, without a header, their order."""
    keys = list(options.modes or table.metadata.get("modes") or MATRIX_MODES)
    slots = ["user", "item", *(f"mode {at + 1}" for at in range(2, len(keys)))]
    found: dict[str, int | None] = {}
    for role in ("user", "item", "rating", *_OPTIONAL):
        given = getattr(options, f"{role}_col")
        if given is not None:
            absent = role in _OPTIONAL and given.lower() == NO_COLUMN
            found[role] = None if absent else find_column(table, given, f"--{role}-col")
    for at, (slot, key) in enumerate(zip(slots, keys, strict=True)):
        if slot in found or key == slot or not (table.has_header or key.isdecimal()):
            continue
        if at >= 2 or options.modes or _lookup(table, key) is not None:
            found[slot] = find_column(table, key, "--modes")
    taken = [column for column in found.values() if column is not None]
    if len(set(taken)) < len(taken):
        raise InputError(f"One column of {table.name} is given two roles.", "Give each flag its own column.")
    required = [*slots, "rating"] if rating_required else slots
    (_by_name if table.has_header else _by_order)(table, found, slots, required)
    if missing := [role for role in required if role not in found]:
        raise _undecided(table, missing)
    return Roles(
        tuple(column for slot in slots if (column := found[slot]) is not None),
        _mode_names(table, keys),
        found.get("rating"),
        *(found.get(role) if rating_required or role == "domain" else None for role in _OPTIONAL),
    )


def _free(table: Table, found: dict[str, int | None]) -> list[int]:
    return [at for at in range(len(table.names)) if at not in found.values() and not _is_filler(table, at)]


def _by_name(table: Table, found: dict[str, int | None], slots: list[str], required: list[str]) -> None:
    for role in ("user", "item", "rating", *_OPTIONAL):
        if role not in found:
            columns = named_for(role, {at: table.names[at] for at in _free(table, found)})
            if len(columns) > 1 and role in ("user", "item", "rating"):
                raise _undecided(table, [role])
            if columns:
                found[role] = columns[0]
    missing, free = [role for role in required if role not in found], _free(table, found)
    if missing == ["rating"] and not free and found.get("weight") is not None:
        found["rating"] = found.pop("weight")  # an edge list: source, target, weight
    elif len(missing) == len(free) == 1:
        found[missing[0]] = free[0]


def _numbers(cells: list[str]) -> list[float]:
    return [number for number in parse_numbers(strings(cells)).tolist() if math.isfinite(number)]


def _holds_times(cells: list[str], counters: bool = False) -> bool:
    """Whether cells are dates, seconds since 1970, all zero, or with `counters` too large for ratings."""
    cells = [cell for cell in cells if not is_missing(cell)]
    if len(numbers := _numbers(cells)) > len(cells) / 2:
        return max(numbers) >= 1e7 or not any(numbers) or (counters and min(numbers) >= 100)
    return bool(cells) and parse_times(strings(cells)).unreadable().mean() < 0.5


def _by_order(table: Table, found: dict[str, int | None], slots: list[str], required: list[str]) -> None:
    free = _free(table, found)
    if not found and len(slots) == 2 and _could_be_matrix(table, free):
        raise InputError(
            f"{table.name} could be a matrix or a list of ratings. {_columns(table)}",
            f"For a list, give --rating-col by number; otherwise {_WIDE_FIX}.",
        )
    rating_given = "rating" in found
    for role in (*slots, "rating"):
        if role not in found and free:
            found[role] = free.pop(0)
    rating = found.get("rating")
    if rating is not None and not rating_given and free:
        cells = table.sampled(rating)
        if _holds_times(cells) and (any(_numbers(cells)) or not _numbers(cells)):
            raise _undecided(table, ["rating", "time"])
    if "time" not in found and free and _holds_times(table.sampled(free[0]), counters=True):
        found["time"] = free[0]


def _could_be_matrix(table: Table, columns: list[int]) -> bool:
    """Whether rows without a header look like one for each user, with ratings across."""
    if len(columns) < 3 or not _numeric(table, columns[1:]):
        return False
    if len(columns) > _WIDEST_LIST:
        return True
    first, second = table.sampled(columns[0]), table.sampled(columns[1])
    if len(columns) > 3 and _holds_times(table.sampled(columns[3])):
        return False
    gaps = (first + second).count("")
    if len(set(first)) == len(first) > 1:
        return len(columns) > 3 or gaps > len(first) / 10
    return gaps > max(1, len(first) / 5)


def _numeric(table: Table, columns: list[int]) -> bool:
    cells = [cell for at in columns[:200] for cell in table.sampled(at) if not is_missing(cell)]
    return sum(map(is_number, cells)) >= 0.8 * len(cells)


def is_wide(table: Table, options: ReadOptions) -> bool:
    """Whether a table with a header plainly has a row for each user and a column for each item."""
    if options.format in ("wide", "matrix"):
        return True
    flags = (options.item_col, options.rating_col, options.modes, options.format == "csv")
    if not table.has_header or any(flags) or len(table.names) < 3:
        return False
    roles = {role_of(name) for name in table.names}
    if ("rating" in roles or {"user", "item"} <= roles) and len(table.names) < 50:
        return False
    key = key_column(table, options)
    others = [at for at in range(len(table.names)) if at != key and table.names[at]]
    labels = [label for label in table.sampled(key) if label]
    if {"user", "item", "rating"} <= roles or len(set(labels)) < 0.9 * len(labels):
        return False
    gaps = sum(any(map(is_missing, table.sampled(at))) for at in others[:200])
    corner = _is_filler(table, key) or is_id_name(table.names[key])
    sure = (gaps > 0 or len(others) > _WIDEST_LIST) if corner else (gaps > 1 and len(others) > 2)
    return sure and len(others) > 1 and _numeric(table, others)


def key_column(table: Table, options: ReadOptions) -> int:
    """The column of a wide table that names the rows: the first, or the last where pandas put it there."""
    if options.user_col is not None:
        return find_column(table, options.user_col, "--user-col")
    last = table.names[-1]
    if not is_id_name(table.names[0]) and (role_of(last) == "user" or last == "__index_level_0__"):
        return len(table.names) - 1
    return 0


def _undecided(table: Table, roles: list[str]) -> InputError:
    flags = dict.fromkeys("--modes" if role.startswith("mode") else f"--{role}-col" for role in roles)
    fix = f"Give {' and '.join(flags)} by name or number"
    if len(table.names) == 1:
        fix = "A rating needs a user, an item and a value. If the separator was missed, pass --sep"
    elif len(table.names) > 2:
        fix += f", or {_WIDE_FIX}"
    return InputError(
        f"Cannot tell which column of {table.name} is the {' or the '.join(roles)}. {_columns(table)}",
        fix + ".",
    )
