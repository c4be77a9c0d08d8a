"""The fast derivatives of a sum over rows, against plain autodiff of the whole likelihood."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxrel._data.packed import Packed, pack_histories
from own_parts import OnlyHazard, Shrink

import jaxrel as jr
from jaxrel._core.layout import Layout, values_of
from jaxrel._data.history import History, Records
from jaxrel._derivatives import sparse
from jaxrel._derivatives.likelihood import evaluate, evaluate_whole, goes_by_rows
from jaxrel._execution import objective
from jaxrel._execution.problem import Problem
from jaxrel._pure.refits import _evaluator
from jaxrel._pure.setup import prepare_model
from jaxrel._runtime.flattening import flatten

SYSTEMS = 200
WEIBULL = jr.Weibull(2.0, 2.5)
process = jr.RepairProcess
ENTRY = {"entry": np.resize([0.0, 1.0, 2.0], SYSTEMS)}
MODELS = {
    "kijima": (process(WEIBULL, jr.KijimaI(0.3)), {}),
    "coupled rate, maintenance, covariate": (
        process(
            jr.PowerLaw(0.2, 2.5), jr.KijimaII(0.6), pm={"pm": jr.ARA(0.5)}, covariates={"z": 0.3}
        ),
        {"maintenance": jr.Periodic(1.5), "covariates": {"z": np.linspace(-1, 1, SYSTEMS)}},
    ),
}
MORE_MODELS = {
    "renewal": (process(jr.LogNormal(0.5, 0.5), jr.Perfect()), {}),
    "geometric": (process(WEIBULL, jr.Geometric(1.1, pace="sqrt")), {}),
    "renewed at entry": (process(WEIBULL, jr.KijimaII(0.5), unobserved="renewed"), ENTRY),
    "recorded past": (process(WEIBULL, jr.KijimaII(0.5), unobserved="recorded"), ENTRY),
    "observed degrees": (process(WEIBULL, jr.ObservedDegree(a=2.0, b=3.0)), {}),
    "own parts": (process(OnlyHazard(0.2, 2.5), Shrink(0.5)), {}),
}
NAMES = [*MODELS, *(pytest.param(name, marks=pytest.mark.slow) for name in MORE_MODELS)]
plainly = jax.jit(lambda *given: flatten(evaluate_whole(*given)), static_argnums=0)
quickly = jax.jit(lambda *given: flatten(evaluate(*given)), static_argnums=0)


@functools.cache
def problem_of(name):
    """Mostly short histories, and two that are too long for a queue."""
    model, options = (MODELS | MORE_MODELS)[name]
    horizons = np.append(np.full(SYSTEMS - 2, 7.0), [30.0, 45.0])
    fleet = jr.simulate(model, jr.Design(SYSTEMS, horizons, **options), key=2)
    model, records, _ = prepare_model(model, fleet, ())
    return Problem(model, fleet, records, (), {})


def near_the_truth(problem):
    return 0.95 * problem.coordinates.internal(values_of(problem.model))


def whole_block(problem):
    records = problem.records
    return records.block(np.arange(SYSTEMS), int(records.lengths.max()), SYSTEMS)


@pytest.mark.parametrize("name", NAMES)
def test_packed_and_plain_blocks_give_the_plain_derivatives(name, monkeypatch):
    monkeypatch.setattr(objective, "optimising_seconds", lambda *_: 0)
    problem = problem_of(name)
    assert any(isinstance(part, Packed) for part in problem.objective.parts)
    box, x = problem.coordinates.box, near_the_truth(problem)
    for point in (x, np.where(box.closed_below, box.lower, x + 0.2)):
        expected = plainly(problem.layout, problem.coordinates, point, (whole_block(problem),))
        np.testing.assert_allclose(flatten(problem.point(point)), expected, rtol=1e-10, atol=1e-9)


def test_weights_count_and_a_system_without_weight_may_be_impossible():
    problem = problem_of("kijima")
    weights = np.random.default_rng(0).integers(0, 3, SYSTEMS).astype(float)
    block = whole_block(problem)._replace(weights=weights)
    block.records.gap[0, np.argmin(weights)] = np.inf
    assert goes_by_rows(problem.layout, block)
    given = problem.layout, problem.coordinates, near_the_truth(problem), (block,)
    assert np.isfinite(quickly(*given)).all()
    np.testing.assert_allclose(quickly(*given), plainly(*given), rtol=1e-10)


def test_data_sets_side_by_side_keep_their_own_parameters():
    problem = problem_of("kijima")
    blocks = [problem.records.block(np.arange(3) + 3 * k, 24, 3) for k in range(16)]
    stacked = (jax.tree.map(lambda *values: jnp.stack(values), *blocks),)
    points = near_the_truth(problem) * np.linspace(0.5, 1.5, 16)[:, None]
    layout, coordinates = problem.layout, problem.coordinates
    held = np.tile(coordinates.held, (16, 1))
    found = jax.jit(lambda x, data: _evaluator(layout, coordinates, held, data, None)(x))(
        points, stacked
    )
    expected = [plainly(layout, coordinates, x, (b,)) for x, b in zip(points, blocks, strict=True)]
    np.testing.assert_allclose(jax.vmap(flatten)(found), expected, rtol=1e-10, atol=1e-10)


def test_a_subclass_with_a_likelihood_of_its_own_is_not_taken_apart():
    class Doubled(jr.RepairProcess):
        def system_log_likelihood(self, history):
            return 2 * super().system_log_likelihood(history)

    block = whole_block(problem_of("kijima"))
    assert not goes_by_rows(Layout.of(Doubled(WEIBULL, jr.KijimaI())), block)


@pytest.mark.parametrize(("systems", "longest"), [(1, 32), (5, 3), (300, 32), (3000, 32), (129, 1)])
def test_queues_hold_every_row_once_and_in_order(systems, longest):
    random = np.random.default_rng(systems)
    lengths = random.integers(1, longest + 1, systems)
    count = lengths.sum()
    rows = History(np.arange(count), np.ones(count), np.ones(count, int), np.ones(count, bool), {})
    shuffled = Records(rows, np.cumsum(lengths) - lengths, lengths).among(
        random.permutation(systems)
    )
    seen = []
    for queues in pack_histories(shuffled):
        for lane in np.flatnonzero(queues.weights):
            real = queues.histories.gap[:, lane] > 0
            assert not queues.restarts[~real, lane].any()
            ends = np.flatnonzero(queues.restarts[:, lane]) + 1
            seen += [x.tolist() for x in np.split(queues.histories.time[real, lane], ends)]
    pairs = zip(shuffled.starts, shuffled.lengths, strict=True)
    assert seen == [list(range(start, start + length)) for start, length in pairs]


def test_sparse_derivatives_by_hand():
    # u = x0^2 and v = x0 x1 at (3, 2), and f = u v = x0^3 x1.
    u = {(): 9.0, (0,): 6.0, (0, 0): 2.0}
    v = {(): 6.0, (0,): 2.0, (1,): 3.0, (0, 1): 1.0}
    found = sparse.push(lambda inputs: inputs[0] * inputs[1], [u, v], (0, 1))
    assert found == {(): 54, (0,): 54, (1,): 27, (0, 0): 36, (0, 1): 27, (1, 1): 0}


def test_dependence_follows_a_loop_to_its_end():
    def function(values):
        def shift(carry, _):
            return (values[0], carry[0], carry[1]), None

        return [*jax.lax.scan(shift, (0.0, 0.0, values[1]), length=2)[0], jnp.ones(())]

    assert sparse.dependence(function, 3) == [(0,), (0,), (0, 1), ()]
