"""`mccli data info`."""

from typing import Any

from mccli import jobs
from mccli.cli.common import Result, command
from mccli.cli.display import cell, listing, table
from mccli.cli.reading import DataArgument, ReadingFlags

_BAR_WIDTH = 40


def _bars(histogram: list[dict[str, Any]], title: str) -> list[str]:
    most = max(row["count"] for row in histogram)
    return table(
        {
            title: row["low"] if row["low"] == row["high"] else f"{cell(row['low'])} to {cell(row['high'])}",
            "count": row["count"],
            "": "#" * round(_BAR_WIDTH * row["count"] / most),
        }
        for row in histogram
    )


@command
def info(data: DataArgument, reading: ReadingFlags) -> Result:
    """Describe ratings: counts, density, scale and a histogram.

    A cold user or item has fewer than 5 ratings.

    Example:
      mccli data info ratings.csv
    """
    figures = jobs.describe_ratings(data, reading.options())
    hidden = ("histogram",) if len(figures["modes"]) > 2 else ("histogram", "modes")
    shown = {key: v for key, v in figures.items() if key not in hidden and v is not None and v is not False}
    title = "strength" if figures["feedback"] == "implicit" else "rating"
    return Result(figures, [*listing(shown), "", *_bars(figures["histogram"], title)])
