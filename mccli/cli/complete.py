"""`mccli complete`."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import typer

from mccli import jobs
from mccli.cli.cluster import ClusterFlags
from mccli.cli.common import Common, Result, command
from mccli.cli.reading import DataArgument, ReadingFlags
from mccli.cli.recommend import RankBy, RankByOption
from mccli.cli.summary import summary
from mccli.cli.training import (
    KeepRatingsOption,
    ResumeOption,
    ScaleOption,
    SideFlags,
    UnitsOption,
    ValidByOption,
    ValidOption,
    settings_flags,
    sources_of,
    spec_of,
)
from mccli.cli.writing import ParquetFlags
from mccli.errors import InputError
from mccli.methods import SUMMARIES, Settings, settings_of
from mccli.runtime import Flag


@dataclass(frozen=True)
class FittingFlags:
    """Validation and range."""

    valid: ValidOption = None
    valid_by: ValidByOption = "random"
    scale: ScaleOption = None
    units: UnitsOption = "auto"


@dataclass(frozen=True)
class NightlyFlags:
    """Nightly runs and their gates."""

    warm_start: Annotated[
        str | None, typer.Option(metavar="MODEL", help="Start from this model's settings and factors.")
    ] = None
    resume: ResumeOption = False
    keep_ratings: KeepRatingsOption = True
    skip_unchanged: Annotated[
        bool,
        typer.Option("--skip-unchanged", help="Do nothing if DIR came from the same inputs and settings."),
    ] = False
    max_rmse: Annotated[
        float | None, typer.Option(metavar="X", help="Exit 3 if the validation RMSE is above X.")
    ] = None
    max_rmse_rise: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE|none",
            help="Exit 3 if the validation RMSE is this much above that of the model in DIR. "
            "Default: 10%, if the same DATA arguments and settings made that model.",
        ),
    ] = None
    max_ratings_drop: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE|none",
            help="Exit 3 if there are this many fewer ratings than the model in DIR had. "
            "Default: 20%, if the same DATA arguments and settings made that model.",
        ),
    ] = None
    min_ndcg: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="Exit 3 if the validation NDCG, of events or of --rank-by likely, is below X."
        ),
    ] = None
    max_ndcg_drop: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE|none",
            help="Exit 3 if the validation NDCG is this much below that of the model in DIR. "
            "Default: 20%, if the same DATA arguments and settings made that model.",
        ),
    ] = None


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


@command
def complete(
    data: DataArgument,
    output: Annotated[str, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")],
    *,
    top: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Also write each user's N best unseen items.")
    ] = None,
    rank_by: RankByOption = None,
    effort: EffortFlag,
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"One of {', '.join(SUMMARIES)}. Default: chosen for the data.",
            autocompletion=lambda: list(SUMMARIES),
        ),
    ] = None,
    side: SideFlags,
    reading: ReadingFlags,
    nightly: NightlyFlags,
    fitting: FittingFlags,
    shared: SharedSettings,
    own: OwnSettings,
    writing: ParquetFlags,
    where: ClusterFlags,
    common: Common,
) -> Result:
    """Read ratings, tune, fit on all of them, and write the model and its export.

    DIR gets model.mcm, users.parquet, items.parquet and model.json. It is replaced as a whole, and only
    by a run that succeeds; other files in it are kept.

    Example:
      mccli complete ratings.csv -o out --top 10
    """
    if rank_by not in (None, RankBy.RATING) and top is None:
        raise InputError("--rank-by orders the lists of --top.", "Add --top N.")
    spec = spec_of(
        method,
        common.seed,
        fitting.scale,
        effort,
        shared,
        own,
        keep_ratings=nightly.keep_ratings,
        units=fitting.units,
        valid_by=fitting.valid_by,
    )
    id_type = str(writing.id_type)
    target = jobs.OutputSpec(
        output,
        lists=None
        if top is None
        else jobs.ListSpec(top, rank_by and str(rank_by), seed=common.seed, id_type=id_type),
        id_type=id_type,
        gates=jobs.Gates.of(
            nightly.max_rmse,
            nightly.max_rmse_rise,
            nightly.max_ratings_drop,
            nightly.min_ndcg,
            nightly.max_ndcg_drop,
        ),
        skip_unchanged=nightly.skip_unchanged,
        warm_start=nightly.warm_start,
        resume=nightly.resume,
    )
    with where.backend() as backend:
        figures = jobs.complete_folder(sources_of(data, reading, fitting.valid, side), spec, target, backend)
    return Result(figures, summary(figures, side.item_features))
