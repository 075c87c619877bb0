"""`mccli complete`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any

import typer

from mccli.cli.cluster import ClusterFlags
from mccli.cli.common import Common, Result, command
from mccli.cli.display import listing
from mccli.cli.groups import Extensible
from mccli.cli.reading import DataArgument, ReadingFlags
from mccli.cli.recommend import RankBy, RankByOption
from mccli.cli.training import (
    ResumeOption,
    ScaleOption,
    SideFlags,
    ValidOption,
    given_settings,
    parse_scale,
    settings_flags,
    sources_of,
)
from mccli.cli.writing import ParquetFlags
from mccli.errors import InputError
from mccli.methods.registry import SUMMARIES, find_method
from mccli.methods.settings import Flag, Settings

Flags = Mapping[str, tuple[Flag, Any]]


def _fraction(flag: str, text: str | None, most: float = math.inf) -> float | None:
    """A limit given as 0.05 or 5%. `none` is no limit."""
    if text is None or text.lower() == "none":
        return None if text is None else math.inf
    try:
        value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        value = math.nan
    # A bare 5 most likely means 5%, and as 500% it would never stop anything.
    if not 0 <= value <= (most if text.endswith("%") else 1):
        raise InputError(f"{flag} cannot be {text!r}.", "Give a share such as 5% or 0.05, or none.")
    return value


def _every_flag() -> Flags:
    """The settings of all methods, each marked with the methods that have it."""
    flags = dict(Settings.flags())
    owners: dict[str, dict[str, Flag]] = {}
    for method in SUMMARIES:
        for name, (flag, _) in find_method(method).settings.flags().items():
            if name not in Settings.flags():
                owners.setdefault(name, {})[method] = flag
    for name, own in owners.items():
        first = next(iter(own.values()))
        text = first.help if len({flag.help for flag in own.values()}) == 1 else "See `train METHOD --help`."
        choices = tuple(dict.fromkeys(choice for flag in own.values() for choice in flag.choices))
        flags[name] = (replace(first, help=f"For {', '.join(own)}. {text}", choices=choices), None)
    return flags


def _command_with(flags: Flags) -> Callable[..., None]:
    def complete(
        data: DataArgument,
        output: Annotated[str, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")],
        *,
        method: Annotated[
            str | None,
            typer.Option(
                metavar="NAME",
                help=f"One of {', '.join(SUMMARIES)}. Default: chosen for the data.",
                autocompletion=lambda: list(SUMMARIES),
            ),
        ] = None,
        top: Annotated[
            int | None, typer.Option(min=1, metavar="N", help="Also write each user's N best unseen items.")
        ] = None,
        rank_by: RankByOption = RankBy.RATING,
        valid: ValidOption = None,
        scale: ScaleOption = None,
        warm_start: Annotated[
            str | None, typer.Option(metavar="MODEL", help="Start from this model's settings and factors.")
        ] = None,
        resume: ResumeOption = False,
        skip_unchanged: Annotated[
            bool,
            typer.Option(
                "--skip-unchanged", help="Do nothing if DIR came from the same inputs and settings."
            ),
        ] = False,
        max_rmse: Annotated[
            float | None, typer.Option(metavar="X", help="Exit 3 if the validation RMSE is above X.")
        ] = None,
        max_rmse_rise: Annotated[
            str | None,
            typer.Option(
                metavar="SHARE|none",
                help="Exit 3 if the validation RMSE is this much above that of the model in DIR. "
                "Default: 10%, if the same DATA arguments and settings made that model.",
            ),
        ] = None,
        max_ratings_drop: Annotated[
            str | None,
            typer.Option(
                metavar="SHARE|none",
                help="Exit 3 if there are this many fewer ratings than the model in DIR had. "
                "Default: 20%, on the same condition.",
            ),
        ] = None,
        writing: ParquetFlags,
        side: SideFlags,
        settings: Any,
        reading: ReadingFlags,
        where: ClusterFlags,
        common: Common,
    ) -> Result:
        """Read ratings, tune, fit on all of them, and write the model and its export.

        DIR gets model.mcm, users.parquet, items.parquet and model.json. It is replaced as a whole, and only
        by a run that succeeds; other files in it are kept.

        Example:
          mccli complete ratings.csv -o out --top 10
        """
        if max_rmse is not None and not 0 <= max_rmse < math.inf:
            raise InputError(f"--max-rmse cannot be {max_rmse:g}.", "Give a number of at least 0.")
        if rank_by != RankBy.RATING and top is None:
            raise InputError("--rank-by orders the lists of --top.", "Add --top N.")
        rise, drop = (
            _fraction("--max-rmse-rise", max_rmse_rise),
            _fraction("--max-ratings-drop", max_ratings_drop, 1),
        )
        from mccli.workflows import complete as workflow
        from mccli.workflows.gates import Gates
        from mccli.workflows.job import Request

        with where.cluster() as cluster:
            figures = workflow.complete(
                sources_of(data, reading, valid, side),
                Request(method, given_settings(settings), common.seed, parse_scale(scale)),
                workflow.Delivery(
                    output,
                    top,
                    writing.options().id_type,
                    Gates(max_rmse, rise, drop),
                    skip_unchanged,
                    warm_start,
                    resume,
                    str(rank_by),
                ),
                cluster,
            )
        return Result(figures, listing({k: v for k, v in figures.items() if k not in ("reason", "skipped")}))

    complete.__annotations__["settings"] = settings_flags(flags)
    return command(complete)


def _lean(arguments: list[str]) -> Callable[..., None]:
    """The command with the flags of the method that is named, so that no other method is imported."""
    named = [name for flag, name in pairwise(arguments) if flag == "--method" and name in SUMMARIES]
    return _command_with((find_method(named[-1]).settings if named else Settings).flags())


complete = Extensible(_lean, lambda: _command_with(_every_flag()))
