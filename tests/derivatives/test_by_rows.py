"""The fast derivatives of sums over rows, against plain autodiff of the whole likelihood."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_parts import OnlyHazard, Shrink

import jaxrel as jr
from jaxrel._core.layout import Layout, values_of
from jaxrel._data.history import History, Records
from jaxrel._data.sheets import Sheet, sheets_of
from jaxrel._derivatives.likelihood import evaluate, evaluate_each, evaluate_whole, goes_by_rows
from jaxrel._execution.problem import Problem
from jaxrel._pure.setup import prepare_model
from jaxrel._runtime.flattening import flatten


class Excited(jr.AbstractProcess):
    """Array parameters, an index that the data give, and a first state that is estimated."""

    floor: jax.Array = jr.positive(np.array([0.5, 0.8]))
    first: float = jr.positive(0.4)
    decay: float = jr.positive(2.0)

    def initial_state(self):
        return {"excess": self.first, "odd": jnp.asarray(False)}

    def cumulative_intensity(self, state, row):
        spent = -jnp.expm1(-self.decay * row.gap) / self.decay
        return self.floor[state["odd"].astype(int)] * row.gap + state["excess"] * spent

    def advance(self, state, row):
        faded = state["excess"] * jnp.exp(-self.decay * row.gap)
        excess = faded + row.failed * jax.nn.softplus(self.floor @ self.floor - 1)
        return {"excess": excess, "odd": state["odd"] ^ row.failed}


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
    "gamma frailty": (process(WEIBULL, jr.KijimaII(0.5), frailty=jr.GammaFrailty(0.3)), {}),
    "own process": (Excited(), {}),
    "leyp": (jr.LEYP(jr.Weibull(6.0, 0.8), alpha=0.3), ENTRY),
}
MORE_MODELS = {
    "lognormal frailty": (process(WEIBULL, jr.ARA(0.7, 2), frailty=jr.LogNormalFrailty(0.3)), {}),
    "causes": (
        jr.Causes({"a": process(WEIBULL, jr.KijimaII(0.5)), "b": process(WEIBULL, jr.Perfect())}),
        {},
    ),
    "intensity reduced": (process(WEIBULL, jr.ARI(0.8)), {}),
    "leyp, recorded": (jr.LEYP(jr.Weibull(6.0, 0.8), alpha=0.3, unobserved="recorded"), ENTRY),
    "renewal": (process(jr.LogNormal(0.5, 0.5), jr.Perfect()), {}),
    "geometric": (process(WEIBULL, jr.Geometric(1.1, pace="sqrt")), {}),
    "renewed at entry": (process(WEIBULL, jr.KijimaII(0.5), unobserved="renewed"), ENTRY),
    "recorded past": (process(WEIBULL, jr.KijimaII(0.5), unobserved="recorded"), ENTRY),
    "observed degrees": (process(WEIBULL, jr.ObservedDegree(a=2.0, b=3.0)), {}),
    "own parts": (process(WEIBULL, Shrink(0.5)), {}),
}
NAMES = [*MODELS, *(pytest.param(name, marks=pytest.mark.slow) for name in MORE_MODELS)]
plainly = jax.jit(lambda *given: flatten(evaluate_whole(*given)), static_argnums=0)
quickly = jax.jit(lambda *given: flatten(evaluate(*given)), static_argnums=0)


@functools.cache
def problem_of(name):
    """Mostly short histories, and two longer ones."""
    model, options = (MODELS | MORE_MODELS)[name]
    horizons = np.append(np.full(SYSTEMS - 2, 7.0), [12.0, 15.0])
    fleet = jr.simulate(model, jr.Design(SYSTEMS, horizons, **options), key=2)
    model, records, _ = prepare_model(model, fleet, ())
    return Problem(model, fleet, records, (), {})


def near_the_truth(problem):
    return 0.95 * problem.coordinates.internal(values_of(problem.model))


def whole_block(problem):
    records = problem.records
    return records.block(np.arange(SYSTEMS), int(records.lengths.max()), SYSTEMS)


@pytest.mark.parametrize("name", NAMES)
def test_sheets_give_the_plain_derivatives(name):
    problem = problem_of(name)
    assert any(isinstance(part, Sheet) for part in problem.objective.parts)
    box, x = problem.coordinates.box, near_the_truth(problem)
    for point in (x, np.where(box.closed_below, box.lower, x + 0.2)):
        expected = plainly(problem.layout, problem.coordinates, point, (whole_block(problem),))
        np.testing.assert_allclose(flatten(problem.point(point)), expected, rtol=1e-10, atol=1e-9)


def test_a_scale_whose_square_is_no_float_keeps_its_curvature():
    """With one failure, the second derivative in the log of the scale is -shape**2 H."""
    model, fleet = process(jr.Weibull()), jr.Fleet.from_times([[3.0], []], end=10)
    problem = Problem(model, fleet, model._encode(fleet), (), {})
    x = np.array([550.0, -6.0])
    scale, shape = problem.coordinates.natural(x)
    expected = -(shape**2) * 2 * (10 / scale) ** shape
    assert problem.point(x).hessian[0, 0] == pytest.approx(expected, rel=1e-9)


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
    found = jax.jit(evaluate_each, static_argnums=1)(points, layout, coordinates, held, stacked)
    expected = [plainly(layout, coordinates, x, (b,)) for x, b in zip(points, blocks, strict=True)]
    np.testing.assert_allclose(jax.vmap(flatten)(found), expected, rtol=1e-10, atol=1e-10)


def test_a_subclass_with_a_likelihood_of_its_own_is_not_taken_apart():
    class Doubled(jr.RepairProcess):
        def system_log_likelihood(self, history):
            return 2 * super().system_log_likelihood(history)

    block = whole_block(problem_of("kijima"))
    assert not goes_by_rows(Layout.of(Doubled(WEIBULL, jr.KijimaI())), block)


def test_a_subclass_that_changes_the_state_under_minimal_repair_is_followed():
    class Used(jr.RepairProcess):
        def initial_state(self):
            return super().initial_state().with_age(2.0)

    fit = jr.fit(Used(jr.Weibull()), jr.Fleet.from_times([1.0, 2.0], end=3), fixed={"shape": 2})
    # The ages run from 2 to 5, so two failures take an exposure of (25 - 4) / scale**2.
    assert fit.params["scale"] == pytest.approx(np.sqrt(21 / 2))
    assert float(jr.log_likelihood(fit.model, fit.data)) == pytest.approx(fit.log_likelihood)


def test_a_quadrature_is_differentiated_whole():
    block = whole_block(problem_of("kijima"))
    assert not goes_by_rows(Layout.of(process(OnlyHazard(0.2, 2.5), jr.KijimaI())), block)


def test_a_few_long_histories_leave_the_sheets():
    model, _ = MODELS["kijima"]
    model = process(model.baseline, jr.KijimaII(0.3))
    fleet = jr.simulate(model, jr.Design(12, [*[5.0] * 11, 9000.0]), key=0)
    problem = Problem(model, fleet, model._encode(fleet), (), {})
    assert [isinstance(part, Sheet) for part in problem.objective.parts] == [True, False]
    x = problem.coordinates.internal(values_of(model))
    assert problem.point(x).value == pytest.approx(float(jr.log_likelihood(model, fleet)))


@pytest.mark.parametrize(
    ("systems", "longest", "data_sets"),
    [(1, 32, 1), (5, 3, 2), (300, 70, 40), (3000, 32, 3), (17, 1, 1)],
)
def test_sheets_hold_every_row_once_and_in_order(systems, longest, data_sets):
    random = np.random.default_rng(systems)
    lengths = random.integers(1, longest + 1, systems)
    count = lengths.sum()
    rows = History(np.arange(count), np.ones(count), np.ones(count, int), np.ones(count, bool), {})
    records = Records(rows, np.cumsum(lengths) - lengths, lengths)
    owners, weights = np.arange(systems) * data_sets // systems, np.arange(1.0, systems + 1)
    seen = {}
    for numbers, sheet in sheets_of(records, owners, weights, width=16, most=8):
        assert len(numbers) <= 8
        for tile, column in zip(*np.nonzero(sheet.weights[: sheet.tiles]), strict=True):
            own = sheet.rows.row((slice(*sheet.starts[tile : tile + 2]), column))
            found = numbers[sheet.owners[tile, column]], own.time[own.gap > 0].tolist()
            assert seen.setdefault(sheet.weights[tile, column], found) is found
    assert seen == {
        weight: (owner, list(range(start, start + length)))
        for weight, owner, start, length in zip(
            weights, owners, records.starts, lengths, strict=True
        )
    }
