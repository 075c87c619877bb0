"""`mccli update`."""

from dataclasses import asdict, dataclass
from typing import Annotated

import typer

from mccli import jobs
from mccli.cli.common import ModelArgument, Result, command
from mccli.cli.reading import ReadingFlags


@dataclass(frozen=True)
class IdFlags:
    """Adding and removing ids."""

    user_features: Annotated[
        str | None, typer.Option(metavar="FILE", help="A table about users, which places the new ones.")
    ] = None
    item_features: Annotated[
        str | None, typer.Option(metavar="FILE", help="A table about items, which places the new ones.")
    ] = None
    remove_users: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Erase these users and their ratings: one id on each line."),
    ] = None
    remove_items: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Erase these items and their ratings: one id on each line."),
    ] = None


@dataclass(frozen=True)
class GateFlags:
    """Gates."""

    max_rmse: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="Exit 3 if the last fit's RMSE, or the result's on its own ratings, is above X."
        ),
    ] = None
    max_rmse_rise: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE|none", help="Exit 3 if that RMSE rises by this much. Default: 10% in DIR."
        ),
    ] = None
    max_ratings_drop: Annotated[
        str | None,
        typer.Option(metavar="SHARE|none", help="Exit 3 if this many ratings go. Default: 20% in DIR."),
    ] = None


@command
def update(
    model: ModelArgument,
    data: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[DATA]", help="The new ratings: a file, a folder, -, or NAME=FILE for each domain."
        ),
    ] = None,
    *,
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="MODEL|DIR", help="A .mcm file or a folder; it may be MODEL."),
    ],
    ids: IdFlags,
    gates: GateFlags,
    reading: ReadingFlags,
) -> Result:
    """Fold new users, items and ratings into a model, or remove ids, without a full fit.

    A folder from `mccli complete` is replaced as a whole: the model, its export and its lists.

    Example:
      mccli update out new.csv -o out
    """
    spec = jobs.UpdateSpec(data or (), reading.options(), **asdict(ids))
    return Result(jobs.update_file(model, spec, output, jobs.Gates.of(**asdict(gates))))
