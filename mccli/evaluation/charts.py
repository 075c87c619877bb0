"""The report's charts, each as inline SVG. The same model always gives the same text."""

import io
import logging
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from mccli.evaluation.markup import printable
from mccli.runtime import Array

Rows = Sequence[Mapping[str, Any]]

_STYLE = {
    "font.size": 9,
    "svg.fonttype": "none",
    "text.parse_math": False,  # A name such as $x$ is text.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e8eb",
    "legend.frameon": False,
}
_MOST_POINTS = 1000
_MOST_LABELS = 8


def svg(name: str, draw: Callable[..., None], *arguments: Any) -> str:
    """The chart that `draw(axes, *arguments)` draws. `name` keeps its element ids apart from others'."""
    # Under cron matplotlib may have no folder for its font cache. It copes, but says so on stderr.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    from matplotlib import style
    from matplotlib.figure import Figure

    text = io.StringIO()
    with style.context(["default", _STYLE | {"svg.hashsalt": name}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text.
        figure = Figure((5.2, 3.0), layout="constrained")
        draw(figure.add_subplot(), *arguments)
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return "<svg" + "\n".join(map(printable, text.getvalue().partition("<svg")[2].split("\n")))


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _log_if_wide(axes: Any, side: str, values: Sequence[float]) -> None:
    if min(values) > 0 and max(values) > 20 * min(values):
        axes.set(**{f"{side}scale": "log"})
        axis = getattr(axes, f"{side}axis")
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    elif all(isinstance(value, int) for value in values):
        axes.locator_params(side, integer=True, min_n_ticks=1)


def tuning(axes: Any, trials: Rows) -> None:
    """Validation error against the setting that varied most, or else against the trial's number."""
    settings = [{**trial.get("settings", {}), "rank": trial.get("rank")} for trial in trials]
    numeric = [name for name in settings[0] if all(is_number(each.get(name)) for each in settings)]
    spreads = {name: len({each[name] for each in settings}) for name in numeric}
    name = max(spreads, key=spreads.__getitem__) if max(spreads.values(), default=0) > 1 else "trial"
    places = [each.get(name, number) for number, each in enumerate(settings, 1)]
    errors = [trial["valid_rmse"] for trial in trials]
    best = int(np.argmin(errors))
    one_path = len(set(places)) == len(places) and sorted(places) in (places, places[::-1])
    axes.plot(places, errors, "o-" if one_path else "o", markersize=4)
    axes.plot(places[best], errors[best], "o", color="C1", markersize=8)
    axes.annotate("best", (places[best], errors[best]), (0, 7), textcoords="offset points", ha="center")
    axes.set(xlabel=name, ylabel="validation RMSE")
    _log_if_wide(axes, "x", places)


def convergence(axes: Any, rows: Rows, names: Sequence[str]) -> None:
    """A curve over the iterations for each of `names`, all of which some row has, and for each chain."""
    chains: dict[Any, list[Mapping[str, Any]]] = {}
    for row in rows:
        chains.setdefault(row.get("chain"), []).append(row)
    values: list[float] = []
    for name, (chain, own) in product(names, chains.items()):
        before = own[0]["iteration"] - 1 if len(chains) > 1 else 0
        if points := [(row["iteration"] - before, row[name]) for row in own if is_number(row.get(name))]:
            points = [*points[: -1 : len(points) // _MOST_POINTS + 1], points[-1]]
            label = name.replace("_", " ") + (f", chain {chain}" if len(chains) > 1 else "")
            label = label if len(axes.lines) < _MOST_LABELS else None
            axes.plot(*zip(*points, strict=True), ".-" if len(points) < 30 else "-", label=label)
            values += [float(value) for _, value in points]
    axes.set(xlabel="sweep of its chain" if len(chains) > 1 else "iteration")
    axes.locator_params("x", integer=True, min_n_ticks=1)
    axes.legend()
    _log_if_wide(axes, "y", values)


def activity(axes: Any, bands: Rows) -> None:
    """Test error for each band of user activity, with the number of test ratings on its bar."""
    bars = axes.bar(range(len(bands)), [band["rmse"] or 0 for band in bands])
    axes.bar_label(bars, [f"{band['count']:,}" for band in bands], fontsize=7)
    axes.set_xticks(range(len(bands)), [band["ratings"] for band in bands], rotation=35, ha="right")
    axes.set(xlabel="the user's training ratings", ylabel="test RMSE")
    axes.margins(y=0.1)
    axes.grid(False, axis="x")


def spectra(axes: Any, named: Sequence[tuple[str, Array]]) -> None:
    """Each term's singular values."""
    lines = [axes.plot(np.arange(1, len(values) + 1), values, ".-")[0] for _, values in named]
    axes.legend(lines, [name[:40] for name, _ in named], ncols=1 + len(named) // 7)
    axes.set(xlabel="component", ylabel="singular value")
    _log_if_wide(axes, "y", [float(value) for _, values in named for value in values])
    axes.locator_params("x", integer=True, min_n_ticks=1)


def histogram(axes: Any, biases: Array) -> None:
    """How the biases of one mode are spread."""
    axes.hist(biases.astype(np.float64), bins=min(40, math.isqrt(len(biases)) + 1))
    axes.set(xlabel="bias", ylabel="ids")
    axes.locator_params("y", integer=True)
