"""A paper's results as Parquet, as Markdown, and as convergence plots."""

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mccli.evaluation import svg
from mccli.io import write_table
from mccli.reproduce.experiments import Paper, Row, Table
from mccli.reproduce.runs import Run
from mccli.reproduce.verdicts import NOT_RUN, WORSE, mean_and_spread, published_figure, verdict
from mccli.runtime import atomic_file

_NUMBERS = ("published", "published_std", "ours", "ours_std", "baseline", "baseline_std", "rank")
_TYPES = dict.fromkeys(_NUMBERS, pa.float64()) | {"repeats": pa.int64(), "converged": pa.bool_()}
_FLOOR = 1e-7  # float32 tells no smaller shares of an objective apart


@dataclass(frozen=True)
class Outcome:
    """A row with its finished runs, and the command that would make them."""

    paper: Paper
    table: Table
    row: Row
    ours: Sequence[Run]
    baseline: Sequence[Run]
    command: str

    def record(self) -> dict[str, Any]:
        """A line of the Parquet table. `settings` are those of the first repeat, as JSON."""
        row = self.row
        ours, baseline = (_values(runs, row.metric) for runs in (self.ours, self.baseline))
        found = verdict(row, ours, baseline, self.paper.repeats)
        pairs = {
            "published": published_figure(row.published) if row.published else (None, None),
            "ours": mean_and_spread(ours),
            "baseline": mean_and_spread(baseline),
        }
        return {
            "paper": self.paper.name,
            "table": self.table.name,
            "experiment": row.name,
            "metric": row.metric,
            **{name + end: pair[at] for name, pair in pairs.items() for at, end in enumerate(("", "_std"))},
            "repeats": len(ours),
            "verdict": found,
            "rank": mean_and_spread(_values(self.ours, "rank"))[0],
            "converged": all(run["converged"] for run in self.ours) if ours else None,
            "settings": json.dumps(self.ours[0]["settings"]) if ours else None,
            "cause": row.cause or None if found == WORSE else None,
            "command": self.command if found == NOT_RUN else None,
        }


def _values(runs: Sequence[Run], metric: str) -> list[float]:
    return [value for run in runs if (value := run["figures"].get(metric)) is not None]


def _shown(mean: float | None, spread: float | None) -> str:
    """Four decimals, or more where fewer than three digits would be left."""
    if mean is None:
        return ""
    if 0 < abs(mean) < 1e-4:
        return f"{mean:.1e}" + ("" if spread is None else f" ± {spread:.1e}")
    places = 0 if abs(mean) >= 10 else 5 if 0 < abs(mean) < 0.01 else 4
    return f"{mean:.{places}f}" + ("" if spread is None else f" ± {spread:.{places}f}")


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 118, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def _section(table: Table, outcomes: Sequence[Outcome]) -> Iterator[str]:
    """The paragraphs of one table. A column that is empty throughout is left out."""
    records = [outcome.record() for outcome in outcomes]
    published = [
        each.row.published or ("beats the baseline" if each.row.claimed else "") for each in outcomes
    ]
    columns = {
        "experiment": [record["experiment"] for record in records],
        "metric": [f"`{record['metric']}`" for record in records],
        "published": published,
        "ours": [_shown(record["ours"], record["ours_std"]) for record in records],
        f"baseline: {table.baseline_name}": [_shown(r["baseline"], r["baseline_std"]) for r in records],
        "rank": ["" if record["rank"] is None else f"{record['rank']:.0f}" for record in records],
        "repeats": [str(record["repeats"] or "") for record in records],
        "verdict": [record["verdict"] for record in records],
    }
    cells = [[name, "---", *values] for name, values in columns.items() if any(values)]
    yield f"### {table.title}" + (f" ({table.source})" if table.source else "")
    yield _wrapped(table.note)
    yield "\n".join("| " + " | ".join(line) + " |" for line in zip(*cells, strict=True))
    remarks: dict[str, dict[str, None]] = {}
    for record in records:
        if record["verdict"] == WORSE:
            remarks.setdefault(record["cause"] or "No cause was found.", {})[record["experiment"]] = None
    lines = [_wrapped(f"- Worse ({'; '.join(names)}): {cause}", "  ") for cause, names in remarks.items()]
    lines += [f"- To run: `{command}`" for command in dict.fromkeys(r["command"] for r in records) if command]
    if lines:
        yield "\n".join(lines)


def _curves(table: Table, outcomes: Sequence[Outcome]) -> dict[str, list[float]]:
    named = {}
    for each in outcomes:
        for runs, end in ((each.ours, ""), (each.baseline, f", {table.baseline_name}")):
            if runs and runs[0]["curve"]:
                named[each.row.name + end] = runs[0]["curve"]
    return named


def _draw(axes: Any, title: str, curves: Mapping[str, Sequence[float]]) -> None:
    """Each objective's excess over its own lowest value, so that different objectives share the axes."""
    for name, curve in curves.items():
        excess = (np.array(curve) - min(curve)) / (abs(min(curve)) or 1)
        axes.semilogy(np.arange(1, len(curve) + 1), excess.clip(min=_FLOOR), label=name)
    axes.set(title=title, xlabel="iteration", ylabel="objective over its lowest, minus 1")
    axes.locator_params("x", integer=True, min_n_ticks=1)
    axes.legend(fontsize=7)


def write_paper(outcomes: Sequence[Outcome], folder: Path, stem: str) -> list[Path]:
    """Write STEM.md, STEM.parquet, and STEM-TABLE.svg for each table with curves. Returns their paths."""
    paper, texts = outcomes[0].paper, {}
    paragraphs = [f"## {paper.title}", _wrapped(paper.citation)]
    for table in paper.tables:
        own = [each for each in outcomes if each.table is table]
        paragraphs += _section(table, own)
        if curves := _curves(table, own):
            texts[folder / f"{stem}-{table.name}.svg"] = svg(table.name, _draw, table.title, curves)
    texts = {folder / f"{stem}.md": "\n\n".join(paragraphs) + "\n", **texts}
    for path, text in texts.items():
        with atomic_file(path) as temporary:
            temporary.write_text(text, "utf-8")
    records = [each.record() for each in outcomes]
    schema = pa.schema([(name, _TYPES.get(name, pa.string())) for name in records[0]])
    write_table(pa.Table.from_pylist(records, schema), folder / f"{stem}.parquet")
    return [*texts, folder / f"{stem}.parquet"]
