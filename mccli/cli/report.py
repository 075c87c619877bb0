"""`mccli report`."""

from typing import Annotated

import typer

from mccli.cli.common import Common, ModelArgument, Result, command
from mccli.cli.evaluate import ListFlags, TestArgument, read_test
from mccli.cli.reading import ReadingFlags
from mccli.errors import InputError
from mccli.files import check_not_input, check_writable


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
    from mccli.model.store import load_model
    from mccli.workflows.evaluate import write_report

    if not output.lower().endswith((".html", ".htm")):
        raise InputError(f"The report is an HTML page, so it cannot be {output}.", "End -o in .html.")
    check_writable(output)
    check_not_input(output, [model, *(test or ())])
    loaded = load_model(model)
    figures = write_report(
        loaded, output, read_test(loaded, test, reading), lists.top, lists.relevant, common.seed
    )
    return Result({"output": output, **figures}, [f"Wrote {output}."])
