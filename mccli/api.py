"""The Python API: pandas in and out, over the functions that the commands use."""

import os
import tempfile
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyarrow as pa
from threadpoolctl import threadpool_limits

from mccli.data.ids import IdIndex, canonical
from mccli.data.options import ReadOptions
from mccli.data.ratings import Ratings
from mccli.data.read import pairs_from_table, ratings_from_table, read_pairs, read_ratings
from mccli.data.write import ratings_tables
from mccli.errors import InputError
from mccli.files import PathLike, check_writable
from mccli.model.export import summary
from mccli.model.model import Model
from mccli.model.store import load_model, save_model
from mccli.plain import plain
from mccli.workflows.job import Inputs, Request, Sources, fit, read_side
from mccli.workflows.predict import Predictions
from mccli.workflows.publish import export_model

Data: TypeAlias = pd.DataFrame | PathLike

_READING = [item.name for item in fields(ReadOptions)]
_SIDES = ("user_features", "item_features", "user_graph", "item_graph")


def _options(given: dict[str, Any]) -> ReadOptions:
    if unknown := [name for name in given if name not in _READING]:
        raise InputError(f"There is no reading option {unknown[0]}.", f"There are {', '.join(_READING)}.")
    if (modes := given.get("modes")) is not None:
        given["modes"] = tuple(modes.split(",") if isinstance(modes, str) else modes)
    return ReadOptions(**given)


def _table(frame: pd.DataFrame) -> pa.Table:
    """The frame's columns, after any named levels of its index."""
    if all(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = []
    for _, column in frame.items():
        try:
            columns.append(pa.array(column))
        except (pa.ArrowException, OverflowError):  # Mixed or huge values; ids compare as text anyway.
            columns.append(pa.array(column.astype("string")))
    return pa.Table.from_arrays(columns, [str(name) for name in frame.columns])


def _ratings(data: Data, options: ReadOptions) -> Ratings:
    if isinstance(data, pd.DataFrame):
        return ratings_from_table(_table(data), options)
    return read_ratings(os.fspath(data), options)


def _side(given: dict[str, Data]) -> dict[str, Any]:
    """Side frames pass through Parquet files, so that they are understood exactly as files are."""
    import pyarrow.parquet as pq

    with tempfile.TemporaryDirectory() as folder:
        paths: dict[str, Any] = {}
        for name, source in given.items():
            if isinstance(source, pd.DataFrame):
                paths[name] = str(Path(folder, f"{name}.parquet"))
                pq.write_table(_table(source), paths[name])
            elif source is not None:
                paths[name] = os.fspath(source)
        return read_side(Sources((), **paths))


class TrainedModel:
    """A model, as `train` and `load` return it. `info` is what an export has in model.json."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.info: dict[str, Any] = plain(summary(model))

    def __repr__(self) -> str:
        shape = " x ".join(map(str, self._model.shape))
        return f"<mccli {self._model.method} model of {shape}, rank {self._model.rank}>"

    def predict(self, pairs: Data, **reading: Any) -> pd.DataFrame:
        """The table of `mccli predict`: a row for each row of `pairs`, and with a frame's own index."""
        options = _options(reading).like(self._model.modes)
        if isinstance(pairs, pd.DataFrame):
            cells, index = pairs_from_table(_table(pairs), options), pairs.index
        else:
            cells, index = read_pairs(os.fspath(pairs), options), ()
        frame = pa.concat_tables(Predictions(self._model, cells).tables()).to_pandas()
        return frame.set_axis(index) if len(index) == len(frame) else frame

    def recommend(self, users: Iterable[Any] | str | int | None = None, top: int = 10) -> pd.DataFrame:
        """The table of `mccli recommend`: the best unseen items of one user, of several, or of all."""
        from mccli.workflows.recommend import Listing, recommendations

        asked = None
        if users is not None:
            labels = dict.fromkeys(map(str, users if pd.api.types.is_list_like(users) else [users]))  # type: ignore[arg-type]
            asked = IdIndex(canonical(pa.array(labels, pa.string())))
        with threadpool_limits(1, "blas"):
            return recommendations(self._model, Listing(top), asked).to_pandas()

    def save(self, path: PathLike) -> None:
        """Write a .mcm file."""
        check_writable(path, table=False)
        save_model(self._model, path)

    def export(self, folder: PathLike, id_type: str = "auto") -> None:
        """Write the Parquet tables and model.json of `mccli export`."""
        if id_type not in ("auto", "string"):
            raise InputError(f"id_type cannot be {id_type!r}.", "Give auto or string.")
        export_model(self._model, folder, id_type)


def read(source: Data, **reading: Any) -> pd.DataFrame:
    """Ratings as the commands read them, sorted and with repeats merged. Options are the reading flags."""
    return pa.concat_tables(ratings_tables(_ratings(source, _options(reading)))).to_pandas()


def train(
    data: Data,
    method: str | None = None,
    *,
    valid: Data | None = None,
    seed: int = 0,
    scale: tuple[float, float] | str | None = "data",
    **options: Any,
) -> TrainedModel:
    """Tune and fit, as `mccli complete` does.

    `options` are the other flags with underscores: settings such as `rank` and `lambda_`, side tables such
    as `item_features`, and reading options such as `user_col`.
    """
    import scipy.linalg  # noqa: F401  Its BLAS must be loaded before it can be held to one thread.

    from mccli.entries.dataset import Dataset
    from mccli.methods.problem import Side

    reading = _options({name: options.pop(name) for name in _READING if name in options})
    sides = {name: options.pop(name) for name in _SIDES if name in options}
    request = Request(method, options, seed, scale)
    request.check()
    held_out = None if valid is None else _ratings(valid, reading)
    inputs = Inputs(Dataset.of(_ratings(data, reading)), held_out, Side(**_side(sides)))
    with threadpool_limits(1, "blas"):
        return TrainedModel(fit(inputs, request).model)


def load(path: PathLike) -> TrainedModel:
    """Read a .mcm file, or the model in a folder that `mccli complete` wrote."""
    return TrainedModel(load_model(path))
