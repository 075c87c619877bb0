"""The flags that follow from the methods' settings, for the commands that take any method."""

from dataclasses import replace
from typing import Any

import typer

from mccli.cli.training import settings_flags
from mccli.methods import SUMMARIES, Settings, settings_of
from mccli.runtime import Flag


def method_option(*others: str, without: str = "") -> Any:
    """`--method`, which takes the name of a method or one of `others`."""
    names = [name for name in (*others, *SUMMARIES) if name != without]
    return typer.Option(
        metavar="NAME",
        help=f"One of {', '.join(names)}. Default: chosen for the data.",
        autocompletion=lambda: names,
    )


def _own_flags() -> dict[str, tuple[Flag, Any]]:
    """The settings that only some methods have, each with what it means to which."""
    owners: dict[str, dict[str, Flag]] = {}
    for method in SUMMARIES:
        for name, (flag, _) in settings_of(method).flags().items():
            owners.setdefault(name, {})[method] = flag
    flags = {}
    for name in [name for name in owners if name not in Settings.flags()]:
        meanings: dict[str, list[str]] = {}
        for method, flag in owners[name].items():
            meanings.setdefault(flag.help, []).append(method)
        text = " ".join(
            f"For {', '.join(methods)}: {help[0].lower()}{help[1:]}" for help, methods in meanings.items()
        )
        choices = tuple(dict.fromkeys(choice for flag in owners[name].values() for choice in flag.choices))
        flags[name] = (replace(next(iter(owners[name].values())), help=text, choices=choices), None)
    return flags


_SHARED = Settings.flags()
EffortFlag: Any = settings_flags({"effort": _SHARED.pop("effort")})
SharedSettings: Any = settings_flags(_SHARED, "Settings of every method.")
OwnSettings: Any = settings_flags(_own_flags(), "Settings of some methods.")
