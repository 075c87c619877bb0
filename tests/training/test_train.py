"""What `train` checks and decides around a method's fit."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from support.fitting import train
from support.problems import low_rank, ratings_of

from mccli.data import Features
from mccli.errors import InputError
from mccli.evaluation import evaluate
from mccli.io import read_ratings, write_ratings
from mccli.methods import Side
from mccli.runtime import events
from mccli.training import update
from mccli.training.choosing import choose_method

FAST = {"effort": "fast"}
VALUES, MASK = low_rank((80, 60), noise=0.4)
RATINGS, OTHERS = ratings_of(VALUES, MASK), ratings_of(VALUES, ~MASK)
BINARY = ratings_of(np.sign(VALUES), MASK)
TWO_DOMAINS = ratings_of(VALUES, MASK, domains=np.arange(60) // 30)


def messages(*arguments, **options):
    heard = []
    with events.listening(heard.append):
        model = train(*arguments, **options)
    return model, " ".join(event.message for event in heard if event.kind == "warning")


def test_validation_ratings_of_another_kind_are_refused():
    with pytest.raises(InputError, match="--valid has other values"):
        train(BINARY, "ais-impute", valid=ratings_of(VALUES > 0, ~MASK))
    with pytest.raises(InputError, match="outside --scale"):
        train(RATINGS, "bpmf", valid=ratings_of(100 * VALUES, ~MASK), scale=(-20, 20))
    items = replace(TWO_DOMAINS.ids[1], labels=pa.array(np.arange(60) % 30))
    with pytest.raises(InputError, match="Give --valid a `domain` column"):
        train(replace(TWO_DOMAINS, ids=(RATINGS.ids[0], items)), "aligned", valid=OTHERS)


def test_validation_pairs_that_were_trained_on_are_counted():
    assert f"{len(RATINGS):,} pairs of --valid" in messages(RATINGS, "bpmf", FAST, valid=RATINGS)[1]
    assert messages(RATINGS, "bpmf", FAST, valid=OTHERS)[1] == ""


def test_validation_ratings_are_read_with_the_tensors_modes(cli, tmp_path):
    values, mask = low_rank((10, 8, 3))
    write_ratings(ratings_of(values, mask), tmp_path / "train.parquet")
    write_ratings(ratings_of(values, ~mask), tmp_path / "valid.csv")
    flags = ["--valid", tmp_path / "valid.csv", "--lambda", "1", "--json"]
    assert cli("complete", tmp_path / "train.parquet", "-o", tmp_path / "out", *flags).json["valid_rmse"] > 0


@pytest.mark.parametrize("data", [BINARY, TWO_DOMAINS])
def test_the_default_can_use_the_side_files(data):
    side = Side(Features(data.ids[0], pa.table({"age": np.arange(80.0)})))
    assert train(data, choose_method(data, side)[0], FAST, side=side).rank > 0


@pytest.mark.parametrize(
    ("earlier", "reason"),
    [
        (ratings_of(VALUES / 9, MASK), "another scale"),
        (RATINGS.select(np.arange(len(RATINGS)) % 5 == 0), "ratings, against"),
    ],
)
def test_settings_that_no_longer_suit_are_tuned_again(earlier, reason):
    model, warning = messages(RATINGS, "nnfn", warm_start=train(earlier, "nnfn", {**FAST, "iterations": 1}))
    assert reason in warning
    assert (model.training.settings["effort"], model.training.settings["iterations"]) == ("normal", None)
    assert evaluate(model, OTHERS)["rmse"] < 0.5


def test_a_huge_lambda_leaves_nnfn_one_component():
    assert train(RATINGS, "nnfn", {"lambda": 1e300, "rank": 8}).rank <= 1


def test_new_items_with_few_ratings_are_folded_in_with_honest_intervals():
    new = np.arange(60) >= 30
    few = np.random.default_rng(3).random(MASK.shape) < 0.08
    old, added, test = (ratings_of(VALUES, cells) for cells in (MASK & ~new, few & new, ~few & new))
    figures = evaluate(update(train(old, "bpmf"), added), test)
    full = evaluate(train(ratings_of(VALUES, np.where(new, few, MASK)), "bpmf"), test)
    assert figures["rmse"] < 1.1 * full["rmse"]
    assert 0.85 < figures["interval_coverage"] < 0.95


def test_a_title_with_commas_and_a_year_is_not_a_rating(tmp_path):
    (path := tmp_path / "r.csv").write_text(
        "Exported on March 3, 2024, by Ann\nuser,item,rating\na,x,1\nb,x,2\n"
    )
    assert read_ratings(path).values.tolist() == [1, 2]
