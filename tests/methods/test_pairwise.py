import numpy as np
import pytest

from mccli.methods.llfmc.penalties import PAIR_PENALTIES


def published(name, n, gamma, theta):
    """Each penalty as its paper prints it."""
    if name == "mcp":
        return np.where(n <= gamma * theta, gamma * n - n**2 / (2 * theta), theta * gamma**2 / 2)
    if name == "scad":
        middle = (2 * theta * gamma * n - n**2 - gamma**2) / (2 * (theta - 1))
        return np.select([n <= gamma, n <= theta * gamma], [gamma * n, middle], (theta + 1) * gamma**2 / 2)
    if name == "m-type":
        return -gamma * (n**2 - 2 * theta * n) * (n < 2 * theta)
    return gamma * n if name == "lasso" else gamma * n**2


CASES = [(name, gamma, theta) for name in PAIR_PENALTIES for gamma, theta in [(0.7, 3.7), (2.0, 1.5)]]


@pytest.mark.parametrize(("name", "gamma", "theta"), CASES)
@pytest.mark.parametrize("margin", [0.1, 1.0, 10.0])
def test_the_proximal_map_matches_a_brute_force_minimiser(name, gamma, theta, margin):
    penalty = PAIR_PENALTIES[name](gamma, theta)
    step = 1 / (penalty.concavity + margin)
    grid, lengths = np.linspace(0, 12, 12_001), np.linspace(0, 11, 89)
    costs = (grid - lengths[:, None]) ** 2 / 2 + step * published(name, grid, gamma, theta)
    np.testing.assert_allclose(penalty.shrunk(lengths, step), grid[costs.argmin(axis=1)], atol=1e-3)


@pytest.mark.parametrize(("name", "gamma", "theta"), CASES)
def test_value_slope_and_concavity_follow_the_published_formula(name, gamma, theta):
    penalty, gap = PAIR_PENALTIES[name](gamma, theta), 1e-3
    grid = np.arange(0, 12, gap)
    values = published(name, grid, gamma, theta)
    np.testing.assert_allclose(penalty.value(grid), values, atol=1e-9)
    assert penalty.slope == pytest.approx(values[1] / gap, abs=0.01)
    assert penalty.concavity == pytest.approx(max(0, -np.diff(values, 2).min() / gap**2), abs=1e-4)
