"""The draws of a large fleet's parameters, against a law that is known."""

import numpy as np
import pytest
from scipy import special

from jaxrel._core.points import Point
from jaxrel._inference.draws.laplace import SkewedNormal

COUNTS, MIX = np.array([30.0, 60.0]), np.array([[1.0, 0.5], [-0.3, 1.0]])


def log_gammas(y):
    """MIX @ y holds the logs of two independent gamma variables."""
    x = MIX @ y
    return Point(
        y, COUNTS @ x - np.exp(x).sum(), MIX.T @ (COUNTS - np.exp(x)), -MIX.T * np.exp(x) @ MIX
    )


def test_the_bend_gives_the_tails_and_the_density_that_a_normal_law_misses():
    mode = log_gammas(np.linalg.solve(MIX, np.log(COUNTS)))
    plain = SkewedNormal(mode.x, np.linalg.cholesky(np.linalg.inv(-mode.hessian)))
    noise = np.random.default_rng(0).normal(size=(200_000, 2))

    def tails_and_spread(law):
        below = special.gammainc(COUNTS, np.exp(law.points(noise) @ MIX.T))
        heights = [log_gammas(y).value for y in law.points(noise[:500])]
        tails = np.ravel([np.mean(below < 0.025, axis=0), np.mean(below > 0.975, axis=0)])
        return tails, np.std(heights - law.log_density(noise[:500]))

    tails, spread = tails_and_spread(plain.skewed_like(log_gammas))
    assert tails == pytest.approx(0.025, abs=0.0015)
    assert spread < 0.02
    tails, spread = tails_and_spread(plain)
    assert np.abs(tails - 0.025).max() > 0.008
    assert spread > 0.1
