"""How close a model's predictions are to test ratings. A figure that is undefined is None."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mccli.data import Ratings
from mccli.errors import InputError
from mccli.evaluation.correlation import auc, spearman
from mccli.evaluation.tally import Tally, tally
from mccli.model import Model
from mccli.runtime import Array, events

# The log loss counts no probability as smaller, since float32 cannot tell its complement from 1.
_LEAST_CHANCE = 1e-7


def evaluate(model: Model, test: Ratings) -> dict[str, Any]:
    """The figures of `mccli evaluate MODEL TEST`."""
    return summarize(model, tally(model, test))


def summarize(model: Model, whole: Tally) -> dict[str, Any]:
    """The figures of a whole test set from its tally."""
    count = len(whole.targets)
    if count == 0:
        raise InputError("There are no test ratings.", "Give a file with at least one rating.")
    if not whole.sums["partly_known"]:
        ours, theirs = (ids.labels[0].as_py() for ids in (model.ids[0], whole.users.ids))
        raise InputError(
            f'The model knows none of the test ids: it has users such as "{ours}", the test file "{theirs}".',
            "Check that both come from the same data, or name the columns with --user-col and --item-col.",
        )
    if not whole.sums["known"]:
        events.warn("Every test row has an id that the model does not know, so only biases are scored.")
    if repeated := int(whole.sums.get("repeated", 0)):
        events.warn(
            f"{repeated:,} of {count:,} test pairs were also in the training data. They are scored, "
            "so the figures look better than they would on new ratings."
        )
    figures = _figures(model, whole)
    if whole.domains:
        figures["domains"] = {
            name: _figures(_as_of_domain(model, name), part) for name, part in whole.domains.items()
        }
    return figures


def _as_of_domain(model: Model, name: str) -> Model:
    """The model with the spread of ratings in one domain's unit, where domains have their own."""
    units, names = model.units, model.ids[1].domain_names
    if units is None or units.by != "domain" or name not in names:
        return model
    std = units.std * float(units.units[names.index(name)])
    return replace(model, training=replace(model.training, rating_std=std))


def stored_figures(model: Model) -> dict[str, Any]:
    """What training recorded, for when there is no test file."""
    training = model.training
    return {
        "method": model.method,
        "rank": model.rank,
        "ratings": training.ratings,
        **training.figures(),
    }


def ratio(numerator: float, denominator: float) -> float | None:
    """A quotient, or None where there is none."""
    quotient = float(numerator) / float(denominator) if denominator else math.nan
    return quotient if math.isfinite(quotient) else None


def root_ratio(numerator: float, denominator: float) -> float | None:
    """The square root of a quotient of sums of squares, which rounding may have taken below zero."""
    return ratio(math.sqrt(max(numerator, 0)), math.sqrt(max(denominator, 0)))


def bias_deviations(mean_error: float, user_errors: Array, item_errors: Array) -> dict[str, float | None]:
    """From the mean error overall, by user and by item. A bias is an id's mean minus the overall mean.

    MBD = |mean error|,  UBD = ‖user_errors − mean error‖₂,  IBD = ‖item_errors − mean error‖₂.
    """
    deviations: dict[str, Any] = {"mbd": 0, "ubd": user_errors, "ibd": item_errors}
    return {key: root_ratio(np.square(errors - mean_error).sum(), 1) for key, errors in deviations.items()}


def _figures(model: Model, part: Tally) -> dict[str, Any]:
    sums, count = part.sums, len(part.targets)
    figures = {
        "count": count,
        "unknown": count - int(sums["known"]),
        "rmse": root_ratio(sums["squared_error"], count),
        "rmse_known": root_ratio(sums["squared_error_known"], sums["known"]),
        "rmse_standardized": root_ratio(sums["squared_error"], count * _target_std(model, part) ** 2),
        "mae": ratio(sums["absolute_error"], count),
        "nmse": root_ratio(sums["squared_error"], sums["squared_target"]),
        "spearman": spearman(part.targets, part.predictions),
        **bias_deviations(sums["error"] / count, *(by.errors / by.counts for by in (part.users, part.items))),
    }
    if (classes := model.likelihood.target_classes) is not None:
        figures |= _binary_figures(part, classes)
    if model.uncertainty is not None:
        figures["interval_coverage"] = ratio(sums["covered"], count)
    return figures


def _target_std(model: Model, part: Tally) -> float:
    """The standard deviation of the training ratings, or else the test's, in the units of a prediction."""
    std = model.training.rating_std
    return float(part.targets.std(dtype=np.float64)) if std is None else model.likelihood.target_std(std)


def _binary_figures(part: Tally, classes: tuple[float, float]) -> dict[str, float | None]:
    low, high = np.array(classes, np.float32)
    positive = part.targets == high
    if not (positive | (part.targets == low)).all():
        return {"accuracy": None, "auc": None, "log_loss": None}
    right = (part.predictions > (low + high) / 2) == positive
    chances = np.where(positive, part.predictions - low, high - part.predictions) / (high - low)
    return {
        "accuracy": float(right.mean()),
        "auc": auc(positive, part.predictions),
        "log_loss": float(-np.log(chances.clip(_LEAST_CHANCE, 1)).mean(dtype=np.float64)),
    }
