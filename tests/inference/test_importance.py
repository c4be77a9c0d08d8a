"""Importance weights: smoothed where a few stand out, and doubted where their tail is too heavy."""

import numpy as np
import pytest

from jaxrel._inference.draws import importance

SHARES = (np.arange(4000) + 0.5) / 4000


def test_even_weights_stay_and_few_effective_draws_are_named():
    weights, fault = importance.smoothed(np.log(1 + SHARES))
    assert fault is None
    assert weights == pytest.approx((1 + SHARES) / 6000)
    assert "only 10 count" in importance.smoothed(np.where(SHARES < 0.0025, 0.0, -np.inf))[1]


def test_a_stray_weight_is_smoothed_and_a_heavy_tail_is_named():
    ratios = SHARES**-0.4
    ratios[0] *= 8
    weights, fault = importance.smoothed(np.log(ratios))
    assert fault is None
    assert weights[0] < 0.3 * ratios[0] / ratios.sum()
    assert "Pareto k of 0.9" in importance.smoothed(np.log(20 + SHARES**-0.95))[1]
