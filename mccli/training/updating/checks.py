"""Whether a batch of ratings suits a model, and whether the updated model still suits its ratings."""

import numpy as np

from mccli.data import Ratings
from mccli.entries import Dataset
from mccli.errors import InputError
from mccli.model import Model, predict, ratings_of
from mccli.runtime import events
from mccli.training.standardise import stated_scale

# A value is far outside a scale if it misses it by this share of its length. With no scale, a rating is
# expected within so many standard deviations of the mean.
_FAR, _USUAL_SPREADS = 0.5, 5
_CHECKED_RATINGS = 200_000


def require_same_kind(model: Model, batch: Ratings) -> None:
    """Refuse ratings with other keys than the model's, or with values that it cannot have."""
    if len(batch.ids) != len(model.ids):
        raise InputError(
            f"The model has {len(model.ids)} key columns and the new ratings have {len(batch.ids)}.",
            f"Give them the model's: {', '.join(model.modes)}.",
        )
    if (model.ids[1].domains is None) != (batch.ids[1].domains is None):
        having = "The model has domains, and the new ratings have none."
        lacking = "The new ratings have domains, and the model has none."
        raise InputError(lacking if model.ids[1].domains is None else having, "Give both the same columns.")
    if batch.implicit != model.is_implicit:
        ours, theirs = ("events", "ratings") if model.is_implicit else ("ratings", "events")
        raise InputError(f"The model is of {ours}, and the new rows are {theirs}.", "Drop --feedback.")
    model.likelihood.targets(batch.values)
    if "scale" in model.training.settings:
        stated_scale(Dataset.of(batch), model.scale)


def warn_of_far_values(model: Model, batch: Ratings) -> None:
    """Name the value that lies farthest outside its scale, if any is far outside."""
    reach = _USUAL_SPREADS * (model.training.rating_std or np.inf)
    usual = model.likelihood.usual_range(model.global_mean, reach)
    lows, highs = (np.full(len(batch), end, np.float64) for end in model.scale or usual)
    if model.units is not None and model.scale is not None:
        groups = model.units.find(model.ids[1], batch.ids[1])[batch.coords[1]]
        lows, highs = (
            np.append(model.units.lows, -np.inf)[groups],
            np.append(model.units.highs, np.inf)[groups],
        )
    beyond = np.maximum(lows - batch.values, batch.values - highs) - _FAR * (highs - lows)
    if model.ranks_only or not (count := int((beyond > 0).sum())):
        return
    worst = int(np.argmax(beyond))
    keys = zip(model.modes, batch.ids, batch.coords, strict=True)
    cell = ", ".join(f'{mode} "{ids.labels[int(part[worst])].as_py()}"' for mode, ids, part in keys)
    more = f", and {count - 1:,} more are too" if count > 1 else ""
    events.warn(
        f"The rating {batch.values[worst]:g} of {cell} is far outside the model's scale of "
        f"{lows[worst]:g} to {highs[worst]:g}{more}. If that is a mistake, update again with the right "
        "value, which replaces it. A model trained with --scale refuses such values."
    )


def own_error(model: Model) -> float:
    """The RMSE of a model on an even sample of the ratings that it keeps, or 0 if it keeps none."""
    rated = ratings_of(model)
    positions = np.arange(0, len(rated.values), len(rated.values) // _CHECKED_RATINGS + 1)
    positions = positions[~np.isnan(rated.values[positions])]
    coords, rated = rated.coords(positions), rated.select(positions)
    values, weights = rated.values, rated.weights if len(rated.weights) else np.ones_like(rated.values)
    if (units := model.units) is not None:
        groups = units.groups_of(model.ids[1])[coords[1]]
        values = (units.offsets[groups] + units.units[groups] * values).astype(np.float32)
    squares = np.square(predict(model, coords) - model.likelihood.targets(values), dtype=np.float64)
    return float(np.sqrt(squares @ weights / (weights.sum() or 1)))
