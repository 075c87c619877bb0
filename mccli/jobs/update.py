"""`update`: new ratings folded into a model, without a full fit."""

from collections.abc import Sequence
from typing import Any

from mccli.datasets import find_data
from mccli.io import Input, ReadOptions, paths_of, read_ratings
from mccli.model import Model, load_model, save_model
from mccli.runtime import PathLike, check_not_input, check_writable, locked
from mccli.training import update


def update_model(old: Model, data: Sequence[Input], reading: ReadOptions) -> tuple[Model, dict[str, Any]]:
    """The new model, and the figures of `mccli update`."""
    ratings = read_ratings(find_data(data), reading.like(old.modes))
    new = update(old, ratings)
    return new, {
        "method": new.method,
        "ratings": len(ratings),
        "users": new.shape[0],
        "items": new.shape[1],
        "new_users": new.shape[0] - old.shape[0],
        "new_items": new.shape[1] - old.shape[1],
    }


def update_file(
    model: PathLike, data: Sequence[Input], output: PathLike, reading: ReadOptions
) -> dict[str, Any]:
    """Update the model at one path and save it at another, or the same, under that one's lock."""
    check_writable(output, table=False)
    check_not_input(output, paths_of(data))
    with locked(output):
        new, figures = update_model(load_model(model), data, reading)
        save_model(new, output)
    return figures | {"output": output}
