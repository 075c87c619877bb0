"""A page for each paper, and a summary of them all."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from mccli.reproduce.experiments import Table
from mccli.reproduce.outcome import Outcome
from mccli.reproduce.verdicts import VERDICTS, WORSE, improvement


def _shown(mean: float | None, spread: float | None = None) -> str:
    """Four decimals, or more where fewer than three digits would be left."""
    if mean is None:
        return ""
    if 0 < abs(mean) < 1e-4:
        return f"{mean:.1e}" + ("" if spread is None else f" ± {spread:.1e}")
    places = 0 if abs(mean) >= 10 else 5 if 0 < abs(mean) < 0.01 else 4
    return f"{mean:.{places}f}" + ("" if spread is None else f" ± {spread:.{places}f}")


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 118, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def _grid(columns: Mapping[str, Sequence[str]]) -> str:
    """A table, without the columns that are empty throughout."""
    cells = [[name, "---", *values] for name, values in columns.items() if any(values)]
    return "\n".join("| " + " | ".join(line) + " |" for line in zip(*cells, strict=True))


def _section(table: Table, outcomes: Sequence[Outcome]) -> Iterator[str]:
    records = [outcome.record() for outcome in outcomes]
    claim = "beats both" if table.second_baseline_name else "beats the baseline"

    def figures(key: str) -> list[str]:
        return [_shown(record[key], record[f"{key}_std"]) for record in records]

    yield f"## {table.title}" + (f" ({table.source})" if table.source else "")
    yield _wrapped(table.note)
    yield _grid(
        {
            "experiment": [record["experiment"] for record in records],
            "metric": [f"`{record['metric']}`" for record in records],
            "published": [each.row.published or (claim if each.row.claimed else "") for each in outcomes],
            "ours": figures("ours"),
            f"baseline: {table.baseline_name}": figures("baseline"),
            f"second baseline: {table.second_baseline_name}": figures("second_baseline"),
            "default method": figures("default"),
            "rank": ["" if record["rank"] is None else f"{record['rank']:.0f}" for record in records],
            "repeats": [str(record["repeats"] or "") for record in records],
            "verdict": [record["verdict"] for record in records],
        }
    )
    remarks: dict[str, dict[str, None]] = {}
    for record in records:
        if record["verdict"] == WORSE:
            remarks.setdefault(record["cause"] or "The cause is unknown.", {})[record["experiment"]] = None
    lines = [_wrapped(f"- Worse ({'; '.join(names)}): {cause}", "  ") for cause, names in remarks.items()]
    lines += [f"- To run: `{command}`" for command in dict.fromkeys(r["command"] for r in records) if command]
    if lines:
        yield "\n".join(lines)


def paper_page(outcomes: Sequence[Outcome]) -> str:
    """The tables of one paper."""
    paper = outcomes[0].paper
    paragraphs = [f"# {paper.title}: the paper's experiments", _wrapped(paper.citation)]
    for table in paper.tables:
        paragraphs += _section(table, [each for each in outcomes if each.table is table])
    return "\n\n".join(paragraphs) + "\n"


def summary(outcomes: Sequence[Outcome], ending: str) -> str:
    """Each paper's verdicts, and how often the default method does better. Pages end in `ending`."""
    lines = []
    for paper, own in groupby(outcomes, lambda each: each.paper):
        pairs = [(each.row, each.record()) for each in own]
        counts = Counter(record["verdict"] for _, record in pairs)
        wins = [
            improvement(row.metric, record["default"], record["ours"]) > 0
            for row, record in pairs
            if None not in (record["default"], record["ours"])
        ]
        line = {"paper": f"[{paper.title}]({paper.name}{ending})"}
        line |= {verdict: str(counts[verdict] or "") for verdict in VERDICTS}
        lines.append(line | {"the default method is ahead in": f"{sum(wins)} of {len(wins)}" * bool(wins)})
    return _grid({name: [line[name] for line in lines] for name in lines[0]}) + "\n"
