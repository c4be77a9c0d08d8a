"""Every baseline against SciPy, and at age zero and in the far tail."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxrel as jr
from jaxrel._core.layout import Layout, values_of
from jaxrel._core.special import log_gamma_tail, log_rising

AGES = np.array([1e-6, 0.03, 0.7, 1.9, 4.0, 11.0])
LAWS = [
    (jr.Exponential(0.4), stats.expon(scale=2.5)),
    (jr.Weibull(2, 0.7), stats.weibull_min(0.7, scale=2)),
    (jr.PowerLaw(0.25, 1.5), stats.weibull_min(1.5, scale=4 ** (1 / 1.5))),
    (jr.Gompertz(0.3, 0.2), stats.gompertz(1.5, scale=5)),
    (jr.Chen(1.0, 0.6), stats.exponpow(0.6)),
    (jr.BurrXII(0.8, 2.5), stats.burr12(2.5, 0.8)),
    (jr.ParetoII(2, 3), stats.lomax(3, scale=2)),
    (jr.LogLogistic(2, 1.7), stats.fisk(1.7, scale=2)),
    (jr.LogNormal(2, 0.8), stats.lognorm(0.8, scale=2)),
    (jr.Gamma(2, 0.6), stats.gamma(0.6, scale=2)),
    (jr.GeneralizedGamma(2, 1.3, 2.2), stats.gengamma(2.2, 1.3, scale=2)),
]
FLEXIBLE = [
    jr.PiecewiseConstant([1, 3], [0.5, 0.1, 2.0]),
    jr.Spline([1, 3, 6], [1.0, 0.2, 0.4, 0.1, 3.0]),
    jr.Sum(early=jr.Weibull(3, 0.5), wear=jr.Weibull(5, 3)),
    jr.InitialAge(jr.Weibull(3, 2.5), 1.5),
]


def name(value):
    return type(value).__name__


@jax.jit
def curves(baseline):
    cumulative = baseline.cumulative_hazard(AGES)
    return cumulative, baseline.hazard(AGES), baseline.inverse_cumulative_hazard(cumulative)


@pytest.mark.parametrize(("baseline", "law"), LAWS, ids=name)
def test_matches_scipy(baseline, law):
    cumulative, hazard, ages = curves(baseline)
    early = np.minimum(law.cdf(AGES), 0.5)
    expected = np.where(early < 0.5, -np.log1p(-early), -law.logsf(AGES))
    np.testing.assert_allclose(cumulative, expected, rtol=1e-9)
    np.testing.assert_allclose(hazard, law.pdf(AGES) / law.sf(AGES), rtol=1e-9)
    np.testing.assert_allclose(ages, AGES, rtol=1e-9)


@pytest.mark.parametrize("baseline", FLEXIBLE, ids=name)
def test_a_flexible_hazard_integrates_to_its_cumulative(baseline):
    cumulative, _, ages = curves(baseline)
    hazard = jax.jit(baseline.hazard)
    expected = [
        integrate.quad(hazard, 0, t, points=[min(t, k) for k in (1, 3, 6)])[0] for t in AGES
    ]
    np.testing.assert_allclose(cumulative, expected, rtol=1e-7)
    np.testing.assert_allclose(ages, AGES, rtol=1e-8)


@pytest.mark.parametrize("baseline", [law for law, _ in LAWS] + FLEXIBLE, ids=name)
def test_derivatives_match_differences_from_age_zero_to_the_far_tail(baseline):
    layout, at = Layout.of(baseline), values_of(baseline)
    starts, lengths = np.array([0, 0, 0, 0.5, 300.0]), np.array([0, 1e-9, 1.2, 0, 200.0])

    def total(values):
        law = layout.build(values)
        log_hazard, accumulated = law.spell(starts, lengths)
        terms = jnp.where(lengths > 0, log_hazard, 0.0) - jnp.log1p(accumulated)
        return jnp.sum(terms) + law.cumulative_hazard(0.0)

    # Reverse mode on purpose: it is the one that a masked NaN gets through.
    along = jax.jit(lambda values, v: jax.jvp(jax.value_and_grad(total), (values,), (v,)))
    direction = at * np.linspace(1, 0.4, at.size)
    (_, gradient), (_, curvature) = along(at, direction)
    (up, up_slope), (down, down_slope) = (
        along(at + step * direction, direction)[0] for step in (1e-6, -1e-6)
    )
    assert np.isfinite(curvature).all()
    np.testing.assert_allclose(gradient @ direction, (up - down) / 2e-6, rtol=1e-6)
    np.testing.assert_allclose(curvature, (up_slope - down_slope) / 2e-6, rtol=1e-5, atol=1e-6)


def test_log_linear_formula_and_its_zero_slope():
    law = jr.Gompertz(1.0, 0.1)
    assert law.cumulative_hazard(0.0) == 0
    assert law.cumulative_hazard(10.0) == pytest.approx(17.183, abs=1e-3)
    assert law.hazard(10.0) == pytest.approx(2.718, abs=1e-3)
    curvature = jax.hessian(lambda growth: jr.Gompertz(1.0, growth).cumulative_hazard(3.0))(0.0)
    assert curvature == pytest.approx(9.0)  # t**3 / 3
    assert jr.Gompertz(1.0, -0.5).inverse_cumulative_hazard(2.5) == np.inf


def test_the_hazard_at_age_zero_is_its_limit():
    assert [float(jr.Weibull(2, shape).hazard(0.0)) for shape in (0.5, 1, 2)] == pytest.approx(
        [np.inf, 0.5, 0]
    )


@pytest.mark.parametrize("a", [0.02, 0.7, 1.6, 2.0, 9.0, 150.0, 4e4])
def test_the_gamma_tail_matches_scipy_everywhere(a):
    x = np.concatenate([[1e-8, 1.49, 1.51], a * np.array([0.3, 0.99, 1, 1.01]), [a + 9, a + 400]])
    lower, upper = special.gammainc(a, x), special.gammaincc(a, x)
    with np.errstate(divide="ignore"):
        expected = np.where(lower < 0.5, np.log1p(-lower), np.log(upper))
    np.testing.assert_allclose(log_gamma_tail(a, np.log(x))[0], expected, rtol=1e-9, atol=1e-300)


def test_far_tails_stay_finite():
    assert jr.Gamma(1, 2).cumulative_hazard(800.0) == pytest.approx(800 - np.log(801), rel=1e-13)
    assert jr.Gamma(1, 2).hazard(1e12) == pytest.approx(1.0, rel=1e-10)
    law = jr.LogNormal(1, 0.1)
    assert law.cumulative_hazard(1e3) == pytest.approx(-stats.lognorm(0.1).logsf(1e3), rel=1e-12)
    assert law.inverse_cumulative_hazard(law.cumulative_hazard(1e3)) == pytest.approx(1e3)


@pytest.mark.parametrize("step", [0.0, 1e-9, 0.05, 0.11, 4.0])
def test_log_rising_is_its_sum(step):
    expected = [np.log1p(step * np.arange(count)).sum() for count in (0, 1, 2, 300)]
    np.testing.assert_allclose(log_rising(step, np.array([0, 1, 2, 300.0])), expected, atol=1e-11)
