"""Neighbours among places on the Earth, by the Haversine distance in kilometres."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from mccli.data import Features, to_numpy
from mccli.errors import InputError
from mccli.graphs.neighbours import Neighbours
from mccli.graphs.points import nearest_among
from mccli.runtime import Array, events, listed, plain_name, shown

EARTH_RADIUS_KM = 6371.0
# Each coordinate's column names, and the largest angle. Longitudes may also run from 0 to 360.
_COORDINATES = ((("latitude", "lat"), 90), (("longitude", "lon", "lng", "long"), 360))


def _radians(features: Features, names: tuple[str, ...], most: int) -> Array:
    titles = features.table.column_names
    title = next((title for title in titles if plain_name(title) in names), None)
    if title is None:
        raise InputError(
            f"The Haversine distance needs a column {names[0]}; these are {listed([*map(shown, titles)])}.",
            "Give a table of ids with the columns latitude and longitude, in degrees.",
        )
    column = features.table[title].combine_chunks()
    fix = f"Give decimal degrees from -{most} to {most}."
    if not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
        raise InputError(f"The column {shown(title)} does not hold numbers.", fix)
    degrees = to_numpy(column.cast(pa.float64(), safe=False), np.nan)
    if (beyond := np.abs(degrees) > most).any():
        raise InputError(
            f"The column {shown(title)} holds {degrees[beyond][0]:g}, which is no {names[0]}.", fix
        )
    return np.radians(degrees)


def nearest_places(features: Features, count: int, search: str = "auto", seed: int = 0) -> Neighbours:
    """The `count` nearest other places of each row of `features`, with squared distances in km².

    The straight line through the globe grows with the distance along it, so it finds the same neighbours.
    """
    latitude, longitude = (_radians(features, names, most) for names, most in _COORDINATES)
    known = np.isfinite(latitude + longitude)
    if not known.all():
        events.warn(f"{np.sum(~known):,} places lack a coordinate, so they get no neighbours.")
    flat = np.cos(latitude)
    points = np.column_stack([flat * np.cos(longitude), flat * np.sin(longitude), np.sin(latitude)])
    near = nearest_among(points, known, count, search, seed)
    arcs = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(np.sqrt(near.squared) / 2, 1))
    return replace(near, squared=np.where(near.found >= 0, np.square(arcs), np.inf).astype(np.float32))
