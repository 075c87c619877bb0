"""`mccli compare`."""

from typing import Annotated, Any

import typer

from mccli.cli.common import Common, Result, command
from mccli.cli.display import table
from mccli.cli.reading import DataArgument, ReadingFlags
from mccli.cli.training import ScaleOption, SideFlags, given_settings, parse_scale, settings_flags, sources_of
from mccli.errors import InputError
from mccli.files import check_not_input, check_writable
from mccli.methods.registry import SUMMARIES, find_method
from mccli.methods.settings import Settings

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
    settings: SharedSettings,
    scale: ScaleOption = None,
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
    import pyarrow as pa

    from mccli.data.read import read_ratings
    from mccli.data.write import table_format, write_table
    from mccli.workflows import compare as workflow
    from mccli.workflows.job import read_side

    if folds is not None and test:
        raise InputError("--folds and --test both say what to test on.", "Give one of them.")
    methods = [name.strip() for names in method or () for name in names.split(",")]
    for name in methods:
        find_method(name)
    shared, clipping = given_settings(settings), parse_scale(scale)
    Settings.parse("compare", shared)
    sources = sources_of(data, reading, test, side)
    if output is not None:
        table_format(output)
        check_writable(output)
        check_not_input(output, sources.paths())

    contest = workflow.Contest(methods, shared, read_side(sources), common.seed, clipping)
    ratings = read_ratings(data, sources.reading)
    held_out = read_ratings(test, sources.reading.like(ratings.modes)) if test else None
    parts = workflow.splits(ratings, held_out, folds, common.seed)
    figures = workflow.compare(parts, contest)
    if output is not None:
        write_table(pa.Table.from_pylist(figures["results"]), output)
    return Result(figures, table(figures["results"]))
