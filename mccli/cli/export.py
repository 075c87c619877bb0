"""`mccli export`."""

from typing import Annotated

import typer

from mccli.cli.common import ModelArgument, Result, command
from mccli.cli.writing import ParquetFlags


@command
def export(
    model: ModelArgument,
    output: Annotated[str, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")],
    writing: ParquetFlags,
) -> Result:
    """Write a model as users.parquet, items.parquet and model.json.

    From these files alone, prediction = clip(link(global_mean + user.bias + item.bias + user.factors .
    item.factors)). A tensor has two tables for each mode.

    Example:
      mccli export model.mcm -o factors
    """
    from mccli.model.store import load_model
    from mccli.workflows.publish import export_model

    loaded = load_model(model)
    files = export_model(loaded, output, writing.options().id_type)
    return Result({"method": loaded.method, "rank": loaded.rank, "output": output, "files": files})
