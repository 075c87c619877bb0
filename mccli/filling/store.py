"""The file of a table's model: a zip of JSON and Parquet. docs/filling.md lists its members."""

import json
import zipfile
from dataclasses import astuple

import numpy as np
import pyarrow as pa

from mccli.data import IdIndex, whole
from mccli.errors import InputError
from mccli.filling.blend import Blend, Member
from mccli.filling.filler import TableModel
from mccli.filling.mixture import Mixture
from mccli.filling.warp import Warp
from mccli.model import (
    RESTORE,
    TABLE_MEMBER,
    ArchiveWriter,
    Model,
    load_model,
    model_path,
    parse_table,
    parse_values,
    save_model,
)
from mccli.runtime import Array, PathLike, atomic_file

_FORMAT_VERSION = 1


def save_filler(model: TableModel | Model, path: PathLike) -> None:
    """Write either kind of model, whole or not at all."""
    if isinstance(model, Model):
        save_model(model, path)
        return
    members = model.blend.members
    description = {
        "format_version": _FORMAT_VERSION,
        "named": model.named,
        "one_scale": model.one_scale,
        "members": [{"warped": member.warped, "weight": member.weight} for member in members],
    }
    with atomic_file(path) as temporary, ArchiveWriter(temporary, "w") as archive:
        archive.write_json(TABLE_MEMBER, description)
        archive.write_table("columns", pa.Table.from_arrays([model.columns.labels], ["id"]))
        archive.write_values("warp", np.float64, astuple(model.blend.warp))
        for number, member in enumerate(members):
            for name, array in vars(member.mixture).items():
                archive.write_values(f"members/{number}/{name}", np.float64, [array])


def _read(archive: zipfile.ZipFile, name: str) -> TableModel:
    def values(member: str, *shape: int) -> Array:
        return parse_values(archive.read(f"{member}.parquet"), np.float64).reshape(shape)

    description = json.loads(archive.read(TABLE_MEMBER))
    if (version := description["format_version"]) > _FORMAT_VERSION:
        raise InputError(
            f"The model {name} has format {version}; this mccli reads up to {_FORMAT_VERSION}.",
            "Upgrade mccli, or save the model again with this version.",
        )
    columns = IdIndex(whole(parse_table(archive.read("columns.parquet"))["id"]))
    members, width = [], len(columns)
    for number, entry in enumerate(description["members"]):
        log_weights = values(f"members/{number}/log_weights", -1)
        means = values(f"members/{number}/means", len(log_weights), width)
        precisions = values(f"members/{number}/precisions", len(log_weights), width, width)
        members.append(Member(Mixture(means, precisions, log_weights), entry["warped"], entry["weight"]))
    blend = Blend(Warp(*values("warp", 5, width)), tuple(members))
    return TableModel(blend, columns, description["named"], description["one_scale"])


def load_filler(path: PathLike) -> TableModel | Model:
    """Read a model that `fill` saved, or any other."""
    file = model_path(path)
    try:
        archive = zipfile.ZipFile(file)
    except (OSError, zipfile.BadZipFile):
        return load_model(path)  # which says what is wrong
    with archive:
        if TABLE_MEMBER not in archive.namelist():
            return load_model(path)
        try:
            return _read(archive, str(file))
        except (InputError, MemoryError):
            raise
        except Exception as error:  # zipfile, json and Arrow each have several ways to say so.
            raise InputError(f"The model {file} is cut short or damaged.", RESTORE) from error
