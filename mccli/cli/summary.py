"""What `complete` tells a person: its figures, what they mean, and a command to try next."""

import shlex
from collections.abc import Mapping
from typing import Any

from mccli.cli.display import listing
from mccli.evaluation import against_baselines

_LEFT_OUT = ("reason", "skipped")
_ERRORS = ("valid_rmse", "baseline_rmse")  # which a model of events does not have


def summary_lines(figures: Mapping[str, Any], item_features: str | None) -> list[str]:
    """The lines for the figures of a run, which may have had a file of `item_features`."""
    hidden = (*_LEFT_OUT, *(_ERRORS if figures["valid_rmse"] is None and "valid_ndcg" in figures else ()))
    shown = {name: value for name, value in figures.items() if name not in hidden}
    command = ["mccli", "report", figures["output"], "-o", "report.html"]
    if item_features not in (None, "-"):
        command += ["--item-features", item_features]
    return [*listing(shown), "", *against_baselines(figures), f"Next, try: {shlex.join(command)}"]
