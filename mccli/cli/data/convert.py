"""`mccli data convert`."""

from pathlib import Path
from typing import Annotated

import typer

from mccli.cli.common import Result, command
from mccli.cli.reading import DataArgument, ReadingFlags
from mccli.cli.writing import WritingFlags


@command
def convert(
    data: DataArgument,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="A .parquet or .csv file, or - for stdout.")
    ],
    reading: ReadingFlags,
    writing: WritingFlags,
) -> Result:
    """Write ratings as a clean Parquet or CSV table.

    Rows are sorted by user and item, and duplicates are merged.

    Example:
      mccli data convert survey.xlsx -o ratings.parquet
    """
    from mccli.data.read import read_ratings
    from mccli.data.write import refuse_overwrite, table_format, write_ratings
    from mccli.files import check_writable

    table_format(output)
    check_writable(output)
    if output != "-":
        refuse_overwrite(data, [Path(output)])
    ratings = read_ratings(data, reading.options())
    write_ratings(ratings, output, writing.options())
    counts = {"ratings": len(ratings), "users": ratings.shape[0], "items": ratings.shape[1]}
    return Result({**counts, "duplicates": ratings.duplicates, "skipped": ratings.skipped, "output": output})
