"""Putting another model into an output folder, so that its export and its lists stay those of its model."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mccli.data import IdIndex, to_numpy
from mccli.errors import InputError
from mccli.jobs.list_spec import ListSpec
from mccli.jobs.publish import RECOMMENDATIONS_FILE, carried_over, last_run, locked_folder, publish
from mccli.model import (
    MODEL_FILE,
    Model,
    item_counts,
    load_model,
    read_summary,
    save_model,
    seen_rows,
    table_names,
)
from mccli.runtime import PathLike, events, resolved

_INSPECTED_ROWS = 1 << 16


def folder_around(path: PathLike) -> Path | None:
    """The output folder whose model is the file `path`, if there is one."""
    file = resolved(path)
    previous = read_summary(file.parent) if file.name == MODEL_FILE else None
    if previous is None:
        return None
    if MODEL_FILE not in last_run(previous)["files"]:  # `export` may have been pointed at the file's folder.
        try:
            return (
                file.parent if load_model(file).training.fingerprint == previous.get("fingerprint") else None
            )
        except InputError:
            return None
    return file.parent


def _id_type(model: Model, folder: Path) -> str:
    """A folder that has text where the model has integers was written with --id-type string."""
    names = table_names(len(model.ids))
    for index, name in zip(model.ids, names[:: len(names) // len(model.ids)], strict=True):
        with suppress(OSError, pa.ArrowInvalid):
            if (
                pa.types.is_integer(index.labels.type)
                and pq.read_schema(folder / name).types[0] == pa.string()
            ):
                return "string"
    return "auto"


def _evident_lists(folder: Path) -> dict[str, Any]:
    """The length and the order of lists from release 1.0.0, which did not record them."""
    file = pq.ParquetFile(folder / RECOMMENDATIONS_FILE)
    rows = next(file.iter_batches(_INSPECTED_ROWS))
    ranks, model = to_numpy(rows["rank"]), load_model(folder)
    items = IdIndex.in_domains(rows["item"], rows["domain"] if "domain" in rows.schema.names else None)
    counts = item_counts(seen_rows(model), model.shape[1])[model.ids[1].find(items)]
    orders = {"rating": to_numpy(rows["prediction"]), "popular": counts}
    falling = (name for name, keys in orders.items() if (np.diff(keys)[ranks[1:] > 1] <= 1e-5).all())
    return {"top": int(ranks.max()), "rank_by": next(falling, "likely")}


def _lists(model: Model, folder: Path, run: dict[str, Any], id_type: str) -> ListSpec | None:
    if RECOMMENDATIONS_FILE not in run["files"]:
        return None
    with suppress(OSError, KeyError, StopIteration, InputError, pa.ArrowInvalid):
        if len(model.ids) == 2:
            return ListSpec(**(run.get("lists") or _evident_lists(folder)), id_type=id_type)
    events.warn(f"Removed {RECOMMENDATIONS_FILE}, which cannot be made again for this model.")
    return None


def republish(model: Model, path: PathLike) -> list[str]:
    """Replace the folder `path` as `publish` does, with the lists, the id type and the gates that it had."""
    with locked_folder(path):
        folder = resolved(path)
        previous = read_summary(folder)
        id_type = "auto" if previous is None else _id_type(model, folder)
        lists = _lists(model, folder, last_run(previous), id_type)
        return publish(model, path, carried_over(previous, model), lists, id_type)


def save_in_step(model: Model, path: PathLike) -> None:
    """Save a model's file. If that is the model of an output folder, the whole folder is replaced with it."""
    if (folder := folder_around(path)) is None:
        save_model(model, path)
    else:
        republish(model, folder)
