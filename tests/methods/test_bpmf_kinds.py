"""The sampler on binary data, ordered levels, domains and tensors."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.special import expit
from support.fitting import train
from support.problems import cut, low_rank, ratings_of

from mccli.data import Features, IdIndex
from mccli.entries import Dataset
from mccli.errors import InputError
from mccli.evaluation import evaluate
from mccli.io import write_ratings
from mccli.methods import Side
from mccli.methods.bpmf import unfolding
from mccli.model import Ordinal, load_model, predict, predictive_std
from mccli.runtime import events, threads
from mccli.solvers import Checkpoints
from mccli.training import FitSpec, update, with_method

FAST = {"effort": "fast"}
LEVELS = np.array([0.5, 1, 2, 5])


def noise(shape, seed=1):
    return np.random.default_rng(seed).logistic(size=shape)


def with_context(shape):
    """A user's taste for items and for each context, and an item's fit with the first context."""
    random, values = np.random.default_rng(0), np.zeros(shape)
    users = random.normal(size=(shape[0], 2))
    for mode, size in enumerate(shape[1:], 1):
        others = [other for other in range(1, len(shape)) if other != mode]
        values += np.expand_dims(users @ random.normal(size=(2, size)), others) / mode
    return values + np.expand_dims(random.normal(size=shape[1:3]), (0, *range(3, len(shape)))) / 2


@cache
def case(kind):
    """(true scores, values, mask, domains, settings)."""
    scores, mask = low_rank((90, 90), noise=0, density=0.5)
    if kind == "binary":
        return scores - 1, (scores - 1 + noise(scores.shape) > 0) * 1.0, mask, None, {"loss": "logistic"}
    if kind == "ordinal":
        return (
            scores,
            LEVELS[np.digitize(scores + noise(mask.shape) / 2, [-2, 0, 1])],
            mask,
            None,
            {"loss": kind},
        )
    if kind == "domains":
        domains = np.arange(90) // 45
        scores = scores + np.random.default_rng(2).normal(size=(90, 2))[:, domains]
        return scores, scores + noise(mask.shape) * np.where(domains, 0.4, 0.1), mask, domains, {"rank": 6}
    if kind == "tensor":
        scores, mask = low_rank((60, 12, 4), noise=0, density=0.5)
    else:
        scores = with_context((60, 20, 3, 4))
        mask = np.random.default_rng(3).random(scores.shape) < 0.15
        mask[:, :5, 0, 0] = False
    return scores, scores + noise(mask.shape) / 10, mask, None, {}


def ratings(kind, held_out=False):
    _, values, mask, domains, _ = case(kind)
    return ratings_of(values, mask ^ held_out, domains=domains)


def fit(kind, data=None, more=None, **options):
    return train(
        data or ratings(kind), "bpmf", FAST | {"iterations": 40} | case(kind)[-1] | (more or {}), **options
    )


fitted = cache(fit)
KINDS = ["binary", "ordinal", "domains", "tensor", "context"]
SHORT = {"rank": 6, "iterations": 9}


def everywhere(model):
    return predict(model, np.indices(model.shape, np.int32).reshape(len(model.shape), -1)).reshape(
        model.shape
    )


def rmse(first, second):
    return np.sqrt(np.mean((first - second) ** 2))


def test_probabilities_are_calibrated_and_scored():
    scores, mask = low_rank((400, 300), noise=0, density=0.25)
    values = (scores - 1 + noise(mask.shape) > 0) * 1.0
    model = train(ratings_of(values, mask), "bpmf", FAST | {"loss": "logistic"})
    found, wanted = everywhere(model)[~mask], values[~mask]
    assert rmse(found, expit(scores - 1)[~mask]) < 0.5 * expit(scores - 1).std()
    for part in np.array_split(np.argsort(found), 5):
        assert found[part].mean() == pytest.approx(wanted[part].mean(), abs=0.04)
    loss = -np.log(np.where(wanted, found, 1 - found)).mean()
    assert evaluate(model, ratings_of(values, ~mask))["log_loss"] == pytest.approx(loss, rel=1e-4)


def test_levels_get_their_probabilities():
    scores, values, mask, *_ = case("ordinal")
    truth = Ordinal(None, tuple(LEVELS), (-4, 0, 2)).inverse_link(2 * scores)
    found = everywhere(fitted("ordinal"))
    assert rmse(found, truth) < 0.9 * rmse(everywhere(fit("ordinal", more={"loss": "square"})), truth)
    assert fitted("ordinal").likelihood.cutpoints == pytest.approx((-4, 0, 2), abs=0.7)
    assert fitted("ordinal").training.valid_rmse == pytest.approx(rmse(found[~mask], values[~mask]), rel=0.15)


def test_levels_are_less_sure_for_an_unknown_user():
    _, values, mask, *_ = case("ordinal")
    items = np.nonzero(~mask)[1].astype(np.int32)
    model, strangers = fitted("ordinal"), (np.full_like(items, -1), items)
    claimed = np.sqrt(np.mean(predictive_std(model, strangers) ** 2))
    assert claimed == pytest.approx(rmse(predict(model, strangers), values[~mask]), rel=0.1)


def test_the_newton_step_of_levels_follows_the_likelihood():
    likelihood, scores = Ordinal(None, (1, 2, 4), (-1, 0.5)), np.linspace(-2, 2, 9)
    information = 0
    for level in likelihood.levels:
        low, here, high = (likelihood.level_probabilities((scores + h).copy)[level] for h in (-1e-4, 0, 1e-4))
        slopes = np.log(high / low) / 2e-4
        step = likelihood.working_response(scores - 1, np.full(9, level), 1, 1) - (scores - 1)
        np.testing.assert_allclose(step * likelihood.curvature(scores), slopes, atol=1e-5)
        information += here * slopes**2
    np.testing.assert_allclose(likelihood.curvature(scores), information, atol=1e-5)


@pytest.mark.parametrize("values", [np.ones((9, 9)), np.arange(81.0).reshape(9, 9)])
def test_ratings_that_are_not_levels_are_refused(values):
    with pytest.raises(InputError, match=r"needs 2 to 32 different ratings.*--loss square"):
        train(ratings_of(values, values >= 0), "bpmf", {"loss": "ordinal"})


def test_each_domain_has_its_own_noise():
    noises = fitted("domains").uncertainty.item_noise
    assert noises[45:90].mean() / noises[:45].mean() > 8
    for figures in evaluate(fitted("domains"), ratings("domains", True))["domains"].values():
        assert figures["interval_coverage"] == pytest.approx(0.9, abs=0.06)


def test_a_user_who_is_new_to_a_domain_gains_from_the_other():
    scores, values, mask, domains, _ = case("domains")
    new = (np.arange(90)[:, None] < 15) & (domains == 1)
    found = everywhere(fit("domains", ratings_of(values, mask & ~new, domains=domains)))[:15, 45:]
    errors = found - scores[:15, 45:]  # Their bias in this domain cannot be known.
    assert errors.std(axis=1).mean() < 0.3 * scores[:15, 45:].std(axis=1).mean()


@pytest.mark.parametrize("kind", ["tensor", "context"])
def test_a_tensor_is_recovered(kind):
    scores, _, mask, *_ = case(kind)
    assert rmse(everywhere(fitted(kind))[~mask], scores[~mask]) < 0.15 * scores.std()
    assert fitted(kind).training.details["own_parts"] == (kind == "tensor")
    assert evaluate(fitted(kind), ratings(kind, True))["interval_coverage"] == pytest.approx(0.9, abs=0.06)


def test_a_combination_that_was_never_seen_is_predicted():
    scores = case("context")[0][:, :5, 0, 0]
    assert rmse(everywhere(fitted("context"))[:, :5, 0, 0], scores) < 0.2 * scores.std()


def test_a_tensor_of_many_modes_and_no_noise_is_fitted():
    random, values = np.random.default_rng(0), np.full((5, 4, 3, 2, 2, 2, 2), 3.0)
    values[0] += 1
    data = ratings_of(values, random.random(values.shape) < 0.7, random.random(values.shape))
    model = train(replace(data, modes=("user", "item", *"abcde")), "bpmf", {"iterations": 20})
    assert rmse(everywhere(model), values) < 0.01


def test_too_many_combinations_leave_the_seen_ones_and_a_warning(monkeypatch):
    monkeypatch.setattr(unfolding, "MOST_COMBINATIONS", 10)
    _, values, mask, *_ = case("context")
    few, said = mask & (np.arange(60) < 4)[:, None, None, None], []
    with events.listening(said.append):
        model = fit("context", ratings_of(values, few), SHORT)
    assert any("cannot list all 240 combinations" in event.message for event in said)
    assert len(model.terms[-1].columns) == few.any(axis=0).sum()


def test_features_place_a_tensors_item_that_has_no_ratings():
    random = np.random.default_rng(0)
    traits = random.normal(size=61)
    values = (random.normal(1, size=(50, 1)) * traits)[:, :, None] + random.normal(size=3)
    data = ratings_of(values[:, :60], random.random((50, 60, 3)) < 0.4)
    side = Side(item_features=Features(IdIndex(pa.array(np.arange(61))), pa.table({"trait": traits})))
    found = everywhere(train(data, "bpmf", FAST, side=side, scale=None))
    assert rmse(found[:, 60], values[:, 60]) < 0.5 * values[:, 60].std()


@pytest.mark.parametrize("kind", KINDS)
def test_threads_and_blocks_change_nothing(kind):
    found = []
    for count in (1, 3):
        threads.use(count)
        found.append(everywhere(fit(kind, more=SHORT)))
    threads.use(None)
    np.testing.assert_array_equal(*found)
    data = Dataset.of(ratings(kind))
    spread = everywhere(fit(kind, replace(data, entries=cut(data.entries, 16, 16, 40)), SHORT))
    assert rmse(spread, found[0]) < 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_a_resumed_fit_ends_with_the_same_bits(kind, tmp_path):
    steps, seen, short = [], [], {"iterations": 9, "rank": None}
    with events.listening(steps.append):
        whole = fit(kind, more=short)

    def interrupt(event):
        seen.append(event)
        if len(seen) == len(steps) - 3:
            raise KeyboardInterrupt

    with events.listening(interrupt), pytest.raises(KeyboardInterrupt):
        fit(kind, more=short, checkpoints=Checkpoints(tmp_path / "saved", interval=0))
    resumed = fit(kind, more=short, checkpoints=Checkpoints(tmp_path / "saved", resume=True))
    np.testing.assert_array_equal(everywhere(resumed), everywhere(whole))


@pytest.mark.parametrize("kind", KINDS)
def test_a_warm_start_keeps_the_loss_and_needs_few_sweeps(kind):
    warm = train(ratings(kind), "bpmf", FAST | {"iterations": 6}, warm_start=fitted(kind))
    assert warm.likelihood.link == fitted(kind).likelihood.link
    errors = [evaluate(model, ratings(kind, True))["rmse"] for model in (warm, fitted(kind))]
    assert errors[0] < errors[1] + 0.05 * case(kind)[1].std()


def test_levels_do_not_drift_over_many_warm_starts():
    scores, mask = low_rank((120, 60), noise=0, density=0.3)
    values = (3 + scores / scores.std() + 0.15 * noise(mask.shape)).round().clip(1, 5)
    model, errors = None, []
    for _ in range(7):
        model = train(ratings_of(values, mask), "bpmf", FAST | {"loss": "ordinal"}, warm_start=model)
        errors.append(rmse(everywhere(model)[~mask], values[~mask]))
    assert errors[-1] < 1.03 * errors[0]


@pytest.mark.parametrize("kind", KINDS)
def test_new_users_are_folded_in(kind):
    _, values, mask, domains, _ = case(kind)
    known, late = ratings_of(values[:-8], mask[:-8], domains=domains), ratings(kind)
    model = update(fit(kind, known), late.select(late.coords[0] >= len(mask) - 8))
    errors = [rmse(everywhere(m)[-8:][~mask[-8:]], values[-8:][~mask[-8:]]) for m in (model, fitted(kind))]
    assert errors[0] < errors[1] + 0.05 * values.std()


@pytest.mark.parametrize(
    ("kind", "given", "method", "loss"),
    [
        ("binary", {"rank": 3}, "bpmf", "logistic"),
        ("binary", {"penalty": "nuclear"}, "ais-impute", None),
        ("binary", {"loss": "square"}, "ais-impute", "square"),
        ("ordinal", {}, "bpmf", None),
        ("domains", {"own-ratio": 1}, "aligned", None),
        ("domains", {"loss": "ordinal"}, "bpmf", "ordinal"),
        ("tensor", {}, "bpmf", None),
        ("tensor", {"lambda": 1}, "ais-impute", None),
    ],
)
def test_a_flag_of_a_published_method_keeps_that_method(kind, given, method, loss):
    spec, _ = with_method(FitSpec(None, given), Dataset.of(ratings(kind)), Side())
    assert (spec.method, spec.given.get("loss")) == (method, loss)


@pytest.mark.parametrize("shape", [(3, 60, 60), (700, 600, 500)])
def test_a_tensor_that_does_not_suit_keeps_ais_impute(shape):
    data = ratings("tensor").select(ratings("tensor").coords[0] < 3)
    data = replace(data, ids=tuple(IdIndex(pa.array(np.arange(size))) for size in shape))
    spec, reason = with_method(FitSpec(), Dataset.of(data), Side())
    assert spec.method == "ais-impute"
    assert "bpmf is usually more accurate" in reason


def test_bpmf_by_name_predicts_binary_data_in_its_own_values():
    _, values, mask, *_ = case("binary")
    model = train(ratings_of(2 * values - 1, mask), "bpmf", SHORT)
    assert (model.likelihood.link, model.scale) == ("identity", (-1, 1))


@pytest.mark.parametrize("kind", ["binary", "ordinal", "context"])
def test_the_commands_and_the_export_agree(kind, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_ratings(ratings(kind), "known.parquet")
    write_ratings(ratings(kind, True), "test.parquet")

    def run(line):
        outcome = cli(*line.split(), "--json")
        assert outcome.code == 0, outcome.err
        return outcome.json

    loss = "--loss ordinal" * (kind == "ordinal")
    assert run(f"complete known.parquet -o out --rank 4 --iterations 12 {loss}")["method"] == "bpmf"
    run("predict out test.parquet -o found.parquet")
    found, summary = pd.read_parquet("found.parquet"), json.loads((tmp_path / "out/model.json").read_text())
    assert summary["format_version"] == 1 + (kind == "ordinal")
    if kind == "binary":
        np.testing.assert_allclose(
            found["std"] ** 2, found["prediction"] * (1 - found["prediction"]), atol=1e-6
        )
    elif kind == "ordinal":
        shares = found[["probability_0.5", "probability_1", "probability_2", "probability_5"]].to_numpy()
        np.testing.assert_allclose(shares @ LEVELS, found["prediction"], atol=1e-5)
        np.testing.assert_allclose(
            shares @ LEVELS**2, found["std"] ** 2 + found["prediction"] ** 2, atol=1e-4
        )
    else:
        modes, scores = summary["modes"], summary["global_mean"]
        for mode, name in enumerate(modes):
            rows = found[[name]].merge(pd.read_parquet(f"out/mode{mode}_rows.parquet"), how="left")
            scores = scores + rows["bias"]
            if mode == 0:
                columns = found[modes[1:]].merge(pd.read_parquet("out/mode0_columns.parquet"), how="left")
                scores += (np.stack(rows["factors"]) * np.stack(columns["factors"])).sum(axis=1)
        np.testing.assert_allclose(scores.clip(*summary["scale"]), found["prediction"], atol=1e-4)
    model = load_model("out")
    cell = found.iloc[0]
    contexts = " ".join(f"--at {name}={cell[name]}" for name in model.modes[2:])
    explained = run(f"explain out --user {cell['user']} --item {cell['item']} {contexts}")
    assert (explained["prediction"], explained["std"]) == pytest.approx((cell["prediction"], cell["std"]))
    run(f"recommend out --top 3 -o lists.parquet {contexts}")
    lists = pd.read_parquet("lists.parquet")
    coords = [
        lists[name].to_numpy() if name in lists else np.full(len(lists), cell[name]) for name in model.modes
    ]
    np.testing.assert_allclose(lists["prediction"], predict(model, coords), atol=1e-4)
    run("report out test.parquet -o report.html")
    assert "bpmf" in [
        row["method"] for row in run("compare known.parquet --method bpmf --rank 2 --iterations 6")["results"]
    ]
