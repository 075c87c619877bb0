from dataclasses import replace

import numpy as np
import pytest
from support.handmade import dense_scores, dense_term, matrix_model, seen_mask, tensor_model, with_domains

from mccli.errors import InputError
from mccli.model import Groups, explain_model, explain_prediction, spectrum

AGES = Groups("community", 0, np.arange(30, dtype=np.int32) % 3, ("young", "grown", "old", "nobody"))
GENRES = Groups("community", 1, np.int32(np.arange(20) < 5), ("drama", "comedy"))


@pytest.mark.parametrize(
    ("model", "labels", "cell"),
    [(matrix_model(global_mean=9.0), ["u4", "107"], (4, 7)), (tensor_model(), ["5", "1", "2"], (5, 1, 2))],
)
def test_a_prediction_is_the_sum_of_its_named_terms(model, labels, cell):
    figures = explain_prediction(model, labels)
    expected = {term.name: dense_term(term, model.shape)[cell] for term in model.terms}
    values = {row["term"]: row["value"] for row in figures["terms"]}
    assert values == pytest.approx({"global mean": model.global_mean, **expected}, abs=1e-5)
    assert figures["score"] == pytest.approx(sum(values.values()), abs=1e-5)
    assert figures["prediction"] == (5 if model.scale else figures["score"])
    assert figures["seen"] == (seen_mask(model)[cell] if model.seen else None)


def test_an_unknown_id_leaves_the_mean_and_the_other_bias():
    model = matrix_model(groups=(AGES, GENRES))
    figures = explain_prediction(model, ["u4", "0107"])
    assert [row["value"] for row in figures["terms"]] == [3.25, model.terms[0].left[4], 0, 0, 0]
    assert not figures["known"]
    assert figures["groups"] == [{"mode": "user", "kind": "community", "group": "grown"}]


def test_an_item_of_several_domains_needs_its_domain():
    model = with_domains(matrix_model())
    assert explain_prediction(model, ["u0", "3"], "music")["score"] == pytest.approx(
        dense_scores(model)[0, 15]
    )
    assert explain_prediction(model, ["u0", "11"])["known"]
    with pytest.raises(InputError, match="--domain"):
        explain_prediction(model, ["u0", "3"])


def test_term_sizes_and_spectra_equal_the_dense_ones():
    model = matrix_model()
    sizes = [np.sqrt(np.mean(dense_term(term, model.shape) ** 2)) for term in model.terms]
    assert [row["size"] for row in explain_model(model)["terms"]] == pytest.approx(sizes)
    term = model.terms[2]
    values = spectrum(np.hstack([term.left] * 2), np.hstack([term.right] * 2) / 2)[0]
    np.testing.assert_allclose(values, np.linalg.svd(dense_term(term, model.shape))[1][:3])


def test_affinities_are_means_of_the_products_over_pairs_of_communities():
    model = matrix_model(groups=(AGES, GENRES))
    products = dense_term(model.terms[2], model.shape) + dense_term(model.terms[3], model.shape)
    rows = explain_model(model)["affinities"]
    expected = {
        (AGES.names[age], GENRES.names[genre]): products[AGES.codes == age][:, GENRES.codes == genre].mean()
        for age in range(3)
        for genre in range(2)
    }
    assert {(row["user_community"], row["item_community"]): row["affinity"] for row in rows} == pytest.approx(
        expected
    )
    assert abs(rows[0]["affinity"]) == pytest.approx(max(map(abs, expected.values())))
    one_sided = explain_model(replace(model, groups=(GENRES,)))["affinities"]
    assert {row["item_community"]: row["affinity"] for row in one_sided}["comedy"] == pytest.approx(
        products[:, :5].mean()
    )


def test_subgroups_are_counted_and_the_largest_come_first():
    codes = np.int32([0, 1, 1, *[2] * 17])
    figures = explain_model(matrix_model(groups=(Groups("subgroup", 1, codes, ("a", "b", "c")),)))
    (part,) = figures["groups"]
    assert (part["mode"], part["count"], part["singletons"], figures["affinities"]) == ("item", 3, 1, [])
    assert part["largest"][1] == {"group": "b", "size": 2, "examples": [101, 102]}
