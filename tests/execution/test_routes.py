"""A first fit and a repeated one take different routes, and both reach SciPy's maximum."""

import numpy as np
import pytest
from fleets import kijima_fleet, kijima_times
from scipy.optimize import minimize

import jaxrel as jr


def kijima_log_likelihood(histories, scale, shape, q, horizon=4.5):
    total = 0.0
    for times in histories:
        age = 0.0
        for index, gap in enumerate(np.diff([0, *times, horizon])):
            total -= ((age + gap) / scale) ** shape - (age / scale) ** shape
            if index < len(times):
                total += np.log(shape / scale * ((age + gap) / scale) ** (shape - 1))
            age = q * (age + gap)
    return total


@pytest.mark.parametrize("systems", [12, pytest.param(400, marks=pytest.mark.slow)])
def test_both_routes_find_the_maximum_and_its_profile(route, systems):
    histories = kijima_times(0, systems=systems)
    fit = jr.fit(jr.RepairProcess(jr.Weibull(), jr.KijimaII()), kijima_fleet(systems=systems))

    def best(function, start):
        return minimize(lambda x: -function(*x), start, method="Nelder-Mead", tol=1e-7)

    free = best(lambda *x: kijima_log_likelihood(histories, *x), [1, 2.5, 0.5])
    assert list(fit.params.values()) == pytest.approx(free.x, rel=1e-5)
    lower = fit.interval("shape", method="profile").lower
    held = best(lambda scale, q: kijima_log_likelihood(histories, scale, lower, q), [1, 0.5])
    assert 2 * (held.fun - free.fun) == pytest.approx(3.8415, abs=2e-3)
