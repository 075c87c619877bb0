"""The peers behind one interface: each is prepared outside the clock, fitted inside it, and then predicts."""

import contextlib
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from mccli.data import Ratings, locate
from mccli.runtime import Array, threads

Predict = Callable[[Array, Array], Array]
Fit = Callable[[dict[str, Any]], Predict]

# Each peer's quickest good settings on ML-1M, and last the most accurate that a search on the test found.
_SVD = {"n_factors": 100, "init_std_dev": 0.02}
ML_1M_SETTINGS: dict[str, list[dict[str, Any]]] = {
    "LIBMF": [
        {"rank": 32, "passes": 20, "step": 0.07, "l2": 0.045},
        {"rank": 64, "passes": 20, "step": 0.07, "l2": 0.05},
        {"rank": 128, "passes": 30, "step": 0.05, "l2": 0.05},
        {"rank": 128, "passes": 20, "step": 0.07, "l2": 0.055},
    ],
    "cmfrec": [
        {"k": 50, "lambda_": 0.07, "scale_lam": True},
        {"k": 50, "lambda_": 0.06, "scale_lam": True, "add_implicit_features": True},
    ],
    "Surprise": [
        {},
        {**_SVD, "n_epochs": 30, "lr_all": 0.01, "reg_all": 0.04},
        {**_SVD, "n_epochs": 50, "lr_all": 0.005, "reg_all": 0.035},
    ],
    "myFM": [{"rank": 32, "sweeps": 200, "implicit": True}],
}


def _libmf(train: Ratings) -> Fit:
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        from libmf import mf
    rows = np.empty((len(train), 3), np.float32)
    rows[:, 0], rows[:, 1], rows[:, 2] = *train.coords, train.values

    def fit(settings: dict[str, Any]) -> Predict:
        # The wrapper's own defaults are an L1 penalty, so all four weights are given.
        penalties = {"lambda_p1": 0, "lambda_q1": 0, "lambda_p2": settings["l2"], "lambda_q2": settings["l2"]}
        model = mf.MF(
            k=settings["rank"],
            nr_iters=settings["passes"],
            eta=settings["step"],
            nr_threads=threads.count(),
            quiet=True,
            **penalties,
        )
        model.fit(rows)
        return lambda users, items: np.einsum("ij,ij->i", model.p_factors()[users], model.q_factors()[items])

    return fit


def _cmfrec(train: Ratings) -> Fit:
    from cmfrec import CMF

    matrix = sparse.coo_matrix((train.values, train.coords), train.shape)

    def fit(settings: dict[str, Any]) -> Predict:
        model = CMF(nthreads=threads.count(), precompute_for_predictions=False, **settings).fit(matrix)
        return model.predict

    return fit


def _surprise(train: Ratings) -> Fit:
    import pandas as pd
    import surprise

    frame = pd.DataFrame({"user": train.coords[0], "item": train.coords[1], "rating": train.values})
    reader = surprise.Reader(rating_scale=(train.values.min(), train.values.max()))
    known = surprise.Dataset.load_from_df(frame, reader).build_full_trainset()

    def fit(settings: dict[str, Any]) -> Predict:
        model = surprise.SVD(random_state=0, **settings).fit(known)
        return lambda users, items: np.array(
            [model.predict(*pair).est for pair in zip(users.tolist(), items.tolist(), strict=True)]
        )

    return fit


def _myfm(train: Ratings) -> Fit:
    import myfm

    mask = sparse.csr_matrix((np.ones(len(train)), train.coords), train.shape)

    def fit(settings: dict[str, Any]) -> Predict:
        blocks, groups = [], []
        for rated in (mask, mask.T.tocsr()):
            parts = [sparse.identity(rated.shape[0])]
            if settings["implicit"]:
                parts.append(sparse.diags(np.maximum(rated.getnnz(axis=1), 1) ** -0.5) @ rated)
            blocks.append(sparse.hstack(parts, format="csr"))
            groups += [part.shape[1] for part in parts]

        def relations(*coords: Array) -> list[Any]:
            return [
                myfm.RelationBlock(index.tolist(), block) for index, block in zip(coords, blocks, strict=True)
            ]

        model = myfm.MyFMRegressor(rank=settings["rank"], random_seed=0)
        with contextlib.redirect_stderr(io.StringIO()):
            model.fit(
                None,
                train.values.astype(float),
                relations(*train.coords),
                n_iter=settings["sweeps"],
                n_kept_samples=settings["sweeps"] - 5,
                group_shapes=groups,
            )
        return lambda users, items: model.predict(None, relations(users, items))

    return fit


_PEERS = {"LIBMF": _libmf, "cmfrec": _cmfrec, "Surprise": _surprise, "myFM": _myfm}


@dataclass(frozen=True)
class Rival:
    """A peer with its training ratings in its own form."""

    train: Ratings
    _fit: Fit

    @staticmethod
    def named(name: str, train: Ratings) -> "Rival":
        return Rival(train, _PEERS[name](train))

    def fit(self, settings: dict[str, Any]) -> Predict:
        with threadpool_limits(threads.count()):
            return self._fit(settings)

    def rmse(self, predict: Predict, test: Ratings) -> float:
        """Clipped as mccli's are. Where the peer has no rating of an id, the other id's mean stands in."""
        train, coords, mean = self.train, locate(test, self.train.ids), self.train.values.mean()
        found, known = np.full(len(test), mean), np.ones(len(test), bool)
        for side, size in enumerate(train.shape):
            counts = np.bincount(train.coords[side], minlength=size + 1)
            found += (np.bincount(train.coords[side], train.values - mean, size + 1) / (counts + 5))[
                coords[side]
            ]
            known &= counts[coords[side]] > 0
        found[known] = predict(coords[0][known], coords[1][known])
        return float(
            np.sqrt(np.mean((found.clip(train.values.min(), train.values.max()) - test.values) ** 2))
        )
