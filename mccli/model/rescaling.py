"""Models of items that are in different units: domains on their own scales, or the columns of a table.

Such data is fitted on one *common* scale. `in_own_units` then folds each unit into the terms, so the model
predicts and exports like any other. `in_common_unit` undoes that, for whatever compares or refits items.
"""

from dataclasses import replace

import numpy as np

from mccli.model.model import Model
from mccli.model.terms import Term
from mccli.model.units import Units


def in_own_units(model: Model, units: Units | None) -> Model:
    """A matrix model on the common scale as one in the user's units. Its `uncertainty` stays as it is."""
    if units is None:
        return model
    units = replace(units, mean=model.global_mean, std=model.training.rating_std or 0.0, user_biases=())
    model = replace(model, scale=units.whole_range(), units=units)
    if not units.rescales:
        return model
    groups = units.groups_of(model.ids[1])
    unit = units.units[groups].astype(np.float32)
    terms, user_biases = [], []
    for term in model.terms:
        if term.right is not None:
            terms.append(replace(term, right=term.right * unit[:, None]))
        elif term.mode == 1:
            terms.append(replace(term, left=term.left * unit))
        else:
            user_biases.append(len(terms))
            terms.append(replace(term, left=term.left[:, None], right=unit[:, None]))
    means = units.offsets + units.units * units.mean
    # Counted from the mean of the finest unit, every other mean keeps its precision in float32.
    origin = float(means[np.argmin(units.units)])
    terms.append(Term(f"{units.by} offset", (means - origin)[groups].astype(np.float32), mode=1))
    return replace(
        model,
        global_mean=origin,
        terms=tuple(terms),
        units=replace(units, user_biases=tuple(user_biases)),
        training=replace(model.training, rating_std=units.own_std),
    )


def in_common_unit(model: Model) -> Model:
    """The model as it was fitted, with every item on one scale. Any other model is returned as it is.

    `training.valid_rmse` stays in the user's units.
    """
    units = model.units
    if units is None:
        return model
    model = replace(model, scale=units.common_range(), units=None)
    if not units.rescales:
        return model
    unit = units.units[units.groups_of(model.ids[1])].astype(np.float32)
    terms = []
    for position, term in enumerate(model.terms[:-1]):
        if position in units.user_biases:
            terms.append(replace(term, left=term.left[:, 0], right=None))
        elif term.right is not None:
            terms.append(replace(term, right=term.right / unit[:, None]))
        else:
            terms.append(replace(term, left=term.left / unit))
    training = replace(model.training, rating_std=units.std)
    return replace(model, global_mean=units.mean, terms=tuple(terms), training=training)
