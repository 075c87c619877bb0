"""Publish a model as an output folder: its export, and with `complete` the model and recommendations."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mccli.backends import LOCAL, Backend
from mccli.errors import InputError
from mccli.io import WriteOptions, write_tables
from mccli.jobs.list_spec import ListSpec
from mccli.model import (
    MODEL_FILE,
    SUMMARY_FILE,
    Model,
    as_model,
    load_model,
    read_summary,
    save_model,
    summary,
    table_names,
    write_export,
)
from mccli.runtime import PathLike, atomic_folder, check_folder, events, locked, plain, recover, resolved

RECOMMENDATIONS_FILE = "recommendations.parquet"


def last_run(previous: Mapping[str, Any] | None) -> dict[str, Any]:
    """What `complete` recorded in a model.json, under `run`: its hashes, and the sizes of its other files."""
    run = (previous or {}).get("run")
    return run if isinstance(run, dict) and isinstance(run.get("files"), dict) else {"files": {}}


def carried_over(previous: Mapping[str, Any] | None, model: Model) -> dict[str, Any]:
    """The record of a folder that gets `model` from another command than `complete`.

    It keeps what the default gates go by. --skip-unchanged must not take another model for the folder's own.
    """
    run = {key: value for key, value in last_run(previous).items() if key not in ("files", "lists")}
    return run if _describes(previous, model) else run | {"inputs": None}


def _describes(previous: Mapping[str, Any] | None, model: Model) -> bool:
    figures = plain(summary(model)).items()
    return all((previous or {}).get(key) == value for key, value in figures if key != "mccli_version")


@contextmanager
def locked_folder(path: PathLike) -> Iterator[None]:
    """Lock an output folder, and tidy up after a run that was killed in it."""
    folder = resolved(path)
    # The lock lies beside the folder. Where nothing can be written there, the model's own lock serves.
    with locked(folder / MODEL_FILE if folder.is_dir() and not os.access(folder.parent, os.W_OK) else path):
        recover(path)
        yield


def written_files(previous: Mapping[str, Any] | None) -> set[str]:
    """The files that mccli wrote, in a folder whose model.json is `previous`."""
    if previous is None:
        return set()
    others = {MODEL_FILE, RECOMMENDATIONS_FILE} & set(last_run(previous)["files"])
    return {SUMMARY_FILE, *table_names(len(previous["modes"]), previous.get("settings")), *others}


def _is_model(path: Path) -> bool:
    try:
        return path.is_file() and bool(load_model(path))
    except InputError:
        return False


def output_files(
    order: int, with_model: bool, with_lists: bool, settings: Mapping[str, Any] | None = None
) -> list[str]:
    """The files that a run will write, for a model with `order` modes and these `settings`."""
    return [
        SUMMARY_FILE,
        *table_names(order, settings),
        *[MODEL_FILE] * with_model,
        *[RECOMMENDATIONS_FILE] * with_lists,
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
    lists: ListSpec | None = None,
    id_type: str = "auto",
    backend: Backend = LOCAL,
) -> list[str]:
    """Replace the folder `path` with the model, its export and any recommendations. Returns their names."""
    names = output_files(len(model.modes), True, lists is not None, model.training.settings)
    if lists is not None:
        run = {**run, "lists": {"top": lists.top, "rank_by": lists.rank_by or "rating", "seed": lists.seed}}
    with locked_folder(path):
        check_no_clash(path, names)
        with atomic_folder(path, stale=written_files(read_summary(resolved(path)))) as folder:
            save_model(model, folder / MODEL_FILE)
            if lists is not None:
                from mccli.jobs.recommend import recommendation_tables

                write_tables(
                    recommendation_tables(model, lists, None, backend), folder / RECOMMENDATIONS_FILE
                )
            files = {file.name: file.stat().st_size for file in sorted(folder.iterdir())}
            write_export(model, folder, id_type, {"run": {**run, "files": files}})
    return names


def export_model(model: Model | PathLike, path: PathLike, id_type: str = "auto") -> dict[str, Any]:
    """Replace the export in the folder `path`, and return the figures of `mccli export`."""
    model = as_model(model)
    files = _export(model, path, WriteOptions(id_type).id_type)
    return {"method": model.method, "rank": model.rank, "output": os.fspath(path), "files": files}


def _export(model: Model, path: PathLike, id_type: str) -> list[str]:
    check_folder(path, whole=True)
    with locked_folder(path):
        previous = read_summary(resolved(path))
        run, stale, extra = last_run(previous), written_files(previous), {}
        if previous is not None and run["files"]:
            # The folder is one of `complete`, whose model and recommendations must match its export.
            if not _describes(previous, model):
                names = publish(model, path, carried_over(previous, model), None, id_type)
                if RECOMMENDATIONS_FILE in run["files"]:
                    events.note(f"Removed {RECOMMENDATIONS_FILE}, which came from the earlier model.")
                return names
            stale -= set(run["files"])
            extra = {"run": {**run, "inputs": None}}
        names = output_files(len(model.modes), False, False, model.training.settings)
        check_no_clash(path, names)
        with atomic_folder(path, stale) as folder:
            write_export(model, folder, id_type, extra)
    return names
