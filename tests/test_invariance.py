"""An answer does not change with what should not matter."""

import functools

import numpy as np
import pandas as pd
import pytest
from fleets import kijima_fleet

import jaxrel as jr

pytestmark = [
    pytest.mark.parametrize("seed", [0, 1, 2]),
    pytest.mark.filterwarnings("ignore:Rows labelled 'change'"),
]


def answers(table, law=jr.Weibull, unit=1.0):
    """What a user would ask of a fleet, in the original unit of time."""
    fleet = jr.Fleet.from_frame(table)
    fit = jr.fit(jr.RepairProcess(law(), jr.KijimaII()), fleet)
    minimal = jr.fit(jr.RepairProcess(law()), fleet)
    ahead = jr.forecast(minimal, horizon=0.5 * unit)
    exact = [
        fit.log_likelihood + fleet.n_failures * np.log(unit),
        fit.params["q"],
        *fit.interval("shape"),
        *fit.interval("q", method="profile"),
        jr.likelihood_ratio_test(minimal, fit).p_value,
        *(
            jr.trend_test(fleet, method=x).statistic
            for x in ("laplace", "mil-hdbk-189", "lewis-robinson")
        ),
        jr.trend_test(fleet, pooled=True).statistic,
        *jr.mcf(fleet).interval(2.0 * unit),
        ahead.total.estimate,
    ]
    return (
        exact,
        [*ahead.total, ahead.spares()],
        np.quantile(fit.draws(4096, 0)[:, 1:], [0.1, 0.9], axis=0),
    )


@functools.cache
def original(seed):
    table = kijima_fleet(seed, systems=5, horizon=3.0).to_frame()
    return table, answers(table)


def assert_same(found, seed):
    exact, counts, quantiles = original(seed)[1]
    assert found[0] == pytest.approx(exact, rel=1e-4, abs=1e-6)
    assert found[1] == pytest.approx(counts, abs=1)
    np.testing.assert_allclose(found[2], quantiles, atol=0.05)


def test_the_parametrisation(seed):
    assert_same(answers(original(seed)[0], jr.PowerLaw), seed)


@pytest.mark.parametrize("law", [jr.Weibull, jr.PowerLaw])
def test_the_time_unit(seed, law):
    table, unit = original(seed)[0], 10 ** np.random.default_rng(seed).uniform(-4, 7)
    assert_same(answers(table.assign(time=table["time"] * unit), law, unit), seed)


def test_the_order_of_rows_and_systems(seed):
    table = original(seed)[0].sample(frac=1, random_state=seed)
    assert_same(answers(table.assign(system=100 - table["system"])), seed)


def test_a_window_cut_in_two(seed):
    cuts = np.random.default_rng(seed).uniform(0.5, 2.5, 5)
    rows = [(i + 1, cut, "change") for i, cut in enumerate(cuts)]
    table = original(seed)[0]
    assert_same(answers(pd.concat([table, pd.DataFrame(rows, columns=table.columns)])), seed)
