import warnings

import numpy as np
import pytest
from test_forecast import FLEET, POISSON

import jaxrel as jr
from jaxrel._selection.screening import frailty_may_win


@pytest.mark.filterwarnings("ignore:Wald intervals")
def test_the_best_by_aic_is_chosen_and_each_result_is_reported():
    told = []
    chosen = jr.select(
        FLEET,
        baseline=["exponential", "Weibull"],
        repair="minimal",
        progress=lambda *x: told.append(x),
    )
    constant = 7 * np.log(7 / FLEET.exposure) - 7
    heights = {
        "Exponential + Minimal": constant,
        "Weibull + Minimal": jr.fit(POISSON, FLEET).log_likelihood,
    }
    assert chosen.summary().log_likelihood.to_dict() == pytest.approx(heights)
    assert chosen.fit.aic == min(fit.aic for fit in chosen.fits.values())
    assert {name: fit for name, fit, _, _ in told} == chosen.fits
    assert [(done, total) for _, _, done, total in told] == [(1, 2), (2, 2)]
    assert f"Best by AIC: {chosen.name}" in repr(chosen)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "weibul"}, "baseline= takes 'Weibull'"),
        ({"pm": {"oil": "perfect"}}, "pm= names 'oil'"),
        ({"covariates": "load"}, "column 'load'"),
        ({"repair": "leyp", "frailty": "gamma"}, "LEYP takes no frailty"),
    ],
)
def test_a_wrong_argument_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        jr.select(FLEET, **options)


@pytest.mark.slow
def test_the_score_test_spares_most_needless_frailties_and_loses_no_winner():
    plain, frail = (
        jr.RepairProcess(jr.Exponential(), frailty=x) for x in (None, jr.GammaFrailty())
    )
    rng, needless, winners = np.random.default_rng(0), 0, 0
    for variance in [1e-9] * 40 + [0.15] * 40:
        counts = rng.poisson(3 * rng.gamma(1 / variance, variance, 60))
        fleet = jr.Fleet.from_times([np.sort(rng.random(n)) for n in counts], end=1)
        fit = jr.fit(plain, fleet)
        tried = frailty_may_win(fit, 0.0)
        needless += tried and variance < 0.01
        if variance > 0.01 and not tried:
            with warnings.catch_warnings(action="ignore"):
                winners += jr.fit(frail, fleet).aic < fit.aic
    assert (needless <= 10, winners) == (True, 0)


@pytest.mark.slow
def test_a_covariate_and_unlike_systems_are_found():
    truth = jr.RepairProcess(
        jr.Weibull(1, 1.5), covariates={"site": {"b": 0.8}}, frailty=jr.GammaFrailty(1.0)
    )
    fleet = jr.simulate(truth, jr.Design(80, 2, covariates={"site": ["a", "b"] * 40}), key=0)
    chosen = jr.select(fleet, covariates=["site"])
    assert "frailty" in chosen.name or "LEYP" in chosen.name
    assert "site[b]" in chosen.fit.params
