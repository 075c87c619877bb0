from dataclasses import replace

import numpy as np
import pytest
from support.sample_models import every_cell, matrix_model, tensor_model, value_at

from mccli.model import predict, predictive_std, raw_scores
from mccli.model.scoring import linked


@pytest.mark.parametrize("model", [matrix_model(), tensor_model()], ids=["matrix", "tensor"])
def test_predictions_equal_the_sum_of_terms(model):
    coords = every_cell(model)
    expected = [value_at(model, cell) for cell in zip(*coords, strict=True)]
    np.testing.assert_allclose(predict(model, coords), expected, atol=1e-5)


def test_a_cell_scores_the_same_in_any_block():
    model = matrix_model()
    coords = every_cell(model)
    many = raw_scores(model, [np.tile(coordinate, 5000) for coordinate in coords])
    assert np.array_equal(many, np.tile(raw_scores(model, coords), 5000))


def test_extreme_scores_are_probabilities():
    with np.errstate(over="raise"):
        assert linked(tensor_model(), np.array([-1e4, 0, 1e4], np.float32)).tolist() == [0, 0.5, 1]


def test_raw_scores_are_not_clipped():
    model = replace(matrix_model(), global_mean=50.0)
    assert raw_scores(model, every_cell(model)).min() > 5 == predict(model, every_cell(model)).max()


def test_unknown_ids_take_the_last_variance():
    model = matrix_model()
    parts = model.uncertainty
    variance = parts.user_noise[4] * parts.item_noise[2] + parts.user_variance[4] + parts.item_variance[2]
    assert predictive_std(model, (np.array([-1]), np.array([2]))) ** 2 == pytest.approx(variance)
