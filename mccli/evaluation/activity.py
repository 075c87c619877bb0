"""Test error by how many ratings the user gave in training."""

from typing import Any

import numpy as np

from mccli.data import Ratings
from mccli.evaluation.metrics import root_ratio
from mccli.model import Model, cell_domains, coordinates, predict, row_ranges, seen_rows


def error_by_activity(model: Model, test: Ratings) -> list[dict[str, Any]]:
    """A row for each band of activity that has test ratings: 0, 1, 2 to 3, 4 to 7, and so on."""
    coords = coordinates(model, test)
    starts, stops = row_ranges(seen_rows(model), coords[0])
    bands = np.frexp(stops - starts)[1]
    errors = predict(model, coords, cell_domains(model, test)).astype(np.float64) - model.likelihood.targets(
        test.values
    )
    counts, squares = np.bincount(bands), np.bincount(bands, errors**2)
    return [
        {
            "ratings": str(band) if band < 2 else f"{2 ** (band - 1)}–{2**band - 1}",
            "count": int(counts[band]),
            "rmse": root_ratio(squares[band], counts[band]),
        }
        for band in np.flatnonzero(counts).tolist()
    ]
