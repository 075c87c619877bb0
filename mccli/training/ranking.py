"""Fitting a ranking: a model of its own, or one that a model of ratings holds for `--rank-by likely`."""

from dataclasses import replace

import numpy as np

from mccli.data import Ratings
from mccli.entries import Block, Dataset, Entries, LocalBlocks, times_fingerprint
from mccli.errors import InputError
from mccli.kernels.products import NONE
from mccli.methods import Problem, find_method
from mccli.model import (
    Likelihood,
    Model,
    Ranking,
    RatedRows,
    Training,
    in_common_unit,
    predict,
    ratings_of,
    seen_rows,
)
from mccli.runtime import digest, events
from mccli.solvers import SQUARE, Checkpoints
from mccli.training import standardise
from mccli.training.memory import require_memory
from mccli.training.spec import FitSpec
from mccli.training.warm_start import warm_solution, with_earlier_settings

RANKING_METHOD = "ials"


def train_ranking(
    rated: Dataset,
    spec: FitSpec,
    valid: Ratings | None = None,
    warm_start: Model | None = None,
    checkpoints: Checkpoints | None = None,
    validate: bool = False,
) -> Model:
    """`train`, for a method that orders items. Its values are strengths, so they are not standardised."""
    name, data = spec.method or "", rated.with_weight()
    if isinstance(spec.scale, tuple):
        raise InputError(f"{name} gives scores that order items, and they have no scale.", "Drop --scale.")
    if warm_start is not None:
        spec = with_earlier_settings(spec, warm_start, data, warm_start.training.rating_std or 0)
    method, settings = find_method(name), spec.settings
    require_memory(data, method, settings.rank)
    checkpoints = checkpoints or Checkpoints()
    others = valid and Dataset.of(valid).fingerprint, warm_start and warm_start.training.fingerprint
    checkpoints.begin(
        digest(
            rated.fingerprint,
            rated.implicit,
            *others,
            times_fingerprint(data, False),
            spec.canonical(),
            validate,
        )
    )
    held = None if valid is None else standardise.validation_entries(valid, data, SQUARE)
    problem = Problem(
        data,
        data.entries,
        held,
        seed=spec.seed,
        must_validate=validate,
        by_time=spec.by_time,
        checkpoints=checkpoints,
    )
    if warm_start is not None and warm_start.ranks_only:
        problem = replace(problem, warm=warm_solution(warm_start, problem))
    with np.errstate(all="ignore"):  # Divergence is caught by checking the results.
        fit = method.fit(problem, settings)
    if settings.rank is not None and settings.rank > min(data.shape):
        events.note(
            f"--rank {settings.rank} is more than data of this shape can use, which is {min(data.shape)}."
        )
    spread = standardise.moments(data.entries)
    training = Training(
        settings=fit.settings | spec.recorded(),
        weight_unit=spread.weight,
        iterations=fit.solution.iterations,
        ratings=rated.count,
        rating_std=spread.std,
        tuning=fit.tuning,
    )
    return Model(
        name,
        data.ids,
        0.0,
        fit.solution.terms,
        data.modes,
        likelihood=Likelihood(data.classes),
        seen=rated,
        rated=rated if spec.keep_ratings else None,
        training=training,
        ranking=fit.ranking,
    )


def warn_if_popular_wins(ranking: Ranking | None) -> None:
    """Say so when the lists find no more held-out entries than the most popular items do."""
    if ranking is None or ranking.valid_ndcg is None or ranking.popular_ndcg is None:
        return
    if (ours := ranking.valid_ndcg) <= (theirs := ranking.popular_ndcg):
        events.warn(
            f"On held-out entries the lists do not beat the most popular items: NDCG {ours:.4f} against "
            f"{theirs:.4f}. Users may have too few entries; see --rank-by popular."
        )


def _ratings_in(model: Model) -> Dataset:
    """A matrix model's training ratings. Where it did not keep their values, its predictions stand in."""
    if isinstance(model.seen, Dataset):  # as after a fit
        return model.seen
    if model.rated is not None:
        rows = RatedRows.gather(model.rated, 2)
    else:
        seen = seen_rows(model)
        rows = RatedRows(seen.indptr, (seen.indices,), np.full(len(seen.indices), np.nan, np.float32), NONE)
    block = Block(0, model.shape, rows.indptr, rows.others, rows.values, rows.weights)
    if (lost := np.isnan(rows.values)).any():
        guesses = model.likelihood.expected_ratings(predict(model, (block.coordinate(0), *rows.others)))
        block = replace(block, values=np.where(lost, guesses, rows.values).astype(np.float32))
    return Dataset(model.ids, Entries(LocalBlocks(block), model.shape))


def _alone(model: Model | None) -> Model | None:
    """The ranking that a model of ratings holds, as a model of its own."""
    if model is None or model.ranking is None or model.ranking.term is None:
        return None
    return Model(
        RANKING_METHOD,
        model.ids,
        0.0,
        (model.ranking.term,),
        likelihood=Likelihood(model.likelihood.classes),
        training=replace(model.training, settings=model.ranking.settings),
        ranking=replace(model.ranking, term=None),
    )


def with_ranking(model: Model, seed: int, warm_start: Model | None = None, validate: bool = False) -> Model:
    """A matrix model with the ranking for `--rank-by likely`, which is fitted unless the model has it."""
    if model.ranking is not None:
        return model
    data = _ratings_in(in_common_unit(model))
    # A model's file has no times, so only a ranking that is fitted with the model can be validated by them.
    valid_by = model.training.settings.get("valid-by", "random") if data is model.seen else "random"
    spec = FitSpec(RANKING_METHOD, seed=seed, valid_by=valid_by)
    fitted = train_ranking(data, spec, warm_start=_alone(warm_start), validate=validate)
    assert fitted.ranking is not None
    return replace(model, ranking=replace(fitted.ranking, term=fitted.terms[0]))


def with_current_neighbours(model: Model) -> Model:
    """After an update. They are found afresh, so nothing of a removed user or item stays in them."""
    if (ranking := model.ranking) is None or ranking.neighbours is None:
        return model
    from mccli.methods import nearest_in_rows

    rated = ratings_of(model)
    if len(rated.weights) == 0:
        nearest = nearest_in_rows(rated.indptr, rated.others[0], model.shape[1])
        return replace(model, ranking=replace(ranking, neighbours=nearest.times(ranking.settings["blend"])))
    events.warn("The new ratings have weights, which --blend cannot follow, so the lists now go without it.")
    return replace(
        model,
        ranking=replace(ranking, neighbours=None, settings=ranking.settings | {"blend": 0.0}),
        training=replace(model.training, settings=model.training.settings | {"blend": 0.0}),
    )
