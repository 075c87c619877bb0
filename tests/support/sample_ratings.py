"""Small made-up ratings with structure to find."""

import numpy as np
import pandas as pd

# A fit with nothing left to tune, for tests that are about something else.
QUICK = ["--rank", "2", "--lambda", "1", "--bias-lambda", "2"]


def sample_frame(users=60, items=40, noise=0.2, seed=0):
    """Half of the cells of a rank-2 matrix with biases, rated from 1 to 5."""
    random = np.random.default_rng(seed)
    left, right = random.normal(size=(users, 3)), random.normal(size=(items, 3))
    truth = 3 + 0.4 * (left[:, :1] + right[:, 0]) + 0.5 * left[:, 1:] @ right[:, 1:].T
    rows, columns = np.nonzero(random.random((users, items)) < 0.5)
    ratings = (truth[rows, columns] + noise * random.normal(size=len(rows))).clip(1, 5).round(2)
    return pd.DataFrame({"user": rows + 100, "item": [f"i{column}" for column in columns], "rating": ratings})


def sample_file(path, **shape):
    sample_frame(**shape).to_csv(path, index=False)
    return path
