"""Refusing a table that can be read in several ways, with the flags that would settle it."""

from mccli.errors import InputError
from mccli.io.readers.columns import (
    are_numeric,
    columns_sentence,
    holds_times,
    holds_words,
)
from mccli.io.readers.names import (
    is_bookkeeping_name,
    is_id_name,
    role_of,
)
from mccli.io.readers.sheet_layout import WIDEST_LIST
from mccli.io.readers.table import Table


def _could_be_matrix(table: Table, columns: list[int]) -> bool:
    """Whether rows without a header look like one for each user, with ratings across."""
    if len(columns) < 3 or not are_numeric(table, columns[1:]):
        return False
    if len(columns) > WIDEST_LIST:
        return True
    first, second = table.sampled(columns[0]), table.sampled(columns[1])
    if len(columns) > 3 and holds_times(table.sampled(columns[3])):
        return False
    gaps = (first + second).count("")
    if len(set(first)) == len(first) > 1:
        return len(columns) > 3 or gaps > len(first) / 10
    return gaps > max(1, len(first) / 5)


def refuse_possible_matrix(table: Table, columns: list[int]) -> None:
    """Ask which it is, where `columns` could as well be a matrix as a list."""
    if _could_be_matrix(table, columns):
        otherwise = f"; otherwise pass {flags}" if (flags := _as_sheet(table)) else ""
        raise InputError(
            f"{table.name} could be a matrix or a list of ratings. {columns_sentence(table)}",
            f"For a list, give --rating-col by number{otherwise}.",
        )


def _as_sheet(table: Table) -> str:
    """The flags that read the table as a matrix, if that would keep its rows and its columns apart."""
    first = table.sampled(0)
    distinct = len(set(first)) >= 0.9 * len(first)
    if table.has_header:
        others = range(1, len(table.names))
        listed = is_bookkeeping_name(table.names[0]) or {"item", "time"} & set(
            map(role_of, table.names[1:50])
        )
        keyless = not is_id_name(table.names[0]) and not holds_words(first)
        suits = (
            not listed
            and (distinct or keyless)
            and not all(holds_words(table.sampled(at)) for at in others[:50])
        )
        return "--format wide if users go down and items across" if suits else ""
    top, worded = table.sample[0][1:], holds_words(first)
    ways = ["--format wide if the first row names the items"] * (all(top) and len(set(top)) == len(top))
    ways += ["--format matrix for bare numbers"] * (not worded)
    ways += ["--format matrix --user-col 1 if each row is an id and its ratings"] * distinct
    return ", or ".join(ways)


def undecided(table: Table, roles: list[str]) -> InputError:
    """The error for `roles` whose columns cannot be told."""
    flags = dict.fromkeys("--modes" if role.startswith("mode") else f"--{role}-col" for role in roles)
    fix = f"Give {' and '.join(flags)} by name or number"
    if len(table.names) == 1:
        fix = "A rating needs a user, an item and a value. If the separator was missed, pass --sep"
    elif roles == ["rating"]:
        fix += ", or pass --feedback implicit if each row is an event such as a purchase"
    elif len(table.names) > 2 and (flags_for_sheet := _as_sheet(table)):
        fix += f", or pass {flags_for_sheet}"
    return InputError(
        f"Cannot tell which column of {table.name} is the {' or the '.join(roles)}. "
        + columns_sentence(table),
        fix + ".",
    )
