"""`mccli compare`."""

from typing import Annotated, Any

import typer

from mccli import jobs
from mccli.cli.common import Common, Result, command
from mccli.cli.display import table
from mccli.cli.reading import DataArgument, ReadingFlags
from mccli.cli.training import ScaleOption, SideFlags, UnitsOption, settings_flags, sources_of, spec_of
from mccli.methods import SUMMARIES, Settings

SharedSettings: Any = settings_flags(Settings.flags())


@command
def compare(
    data: DataArgument,
    *,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="Also write the table as Parquet or CSV."),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Only these methods: repeat it, or use commas.",
            autocompletion=lambda: list(SUMMARIES),
        ),
    ] = None,
    folds: Annotated[
        int | None, typer.Option(min=2, metavar="K", help="Cross-validate, instead of one 90/10 split.")
    ] = None,
    test: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Train on all of DATA and test on this. Repeat it for NAME=FILE."),
    ] = None,
    top: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=2**31 - 1,
            metavar="N",
            help="Compare lists of N items, not errors. Default for events: 10.",
        ),
    ] = None,
    settings: SharedSettings,
    scale: ScaleOption = None,
    units: UnitsOption = "auto",
    side: SideFlags,
    reading: ReadingFlags,
    common: Common,
) -> Result:
    """Tune and test every method that fits the data, beside the mean and bias baselines.

    All get the same training and test ratings, and the side files that they can use. rmse_std is the spread
    of the RMSE between test sets of this size: measured over folds, or else estimated from the errors.

    Example:
      mccli compare ratings.csv --effort fast -o comparison.csv
    """
    methods = [name.strip() for names in method or () for name in names.split(",")]
    spec = spec_of(None, common.seed, scale, settings, units=units)
    figures = jobs.compare_methods(sources_of(data, reading, test, side), spec, methods, folds, output, top)
    return Result(figures, table(figures["results"]))
