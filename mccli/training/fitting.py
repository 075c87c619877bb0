"""Training: from ratings in memory to a model in memory."""

import hashlib
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mccli.data import Ratings, locate
from mccli.entries import Dataset, id_keys, times_fingerprint
from mccli.errors import InputError
from mccli.methods import NO_SIDE, Fit, Problem, Settings, Side, find_method
from mccli.model import Model, Training, cell_domains, in_common_unit, in_own_units, pack_features, predict
from mccli.runtime import digest, events
from mccli.solvers import LOSSES, Checkpoints, require_finite
from mccli.training import standardise
from mccli.training.baseline import Baseline
from mccli.training.choosing import require_suitable
from mccli.training.memory import require_memory
from mccli.training.ranking import train_ranking, warn_if_popular_wins
from mccli.training.spec import FitSpec
from mccli.training.standardise import Moments
from mccli.training.units import common_data, common_ratings, find_units
from mccli.training.warm_start import warm_solution, with_earlier_loss, with_earlier_settings


def train(
    data: Ratings | Dataset,
    spec: FitSpec,
    *,
    valid: Ratings | None = None,
    side: Side = NO_SIDE,
    warm_start: Model | None = None,
    checkpoints: Checkpoints | None = None,
    validate: bool = False,
) -> Model:
    """Tune what `spec`, which must name a method, leaves out, and fit.

    With `valid`, tuning uses those ratings. Otherwise it holds out a part of `data`, and the last fit takes
    that back. `validate` holds a part out even when nothing is left to tune, so that there is an error to
    report. `warm_start` supplies settings that are left out, and the factors that the last fit starts from.
    """
    method, scale = spec.method or "", spec.scale
    chosen, rated = find_method(method), Dataset.of(data, spec.by_time)
    if spec.by_time and valid is not None:
        raise InputError("--valid and --valid-by time both say what to validate on.", "Give one of them.")
    validate |= spec.by_time
    require_suitable(method, chosen, rated, side)
    fingerprint = data_fingerprint(rated, side)
    if chosen.ranks:
        model = train_ranking(rated, spec, valid, warm_start, checkpoints, validate)
        warn_if_popular_wins(model.ranking)
        return replace(model, training=replace(model.training, fingerprint=fingerprint))
    if warm_start is not None and warm_start.ranks_only:
        events.warn("The model of --warm-start predicts no ratings, so it is not used.")
        warm_start = None
    rated = standardise.with_side_ids(rated, side)
    data = rated.with_weight()
    stated = {"scale": list(scale)} if isinstance(scale, tuple) else {}
    if stated and valid is not None:
        standardise.stated_scale(Dataset.of(valid), scale)
    scale = standardise.stated_scale(data, scale)
    if warm_start is not None:  # The loss decides whether items may have their own units.
        spec = with_earlier_loss(spec, warm_start, data)
    units = find_units(data, spec)
    if units is not None:
        rated, scale = common_data(rated, units), units.common_range()
        data = rated.with_weight()
    warm_start = warm_start and in_common_unit(warm_start)
    spread = standardise.moments(data.entries)
    if warm_start is not None:
        spec = with_earlier_settings(spec, warm_start, data, spread.std)
    parsed = spec.settings
    require_memory(data, chosen, parsed.rank)
    problem = _problem(
        data, parsed, valid and common_ratings(valid, units, data.ids[1]), scale, spread, chosen.unfoldings
    )
    checkpoints = checkpoints or Checkpoints()
    earlier = warm_start and (warm_start.training.fingerprint, warm_start.global_mean)
    held = valid and Dataset.of(valid).fingerprint
    checkpoints.begin(digest(fingerprint, times_used(rated, spec), held, spec.canonical(), earlier, validate))
    problem = replace(
        problem,
        side=side,
        seed=spec.seed,
        must_validate=validate,
        by_time=spec.by_time,
        item_units=units.units[units.groups_of(data.ids[1])] if units and units.rescales else None,
        checkpoints=checkpoints,
        on_split=(baseline := Baseline()).on_split,
        warm=warm_solution(warm_start, problem) if warm_start else None,
    )
    with np.errstate(all="ignore"):  # Divergence is caught by checking the results.
        fit = chosen.fit(problem, parsed)
    model = _model(method, problem, parsed, fit, scale)
    training = replace(
        model.training,
        ratings=rated.count,
        rating_std=spread.std,
        fingerprint=fingerprint,
        weight_unit=spread.weight,
    )
    stated_flags = stated | spec.recorded()
    _explain_oddities(model, parsed, spread.std)
    model = in_own_units(
        replace(model, training=replace(training, settings=training.settings | stated_flags)), units
    )
    if valid is not None:
        baseline.on_valid(problem, model, lambda plain: _rmse(plain, valid), len(valid))
        model = replace(model, training=replace(model.training, valid_rmse=_rmse(model, valid)))
    model = baseline.judged(model)
    return replace(
        model,
        seen=None if data.is_tensor else rated,
        rated=rated if spec.keep_ratings else None,
        features={
            mode: pack_features(table)
            for mode in (0, 1)
            if spec.keep_ratings and (table := side.features(mode))
        },
    )


def times_used(data: Dataset, spec: FitSpec) -> str | None:
    """A hash of the ratings' times, if the fit reads them: to split by, or at the best effort as features."""
    return times_fingerprint(data, with_days=spec.given.get("effort") == "best")


def data_fingerprint(data: Dataset, side: Side) -> str:
    """A hash of the ratings and the side files."""
    hashed = hashlib.sha256(data.fingerprint.encode())
    for mode in (0, 1):
        if (features := side.features(mode)) is not None:
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, features.table.schema) as writer:
                writer.write_table(features.table.combine_chunks())
            hashed.update(b"features %d" % mode + id_keys(features.ids).tobytes())
            hashed.update(sink.getvalue())
        if (graph := side.graph(mode)) is not None:
            hashed.update(b"graph %d" % mode)
            for array in (id_keys(graph.nodes), graph.edges.source, graph.edges.target, graph.edges.weights):
                hashed.update(array.tobytes())
    return hashed.hexdigest()


def _problem(
    data: Dataset,
    settings: Settings,
    valid: Ratings | None,
    scale: tuple[float, float] | None,
    spread: Moments,
    unfoldings: int | None,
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
        entries = entries.unfolded(modes=unfoldings)
        held = held and held.unfolded(entries.columns)
    low, high = scale or (-np.inf, np.inf)
    bounds, intercept = ((low - offset) / unit, (high - offset) / unit), 0.0
    if loss.classifies and settings.center != "none":
        balance = (spread.mean - offset) / unit
        intercept = loss.likelihood().intercept(balance)
    return Problem(data, entries, held, offset, unit, bounds, loss, intercept)


def _model(
    name: str, problem: Problem, settings: Settings, fit: Fit, scale: tuple[float, float] | None
) -> Model:
    offset, unit = problem.output_offset, problem.output_unit
    data, solution = problem.data, fit.solution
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
        scale=problem.likelihood.clipping(scale),
        likelihood=replace(solution.likelihood or problem.likelihood, classes=data.classes),
        uncertainty=fit.uncertainty and standardise.scaled_uncertainty(fit.uncertainty, unit),
        groups=fit.groups,
        training=training,
    )


def _rmse(model: Model, ratings: Ratings) -> float:
    """The error on all rows, unknown ids included, as `evaluate` gives it."""
    wanted = model.likelihood.targets(ratings.values)
    predictions = predict(model, locate(ratings, model.ids), cell_domains(model, ratings))
    return float(np.sqrt(np.square(predictions - wanted, dtype=np.float64).mean()))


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
