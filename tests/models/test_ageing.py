"""The trend-renewal process, the Kijima mixture, and covariates that speed up ageing."""

import by_hand
import numpy as np
import pytest
from fleets import D1, with_columns
from scipy import special, stats

import jaxrel as jr
from jaxrel._core.layout import params_of

process = jr.RepairProcess


def trend(scale, shape, k):
    return jr.TrendRenewal(jr.Weibull(scale, shape), renewal=jr.Weibull(shape=k))


def loaders(law, repair, *coefficients):
    return process(law, repair, accelerated=dict(zip(["z1", "z2"], coefficients, strict=True)))


AMC = ("amc_ambassador", trend(199.7998, 1.457988, 1.810496), -91.21094)
MIXTURE = (
    "amc_ambassador",
    process(jr.Weibull(204.9475, 3.94941), jr.KijimaMixture(0.26958, 0.84629)),
    -91.110222,
)
REFERENCES = [
    ("proschan_aircon", trend(159.3815, 1.228762, 0.916916), -1173.3200),
    ("halfbeak", trend(5592.94, 2.807750, 0.761629), -457.04227),
    ("trucks", trend(5.40457, 1.101076, 1.180089), -304.58874),
    ("lhd_hydraulic", loaders(jr.Weibull(300.106, 1.37497), None, 0.146270, 0.061918), -887.94655),
    (
        "lhd_hydraulic",
        loaders(jr.LogNormal(np.exp(4.171297), 1.29294), jr.Perfect(), 0.16701, 0.07591),
        -901.67322,
    ),
    AMC,
    MIXTURE,
]


@pytest.mark.parametrize(
    ("name", "model", "height"),
    [
        *REFERENCES[2:],
        ("trucks", process(jr.Weibull(7, 1.8), jr.KijimaMixture(0.5, 0.3)), -301.5378224732),
    ],
)
def test_the_likelihood_at_outside_estimates(outside, name, model, height):
    assert jr.log_likelihood(model, jr.read_csv(outside(name))) == pytest.approx(height, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "model", "height"), REFERENCES)
def test_the_fit_finds_the_outside_estimates(outside, name, model, height):
    layout = jr._core.layout.Layout.of(model)
    blank = layout.build(np.array([item.default or 0.0 for item in layout.parameters]))
    fit = jr.fit(blank, jr.read_csv(outside(name)))
    assert fit.log_likelihood == pytest.approx(height, abs=5e-5)
    assert fit.params == pytest.approx(params_of(model), rel=1e-4)


@pytest.mark.slow
def test_a_weight_on_its_bound_and_a_steep_log_logistic(outside):
    fit = jr.fit(process(jr.Weibull(), jr.KijimaMixture()), jr.read_csv(outside("trucks")))
    assert (fit.on_bound, fit.params["weight"]) == (("weight",), 0)
    assert fit.log_likelihood == pytest.approx(-300.316455, abs=1e-6)
    fit = jr.fit(loaders(jr.LogLogistic(), None, 0, 0), jr.read_csv(outside("lhd_hydraulic")))
    assert fit.log_likelihood == pytest.approx(-923.10337, abs=1e-5)


def test_gaps_on_the_clock_of_the_trend_have_the_renewal_law():
    model, law = (
        jr.TrendRenewal(jr.Weibull(3.0, 1.6), jr.Gamma(shape=2.5)),
        stats.gamma(2.5, scale=0.4),
    )
    hazard, cumulative = by_hand.weibull(3.0, 1.6)
    gaps, failed = cumulative(D1.time) - cumulative(D1.time - D1.gap), D1.kind == 1
    wanted = np.where(failed, law.logpdf(gaps) + np.log(hazard(D1.time)), law.logsf(gaps)).sum()
    assert jr.log_likelihood(model, D1) == pytest.approx(wanted)


def test_draws_of_a_trend_renewal_process():
    fleet = jr.simulate(trend(3.0, 1.6, 2.0), jr.Design(100, failures=8), key=0)
    gaps = (fleet.time / 3) ** 1.6 - ((fleet.time - fleet.gap) / 3) ** 1.6
    assert stats.kstest(gaps, stats.weibull_min(2, scale=1 / special.gamma(1.5)).cdf).pvalue > 0.01


@pytest.mark.slow
def test_an_exponential_renewal_is_a_poisson_process_with_any_frailty_and_scrapping():
    fleet = by_hand.fleet_of(
        [[(1.0, "a"), (2.5, "a"), (3.0, "scrapped")], [(4.0, "end")]], x=[1, 0]
    )
    options = {
        "covariates": {"x": 0.3},
        "frailty": jr.GammaFrailty(0.4),
        "terminal": jr.Terminal(jr.Weibull(5, 2)),
    }
    model = jr.TrendRenewal(jr.Weibull(2, 1.5), jr.Exponential(), **options)
    wanted = jr.log_likelihood(process(jr.Weibull(2, 1.5), **options), fleet)
    assert jr.log_likelihood(model, fleet) == pytest.approx(wanted)


@pytest.mark.slow
@pytest.mark.parametrize(("weight", "repair"), [(1.0, jr.KijimaI(0.4)), (0.0, jr.KijimaII(0.4))])
def test_the_mixture_ends_in_the_two_kijima_models(weight, repair):
    mixed, plain = (process(jr.Weibull(3, 2), x) for x in (jr.KijimaMixture(0.4, weight), repair))
    assert jr.log_likelihood(mixed, D1) == pytest.approx(jr.log_likelihood(plain, D1))


def test_when_a_load_changes_the_speed_does_and_the_age_does_not():
    table = {
        "system": 1,
        "time": [1.0, 2.0, 3.0],
        "event": ["failure", "change", "failure"],
        "load": [0.0, 0.0, 1.0],
    }
    fleet = jr.Fleet.from_frame(table | {"system": [1] * 3})
    model = process(jr.LogLogistic(2.0, 3.0), jr.KijimaII(0.5), accelerated={"load": np.log(2)})
    law = stats.fisk(3.0, scale=2.0)
    # The age reaches 1, is halved, and then gains 1 at full speed and 0.5 at half.
    wanted = law.logpdf(1.0) + np.log(0.5) + law.logpdf(2.0) - law.logsf(0.5)
    assert jr.log_likelihood(model, fleet) == pytest.approx(wanted)


@pytest.mark.slow
@pytest.mark.parametrize("repair", [jr.Minimal(), jr.ARI(0.5), jr.Geometric(1.1, jr.ARA(0.5, 2))])
def test_under_a_weibull_baseline_acceleration_is_proportional(repair):
    design = jr.Design(3, 6.0, covariates={"load": [0.5, -1.0, 2.0]})
    faster = process(jr.Weibull(3, 2), repair, accelerated={"load": 0.3})
    scaled = process(jr.Weibull(3, 2), repair, covariates={"load": -0.6})
    fleet = jr.simulate(faster, design, key=0)
    np.testing.assert_allclose(fleet.time, jr.simulate(scaled, design, key=0).time)
    assert jr.log_likelihood(faster, fleet) == pytest.approx(jr.log_likelihood(scaled, fleet))


def test_what_is_unsound_is_refused():
    both = process(jr.Weibull(), covariates=["load"], accelerated=["load"])
    with pytest.raises(jr.ModelError, match="those are one effect"):
        jr.fit(both, with_columns(D1, load=[1, 2, 3]))
    with pytest.raises(jr.ModelError, match="Leave out scale=3"):
        jr.TrendRenewal(jr.Weibull(), jr.Weibull(3.0, 2.0))
    with pytest.raises(jr.DataError, match="time of the last failure"):
        jr.fit(trend(1, 1, 1), jr.Fleet.from_times([[3, 4]], end=5, entry=2))
    tied = jr.Fleet.from_times([[1, 3, 3]], end=5)
    with pytest.raises(jr.DataError, match="gap between failures is zero"):
        jr.fit(trend(1, 1, 1), tied)
