"""The climate files of Bahadori, Yu and Liu: MATLAB 5, with the cell array `series` and `locations`."""

import re
from typing import Any

import numpy as np
import pyarrow as pa

from mccli.data import from_numpy
from mccli.errors import InputError
from mccli.io.readers.collect import Collector
from mccli.io.readers.matrices import add_entries
from mccli.io.readers.source import Source, library_errors
from mccli.runtime import Array, events

FILE_NAME = r"climateP\d+\.mat"


def is_climate(source: Source) -> bool:
    return re.fullmatch(FILE_NAME, source.filename, re.IGNORECASE) is not None


def _variable(source: Source, name: str) -> Any:
    from scipy.io import loadmat

    with library_errors(source.name):
        found = loadmat(source.on_disk().path, variable_names=[name]).get(name)
    if found is None:
        raise InputError(f"{source.name} has no variable {name}.", "Give the published file, or a CSV file.")
    return found


def _matrix(source: Source, name: str, value: Any) -> Array:
    if not (isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "fiu"):
        raise InputError(f"{source.name}: {name} is not a matrix of numbers.", "Give the published file.")
    return value.astype(np.float64)


def read_series(source: Source, into: Collector) -> None:
    """The series that `--sheet` numbers from 1, with places down and months across."""
    series, number = np.ravel(_variable(source, "series")), into.options.sheet or "1"
    if number not in map(str, range(1, len(series) + 1)):
        raise InputError(f"{source.name} has no series {number}.", f"Give --sheet from 1 to {len(series)}.")
    values = _matrix(source, f"series {number}", series[int(number) - 1])
    events.note(f"{source.name}: series {number}, with places down and months across, numbered from 0.")
    cells = np.nonzero(~np.isnan(values))
    into.begin()
    add_entries(source.name, list(cells), values[cells], into)


def locations(source: Source) -> pa.Table:
    """Each place's latitude and longitude. The places are in America, where a longitude passes 90."""
    angles = _matrix(source, "locations", _variable(source, "locations"))
    if angles.shape[1] != 2:
        raise InputError(f"{source.name}: locations does not have two columns.", "Give the published file.")
    latitude, longitude = angles.T[:: -1 if np.abs(angles[:, 0]).max(initial=0) > 90 else 1].copy()
    columns = (np.arange(len(angles)), latitude, longitude)
    return pa.table([*map(from_numpy, columns)], ["user", "latitude", "longitude"])
