"""Classes of systems, and a share that never fails."""

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxrel as jr
from jaxrel._core.layout import params_of
from jaxrel._models.mixed.wrapper import AbstractWrapper
from jaxrel._pure.label_order import _in_own_order

process = jr.RepairProcess
COUNTS = np.repeat(range(6), [55, 9, 13, 11, 8, 4])
FLEET = jr.Fleet.from_times([np.arange(1.0, count + 1) for count in COUNTS], end=10)
RATES = {"weak": 0.5, "strong": 0.1, "middling": 0.2}
THREE = jr.Mixture(
    {name: process(jr.Exponential(rate)) for name, rate in RATES.items()},
    shares={"weak": 0.2, "strong": 0.5},
)


def joint(counts, time=10.0):
    """By system and class, from the weakest: the share times the likelihood."""
    rates = np.array([0.5, 0.2, 0.1])
    return np.array([0.2, 0.3, 0.5]) * rates ** np.c_[counts] * np.exp(-rates * time)


def test_the_likelihood_and_the_classes_follow_from_bayes_rule():
    assert jr.log_likelihood(THREE, FLEET) == pytest.approx(np.log(joint(COUNTS).sum(1)).sum())
    table = THREE.class_probabilities(FLEET)
    assert list(table) == ["weak", "middling", "strong"]
    np.testing.assert_allclose(table, joint(COUNTS) / joint(COUNTS).sum(1, keepdims=True))
    assert THREE.shares["middling"] == pytest.approx(0.3)


def test_a_share_that_never_fails():
    fit = jr.fit(jr.Mixture({"prone": process(jr.Exponential())}, immune=True), FLEET)
    assert fit.params == pytest.approx({"prone.share": 0.493323, "prone.rate": 0.243248}, abs=1e-6)
    assert fit.log_likelihood == pytest.approx(-343.78009, abs=1e-5)


def test_like_classes_are_put_in_order():
    swapped = jax.tree.map(lambda x: x, THREE)
    swapped = swapped.replaced(order=("strong", "middling", "weak")).in_order()
    expected = {"strong.rate": 0.5, "strong.share": 0.2, "weak.rate": 0.1, "weak.share": 0.5}
    assert params_of(swapped) == pytest.approx(expected | {"middling.rate": 0.2})


def test_a_saved_mixture_is_the_same(tmp_path):
    jr.save(THREE, tmp_path / "model.json")
    loaded = jr.load(tmp_path / "model.json")
    assert (params_of(loaded), loaded.order) == (params_of(THREE), THREE.order)


WEAK = process(jr.Exponential(0.5))


@pytest.mark.parametrize(
    ("classes", "options", "message"),
    [
        ({"a": WEAK}, {}, "two or more"),
        ({"a": WEAK, "b": jr.Weibull()}, {}, "Wrap it"),
        ({"a": WEAK, "b": WEAK}, {"shares": {"a": 0.7, "b": 0.7}}, "add up to 1"),
        ({"a": WEAK}, {"immune": True, "shares": {"b": 0.5}}, "shares names 'b'"),
        ({"a": WEAK, "b": jr.Lifetime(jr.Weibull())}, {}, "what ends a life"),
    ],
)
def test_mistakes_are_named(classes, options, message):
    with pytest.raises(jr.ModelError, match=message):
        jr.Mixture(classes, **options)


class Subclassed(jr.RepairProcess):
    """A user's subclass gets no forward filter."""


@pytest.mark.slow
@pytest.mark.parametrize("kind", [process, Subclassed])
def test_residuals_average_over_the_class_given_the_past(kind):
    classes = {name: kind(jr.Exponential(rate)) for name, rate in RATES.items()}
    model = jr.Mixture(classes, shares={"weak": 0.2, "strong": 0.5})
    found = jr.residuals(model, jr.Fleet.from_times([1.0, 4.0], end=10)).rescaled
    spells = [(0, 0, 1), (1, 1, 4), (2, 4, 10)]
    expected = [np.log(joint([n], a).sum() / joint([n], b).sum()) for n, a, b in spells]
    np.testing.assert_allclose(found, expected)


@pytest.mark.slow
def test_a_forecast_weighs_the_classes_by_the_history():
    model = jr.Mixture(
        {"prone": process(jr.Exponential(0.243248))}, immune=True, shares={"prone": 0.493323}
    )
    assert jr.forecast(model, FLEET, horizon=10).total.estimate == pytest.approx(120.0, abs=0.5)
    expected = joint(COUNTS) @ [5, 2, 1] / joint(COUNTS).sum(1)
    found = jr.forecast(THREE, FLEET, horizon=10).by_system()["estimate"]
    np.testing.assert_allclose(found, expected, rtol=0.07)


@pytest.mark.slow
def test_parts_that_enter_late_are_more_often_immune():
    model = jr.Mixture(
        {"prone": jr.Lifetime(jr.Weibull(2.0, 1.5))}, immune=True, shares={"prone": 0.7}
    )
    survival = 0.3 + 0.7 * stats.weibull_min.sf([2.0, 3.0, 5.0], 1.5, scale=2.0)
    part = jr.Fleet.from_lifetimes([3.0], censored=[True], entry=[2.0])
    assert np.exp(jr.log_likelihood(model, part)) == pytest.approx(survival[1] / survival[0])
    drawn = jr.simulate(model, jr.Design(20_000, 3.0, entry=2.0), key=0)
    assert 1 - drawn.n_failures / 20_000 == pytest.approx(survival[1] / survival[0], abs=0.012)
    ahead = jr.forecast(model, part, horizon=2, replicates=8192).total.estimate
    assert ahead == pytest.approx(1 - survival[2] / survival[1], abs=0.015)


@pytest.mark.slow
def test_labels_stay_in_order_in_a_fit_a_bootstrap_and_a_study():
    truth = jr.Mixture(
        {"strong": process(jr.Exponential(0.2)), "weak": process(jr.Exponential(1.5))},
        shares={"weak": 0.3},
    )
    design, unset = jr.Design(150, 6.0), process(jr.Exponential())
    fit = jr.fit(jr.Mixture({"weak": unset, "strong": unset}), jr.simulate(truth, design, key=0))
    assert fit.params == pytest.approx(params_of(truth), rel=0.3)
    resampled = jr.bootstrap(fit, replicates=60, key=0, method="systems")
    for name in fit.free:
        error = resampled.interval(name).standard_error
        assert error == pytest.approx(fit.standard_errors[name], rel=0.35)
    values = jr.study(truth, design, replicates=30, key=0).outcomes["mle"].values
    assert (values["weak.rate"] > values["strong.rate"]).all()


class Relabelled(AbstractWrapper):
    """The least that a wrapper can be: it passes on a state rule and all traits."""

    model: jr.AbstractProcess
    _is_random = False
    _wrapped = property(lambda self: {"model": self.model})
    _traits = property(lambda self: self.model._traits)

    def _with_wrapped(self, change):
        return self.replaced(model=change(self.model))

    def initial_state(self):
        return self.model.initial_state()

    def advance(self, state, row):
        return self.model.advance(state, row)

    def _spell(self, state, row):
        return self.model._spell(state, row)


def test_a_wrapper_cannot_promise_what_it_does_not_give():
    inner = process(jr.Weibull(2.0, 2.0), jr.KijimaII(0.5))
    assert Relabelled(inner).describe() == [("Model", "Relabelled"), *inner.describe()]
    with pytest.raises(jr.ModelError, match="something unseen"):
        Relabelled(process(jr.Weibull(), jr.KijimaII(), frailty=jr.GammaFrailty()))
    with pytest.raises(jr.ModelError, match="must define _count_law"):
        Relabelled(process(jr.Weibull()))


def two_like_classes(rates, share):
    classes = {name: process(jr.Exponential(rate)) for name, rate in zip("ab", rates, strict=True)}
    return jr.Mixture(classes, shares={"a": share}, order=("a", "b"))


def test_coefficients_and_deviations_go_with_their_classes():
    model = jr.Varying(
        two_like_classes([0.2, 1.5], 0.7),
        covariates={"a.share": {"x": 1.0}, "a.rate": {"x": 0.1}, "b.rate": {"x": 0.4}},
        random={"a.rate": {"system": 0.3}, "b.rate": {"system": 0.6}},
    )
    swapped = {"a.rate": 1.5, "b.rate": 0.2, "a.share": 0.3, "a.share.x": -1.0}
    swapped |= {"a.rate.x": 0.4, "b.rate.x": 0.1}
    swapped |= {"a.rate.sd[system]": 0.6, "b.rate.sd[system]": 0.3}
    with jax.enable_x64():
        assert params_of(_in_own_order(model, model)) == pytest.approx(swapped)


def by_supplier():
    """The fleet, and the failures and covariate of each system."""
    supplier, random = np.resize([0.0, 1.0], 120), np.random.default_rng(0)
    weak = random.random(120) < special.expit(1.5 * supplier - 1)
    counts = random.poisson(6 * np.where(weak, 1.5, 0.2))
    table = jr.Fleet.from_times([np.linspace(1, 5, count) for count in counts], end=6).to_frame()
    table["x"] = supplier[table["system"] - 1]
    return jr.Fleet.from_frame(table), counts, supplier


@pytest.mark.slow
def test_a_share_with_a_covariate_is_the_same_on_the_host_and_compiled():
    fleet, counts, supplier = by_supplier()

    def loss(x):
        weak, strong = (np.exp(counts * own - 6 * np.exp(own)) for own in x[:2])
        share = special.expit(x[2] + x[3] * supplier)
        return -np.log(share * weak + (1 - share) * strong).sum()

    best = optimize.minimize(loss, [0.4, -1.6, -1.0, 1.0])
    # Starting the wrong way round, the search ends on the mirror image.
    model = jr.Varying(two_like_classes([0.2, 1.5], 0.7), covariates={"a.share": ["x"]})
    for found in (jr.fit(model, fleet), jr.pure.fit(model, fleet)):
        assert found.log_likelihood == pytest.approx(-best.fun)
        assert found.params["a.share.x"] == pytest.approx(best.x[3], rel=1e-4)


@pytest.mark.slow
def test_classes_that_a_penalty_tells_apart_are_not_swapped():
    def penalty(model):
        return 50 * (model.classes["a"].baseline.rate - 0.2) ** 2

    fleet, _, _ = by_supplier()
    with pytest.warns(jr.FitWarning, match="not in their usual order"):
        fit = jr.fit(two_like_classes([1.0, 1.0], 0.5), fleet, penalty=penalty)
    assert fit.params["a.rate"] == pytest.approx(0.2, abs=0.05) and fit.penalty < 0.1
    refits = jr.bootstrap(fit, replicates=16, method="systems")
    assert refits.estimates["a.rate"].max() < 0.4
