"""What is said about the rows of all files together, whether one process read them or several."""

from collections.abc import Sequence

from mccli.errors import InputError
from mccli.runtime import events, listed


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def require_alike(
    name: str,
    modes: Sequence[tuple[str, ...]] = (),
    have_domains: Sequence[bool] = (),
    implicit: Sequence[bool] = (),
) -> None:
    """Refuse files that differ in their keys, in having a domain, or in holding events."""
    if other := next((keys for keys in modes if keys != modes[0]), None):
        raise InputError(
            f"The files of {name} have different keys: {listed(modes[0])}, and {listed(other)}.",
            "Give files of one kind, or name the keys with --modes.",
        )
    if len(set(have_domains)) > 1:
        raise InputError(
            f"Only some files of {name} have a domain.", "Give every file as NAME=FILE, or none."
        )
    if len(set(implicit)) > 1:
        raise InputError(
            f"Some files of {name} hold ratings, and others events without ratings.",
            "Give files of one kind, or pass --feedback implicit to read them all as events.",
        )


def report_left_out(
    name: str,
    kept: int,
    empty: int,
    bad: int,
    first_problem: str,
    pairs: bool,
    implicit: bool = False,
    unit: str = "row",
) -> None:
    """Count the rows that were left out, and refuse data with none `kept`."""
    if bad:
        events.warn(
            f"Left out {bad:,} {unit}{'s' * (bad > 1)} that could not be read. The first: {first_problem}"
        )
    if empty:
        events.note(f"Left out {_rows(empty)} {'of strength 0' if implicit else 'without a rating'}.")
    if not kept:
        raise InputError(
            f"{name} holds no {'rows' if pairs else 'events' if implicit else 'ratings'}.",
            "Give a file with at least one row of data.",
        )


def report_untimed(name: str, count: int) -> None:
    events.warn(f"Times are not used, because they are missing from {_rows(count)} of {name}.")


def report_merged(count: int, rule: str, timed: bool, further_keys: str) -> None:
    """Count the repeated pairs. `further_keys` is advice on columns that might have told them apart."""
    if rule == "sum":
        events.note(f"Added {_rows(count)} to another for the same pair.")
        return
    kept = "their mean" if rule == "mean" else f"the {rule} {'by time' if timed else 'in the file'}"
    merged = f"Merged {_rows(count)} with another for the same pair, keeping {kept}."
    if further_keys:
        events.warn(f"{merged} {further_keys}")
    else:
        events.note(merged)
