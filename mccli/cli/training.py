"""The flags of the commands that train: `train`, `complete` and `compare`."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, make_dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mccli.cli.reading import ReadingFlags
from mccli.errors import InputError
from mccli.methods.settings import Flag, flag_name

if TYPE_CHECKING:
    from mccli.workflows.job import Sources

ValidOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE", help="Tune on these ratings, and fit on DATA alone. Repeat it for NAME=FILE."
    ),
]
ScaleOption = Annotated[
    str | None,
    typer.Option(metavar="LO,HI|none", help="Clip predictions to this range. Default: the range of DATA."),
]
ResumeOption = Annotated[
    bool, typer.Option("--resume", help="Continue from the checkpoint of a run that was stopped, if any.")
]


@dataclass(frozen=True)
class SideFlags:
    """Side files, keyed by the same ids as the ratings."""

    user_features: Annotated[str | None, typer.Option(metavar="FILE", help="A table about the users.")] = None
    item_features: Annotated[str | None, typer.Option(metavar="FILE", help="A table about the items.")] = None
    user_graph: Annotated[str | None, typer.Option(metavar="FILE", help="Edges between users.")] = None
    item_graph: Annotated[str | None, typer.Option(metavar="FILE", help="Edges between items.")] = None


def sources_of(data: list[str], reading: ReadingFlags, valid: list[str] | None, side: SideFlags) -> "Sources":
    from mccli.workflows.job import Sources

    return Sources(data, reading.options(), valid or (), **asdict(side))


def parse_scale(text: str | None) -> Any:
    """--scale as `train` takes it."""
    if text is None or text.lower() == "none":
        return None if text else "data"
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(
            f"--scale cannot be {text!r}.", "Give the lowest and highest rating, as 1,5, or none."
        )
    return low, high


def _option(name: str, flag: Flag, default: Any) -> Any:
    shown = "" if default is None or flag.kind is bool else f"  [default: {default}]"
    if flag.kind is bool:
        return typer.Option(f"--{name}/--no-{name}", help=flag.help + (" On by default." if default else ""))
    metavar = "|".join(flag.choices) or {int: "N", float: "X"}.get(flag.kind, "TEXT")
    return typer.Option(
        f"--{name}", metavar=metavar, help=flag.help + shown, autocompletion=lambda: flag.choices
    )


def settings_flags(flags: Mapping[str, tuple[Flag, Any]]) -> Any:
    """A group of flags for some settings. Each is None unless it is given; the method checks their values."""
    options = [
        (name.replace("-", "_") + "_", Annotated[flag.kind | None, _option(name, flag, default)], None)
        for name, (flag, default) in flags.items()
    ]
    return make_dataclass("SettingsFlags", options, frozen=True)


def given_settings(group: Any) -> dict[str, Any]:
    """The settings that were given, by flag name."""
    return {flag_name(name): value for name, value in sorted(asdict(group).items()) if value is not None}
