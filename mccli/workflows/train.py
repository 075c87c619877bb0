"""Training: from ratings in memory to a model in memory."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from mccli import events
from mccli.data.ratings import Ratings, locate
from mccli.entries.dataset import Dataset, id_keys
from mccli.errors import InputError
from mccli.methods.method import Fit, Method
from mccli.methods.problem import Problem, Side
from mccli.methods.registry import SUMMARIES, find_method
from mccli.methods.settings import Settings, flag_name
from mccli.model.model import Model, Training
from mccli.model.scoring import predict
from mccli.solvers.checkpoints import Checkpoints
from mccli.solvers.losses import LOGISTIC, LOSSES
from mccli.solvers.solution import require_finite
from mccli.workflows import standardise
from mccli.workflows.memory import require_memory
from mccli.workflows.standardise import Moments, Scale
from mccli.workflows.warm_start import earlier_settings, warm_solution

_NO_SIDE = Side()


def choose_method(data: Ratings | Dataset, side: Side = _NO_SIDE) -> tuple[str, str]:
    """The default method for this data, and the reason."""
    data = Dataset.of(data)
    if data.is_tensor:
        return "ais-impute", "the data is a tensor"
    if side.given():
        return "bpmf", "it can use every kind of side file"
    if data.classes is not None:
        return "ais-impute", "the data is binary, which calls for the logistic loss"
    if data.domain_count > 1:
        return "aligned", f"the data has {data.domain_count} domains"
    return "bpmf", "it is the most accurate on plain ratings"


def train(
    data: Ratings | Dataset,
    method: str,
    settings: Mapping[str, Any] | None = None,
    *,
    valid: Ratings | None = None,
    side: Side = _NO_SIDE,
    seed: int = 0,
    scale: Scale = "data",
    warm_start: Model | None = None,
    checkpoints: Checkpoints | None = None,
    validate: bool = False,
) -> Model:
    """Tune what `settings` leaves out, and fit.

    With `valid`, tuning uses those ratings. Otherwise it holds out a part of `data`, and the last fit takes
    that back. `validate` holds a part out even when nothing is left to tune, so that there is an error to
    report. `warm_start` supplies settings that are left out, and the factors that the last fit starts from.
    """
    chosen, given = (
        find_method(method),
        {flag_name(k): v for k, v in (settings or {}).items() if v is not None},
    )
    chosen.settings.parse(method, given)
    rated = Dataset.of(data)
    _require_fitting(method, chosen, rated, side)
    fingerprint = data_fingerprint(rated, side)
    rated = standardise.with_side_ids(rated, side)
    data = rated.with_weight()
    spread = standardise.moments(data.entries)
    parsed = chosen.settings.parse(
        method, earlier_settings(warm_start, method, given, data, spread.std) | given
    )
    require_memory(data, chosen, parsed.rank)
    stated = {"scale": list(scale)} if isinstance(scale, tuple) else {}
    if stated and valid is not None:
        standardise.stated_scale(Dataset.of(valid), scale)
    scale = standardise.stated_scale(data, scale)
    problem = _problem(data, parsed, valid, scale, spread)
    checkpoints = checkpoints or Checkpoints()
    earlier = warm_start and (warm_start.training.fingerprint, warm_start.global_mean)
    held = valid and Dataset.of(valid).fingerprint
    checkpoints.begin(repr((fingerprint, held, method, parsed, seed, scale, earlier, validate)))
    problem = replace(
        problem,
        side=side,
        seed=seed,
        must_validate=validate,
        checkpoints=checkpoints,
        warm=warm_solution(warm_start, problem) if warm_start else None,
    )
    with np.errstate(all="ignore"):  # Divergence is caught by checking the results.
        fit = chosen.fit(problem, parsed)
    model = _model(method, problem, parsed, fit, scale)
    training = replace(model.training, ratings=rated.count, rating_std=spread.std, fingerprint=fingerprint)
    training = replace(training, settings=training.settings | stated)
    if valid is not None:
        training = replace(training, valid_rmse=_rmse(model, valid))
    _explain_oddities(model, parsed, spread.std)
    return replace(model, training=training, seen=None if data.is_tensor else rated)


def data_fingerprint(data: Dataset, side: Side) -> str:
    """A hash of the ratings and the side files."""
    digest = hashlib.sha256(data.fingerprint.encode())
    for mode in (0, 1):
        if (features := side.features(mode)) is not None:
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, features.table.schema) as writer:
                writer.write_table(features.table.combine_chunks())
            digest.update(b"features %d" % mode + id_keys(features.ids).tobytes())
            digest.update(sink.getvalue())
        if (graph := side.graph(mode)) is not None:
            digest.update(b"graph %d" % mode)
            for array in (id_keys(graph.nodes), graph.edges.source, graph.edges.target, graph.edges.weights):
                digest.update(array.tobytes())
    return digest.hexdigest()


def _require_fitting(name: str, method: Method, data: Dataset, side: Side) -> None:
    """Refuse data or side files that the method cannot use, and name the methods that can."""
    if data.count == 0:
        raise InputError("There are no ratings to train on.", "Check the file and any filters.")
    if not data.entries.counts(0).any():
        raise InputError("Every weight is zero.", "Give some ratings a weight, or pass --weight-col none.")
    if math.prod(data.shape) // min(data.shape) >= 2**63:
        raise InputError("The tensor's unfoldings have more than 2^63 columns.", "Use fewer --modes.")
    unused = [given for given in side.given() if given not in method.side]
    reason = method.misfit(data) or (unused and f"it takes no --{flag_name(unused[0])}")
    if reason:
        others = {other: find_method(other) for other in SUMMARIES}
        able = [key for key, m in others.items() if not m.misfit(data) and set(side.given()) <= set(m.side)]
        fix = f"Use {' or '.join(able)}." if able else "Leave out the side files."
        raise InputError(f"{name} cannot train on this data: {reason}.", fix)


def _problem(
    data: Dataset,
    settings: Settings,
    valid: Ratings | None,
    scale: tuple[float, float] | None,
    spread: Moments,
) -> Problem:
    loss = LOSSES[settings.loss_name(binary=data.classes is not None)]
    offset, unit = standardise.units(data, loss, settings.center, spread)
    entries = data.entries.standardised(offset, unit, spread.weight)
    held = (
        None
        if valid is None
        else standardise.validation_entries(valid, data, loss).standardised(offset, unit)
    )
    if data.is_tensor:
        entries = entries.unfolded()
        held = held and held.unfolded(entries.columns)
    low, high = scale or (-np.inf, np.inf)
    bounds, intercept = ((low - offset) / unit, (high - offset) / unit), 0.0
    if loss.classifies and settings.center != "none":
        balance = (spread.mean - offset) / unit
        intercept = 2 * math.atanh(balance) if loss is LOGISTIC else balance
    return Problem(data, entries, held, offset, unit, bounds, loss, intercept)


def _model(
    name: str, problem: Problem, settings: Settings, fit: Fit, scale: tuple[float, float] | None
) -> Model:
    offset, unit = standardise.output_units(problem)
    data, solution, logistic = problem.data, fit.solution, problem.loss is LOGISTIC
    terms = tuple(standardise.scaled(term, unit) for term in solution.terms)
    arrays = [array for term in terms for array in (term.left, term.right) if array is not None]
    require_finite(solution.mean + sum(float(array.sum(dtype=np.float64)) for array in arrays))
    used = (
        settings.by_flag()
        | fit.settings
        | ({"loss": problem.loss.name} if "loss" in settings.flags() else {})
    )
    training = Training(
        settings=used | {"seed": problem.seed},
        iterations=solution.iterations,
        converged=solution.converged,
        valid_rmse=None if fit.valid_rmse is None else fit.valid_rmse * unit,
        tuning=fit.tuning,
        convergence=standardise.scaled_history(solution.history, unit),
        details=solution.details,
    )
    return Model(
        name,
        data.ids,
        float(offset + unit * solution.mean),
        terms,
        data.modes,
        scale=None if logistic else scale,
        link="logistic" if logistic else "identity",
        classes=data.classes,
        uncertainty=fit.uncertainty and standardise.scaled_uncertainty(fit.uncertainty, unit),
        groups=fit.groups,
        training=training,
    )


def _rmse(model: Model, ratings: Ratings) -> float:
    """The error on all rows, unknown ids included, as `evaluate` gives it."""
    wanted = ratings.values
    if model.link == "logistic" and model.classes is not None:
        wanted = (wanted == model.classes[1]).astype(np.float32)
    return float(
        np.sqrt(np.square(predict(model, locate(ratings, model.ids)) - wanted, dtype=np.float64).mean())
    )


def _explain_oddities(model: Model, settings: Settings, std: float) -> None:
    if std == 0:
        events.note("All ratings are equal, so the model predicts that value.")
    elif model.rank == 0:
        events.note("The model has rank 0: it predicts from the mean and any biases alone.")
    if settings.rank is not None and settings.rank > (limit := sorted(model.shape)[-2]):
        events.note(f"--rank {settings.rank} is more than data of this shape can use, which is {limit}.")
    if not model.training.converged:
        events.warn(
            f"The fit had not converged after {model.training.iterations} iterations; see --iterations."
        )
