"""The pure functions under a user's own transformations."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from fleets import kijima_fleet

import jaxrel as jr
from jaxrel import pure

pytestmark = pytest.mark.thorough

POWER = jr.RepairProcess(jr.Weibull())
KIJIMA = jr.RepairProcess(jr.Weibull(), jr.KijimaII())
FLEET = kijima_fleet()
EVENTS = pure.Events.from_fleet(FLEET)
DESIGN = jr.Design(4, 2.0)


def test_events_give_back_their_fleet_whatever_the_padding_holds():
    assert EVENTS.to_fleet() == FLEET
    time = np.array([[np.nan, 1.0, 7.0, 2.0, 3.0], [0.5, 4.0, -1.0, np.inf, 0.0]])
    mask = np.array([[0, 1, 0, 1, 1], [1, 1, 0, 0, 0]], bool)
    events = pure.Events(time, time < 2.5, mask, entry=[1.5, 0.0], marks={"site": ["a", "b"]})
    fleet = jr.Fleet.from_times([[1, 2], [0.5]], end=[3, 4], entry=[1.5, 0])
    assert events.to_fleet().to_frame().drop(columns="site").equals(fleet.to_frame())
    model = jr.RepairProcess(jr.Weibull(1, 2), covariates={"site": {"b": np.log(3)}})
    exact = np.log(4) - (9 - 2.25) + np.log(3) - 3 * 16
    assert jr.log_likelihood(model, events) == pytest.approx(exact)
    assert jax.jit(jr.log_likelihood)(model, events) == pytest.approx(exact)


def test_arrays_that_are_no_history_raise_or_give_nan():
    events = pure.Events([[2.0, 1.0]], [[True, False]], [[True, True]])
    with pytest.raises(jr.DataError, match="before that of the last"):
        jr.log_likelihood(POWER, events)
    assert np.isnan(jax.jit(jr.log_likelihood)(POWER, events))
    late = pure.Events([[1.0, 2.0]], [[True, False]], [[True, True]], entry=0.5)
    with pytest.raises(jr.DataError, match="unobserved="):
        jr.log_likelihood(KIJIMA, late)
    assert np.isnan(jax.jit(jr.log_likelihood)(KIJIMA, late))


def test_weights_count_as_repeated_systems():
    weights = np.arange(12) % 3
    found = pure.fit(KIJIMA, pure.Events(EVENTS.time, EVENTS.failed, EVENTS.mask, weights=weights))
    expected = jr.fit(KIJIMA, FLEET.take(np.repeat(np.arange(12), weights)))
    assert found.params == pytest.approx(expected.params, rel=1e-6)
    np.testing.assert_allclose(found.covariance, expected.covariance, rtol=1e-5)


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_intervals_equal_those_of_the_host(method):
    def survival(model):
        return model.baseline.survival(jnp.array([0.5, 1.0]))

    fit, estimate = jr.fit(KIJIMA, FLEET), pure.fit(KIJIMA, EVENTS)
    for target in ("q", survival) if method == "wald" else ("q",):
        found = pure.interval(estimate, target, 0.9, method=method, events=EVENTS)
        expected = fit.interval(target, level=0.9, method=method)
        np.testing.assert_allclose(found[1:], (expected.standard_error, *expected), rtol=1e-5)


def estimated(time, weights, shape):
    events = pure.Events(time, EVENTS.failed, EVENTS.mask, weights=weights)
    estimate = pure.fit(KIJIMA, events, fixed={"shape": shape})
    return jnp.stack(
        [estimate.params["q"], estimate.log_likelihood, pure.interval(estimate, "scale").upper]
    )


@pytest.mark.slow
def test_gradients_match_finite_differences():
    given = EVENTS.time, np.append(0.0, np.ones(11)), np.float64(2.3)
    slopes, at = jax.jit(jax.jacrev(estimated, (0, 1, 2)))(*given), jax.jit(estimated)
    for which, slope in enumerate(slopes):
        direction = np.random.default_rng(which).uniform(size=np.shape(given[which]))
        one, two = (
            at(*given[:which], given[which] + h * direction, *given[which + 1 :])
            for h in (1e-4, 2e-4)
        )
        difference = (4 * one - two - 3 * at(*given)) / 2e-4
        np.testing.assert_allclose(np.tensordot(slope, direction, direction.ndim), difference, 1e-3)


def replicate(shape, key):
    events = pure.simulate(jr.RepairProcess(jr.Weibull(1.0, shape)), DESIGN, key, rows=24)
    estimate = pure.fit(POWER, events)
    return estimate.params["shape"], pure.interval(estimate, "shape").upper, estimate.status


@functools.cache
def on_the_host(shape, key):
    fit = jr.fit(POWER, jr.simulate(jr.RepairProcess(jr.Weibull(1.0, shape)), DESIGN, key))
    return fit.params["shape"], fit.interval("shape").upper, fit.status


def test_nested_vmap_gives_what_the_host_does():
    keys = jax.vmap(jax.random.key)(np.arange(3))
    found = jax.jit(jax.vmap(jax.vmap(replicate, (None, 0)), (0, None)))(np.array([1.5, 2.5]), keys)
    expected = [[on_the_host(shape, key) for key in range(3)] for shape in (1.5, 2.5)]
    np.testing.assert_allclose(np.stack(found, axis=-1), expected, rtol=1e-6)


def test_scan_inside_shard_map():
    def in_turn(seeds):
        return jax.lax.scan(lambda _, seed: (None, replicate(1.5, seed)), None, seeds)[1]

    def run(check_vma):
        mesh, split = jax.sharding.Mesh(jax.devices()[:1], "keys"), jax.P("keys")
        options = {"mesh": mesh, "in_specs": split, "out_specs": split, "check_vma": check_vma}
        return jax.jit(jax.shard_map(in_turn, **options))(np.arange(3))

    if not (may_check := jax.__version_info__ < (0, 12)):
        with pytest.raises(TypeError, match="check_vma=False"):
            run(True)
    expected = [on_the_host(1.5, key) for key in range(3)]
    np.testing.assert_allclose(np.transpose(run(may_check)), expected, 1e-6)


def test_a_record_that_overflows_stops_at_its_last_row():
    model = jr.RepairProcess(jr.Weibull(1.0, 2.5))
    whole, events = jr.simulate(model, DESIGN, 0), pure.simulate(model, DESIGN, 0, rows=6)
    lengths = np.diff(whole.offsets)
    assert events.overflowed.tolist() == (lengths > 6).tolist()
    assert 0 < events.overflowed.sum() < 4
    np.testing.assert_allclose(
        events.to_fleet().end, whole.time[whole.offsets[:-1] + np.minimum(lengths, 6) - 1]
    )


def test_no_maximum_is_a_status():
    events = pure.Events(EVENTS.time, 0 * EVENTS.failed, EVENTS.mask)
    assert pure.fit(KIJIMA, events).status == jr.Status.NO_MAXIMUM


def test_a_host_function_points_here():
    def model(shape):
        return jr.RepairProcess(jr.Weibull(1.0, shape))

    calls = [
        lambda: jax.grad(lambda x: jr.fit(model(x), FLEET).log_likelihood)(1.0),
        lambda: jax.vmap(lambda key: jr.simulate(POWER, DESIGN, key))(np.arange(2)),
        lambda: jax.jit(lambda time: jr.Fleet.from_times(time))(np.ones(2)),
        lambda: jr.simulate(model(np.array([1.0, 2.0])), DESIGN, 0),
        lambda: jr.fit(model(np.array([1.0, 2.0])), FLEET),
    ]
    for call in calls:
        with pytest.raises((TypeError, jr.ModelError), match=r"jaxrel\.pure"):
            call()
