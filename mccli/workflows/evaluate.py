"""All that `mccli evaluate` and `mccli report` measure, from a model and what it is measured against."""

import math
from typing import Any

from mccli import events
from mccli.data.ratings import Ratings
from mccli.errors import InputError
from mccli.evaluation.metrics import evaluate, stored_figures
from mccli.files import PathLike, atomic_file
from mccli.model.model import Model


def measure(
    model: Model,
    test: Ratings | None = None,
    truth: Model | None = None,
    top: int | None = None,
    relevant: float | None = None,
    seed: int = 0,
) -> dict[str, Any]:
    """The figures on `test` and against `truth`, which wins a shared key. With neither, the stored ones."""
    if top is not None and test is None:
        raise InputError("--top needs test ratings to find.", "Give a TEST file after the model.")
    if relevant is not None and (top is None or not math.isfinite(relevant)):
        raise InputError(
            "--relevant is the lowest rating that a list should find.", "Give a number, and --top N."
        )
    if test is None and truth is None:
        events.note("With no TEST and no --truth, these are the figures that training stored.")
        return stored_figures(model)
    figures = {} if test is None else evaluate(model, test)
    if truth is not None:
        from mccli.evaluation.truth import against_truth

        domains, true = figures.pop("domains", {}), against_truth(model, truth)
        for name, own in true.pop("domains", {}).items():
            domains[name] = domains.get(name, {}) | own
        figures |= true | ({"domains": domains} if domains else {})
    if top is not None and test is not None:
        from mccli.evaluation.ranking import evaluate_lists

        figures |= evaluate_lists(model, test, top, relevant, seed)
    return figures


def write_report(
    model: Model,
    path: PathLike,
    test: Ratings | None = None,
    top: int | None = None,
    relevant: float | None = None,
    seed: int = 0,
) -> dict[str, Any]:
    """Write the HTML report, whole or not at all, and return the figures in it."""
    from mccli.evaluation.report import render_report

    with atomic_file(path) as temporary:
        heard: list[events.Event] = []
        with events.listening(heard.append):
            figures = measure(model, test, None, top, relevant, seed)
        warnings = [event.message for event in heard if event.kind == "warning"]
        temporary.write_bytes(render_report(model, test, figures, warnings).encode(errors="backslashreplace"))
    return figures
