"""The best unseen items for users, and the items most like a given one, in the model's indices."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from mccli.errors import InputError
from mccli.kernels.top_n import Candidates, top_columns
from mccli.model import (
    Model,
    SeenRows,
    in_common_unit,
    item_counts,
    require_matrix,
    row_ranges,
    seen_rows,
    spectrum,
    stacked_factors,
    total_bias,
)
from mccli.runtime import Array, Floats, Indices

if TYPE_CHECKING:
    from mccli.ranking.exposure import Exposure

RankBy = Literal["rating", "likely", "popular"]
RANKINGS: tuple[RankBy, ...] = get_args(RankBy)

# How much a standard deviation of predicted rating raises the exposure. Validation NDCG is flat from
# 0.5 to 1; `python -m benchmarks.rankings` shows it.
RATING_WEIGHT = 0.75
_BLOCK_ROWS = 1 << 18
_BLOCK_USERS = 1 << 14


def blocks_of(count: int, top: int) -> Iterator[slice]:
    """Runs of `count` lists that are small enough to hold at once. There is at least one."""
    step = min(max(_BLOCK_ROWS // max(top, 1), 1), _BLOCK_USERS)
    return (slice(start, start + step) for start in range(0, max(count, 1), step))


@dataclass(frozen=True, eq=False)
class TopNRanker:
    """One order of the items for every user. Build it once, then ask for any users in any parts.

    Scores are taken before link and clip. `likely` multiplies a likelihood by a bounded gain for the score,
    because a sum of the two would be led by the extreme scores that some methods give to rare items.
    """

    seen: SeenRows
    user_factors: Floats
    new_user: Floats
    candidates: Candidates
    exposure: "Exposure | None" = None

    @staticmethod
    def of(
        model: Model,
        rank_by: str = "rating",
        allowed: Array | None = None,
        seed: int = 0,
        rating_weight: float = RATING_WEIGHT,
    ) -> "TopNRanker":
        """Rank the items under the mask `allowed`, or all of them."""
        require_matrix(model := in_common_unit(model))
        if rank_by not in RANKINGS:
            raise InputError(f"--rank-by cannot be {rank_by!r}.", f"Give one of {', '.join(RANKINGS)}.")
        seen, items, exposure = seen_rows(model), model.shape[1], None
        if rank_by == "popular":
            left, right = stacked_factors((), model.shape)
            bias = np.unique(item_counts(seen, items), return_inverse=True)[1].astype(np.float32)
        else:
            (left, right), bias = stacked_factors(model.terms, model.shape), total_bias(model.terms, 1, items)
        # Without item biases a new user's predictions are all equal, so the average user orders them.
        new_user = np.zeros(left.shape[1], np.float32) if bias.any() else left.mean(axis=0)
        right = np.column_stack([right, bias])
        if rank_by == "likely":
            from mccli.ranking.exposure import Exposure

            exposure = Exposure.fit(seen, items, seed)
            # A user's score is taken relative to their own mean score, over items as often as they are rated.
            right -= item_counts(seen, items) @ right / max(len(seen.indices), 1)
            right = np.hstack([exposure.item_factors, right * (rating_weight / _score_spread(model))])
        indices = np.arange(items) if allowed is None else np.flatnonzero(allowed)
        return TopNRanker(seen, left, new_user, Candidates.of(right, indices), exposure)

    def top(self, users: Array, top: int) -> Indices:
        """A row of items for each user, best first, filled with -1. The user -1 is a new one."""
        left = np.ones((len(users), self.user_factors.shape[1] + 1), np.float32)
        left[:, :-1] = self.user_factors[users]
        left[users < 0, :-1] = self.new_user
        starts, stops = row_ranges(self.seen, users)
        split = 0
        if self.exposure is not None:
            left = np.hstack([self.exposure.user_factors(self.seen, users), left])
            split = len(self.exposure.weights)
        top = min(top, len(self.candidates.indices))
        return top_columns(left, self.candidates, top, starts, stops, self.seen.indices, split)[0]


def _score_spread(model: Model) -> float:
    """A standard deviation of the ratings in units of the score."""
    low, high = model.scale or (0, 0)
    return model.likelihood.score_spread(model.training.rating_std or (high - low) / 4 or 1.0)


def similar_items(
    model: Model, items: Array, top: int, allowed: Array | None = None
) -> Iterator[tuple[slice, Indices, Floats]]:
    """For each run of `items`, rows of the most similar other items, filled with -1, and their cosines.

    An item's vector is its row of V √S, where U S Vᵀ is the sum of the product terms, so it does not depend
    on how a method splits the product between its factors. An item with no factors is like no other.
    """
    require_matrix(model := in_common_unit(model))
    left, right = stacked_factors(model.terms, model.shape)
    values, transform = spectrum(left, right)
    vectors = right @ (transform / np.sqrt(values)).astype(np.float32)
    lengths = np.linalg.norm(vectors, axis=1)
    placed = lengths > 0
    vectors[placed] /= lengths[placed, None]
    candidates = Candidates.of(vectors, np.flatnonzero(placed if allowed is None else placed & allowed))
    top = min(top, len(candidates.indices))
    for block in blocks_of(len(items), top):
        own = items[block]
        steps = np.arange(len(own))
        found, cosines = top_columns(vectors[own], candidates, top, steps, steps + 1, own)
        found[~placed[own]] = -1
        yield block, found, cosines.clip(-1, 1)
