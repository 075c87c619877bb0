"""All that `mccli evaluate` and `mccli report` measure, from a model and what it is measured against."""

import math
from typing import Any

from mccli.data import Ratings
from mccli.errors import InputError
from mccli.evaluation.held_out import HeldOut, LocalHeldOut
from mccli.evaluation.metrics import stored_figures, summarize
from mccli.evaluation.tally import merge, tally
from mccli.model import Model
from mccli.runtime import COUNT, events


def measure(
    model: Model,
    test: Ratings | HeldOut | None = None,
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
    test = LocalHeldOut(model, test) if isinstance(test, Ratings) else test
    figures = {} if test is None else summarize(model, merge(test.gather(tally)))
    if truth is not None:
        from mccli.evaluation.truth import against_truth

        domains, true = figures.pop("domains", {}), against_truth(model, truth)
        for name, own in true.pop("domains", {}).items():
            domains[name] = domains.get(name, {}) | own
        figures |= true | ({"domains": domains} if domains else {})
    if top is not None and test is not None:
        from mccli.evaluation.lists import list_figures

        figures |= list_figures(test, COUNT.checked("top", top), relevant, seed)
    return figures
