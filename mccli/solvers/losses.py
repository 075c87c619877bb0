"""The losses by name."""

from dataclasses import dataclass

from mccli.kernels import losses
from mccli.model import Likelihood, Logistic, Ordinal


@dataclass(frozen=True)
class Loss:
    """`code` selects the loss in the kernels, and `curvature` bounds its second derivative."""

    name: str
    code: int
    curvature: float
    likelihood: type[Likelihood] = Likelihood
    standardises: bool = True  # False if it needs the ratings as they are

    @property
    def classifies(self) -> bool:
        """Whether values must be -1 and +1."""
        return self.code != losses.SQUARE


SQUARE = Loss("square", losses.SQUARE, 1.0)
LOGISTIC = Loss("logistic", losses.LOGISTIC, 0.25, Logistic)
SQUARED_HINGE = Loss("squared-hinge", losses.SQUARED_HINGE, 1.0)
# Only the sampler fits it, by Gaussian latent ratings.
ORDINAL = Loss("ordinal", losses.SQUARE, 1.0, Ordinal, standardises=False)
LOSSES = {loss.name: loss for loss in (SQUARE, LOGISTIC, SQUARED_HINGE, ORDINAL)}
