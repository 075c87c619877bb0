"""The papers' files, the verdict rule, and the protocols that the runner adds to plain training."""

from dataclasses import replace

import numpy as np
import pytest
from support.fitting import train

from mccli.data import Edges, Graph
from mccli.datasets import generate, load_catalogue
from mccli.datasets.generators.parameters import checked_parameters
from mccli.evaluation import measure
from mccli.methods import Side, settings_of
from mccli.model import predict
from mccli.reproduce import PAPERS
from mccli.reproduce.baselines import BASELINES
from mccli.reproduce.cases import Case, _among_users, prepare
from mccli.reproduce.experiments import DEFAULT, Recipe, Row, load_paper
from mccli.reproduce.fitting import adjusted_rand_index, run_once
from mccli.reproduce.verdicts import published_figure, verdict


def rows_of(name, quick=False):
    return [row for table in load_paper(name, quick).tables for row in table.rows]


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("name", PAPERS)
def test_every_row_is_one_that_can_run(name, quick):
    catalogue = load_catalogue()
    for row in rows_of(name, quick):
        assert row.published is None or published_figure(row.published)[0] > 0
        assert row.baseline != row.recipe
        assert row.baseline or not row.claimed
        for recipe in row.recipes().values():
            assert bool(recipe.generate) != bool(recipe.data)
            assert recipe.generate or (not quick and bool(recipe.ratios) != bool(recipe.official))
            if recipe.method not in (*BASELINES, DEFAULT):
                settings_of(recipe.method).parse(recipe.method, recipe.settings)
            if parameters := dict(recipe.generate):
                checked_parameters(parameters.pop("kind"), parameters)
            if recipe.official:
                assert set(recipe.official) <= set(catalogue[recipe.data].splits)


def test_rows_take_their_tables_keys_and_baselines_their_rows():
    row = next(row for row in rows_of("aligned") if row.name == "50% observed, noise 20")
    assert row.recipe.generate == {"kind": "aligned", "valid": 1000, "density": 0.5, "noise": 20}
    assert row.baseline.generate == row.recipe.generate
    assert row.baseline.settings == {"center": "none", "penalty": "truncated", "keep": 20}


@pytest.mark.parametrize(
    ("keys", "ours", "baseline", "expected"),
    [
        ({"published": "1.000"}, [], [], "not run"),
        ({"published": "1.000"}, [1.004], [], "matched"),
        ({"published": "1.000"}, [1.006], [], "worse"),
        ({"published": "1.000"}, [0.994], [], "better"),
        ({"published": "1.000", "metric": "book/spearman"}, [0.994], [], "worse"),
        ({"published": "1.000 ± 0.02"}, [1.019], [], "matched"),
        ({"published": "1.000 ± 0.02"}, [1.021], [], "worse"),
        ({"published": "1.000"}, [1.005, 1.025], [], "matched"),
        ({"published": "1.000"}, [1.015, 1.035], [], "worse"),
        ({"claimed": True}, [1.0], [1.1], "matched"),
        ({"claimed": True}, [1.0], [1.0], "worse"),
        ({"claimed": True, "metric": "accuracy"}, [0.8], [0.9], "worse"),
        ({"claimed": True}, [1.0], [], "not run"),
        ({}, [1.0], [0.5], "no figure"),
    ],
)
def test_verdicts_follow_the_stated_rule(keys, ours, baseline, expected):
    row = Row(**{"name": "", "recipe": Recipe("nnfn"), "metric": "rmse"} | keys)
    twice = ours * 2 if len(ours) == 1 else ours
    assert verdict(row, twice, [baseline], published_repeats=4) == expected


def test_a_verdict_needs_several_repeats_and_every_baseline():
    row = Row("", Recipe("nnfn"), "rmse", claimed=True)
    assert [verdict(row, [1.0], [[2.0]], repeats) for repeats in (1, 5)] == ["matched", "one repeat"]
    assert verdict(row, [1.0, 1.0], [[2.0], [0.5]], 5) == "worse"
    for name in PAPERS:
        paper = load_paper(name)
        assert paper.repeats == 1 or min(row.repeats for row in rows_of(name)) > 1


def test_noise_can_follow_the_size_of_the_entries():
    parameters = {"kind": "tensor", "users": 40, "items": 40, "noise": 0.05}
    case = prepare(Recipe("ais-impute", generate=parameters, noise_of="mean size"), None, 0, 0)
    clean = predict(case.truth, case.train.coords)
    assert np.std(case.train.values - clean) == pytest.approx(0.05 * np.abs(clean).mean(), rel=0.05)


def test_laplacian_interpolation_is_linear_along_a_chain():
    ratings = generate("low-rank", users=5, items=3, density=1)[0]
    ratings = replace(ratings, values=((ratings.coords[0] + 1) * ratings.coords[1]).astype(np.float32))
    chain = Graph(ratings.ids[0], Edges.of(5, np.arange(4), np.arange(1, 5), np.ones(4)))
    case = Case(ratings.select(ratings.coords[0] % 4 == 0), test=ratings, side=Side(user_graph=chain))
    assert run_once(Recipe("laplacian"), case, 0, False)["figures"]["rmse"] < 1e-4


def test_fill_is_scored_on_the_blanks_of_a_scene():
    scene = {"kind": "hyperspectral", "users": 100, "items": 12, "rank": 2, "density": 0.6}
    recipe = Recipe("nnfn", {"effort": "fast"}, scene, fill=True)
    assert 0 < run_once(recipe, prepare(recipe, None, 0, 0), 0, False)["figures"]["rmse_standardized"] < 0.2


def test_the_adjusted_rand_index_has_its_known_values():
    groups = np.array([0, 0, 1, 1])
    assert adjusted_rand_index(groups, 1 - groups) == 1
    assert adjusted_rand_index(groups, np.arange(4)) == 0
    assert adjusted_rand_index(groups, np.array([0, 0, 1, 2])) == pytest.approx(4 / 7)


def test_whole_users_are_held_out_and_the_graph_reaches_them():
    parameters = {"kind": "low-rank", "users": 50, "items": 8, "density": 1}
    recipe = Recipe("nnfn", generate=parameters, ratios=[20, 20, 60], whole_users=True, true_neighbours=3)
    case = prepare(recipe, None, 0, 0)
    users = [set(part.coords[0]) for part in (case.train, case.valid, case.test)]
    assert [len(part) for part in users] == [10, 10, 30]
    assert len(set.union(*users)) == 50
    assert case.side.user_graph.edges.degrees().min() >= 3


def test_a_sample_of_users_keeps_the_links_among_them():
    links = generate("tensor", users=20, items=20, density=1)[0]
    sample = _among_users(links, 5, seed=1)
    assert len(sample) == 5 * 5 * 3
    assert set(sample.coords[0]) == set(sample.coords[1])


def test_separate_models_score_as_each_would_alone():
    parameters = {"kind": "aligned", "users": 30, "items": 20, "rank": 1, "density": 0.8}
    settings = {"lambda": 50, "bias-lambda": 1}
    recipe = Recipe("ais-impute", settings, parameters, ratios=[80, 20], separate=True)
    case = prepare(recipe, None, 0, 0)
    figures = run_once(recipe, case, 0, False)["figures"]
    for code, name in enumerate(("d1", "d2")):
        own, test = (
            part.select(part.ids[1].domains[part.coords[1]] == code) for part in (case.train, case.test)
        )
        alone = measure(train(own, "ais-impute", settings, scale=None), test)
        assert figures[f"{name}/rmse"] == pytest.approx(alone["rmse"], rel=1e-4)


def test_lambda_can_be_a_share_of_the_spectral_norm():
    ratings, truth = generate("low-rank", users=30, items=20, density=1)
    centred = (ratings.values - ratings.values.mean()).reshape(30, 20)
    recipe = Recipe("ais-impute", {"center": "mean"}, lambda_divisor=10)
    run = run_once(recipe, Case(ratings, truth=truth), 0, False)
    assert run["settings"]["lambda"] == pytest.approx(np.linalg.norm(centred, 2) / 10, rel=1e-3)


def test_the_baseline_of_relation_means_is_exact_on_constant_relations():
    ratings = generate("tensor", users=10, items=10)[0]
    ratings = replace(ratings, values=ratings.coords[2].astype(np.float32) + 3)
    assert run_once(Recipe("relation-means"), Case(ratings, test=ratings), 0, False)["figures"]["rmse"] == 0
