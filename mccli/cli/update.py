"""`mccli update`."""

from typing import Annotated

import typer

from mccli.cli.common import ModelArgument, Result, command
from mccli.cli.reading import DataArgument, ReadingFlags
from mccli.files import check_not_input, check_writable
from mccli.locks import locked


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
    from mccli.data.read import read_ratings
    from mccli.model.store import load_model, save_model
    from mccli.workflows import update as workflow

    check_writable(output, table=False)
    check_not_input(output, data)
    with locked(output):
        old = load_model(model)
        ratings = read_ratings(data, reading.options().like(old.modes))
        new = workflow.update(old, ratings)
        save_model(new, output)
    return Result(
        {
            "method": new.method,
            "ratings": len(ratings),
            "users": new.shape[0],
            "items": new.shape[1],
            "new_users": new.shape[0] - old.shape[0],
            "new_items": new.shape[1] - old.shape[1],
            "output": output,
        }
    )
