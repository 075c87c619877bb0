from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from support.fitting import train
from support.problems import ratings_of
from support.sample_events import event_frame, own_kind, read_events

from mccli import TrainedModel
from mccli.errors import InputError
from mccli.methods.ials import budget
from mccli.model import predict
from mccli.runtime import events


@cache
def fitted():
    return train(read_events(event_frame()), "ials")


def lists(model, **options):
    return TrainedModel(model).recommend(top=3, **options)


def heard(kind, run):
    said = []
    with events.listening(said.append):
        result = run()
    return result, " ".join(event.message for event in said if event.kind == kind)


def test_it_tunes_itself_and_finds_the_structure():
    model = fitted()
    assert own_kind(lists(model)) > 0.97
    assert model.ranking.valid_ndcg > 2 * model.ranking.popular_ndcg > 0
    assert len(model.training.tuning) >= 3 and model.training.valid_rmse is None


def test_it_reaches_the_optimum_of_the_stated_objective():
    random = np.random.default_rng(0)
    mask = random.random((14, 11)) < 0.4
    counts = random.integers(1, 40, mask.shape)
    alpha, penalty, damping, rank = 0.3, 0.05, 0.5, 11
    settings = {"alpha": alpha, "lambda": penalty, "damping": damping, "rank": rank, "iterations": 80}
    model = train(replace(ratings_of(counts, mask), implicit=True), "ials", settings)
    weights = mask * np.log1p(10 * counts / np.exp(np.log(counts[mask]).mean())) / mask.sum(axis=0) ** damping
    weights /= weights[mask].mean()
    ridges = penalty * np.append(weights.sum(axis=1) + alpha * 11, weights.sum(axis=0) + alpha * 14)[:, None]

    def objective(flat):
        rows = flat.reshape(-1, rank)
        scores = rows[:14] @ rows[14:].T
        slopes = weights * (scores - 1) + alpha * scores
        value = (weights * (scores - 1) ** 2 + alpha * scores**2).sum() + (ridges * rows**2).sum()
        return value, 2 * (np.vstack([slopes @ rows[14:], slopes.T @ rows[:14]]) + ridges * rows).ravel()

    best = minimize(objective, random.normal(0, 0.1, 25 * rank), jac=True, method="L-BFGS-B", tol=1e-12)
    ours = np.vstack([model.terms[0].left, model.terms[0].right]).astype(float)
    assert objective(ours.ravel())[0] == pytest.approx(best.fun, rel=1e-4)


@pytest.mark.parametrize("factor", [1e-3, 1e6])
def test_the_unit_of_the_strengths_changes_nothing(factor):
    frame = event_frame().assign(plays=lambda rows: 1.0 + rows.index % 7)
    settings = {"lambda": 0.02, "alpha": 1}
    first, second = (
        train(read_events(frame.assign(plays=frame.plays * unit)), "ials", settings) for unit in (1, factor)
    )
    cells = read_events(frame).coords
    np.testing.assert_allclose(predict(first, cells), predict(second, cells), atol=2e-3)


def test_high_ratings_count_for_more_than_low_ones():
    liked = (np.arange(80)[:, None] - np.arange(40)) % 4 == 0
    mask = np.random.default_rng(0).random(liked.shape) < 0.4  # which items are rated says nothing
    found = lists(train(ratings_of(np.where(liked, 5.0, 1.0), mask), "ials"))
    assert own_kind(found) > 0.9


def test_entries_without_weight_have_no_effect():
    mask = np.random.default_rng(0).random((40, 30)) < 0.3
    values, settings = 1.0 + np.arange(30) % 5 + 0 * mask, {"effort": "fast"}
    clean = train(ratings_of(values, mask), "ials", settings)
    padded = train(ratings_of(np.where(mask, values, 999), np.ones_like(mask), 5.0 * mask), "ials", settings)
    cells = np.nonzero(mask)
    np.testing.assert_allclose(predict(padded, cells), predict(clean, cells), atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*empty list")
@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (30, 1), (12, 10)])
@pytest.mark.parametrize("settings", [{}, {"rank": 64}, {"lambda": 1e9, "iterations": 20}, {"lambda": 1e-9}])
def test_degenerate_data_gives_a_usable_model(shape, settings):
    model = train(ratings_of(np.ones(shape), np.ones(shape, bool)), "ials", settings)
    assert np.isfinite(model.terms[0].left).all() and np.isfinite(model.terms[0].right).all()
    assert lists(model).empty and len(lists(model, users="new")) == min(3, shape[1])


def test_factors_that_a_huge_penalty_wiped_out_give_way_to_popularity():
    model = train(read_events(event_frame()), "ials", {"lambda": 1e9, "alpha": 1e6, "iterations": 20})
    assert lists(model)["item"].equals(lists(model, rank_by="popular")["item"])


def test_it_warns_when_popularity_is_as_good():
    chosen = np.random.default_rng(0).random((300, 40)) < 0.8 / (1 + np.arange(40))
    frame = pd.DataFrame(dict(zip(("user", "item"), np.nonzero(chosen), strict=True)))
    _, said = heard("warning", lambda: train(read_events(frame), "ials", {"lambda": 1e-4}))
    assert "do not beat the most popular" in said
    assert heard("warning", lambda: train(read_events(event_frame()), "ials"))[1] == ""


def test_validation_events_are_not_trained_on_and_give_the_figure_of_evaluate():
    frame = event_frame()
    held = frame.sample(frac=0.2, random_state=0)
    model = train(read_events(frame.drop(held.index)), "ials", valid=read_events(held))
    assert model.training.ratings == len(frame) - len(held)
    figures = TrainedModel(model).evaluate(held)["rankings"]
    assert model.ranking.valid_ndcg == pytest.approx(figures["likely"]["ndcg"])
    assert model.ranking.popular_ndcg == pytest.approx(figures["popular"]["ndcg"])


def test_a_warm_start_skips_the_search_and_follows_changed_ids():
    frame = event_frame(users=140)
    again = train(read_events(frame[frame.user >= 10]), "ials", {"iterations": 1}, warm_start=fitted())
    assert again.training.tuning == []
    assert again.training.settings["lambda"] == fitted().training.settings["lambda"]
    assert own_kind(lists(again)) > 0.97


def test_a_catalogue_too_large_for_the_default_rank_gets_a_lower_one(monkeypatch):
    data = read_events(event_frame())
    room = budget.ENTRY_BYTES * len(data) + budget.FACTOR_BYTES * 180 * 35
    monkeypatch.setattr(budget, "available_bytes", lambda: room)
    model, said = heard("note", lambda: train(data, "ials"))
    assert model.rank == 30 and "the rank is 30 in place of 60" in said


def test_methods_for_ratings_refuse_events():
    with pytest.raises(InputError, match=r"these rows are events.*Use ials"):
        train(read_events(event_frame()), "bpmf")
