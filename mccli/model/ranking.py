"""What a model keeps of a fit to implicit feedback, which orders items and predicts no ratings."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from mccli.model.neighbours import Neighbours
from mccli.model.terms import Term
from mccli.runtime import Array, Floats

RANKING_TERM = "interaction"
_LOWEST_LIKING = 0.2  # of the lowest rating, where the highest has 1


def looks_like_counts(low: float, high: float, mean: float) -> bool:
    """Whether values with this range and mean crowd at the bottom of a long tail, as counts of plays do."""
    return low >= 0 and high > 10 and mean - low < 0.1 * (high - low)


def lowest_relevant(low: float, high: float, counts: bool) -> float:
    """The least value that a list should find: any count above zero, or the top quarter of a scale."""
    return (low or 1.0) if counts else low + 0.75 * (high - low)


@dataclass(frozen=True)
class Strengths:
    """How much an entry's value says that the user likes the item.

    A count gives log(1 + value / unit). A rating gives the square of a line that runs from 0.2 at `low`
    to 1 at `low + unit`.
    """

    kind: Literal["counts", "ratings"]
    low: float
    unit: float
    typical: float  # the value that stands in for one that was not kept

    def lowest_relevant(self, least: float) -> float:
        """The least value that a list should find, among values from `least` up."""
        counts = self.kind == "counts"
        return lowest_relevant(least if counts else self.low, self.low + self.unit, counts)

    def of(self, values: Floats) -> Floats:
        """The strength of each value, where NaN is a value that is not known."""
        scaled = (values - np.float32(self.low)) / np.float32(self.unit)
        scaled[np.isnan(scaled)] = (self.typical - self.low) / self.unit
        if self.kind == "counts":
            return np.log1p(scaled.clip(0, 1e30, out=scaled), out=scaled)
        scaled.clip(0, 1, out=scaled)
        scaled *= np.float32(1 - _LOWEST_LIKING)
        scaled += np.float32(_LOWEST_LIKING)
        return np.square(scaled, out=scaled)


def item_weights(counts: Array, damping: float) -> Floats:
    """What an entry's weight is multiplied by, for items with these numbers of entries."""
    return (np.maximum(counts, 1) ** -float(damping)).astype(np.float32)


def ridges(masses: Array, others: int, alpha: float, lambda_: float) -> Floats:
    """The penalty of rows whose entries' weights add up to `masses`, across from `others` ids."""
    return (lambda_ * (masses + alpha * others)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Ranking:
    """An entry's weight is its strength times its item's weight, over `mean_weight`.

    A model of `ials` is itself the ranking, and has no `term` here. A model of ratings may hold one beside
    its own terms, for `--rank-by likely`.
    """

    settings: dict[str, Any]  # those of ials, by flag name and with tuned values filled in
    strengths: Strengths
    mean_weight: float
    implicit: bool  # whether it was fitted to events
    valid_ndcg: float | None = None
    popular_ndcg: float | None = None  # of the most popular items, on the same held-out entries
    term: Term | None = None
    neighbours: Neighbours | None = None  # where the setting `blend` is above 0

    def describe(self) -> dict[str, Any]:
        """Its entry in a model's file."""
        rank = None if self.term is None else self.term.rank
        plain = {name: value for name, value in vars(self).items() if name not in ("term", "neighbours")}
        return plain | {"strengths": asdict(self.strengths), "rank": rank}

    @staticmethod
    def stored(entry: dict[str, Any], term: Term | None, neighbours: Neighbours | None = None) -> "Ranking":
        """The ranking whose `describe` gave `entry`."""
        weight, implicit, ndcg, popular = (
            entry[name] for name in ("mean_weight", "implicit", "valid_ndcg", "popular_ndcg")
        )
        return Ranking(
            entry["settings"],
            Strengths(**entry["strengths"]),
            weight,
            implicit,
            ndcg,
            popular,
            term,
            neighbours,
        )


def ranking_figures(ranking: Ranking | None) -> dict[str, Any]:
    """The keys that a ranking adds to a model's figures."""
    return {} if ranking is None else {"valid_ndcg": ranking.valid_ndcg, "popular_ndcg": ranking.popular_ndcg}
