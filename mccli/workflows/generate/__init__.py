"""Synthetic ratings with a known ground truth. `parameters.KINDS` lists the kinds and their defaults."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mccli.data.ratings import Ratings
    from mccli.model.model import Model


def generate_with_valid(
    kind: str, valid: int, seed: int = 0, **parameters: Any
) -> tuple["Ratings", "Ratings", "Model"]:
    """Ratings, `valid` further ratings in other cells, and the truth, whose `seen` holds both."""
    from mccli.workflows.generate.source import Source, joined

    source = Source(kind, seed, {**parameters, "valid": valid})
    train, held = zip(*source.blocks(), strict=True)
    return joined(train), joined(held), source.observed_truth()


def generate(kind: str, seed: int = 0, **parameters: Any) -> tuple["Ratings", "Model"]:
    """Noisy ratings and their noise-free truth. Both have every id, and an id equals its index."""
    ratings, _, truth = generate_with_valid(kind, 0, seed, **parameters)
    return ratings, truth
