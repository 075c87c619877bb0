"""A paper's results as Parquet, as Markdown, and as convergence plots."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mccli.evaluation import svg
from mccli.io import write_table
from mccli.reproduce.experiments import ROLES, Table
from mccli.reproduce.markdown import paper_page, summary
from mccli.reproduce.outcome import Outcome
from mccli.runtime import atomic_file

_NUMBERS = ["rank", *(name + end for name in ("published", *ROLES) for end in ("", "_std"))]
_TYPES = dict.fromkeys(_NUMBERS, pa.float64()) | {"repeats": pa.int64(), "converged": pa.bool_()}
_FLOOR = 1e-7  # float32 tells no smaller shares of an objective apart


def _curves(table: Table, outcomes: Sequence[Outcome]) -> dict[str, list[float]]:
    named = {}
    for each in outcomes:
        for role, end in (("ours", ""), ("baseline", f", {table.baseline_name}")):
            if (runs := each.runs.get(role)) and runs[0]["curve"]:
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


def _write_text(path: Path, text: str) -> Path:
    with atomic_file(path) as temporary:
        temporary.write_text(text, "utf-8")
    return path


def write_paper(outcomes: Sequence[Outcome], folder: Path, stem: str) -> list[Path]:
    """Write STEM.md, STEM.parquet, and STEM-TABLE.svg for each table with curves. Returns their paths."""
    files = [_write_text(folder / f"{stem}.md", paper_page(outcomes))]
    for table in outcomes[0].paper.tables:
        if curves := _curves(table, [each for each in outcomes if each.table is table]):
            files.append(
                _write_text(folder / f"{stem}-{table.name}.svg", svg(table.name, _draw, table.title, curves))
            )
    records = [each.record() for each in outcomes]
    schema = pa.schema([(name, _TYPES.get(name, pa.string())) for name in records[0]])
    write_table(pa.Table.from_pylist(records, schema), folder / f"{stem}.parquet")
    return [*files, folder / f"{stem}.parquet"]


def write_summary(outcomes: Sequence[Outcome], folder: Path, ending: str) -> Path:
    """Write the summary of several papers, whose files' stems have this `ending`."""
    return _write_text(folder / f"summary{ending}.md", summary(outcomes, f"{ending}.md"))
