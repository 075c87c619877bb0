"""`mccli update`."""

from typing import Annotated

import typer

from mccli import jobs
from mccli.cli.common import ModelArgument, Result, command
from mccli.cli.reading import DataArgument, ReadingFlags


@command
def update(
    model: ModelArgument,
    data: DataArgument,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="MODEL", help="The .mcm file to write; it may be MODEL.")
    ],
    reading: ReadingFlags,
) -> Result:
    """Fold new users, items and ratings into a model, without a full fit.

    Example:
      mccli update model.mcm new.csv -o updated.mcm
    """
    return Result(jobs.update_file(model, data, output, reading.options()))
