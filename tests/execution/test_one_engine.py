"""A fit, `pure.fit`, a study and a bootstrap give the same estimates and the same intervals."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxrel as jr
from jaxrel._core.points import Box, Point
from jaxrel._optimiser import multistart
from jaxrel._optimiser.start_grid import plan_starts

MAINTAINED = jr.RepairProcess(jr.Weibull(1.0, 2.5), jr.ARA(0.4), pm={"service": jr.ARA(0.7)})
DESIGN = jr.Design(4, 3.5, maintenance={"service": jr.Periodic(1.0)})


def fits(count, key):
    fleets = (jr.simulate(MAINTAINED, DESIGN, key, replicate=index) for index in range(count))
    return [jr.fit(MAINTAINED, fleet) for fleet in fleets]


def test_a_study_finds_the_maxima_of_its_single_fits():
    found = jr.study(MAINTAINED, DESIGN, replicates=12, key=0).outcomes["mle"]
    singles = fits(12, key=0)
    assert found.status.tolist() == [fit.status for fit in singles]
    assert len(set(found.status.tolist())) > 1
    for name, values in found.values.items():
        assert_allclose(values, [fit.params[name] for fit in singles], rtol=1e-6, atol=1e-7)


def test_a_replicate_has_the_same_digits_in_any_batch():
    alone, among_many = (
        jr.study(MAINTAINED, DESIGN, replicates=count, key=1).outcomes["mle"] for count in (3, 300)
    )
    for name, values in alone.values.items():
        assert values.tolist() == among_many.values[name][:3].tolist()


def test_a_bootstrap_refits_as_a_fit_does():
    fit = fits(1, key=2)[0]
    draws = jr.bootstrap(fit, replicates=40, key=3, design=DESIGN)
    again = jr.fit(fit.model, jr.simulate(fit.model, DESIGN, 3, replicate=0))
    assert_allclose(
        [draws.estimates[name][0] for name in fit.params], [*again.params.values()], 1e-6
    )


@pytest.mark.slow
def test_profile_intervals_agree_in_a_fit_in_pure_and_in_a_study():
    found = jr.study(MAINTAINED, DESIGN, replicates=4, key=0, methods="profile").outcomes["mle"]
    for index, fit in enumerate(fits(4, key=0)):
        for name in fit.free:
            expected = tuple(fit.interval(name, method="profile"))
            assert_allclose(found.intervals["profile"][name][index], expected, rtol=1e-3, atol=1e-4)
    events = jr.pure.Events.from_fleet(fit.data)
    estimate = jr.pure.fit(MAINTAINED, events)
    assert estimate.log_likelihood == pytest.approx(fit.log_likelihood)
    limits = jr.pure.interval(estimate, "shape", method="profile", events=events)
    assert_allclose(
        [limits.lower, limits.upper], tuple(fit.interval("shape", method="profile")), 1e-3
    )


def test_a_data_set_leaves_the_batch_when_its_search_has_ended():
    """Each lane maximises c x - exp(x), whose maximum at log(c) takes longer the farther it is."""
    rates = np.exp([0.0] * 6 + [-8.0, -12.0])
    yes = np.ones(1, bool)
    box = Box(np.array([-100.0]), np.array([100.0]), ~yes, ~yes, yes, ~yes)
    grid = plan_starts(np.zeros((1, 1)), yes, {}, np.ones(1), np.asarray(False), 0)
    sizes = []

    def evaluator_of(lanes):
        def evaluate(x):
            sizes.append(len(lanes))
            own = rates[lanes]
            return Point(x, own * x[0] - np.exp(x[0]), own - np.exp(x), -np.exp(x)[None])

        return evaluate

    found = multistart.search_many(evaluator_of, grid, box, len(rates))
    assert_allclose(found.best.x[0], np.log(rates), atol=1e-3)
    assert sizes == sorted(sizes, reverse=True)
    assert (sizes.count(8), set(sizes)) == (2, {8, 2, 1})
    assert all(leaf.shape[-1] == 8 for leaf in jax.tree.leaves(found))
