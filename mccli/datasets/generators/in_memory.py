"""Generated ratings and their truth, in memory."""

from typing import Any

from mccli.data import Ratings
from mccli.datasets.generators.source import Source, joined
from mccli.model import Model


def generate_with_valid(
    kind: str, valid: int, seed: int = 0, **parameters: Any
) -> tuple[Ratings, Ratings, Model]:
    """Ratings, `valid` further ratings in other cells, and the truth, whose `seen` holds both."""

    source = Source(kind, seed, {**parameters, "valid": valid})
    train, held = zip(*source.blocks(), strict=True)
    return joined(train), joined(held), source.observed_truth()


def generate(kind: str, seed: int = 0, **parameters: Any) -> tuple[Ratings, Model]:
    """Noisy ratings and their noise-free truth. Both have every id, and an id equals its index."""
    ratings, _, truth = generate_with_valid(kind, 0, seed, **parameters)
    return ratings, truth
