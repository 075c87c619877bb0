"""A model and its test ratings, wherever a back end keeps those."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from mccli.data import Ratings
from mccli.model import Model

if TYPE_CHECKING:
    from mccli.ranking import TopNRanker

T = TypeVar("T")


class HeldOut(Protocol):
    """Test ratings in parts. No user is split between parts."""

    @property
    def model(self) -> Model:
        """The model under test."""

    @property
    def value_range(self) -> tuple[float, float]:
        """The lowest and the highest test rating."""

    def gather(self, function: Callable[..., T], *args: Any) -> list[T]:
        """`function(model, ratings, *args)` for each part."""

    def ranker(self, rank_by: str, seed: int) -> "TopNRanker":
        """The model's lists, made where the ratings are."""


@dataclass(frozen=True, eq=False)
class LocalHeldOut:
    """One part, in this process."""

    model: Model
    ratings: Ratings

    @property
    def value_range(self) -> tuple[float, float]:
        return float(self.ratings.values.min()), float(self.ratings.values.max())

    def gather(self, function: Callable[..., T], *args: Any) -> list[T]:
        return [function(self.model, self.ratings, *args)]

    def ranker(self, rank_by: str, seed: int) -> "TopNRanker":
        from mccli.ranking import TopNRanker

        return TopNRanker.of(self.model, rank_by, seed=seed)
