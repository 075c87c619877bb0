"""OMIC's blocks: each is one level of the users with one level of the items."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from mccli.methods.tuning import Chosen
from mccli.model import Groups, Term
from mccli.runtime import Array
from mccli.solvers import BasisProjector, Component, Nuclear, Projector, Solution


class Level(NamedTuple):
    """A subspace of one side. A side's levels are orthogonal, and sum to the identity on its rated rows."""

    kind: Literal["constant", "side", "individual"]
    projector: Projector | BasisProjector
    name: str = ""  # of a level of side information


class Block(NamedTuple):
    name: str
    weight: str  # the setting that gives its λ
    levels: tuple[Level, Level]


# (the users' kind of level, the items'): the block's name, and the setting that weighs it.
_BLOCKS = {
    ("constant", "constant"): ("mean", ""),
    ("side", "constant"): ("user {user} bias", "community-lambda"),
    ("constant", "side"): ("item {item} bias", "community-lambda"),
    ("individual", "constant"): ("user bias", "bias-lambda"),
    ("constant", "individual"): ("item bias", "bias-lambda"),
    ("side", "side"): ("{both} affinity", "community-lambda"),
    ("individual", "side"): ("user by item {item}", "mixed-lambda"),
    ("side", "individual"): ("item by user {user}", "mixed-lambda"),
    ("individual", "individual"): ("interaction", "lambda"),
}


def constant_level(rated: Array) -> Level:
    return Level("constant", Projector(rated, np.zeros(len(rated), np.int32)))


def community_levels(variant: str, rated: Array, groups: Groups | None) -> list[Level]:
    """The levels of a side that has communities, or no side information."""
    everyone = np.zeros(len(rated), np.int32)
    if groups is None:
        return [constant_level(rated), Level("individual", Projector(rated, None, everyone))]
    individual = Level("individual", Projector(rated, None, groups.codes))
    if variant == "omic+":
        return [Level("side", Projector(rated, groups.codes), "community"), individual]
    return [
        constant_level(rated),
        Level("side", Projector(rated, groups.codes, everyone), "community"),
        individual,
    ]


@dataclass(frozen=True, eq=False)
class Blocks:
    """The blocks of a variant, and the way between their products and a model's terms."""

    users: list[Level]
    items: list[Level]

    @cached_property
    def present(self) -> list[Block]:
        blocks = []
        for (kinds, (name, weight)), user, item in product(_BLOCKS.items(), self.users, self.items):
            if kinds == (user.kind, item.kind) and user.projector.dimension and item.projector.dimension:
                both = user.name if user.name == item.name else f"{user.name} by {item.name}"
                blocks.append(
                    Block(name.format(user=user.name, item=item.name, both=both), weight, (user, item))
                )
        return blocks

    def components(self, chosen: Chosen, own: dict[str, float], unit: float, cap: int) -> list[Component]:
        """`own` has the weights of single blocks, by name."""
        weights = [own[name] if name in own else chosen.get(setting, 0) for name, setting, _ in self.present]
        return [
            Component(name, Nuclear(weight / unit), cap, 0, user.projector, item.projector)
            for (name, _, (user, item)), weight in zip(self.present, weights, strict=True)
        ]

    def as_products(self, start: Solution, shape: tuple[int, ...]) -> Solution:
        """Any solution under each block's name. The solver projects it onto that block."""
        left, right, user_bias, item_bias = start.factors(shape)
        left = np.column_stack([left, user_bias + np.float32(start.mean), np.ones_like(user_bias)])
        right = np.column_stack([right, np.ones_like(item_bias), item_bias])
        return Solution(0.0, tuple(Term(block.name, left, right) for block in self.present))

    def as_terms(self, solution: Solution) -> Solution:
        """Blocks with a constant side become biases, and rows without ratings get their features' part."""
        mean, terms = 0.0, []
        for block, term in zip(self.present, solution.terms, strict=True):
            assert term.right is not None
            pairs = zip(block.levels, (term.left, term.right), strict=True)
            sides = [level.projector.extended(factor) for level, factor in pairs]
            kinds = [level.kind for level in block.levels]
            if kinds == ["constant", "constant"]:
                mean = float(sides[0][0] @ sides[1][0])
            elif "constant" in kinds:
                mode = 1 - kinds.index("constant")
                terms.append(Term(term.name, sides[mode] @ sides[1 - mode][0], mode=mode))
            else:
                terms.append(Term(term.name, sides[0], sides[1]))
        return replace(solution, mean=mean, terms=tuple(terms))
