"""Publish a model as an output folder: its export, and with `complete` the model and recommendations."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mccli import events
from mccli.data.write import WriteOptions
from mccli.errors import InputError
from mccli.files import PathLike, resolved
from mccli.folders import atomic_folder, check_folder, recover
from mccli.locks import locked
from mccli.model.export import SUMMARY_FILE, read_summary, summary, table_names, write_export
from mccli.model.model import Model
from mccli.model.store import MODEL_FILE, load_model, save_model
from mccli.plain import plain

if TYPE_CHECKING:
    from mccli.cluster.cluster import Cluster

RECOMMENDATIONS_FILE = "recommendations.parquet"


def last_run(previous: Mapping[str, Any] | None) -> dict[str, Any]:
    """What `complete` recorded in a model.json, under `run`: its hashes, and the sizes of its other files."""
    run = (previous or {}).get("run")
    return run if isinstance(run, dict) and isinstance(run.get("files"), dict) else {"files": {}}


def written_files(previous: Mapping[str, Any] | None) -> set[str]:
    """The files that mccli wrote, in a folder whose model.json is `previous`."""
    if previous is None:
        return set()
    others = {MODEL_FILE, RECOMMENDATIONS_FILE} & set(last_run(previous)["files"])
    return {SUMMARY_FILE, *table_names(len(previous["modes"])), *others}


def _is_model(path: Path) -> bool:
    try:
        return path.is_file() and bool(load_model(path))
    except InputError:
        return False


def output_files(order: int, with_model: bool, top: int | None) -> list[str]:
    """The files that a run will write, for a model with `order` modes."""
    return [
        SUMMARY_FILE,
        *table_names(order),
        *[MODEL_FILE] * with_model,
        *[RECOMMENDATIONS_FILE] * bool(top),
    ]


def check_no_clash(path: PathLike, names: Collection[str]) -> None:
    """Refuse to replace a file that is not ours, such as the user's own users.parquet."""
    folder = resolved(path)
    ours = written_files(read_summary(folder))
    for name in names:
        foreign = name not in ours or (folder / name).is_dir()
        if (
            foreign
            and os.path.lexists(folder / name)
            and not (name == MODEL_FILE and _is_model(folder / name))
        ):
            raise InputError(
                f"{Path(path) / name} would be replaced, but it is not part of an earlier output.",
                "Move it away, or give -o another folder.",
            )


def publish(
    model: Model,
    path: PathLike,
    run: Mapping[str, Any],
    top: int | None = None,
    id_type: str = "auto",
    cluster: "Cluster | None" = None,
    rank_by: str = "rating",
) -> list[str]:
    """Replace the folder `path` with the model, its export and any recommendations. Returns their names."""
    names = output_files(len(model.modes), True, top)
    with locked(path):
        recover(path)
        check_no_clash(path, names)
        with atomic_folder(path, stale=written_files(read_summary(resolved(path)))) as folder:
            save_model(model, folder / MODEL_FILE)
            if top and cluster is not None:
                from mccli.workflows.cluster_scoring import write_recommendations_on

                write_recommendations_on(cluster, model, folder / RECOMMENDATIONS_FILE, top, id_type, rank_by)
            elif top:
                from mccli.workflows.recommend import write_recommendations

                write_recommendations(
                    model, folder / RECOMMENDATIONS_FILE, top, WriteOptions(id_type), rank_by
                )
            files = {file.name: file.stat().st_size for file in sorted(folder.iterdir())}
            write_export(model, folder, id_type, {"run": {**run, "files": files}})
    return names


def export_model(model: Model, path: PathLike, id_type: str = "auto") -> list[str]:
    """Replace the export in the folder `path`. Returns the names of the files written."""
    check_folder(path, whole=True)
    with locked(path):
        recover(path)
        previous = read_summary(resolved(path))
        run, stale, extra = last_run(previous), written_files(previous), {}
        if previous is not None and run["files"]:
            # The folder is one of `complete`, whose model and recommendations must match its export.
            if any(previous.get(key) != value for key, value in plain(summary(model)).items()):
                names = publish(model, path, {}, None, id_type)
                if RECOMMENDATIONS_FILE in run["files"]:
                    events.note(f"Removed {RECOMMENDATIONS_FILE}, which came from the earlier model.")
                return names
            stale -= set(run["files"])
            extra = {"run": {**run, "inputs": None}}
        names = output_files(len(model.modes), False, None)
        check_no_clash(path, names)
        with atomic_folder(path, stale) as folder:
            write_export(model, folder, id_type, extra)
    return names
