"""A row with its finished runs, and the figures that follow from them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mccli.reproduce.experiments import ROLES, Paper, Row, Table
from mccli.reproduce.runs import Run
from mccli.reproduce.verdicts import NOT_RUN, WORSE, mean_and_spread, published_figure, verdict


@dataclass(frozen=True)
class Outcome:
    """`runs` has the finished repeats of each of the row's recipes, and `command` would make them."""

    paper: Paper
    table: Table
    row: Row
    runs: Mapping[str, Sequence[Run]]
    command: str

    def _values(self, role: str, metric: str) -> list[float]:
        """A role's figures, on no more repeats than ours, so that all are of the same data."""
        runs = self.runs.get(role, ())[: len(self.runs["ours"])]
        return [value for run in runs if (value := run["figures"].get(metric)) is not None]

    def record(self) -> dict[str, Any]:
        """A line of the Parquet table. `settings` are those of the first repeat, as JSON."""
        row, runs = self.row, self.runs["ours"]
        values = {role: self._values(role, row.metric) for role in ROLES}
        values = {role: own if len(own) == len(values["ours"]) else [] for role, own in values.items()}
        rivals = [values[role] for role in ("baseline", "second_baseline") if role in self.runs]
        found = verdict(row, values["ours"], rivals, self.paper.repeats)
        pairs: dict[str, Any] = {
            "published": published_figure(row.published) if row.published else (None, None)
        }
        pairs |= {role: mean_and_spread(values[role]) for role in ROLES}
        return {
            "paper": self.paper.name,
            "table": self.table.name,
            "experiment": row.name,
            "metric": row.metric,
            **{name + end: pair[at] for name, pair in pairs.items() for at, end in enumerate(("", "_std"))},
            "repeats": len(values["ours"]),
            "verdict": found,
            "rank": mean_and_spread(self._values("ours", "rank"))[0],
            "converged": all(run["converged"] for run in runs) if runs else None,
            "settings": json.dumps(runs[0]["settings"]) if runs else None,
            "cause": row.cause or None if found == WORSE else None,
            "command": self.command if found == NOT_RUN else None,
        }
