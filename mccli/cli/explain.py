"""`mccli explain`."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from mccli.cli.common import ModelArgument, Result, command
from mccli.cli.display import listing
from mccli.errors import InputError

_MOST_LINES = 15


def _labels(modes: Sequence[str], user: str | None, item: str | None, at: Sequence[str]) -> list[str]:
    """An id for each mode. --user and --item stand for the first two."""
    given = {mode: label for mode, label in zip(modes, (user, item), strict=False) if label is not None}
    for pair in at:
        mode, equals, label = pair.partition("=")
        if not equals or mode not in modes or mode in given:
            raise InputError(
                f"--at cannot be {pair!r}.", f"Give MODE=ID, one id for each of {', '.join(modes)}."
            )
        given[mode] = label
    flags = ["--user ID", "--item ID", *(f"--at {mode}=ID" for mode in modes[2:])]
    if missing := [flag for mode, flag in zip(modes, flags, strict=True) if mode not in given]:
        raise InputError("A prediction needs an id for each key.", f"Add {' '.join(missing)}.")
    return [given[mode] for mode in modes]


def _model_lines(figures: dict[str, Any]) -> list[str]:
    """The figures with each long table cut short."""
    shown = {
        name: figures[name] for name in ("method", "global_mean", "rank", "terms") if figures[name] != []
    }
    lines = listing(shown)
    tables = [("The strongest affinities", figures["affinities"], len(figures["affinities"]))]
    tables += [
        (f"By {part['mode']} {part['kind']}", part["largest"], part["count"]) for part in figures["groups"]
    ]
    for title, rows, count in tables:
        if rows:
            lines += [
                "",
                f"{title} ({len(rows[:_MOST_LINES])} of {count:,}):",
                *listing({"": rows[:_MOST_LINES]}),
            ]
    return lines


@command
def explain(
    model: ModelArgument,
    user: Annotated[str | None, typer.Option(metavar="ID", help="The user of one prediction.")] = None,
    item: Annotated[str | None, typer.Option(metavar="ID", help="Its item.")] = None,
    domain: Annotated[str | None, typer.Option(metavar="NAME", help="The item's domain.")] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="MODE=ID", help="A further key of a tensor. Repeat for each.")
    ] = None,
) -> Result:
    """Show one prediction as a sum of named terms, or a whole model's terms, affinities and groups.

    Example:
      mccli explain model.mcm --user 196 --item 242
      mccli explain model.mcm
    """
    from mccli.model.explain import explain_model, explain_prediction
    from mccli.model.store import load_model

    loaded = load_model(model)
    if user is None and item is None and domain is None and not at:
        figures = explain_model(loaded)
        return Result(figures, _model_lines(figures))
    figures = explain_prediction(loaded, _labels(loaded.modes, user, item, at or ()), domain)
    return Result(
        figures, listing({name: value for name, value in figures.items() if value not in (None, [])})
    )
