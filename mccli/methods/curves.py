"""Reading a curve of held-out errors: when a walk should end, and where between its steps to look next."""

import math
from dataclasses import dataclass

# A gain of less than this share of the error is not worth another fit.
WORTHWHILE = 5e-4
# Where a neighbour is this much worse than the best point, the curve may have an edge that no parabola shows.
_STEEP = 0.02
_NARROWEST = math.log(1.04)

Point = tuple[float, float]  # the logarithm of a setting, and the error there


@dataclass
class Progress:
    """Decides when a walk ends. The curve need not be monotone, and may be flat for a while.

    A step that does not gain is level if it is within the share `chance` of the lowest error, and a rise if
    it is above that and no better than the step before. The walk ends after `patience` rises or `plateau`
    level steps since its last gain.
    """

    patience: int
    plateau: int
    chance: float
    lowest: float = math.inf
    _previous: float = math.inf
    _rises: int = 0
    _levels: int = 0

    def ends_at(self, error: float) -> bool:
        """Take the next step's error."""
        if self.lowest == math.inf:
            self._rises = -1  # A rise straight after the first step may be a hump before the real descent.
        elif error < self.lowest * (1 - WORTHWHILE):
            self._rises = self._levels = 0
        elif error <= self.lowest * (1 + self.chance):
            self._levels += 1
        elif error >= self._previous * (1 - WORTHWHILE) or self._previous == math.inf:
            self._rises += 1
        self.lowest, self._previous = min(self.lowest, error), error
        return self._rises >= self.patience or self._levels >= self.plateau


def next_position(below: Point, best: Point, above: Point) -> float | None:
    """Where to look between the best point and its two neighbours, or None if nothing is to be gained."""
    (left, left_rise), (right, right_rise) = ((x - best[0], y - best[1]) for x, y in (below, above))
    if max(-left, right) < _NARROWEST:
        return None
    if max(left_rise, right_rise) > _STEEP * best[1]:
        wider_left = left_rise < right_rise if math.isclose(-left, right, rel_tol=0.05) else -left > right
        return best[0] + (left if wider_left else right) / 2
    bend = (right_rise / right - left_rise / left) / (right - left)
    if bend <= 0:
        return None
    vertex = min(max((right - right_rise / right / bend) / 2, 0.75 * left), 0.75 * right)
    return best[0] + vertex if bend * vertex**2 > WORTHWHILE * best[1] else None
