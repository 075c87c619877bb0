"""How a score becomes a prediction, and how ratings are compared with it. Nothing else asks for the link."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mccli.errors import InputError
from mccli.runtime import Array, Floats

Range = tuple[float, float]


@dataclass(frozen=True)
class Likelihood:
    """A rating is its score plus Gaussian noise. The other likelihoods override what differs from that.

    `classes` are the low and the high value of binary data. A *target* is a rating in the units of a
    prediction, and a *value* is a rating in the standard units of a fit.
    """

    classes: Range | None = None
    link: ClassVar[str] = "identity"

    # Predictions

    def inverse_link(self, scores: Floats) -> Floats:
        """The predictions for `scores`, before any clipping."""
        return scores

    def clipping(self, scale: Range | None) -> Range | None:
        """The range that predictions are clipped to, for ratings on `scale`."""
        return scale

    def predictive_std(self, noisy_std: Floats, scores: Callable[[], Floats]) -> Floats:
        """The standard deviation of a new target, from that of a score with its noise, or the scores."""
        return noisy_std

    def expected_ratings(self, predictions: Array) -> Array:
        """Predictions in the ratings' own units."""
        return predictions

    def targets(self, ratings: Floats) -> Floats:
        """What predictions are compared with. Ratings that the model cannot have are refused."""
        return ratings

    @property
    def target_classes(self) -> Range | None:
        """The two targets of binary data."""
        return self.classes

    def target_std(self, rating_std: float) -> float:
        """A standard deviation of ratings, as one of targets."""
        return rating_std

    def score_unit(self, rating_std: float | None) -> float:
        """What a fit's standard score is multiplied by in a model, for ratings of this spread."""
        return rating_std or 1.0

    def score_spread(self, rating_std: float) -> float:
        """A standard deviation of ratings, as a difference of scores."""
        return rating_std

    # Fitting, in standard units

    def score_offset(self, mean: float) -> float:
        """What is added to a model's scores, for ratings that had `mean` taken off."""
        return mean

    def intercept(self, mean_value: float) -> float:
        """The score whose expected value is `mean_value`."""
        return mean_value

    def errors(self, scores: Floats, values: Floats, bounds: Range) -> Array:
        """Each prediction minus its target."""
        return scores.clip(*bounds) - values

    def noise_and_curvature(self, error: float) -> tuple[float, float]:
        """The noise variance of a score, and the loss's typical curvature, given the RMSE `error`."""
        return error**2, 1.0

    def curvature(self, scores: Floats) -> Floats:
        """The weight of each rating in a Newton step from `scores`."""
        return np.ones_like(scores)

    def working_response(self, scores: Floats, ratings: Floats, mean: float, unit: float) -> Array:
        """What a Newton step from `mean + unit · scores` fits by least squares, in the units of `scores`."""
        return (ratings - mean) / unit

    def describe(self) -> dict[str, Any]:
        """Its keys in a model's file and in model.json."""
        return {"link": self.link, "classes": self.classes}


class Logistic(Likelihood):
    """A score is the log-odds of `classes[1]`, a prediction is its probability, and values are ±1."""

    link = "logistic"

    @property
    def _classes(self) -> Range:
        return self.classes or (0, 1)

    def inverse_link(self, scores: Floats) -> Floats:
        return np.exp(-np.logaddexp(np.float32(0), -scores))

    def clipping(self, scale: Range | None) -> None:
        return None

    def predictive_std(self, noisy_std: Floats, scores: Callable[[], Floats]) -> Floats:
        """√(p(1 − p))."""
        half = np.exp(-np.abs(scores()) / 2)
        return half / (1 + half * half)

    def expected_ratings(self, predictions: Array) -> Array:
        low, high = self._classes
        return low + predictions * (high - low)

    def targets(self, ratings: Floats) -> Floats:
        low, high = np.array(self._classes, np.float32)
        if (foreign := (ratings != low) & (ratings != high)).any():
            raise InputError(
                f"The model is of binary data, {low:g} and {high:g}, "
                f"but these ratings include {ratings[foreign][0]:g}.",
                "Code the file like the training file, or name its column with --rating-col.",
            )
        return (ratings == high).astype(np.float32)

    @property
    def target_classes(self) -> Range | None:
        return self.classes and (0, 1)

    def target_std(self, rating_std: float) -> float:
        return rating_std / (self._classes[1] - self._classes[0])

    def score_unit(self, rating_std: float | None) -> float:
        return 1.0

    def score_spread(self, rating_std: float) -> float:
        return 2.0  # Near a probability of ½, 2 logits are ½.

    def score_offset(self, mean: float) -> float:
        return 0.0

    def intercept(self, mean_value: float) -> float:
        return 2 * math.atanh(mean_value)

    def errors(self, scores: Floats, values: Floats, bounds: Range) -> Array:
        return (np.tanh(scores / 2) - values) / 2

    def noise_and_curvature(self, error: float) -> tuple[float, float]:
        return 1.0, error**2  # p(1 − p) is about the squared error.

    def curvature(self, scores: Floats) -> Floats:
        """p(1 − p), with a floor that keeps a Newton step from overshooting."""
        return np.maximum(1 - np.square(np.tanh(scores / 2)), 0.2) / np.float32(4)

    def working_response(self, scores: Floats, ratings: Floats, mean: float, unit: float) -> Array:
        odds = scores + mean
        return scores + (self.targets(ratings) - (1 + np.tanh(odds / 2)) / 2) / self.curvature(odds)


GAUSSIAN = Likelihood()
_BY_LINK = {kind.link: kind for kind in (Likelihood, Logistic)}


def stored_likelihood(description: dict[str, Any]) -> Likelihood:
    """The likelihood whose `describe` gave these keys."""
    return _BY_LINK[description["link"]](description["classes"] and tuple(description["classes"]))
