"""What `complete` tells a person: its figures, what they mean, and a command to try next."""

import shlex
from collections.abc import Mapping
from typing import Any

from mccli.cli.display import listing

_LEFT_OUT = ("reason", "skipped")


def _meaning(figures: Mapping[str, Any]) -> list[str]:
    error, baseline = figures.get("valid_rmse"), figures.get("baseline_rmse")
    if error is None or not baseline:
        return []
    change = f"{abs(error / baseline - 1):.1%} {'below' if error <= baseline else 'above'}"
    return [f"On held-out ratings, the error is {change} that of the baseline, the mean plus biases."]


def summary(figures: Mapping[str, Any], item_features: str | None) -> list[str]:
    """The lines for the figures of a run, which may have had a file of `item_features`."""
    shown = {name: value for name, value in figures.items() if name not in _LEFT_OUT}
    command = ["mccli", "report", figures["output"], "-o", "report.html"]
    return [*listing(shown), "", *_meaning(figures), f"Next, try: {shlex.join(command)}"]
