"""`mccli data list`."""

from typing import Annotated

import typer

from mccli import datasets
from mccli.cli.common import Result, command
from mccli.cli.display import table


@command
def names(
    word: Annotated[str, typer.Argument(metavar="[WORD]", help="List only the names that contain it.")] = "",
) -> Result:
    """List the datasets that are known by name.

    MCCLI_CATALOGUE names YAML files with datasets of your own. --json adds licences and addresses.

    Example:
      mccli data list amazon-2018
    """
    known = datasets.describe_catalogue(word)
    rows = [{key: dataset[key] for key in ("name", "ratings", "cached", "title")} for dataset in known]
    return Result({"datasets": known}, table(rows) or [f"No dataset's name contains {word}."])
