"""`mccli report`."""

from dataclasses import asdict
from typing import Annotated

import typer

from mccli import jobs
from mccli.cli.common import Common, ModelArgument, Result, command
from mccli.cli.evaluate import ListFlags, TestArgument
from mccli.cli.reading import ReadingFlags


@command
def report(
    model: ModelArgument,
    test: TestArgument = None,
    *,
    output: Annotated[str, typer.Option("--output", "-o", metavar="FILE.html", help="The page to write.")],
    lists: ListFlags,
    reading: ReadingFlags,
    common: Common,
) -> Result:
    """Write one self-contained HTML page on a model: metrics, curves, spectrum, biases and terms.

    Example:
      mccli report model.mcm test.csv -o report.html
    """
    figures = jobs.write_report(
        model, output, test or (), **asdict(lists), seed=common.seed, reading=reading.options()
    )
    return Result(figures, [f"Wrote {output}."])
