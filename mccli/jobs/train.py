"""`train`: from inputs to a model, for every job that trains."""

import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from mccli.backends import LOCAL, Backend
from mccli.jobs.inputs import Inputs, Sources, read_inputs
from mccli.jobs.republish import save_in_step
from mccli.kernels.cache import compiling_beside
from mccli.methods import SUMMARIES
from mccli.model import Model, RatedRows, SeenRows, as_model, ranking_figures
from mccli.runtime import PathLike, beside, check_not_input, check_writable, events, locked, resolved
from mccli.training import FitSpec

if TYPE_CHECKING:
    from mccli.solvers import Checkpoints


@dataclass(frozen=True, eq=False)
class Trained:
    """A model, the seconds from ratings in memory to model in memory, and why its method was chosen."""

    model: Model
    seconds: float
    reason: str | None = None

    def figures(self) -> dict[str, Any]:
        """What `train` and `complete` report."""
        model, training = self.model, self.model.training
        return {
            "method": model.method,
            "ratings": training.ratings,
            "users": model.shape[0],
            "items": model.shape[1],
            "rank": model.rank,
            **training.figures(),
            **ranking_figures(model.ranking),
            "fit_seconds": self.seconds,
        }


def compiling_for(spec: FitSpec) -> AbstractContextManager[None]:
    """On a first run, have the default method's largest kernel compiled while the data is read."""
    return compiling_beside("conditional") if spec.method in (None, "bpmf") else nullcontext()


def checkpoints_for(output: PathLike, resume: bool) -> "Checkpoints":
    """Checkpoints live beside the output, where a later run of the same command finds them."""
    from mccli.solvers import Checkpoints

    return Checkpoints(beside(resolved(output), "checkpoint"), resume)


def fit(inputs: Inputs, spec: FitSpec, warm_start: Model | None = None, **options: Any) -> Trained:
    """Choose a method if none was asked for, and train it. `options` are those of `training.train`."""
    from mccli.training import train, with_method

    start = time.perf_counter()
    if (
        warm_start is not None
        and spec.method is None
        and warm_start.method in SUMMARIES
        and warm_start.is_implicit == inputs.data.implicit
    ):
        spec = replace(spec, method=warm_start.method)
        events.note(f"Using {warm_start.method}, the method of the model in --warm-start.")
    spec, reason = with_method(spec, inputs.data, inputs.side)
    model = train(inputs.data, spec, valid=inputs.valid, side=inputs.side, warm_start=warm_start, **options)
    return Trained(model, time.perf_counter() - start, reason)


def train_model(
    sources: Sources, spec: FitSpec, warm_start: Model | PathLike | None = None, backend: Backend = LOCAL
) -> Model:
    """Read and fit. The model holds nothing of the back end's."""
    earlier = None if warm_start is None else as_model(warm_start)
    model = fit(read_inputs(sources, backend, spec.by_time), spec, earlier).model
    if model.rated is None:
        return replace(model, seen=model.seen and SeenRows.gather(model.seen))
    rated = RatedRows.gather(model.rated, len(model.ids))
    return replace(model, seen=model.seen and SeenRows(rated.indptr, rated.others[0]), rated=rated)


def train_to_file(
    sources: Sources, spec: FitSpec, output: PathLike, resume: bool = False, backend: Backend = LOCAL
) -> dict[str, Any]:
    """Read, fit and save a model, holding the output's lock throughout. Returns its figures."""
    check_writable(output, table=False)
    check_not_input(output, sources.paths())
    with locked(output), compiling_for(spec):
        inputs = read_inputs(sources, backend, spec.by_time)
        checkpoints = checkpoints_for(output, resume)
        trained = fit(inputs, spec, checkpoints=checkpoints)
        save_in_step(trained.model, output)
        checkpoints.discard()
    return trained.figures() | {"output": output}
