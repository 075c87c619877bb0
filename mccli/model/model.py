"""A model is a global mean plus a sum of named low-rank terms, whichever method fitted it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

from mccli.data import MATRIX_MODES, IdIndex
from mccli.model.history import History
from mccli.model.likelihood import GAUSSIAN, Likelihood
from mccli.model.ranking import Ranking
from mccli.model.rated import Rated
from mccli.model.terms import Term
from mccli.model.units import Units
from mccli.runtime import Floats, Indices, Offsets


class Seen(Protocol):
    """The cells of a matrix that were trained on."""

    def parts(self) -> Iterator[tuple[Offsets, Indices]]:
        """Compressed rows (`indptr` from 0, sorted item indices) for consecutive runs of all users."""


@dataclass(frozen=True, eq=False)
class SeenRows:
    """User u rated the items `indices[indptr[u]:indptr[u + 1]]`, which are sorted."""

    indptr: Offsets
    indices: Indices

    def parts(self) -> Iterator[tuple[Offsets, Indices]]:
        yield self.indptr, self.indices

    @staticmethod
    def gather(seen: Seen) -> "SeenRows":
        """All of `seen` in memory."""
        parts = list(seen.parts())
        if len(parts) == 1:
            return SeenRows(*parts[0])
        counts = np.concatenate([[0], *(np.diff(indptr) for indptr, _ in parts)])
        return SeenRows(np.cumsum(counts), np.concatenate([indices for _, indices in parts]))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The variance of a new rating: `user_noise * item_noise + user_variance + item_variance`.

    Each array has one more value than there are ids. That last one serves unknown ids, whose index is -1.
    """

    user_noise: Floats
    item_noise: Floats
    user_variance: Floats
    item_variance: Floats


@dataclass(frozen=True, eq=False)
class Groups:
    """A partition of one mode's ids: id i is in the group `names[codes[i]]`."""

    kind: Literal["community", "subgroup"]
    mode: int
    codes: Indices
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Training:
    """How a model came about. Every value is plain JSON."""

    settings: dict[str, Any] = field(default_factory=dict)  # by flag name, with tuned values filled in
    iterations: int = 0
    converged: bool = True
    valid_rmse: float | None = None
    ratings: int = 0
    rating_std: float | None = None
    fingerprint: str = ""  # of the ratings and side files
    tuning: list[dict[str, Any]] = field(default_factory=list)  # a trial: settings, rank, valid_rmse
    convergence: list[dict[str, Any]] = field(default_factory=list)  # of the last fit: iteration, objective
    details: dict[str, Any] = field(default_factory=dict)  # a method's own figures
    weight_unit: float | None = None  # the weight that counted as one rating; release 1.0.0 did not record it
    batches: list[str] = field(default_factory=list)  # hashes of the batches of events that it has counted
    baseline_rmse: float | None = None  # of the mean plus biases, on the ratings of `valid_rmse`

    def figures(self) -> dict[str, Any]:
        """What the commands and model.json say of the fit."""
        return {
            "settings": self.settings,
            "iterations": self.iterations,
            "converged": self.converged,
            "valid_rmse": self.valid_rmse,
            "baseline_rmse": self.baseline_rmse,
        }


@dataclass(frozen=True, eq=False)
class Model:
    """`prediction = clip(link(global_mean + sum of terms))`, in the user's units.

    The terms of a matrix are biases of mode 0 or 1, and products of mode 0: users left, items right.
    The `likelihood` has the link, and `scale` is the range to clip to.
    """

    method: str
    ids: tuple[IdIndex, ...]
    global_mean: float
    terms: tuple[Term, ...]
    modes: tuple[str, ...] = MATRIX_MODES
    scale: tuple[float, float] | None = None
    likelihood: Likelihood = GAUSSIAN
    seen: Seen | None = None  # None for a tensor
    uncertainty: Uncertainty | None = None
    groups: tuple[Groups, ...] = ()
    training: Training = field(default_factory=Training)
    rated: Rated | None = None  # None if the training ratings were not kept
    history: History | None = None  # what updates have changed since the last full fit
    features: dict[int, bytes] = field(default_factory=dict)  # by mode, as `pack_features` gives them
    # Where items differ in unit or range. `uncertainty` and `rated` are then on the common scale.
    units: Units | None = None
    ranking: Ranking | None = None

    @property
    def ranks_only(self) -> bool:
        """Whether its scores only order items, and are no ratings."""
        return self.ranking is not None and self.ranking.term is None

    @property
    def is_implicit(self) -> bool:
        """Whether it was fitted to events."""
        return self.ranking is not None and self.ranking.implicit

    @property
    def ranking_term(self) -> Term | None:
        """The product that orders items for `--rank-by likely`."""
        return (self.ranking.term or self.terms[0]) if self.ranking else None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(index) for index in self.ids)

    @property
    def rank(self) -> int:
        """The columns of all product terms: for a matrix, the length of an exported factor."""
        return sum(term.rank for term in self.terms)
