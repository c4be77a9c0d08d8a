"""What a user's model may be called, and what is said when its code cannot work."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import i0

import jaxrel as jr

FLEET = jr.Fleet.from_times([[2, 5, 6.5, 9], [3, 4, 8], [7, 9.5]], end=10)


def bare(term):
    class Own(jr.AbstractModel):
        rate: float = jr.positive(1.0)

        def system_log_likelihood(self, history):
            return term(self.rate, history)

    return Own()


def test_parameters_may_have_the_names_of_what_the_library_keeps_to_itself():
    class Named(jr.AbstractProcess):
        marks: float = jr.positive(1.0)
        states: float = jr.real(0.0)
        encode: float = jr.positive(1.0)

        def initial_state(self):
            return 0.0

        def advance(self, state, row):
            return state

        def cumulative_intensity(self, state, row):
            return self.marks * self.encode * jnp.exp(self.states) * row.gap

    assert jr.fit(Named(), FLEET, fixed=["states", "encode"]).params["marks"] == pytest.approx(0.3)


def test_a_subclass_shows_little_beyond_what_a_user_writes():
    assert len([name for name in dir(jr.AbstractModel) if not name.startswith("_")]) <= 15


@pytest.mark.parametrize(
    ("base", "name"),
    [
        (jr.AbstractProcess, "intensity"),
        (jr.AbstractModel, "columns"),
        (jr.AbstractBaseline, "spell"),
        (jr.AbstractRepair, "apply"),
    ],
)
def test_a_parameter_that_would_hide_a_method_is_refused(base, name):
    with pytest.raises(jr.ModelError, match=f"parameter named '{name}'"):
        type(base)("Own", (base,), {"__annotations__": {name: float}, name: jr.positive()})


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda rate, rows: rows.failed * jnp.log(rate) - rate * rows.gap, "Sum over the rows"),
        (lambda rate, rows: None, "one number, not NoneType"),
        (lambda rate, rows: np.log(rate), "Own calls NumPy"),
        (lambda rate, rows: math.log(rate), "math module"),
        (lambda rate, rows: rate if rate > 1 else -rate, "jnp.where"),
        (lambda rate, rows: jnp.sum(rows.gap[rows.failed]), "selects rows with a mask"),
    ],
)
def test_code_that_cannot_be_traced_gets_a_message(term, message):
    for call in (jr.fit, jr.log_likelihood, lambda x, _: jr.simulate(x, jr.Design(2, 1), key=0)):
        with pytest.raises(jr.ModelError, match=message):
            call(bare(term), FLEET)


def test_numpy_in_a_part_is_traced_to_that_part():
    class Logged(jr.AbstractBaseline):
        rate: float = jr.positive()

        def cumulative_hazard(self, t):
            return self.rate * np.log1p(t)

    with pytest.raises(jr.ModelError, match="Logged calls NumPy"):
        jr.fit(jr.RepairProcess(Logged()), FLEET)


def test_an_estimator_may_take_the_log_likelihood_of_its_data():
    model, design = jr.RepairProcess(jr.Exponential(0.5)), jr.Design(4, 6)

    def height(block):
        return {"height": jr.log_likelihood(model, block)}

    study = jr.study(model, design, replicates=3, key=0, estimators={"own": height})
    expected = study.failures * np.log(0.5) - 12
    np.testing.assert_allclose(study.outcomes["own"].values["height"], expected)


def test_the_terms_of_the_systems_are_in_the_order_of_the_data():
    counts = np.resize([3, 0, 40, 1], 300)
    fleet = jr.Fleet.from_times([np.arange(1.0, n + 1) for n in counts], end=50)
    model = jr.RepairProcess(jr.Exponential(0.5))
    found = jr.log_likelihood(model, fleet, per_system=True)
    np.testing.assert_allclose(found, counts * np.log(0.5) - 25)
    traced = jax.jit(lambda events: jr.log_likelihood(model, events, per_system=True))
    expected = np.array([4, 3, 2]) * np.log(0.5) - 5
    np.testing.assert_allclose(traced(jr.pure.Events.from_fleet(FLEET)), expected)


class Seasonal(jr.AbstractProcess):
    rate: float = jr.positive(0.03)
    swing: float = jr.real(1.2)

    def initial_state(self):
        return 0.0

    def advance(self, state, row):
        return state

    def intensity(self, state, row):
        return self.rate * jnp.exp(self.swing * jnp.cos(2 * jnp.pi * row.time))


def test_an_inaccurate_integral_of_the_intensity_is_loud():
    one_year, eight_years = (jr.Fleet.from_times([[]] * 16, end=end) for end in (1, 8))
    assert jr.log_likelihood(Seasonal(), one_year) == pytest.approx(-0.48 * i0(1.2), rel=1e-4)
    with pytest.warns(jr.FitWarning, match="cumulative_intensity"):
        jr.log_likelihood(Seasonal(), eight_years)
    with pytest.raises((jr.ModelError, jr.FitWarning), match="swings or jumps"):
        jr.simulate(Seasonal(), jr.Design(2, 8), key=0)


@pytest.mark.slow
def test_a_fit_says_that_its_integral_is_inaccurate():
    times = np.random.default_rng(0).normal(4, 0.15, 30)
    fleet = jr.Fleet.from_times([[x] for x in times] + [[]] * 70, end=8)
    with pytest.raises((jr.ModelError, jr.FitWarning), match="swings or jumps"):
        jr.fit(Seasonal(), fleet)


def test_competing_risks_have_a_survival_function_and_lives():
    modes = {
        "wear": jr.Lifetime(jr.Weibull(9, 3), covariates={"load": 0.5}),
        "shock": jr.Lifetime(jr.Exponential(0.1)),
    }
    ages, load = np.array([0.0, 2.0, 5.0]), {"load": 1.0}
    hazard = np.exp(0.5) * (ages / 9) ** 3 + 0.1 * ages
    frail = jr.Causes(modes, frailty=jr.GammaFrailty(0.5))
    for model, expected in [(jr.Causes(modes), np.exp(-hazard)), (frail, (1 + hazard / 2) ** -2)]:
        np.testing.assert_allclose(model.survival(ages, load), expected)
        np.testing.assert_allclose(model.life(1 - expected[1:], load), ages[1:])
    with pytest.raises(jr.ModelError, match="every cause must be a Lifetime"):
        jr.Causes(modes | {"shock": jr.RepairProcess(jr.Weibull())}).survival(1.0, load)
