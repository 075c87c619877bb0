"""What an update hands to whatever has to follow it: the ratings as they now are, and the ids touched."""

from dataclasses import dataclass

from mccli.entries import Block, Entries, LocalBlocks
from mccli.methods.problem import NO_SIDE, Side
from mccli.model import Model, RatedRows
from mccli.runtime import Array


@dataclass(frozen=True, eq=False)
class Change:
    """`model` has the new ids, with rows of zeros, and the new seen cells. Nothing is refitted yet.

    `ratings` are the old and the new ones together, in the user's units. Where the model did not keep the
    old values, those are NaN. `touched[mode]` are the sorted indices of the ids whose ratings changed.
    """

    model: Model
    ratings: RatedRows
    touched: tuple[Array, ...]
    side: Side = NO_SIDE

    def entries(self, mode: int) -> Entries:
        """Every rating of the touched ids of `mode`, and no other, in the model's whole shape."""
        rows = self.ratings.select(self.ratings.positions(mode, self.touched[mode], self.model.shape[mode]))
        block = Block(0, self.model.shape, rows.indptr, rows.others, rows.values, rows.weights)
        return Entries(LocalBlocks(block), self.model.shape)
