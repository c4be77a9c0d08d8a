"""Covariates and random effects on any parameter, against grids in NumPy and second routes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp

import jaxrel as jr
from jaxrel._core.layout import params_of, with_params
from jaxrel._pure.setup import prepare_search

process = jr.RepairProcess
TIMES = [[0.5, 1.1, 2.9], [], [2.2], [0.3, 0.9, 1.4, 2.0, 2.6], [1.7, 2.8], [2.5]]
SITES, CREWS = list("aaabbc"), list("xxyxyx")
Z = np.linspace(-8, 8, 161)
LOG_WEIGHTS = stats.norm.logpdf(Z) + np.log(0.1)


def fleet_of(times, end=3.0, entry=None, **columns):
    fleet = jr.Fleet.from_times(times, end=end, entry=entry)
    table = fleet.to_frame()
    for name, values in columns.items():
        table[name] = np.asarray(values)[fleet.system_index]
    return jr.Fleet.from_frame(table)


FLEET = fleet_of(TIMES, site=SITES, crew=CREWS)


def power_law(times, rate, shape, end=3.0):
    logs = sum(np.log(rate * shape) + (shape - 1) * np.log(time) for time in times)
    return logs - rate * end**shape


def members(labels):
    return [np.flatnonzero(np.array(labels) == label) for label in dict.fromkeys(labels)]


def nested_terms(times):
    """One system's log-likelihood, by the effect of its site and then its own."""
    return power_law(times, 0.5 * np.exp(0.4 * Z[:, None] + 0.6 * Z), 1.3)


def site_terms(site):
    return sum(logsumexp(nested_terms(TIMES[i]) + LOG_WEIGHTS, axis=1) for i in site) + LOG_WEIGHTS


NESTED = jr.Varying(process(jr.PowerLaw(0.5, 1.3)), random={"rate": {"site": 0.4, "system": 0.6}})


class Plain(jr.PowerLaw):
    """A user's subclass gets no shortcut for effects that multiply the intensity."""


@pytest.mark.parametrize("baseline", [jr.PowerLaw, Plain])
def test_nested_effects_agree_with_a_fine_grid(baseline):
    model = jr.Varying(process(baseline(0.5, 1.3)), random={"rate": {"site": 0.4, "system": 0.6}})
    shares = np.asarray(jr.log_likelihood(model, FLEET, per_system=True))
    for site in members(SITES):
        assert shares[site].sum() == pytest.approx(logsumexp(site_terms(site)), abs=5e-5)


def test_predicted_effects_are_posterior_means():
    table = NESTED.random_effects(FLEET)
    weights = np.exp(site_terms([3, 4]) - logsumexp(site_terms([3, 4])))
    mean = weights @ (0.4 * Z)
    expected = [mean, np.sqrt(weights @ (0.4 * Z - mean) ** 2)]
    np.testing.assert_allclose(table.loc["rate", "site", "b"], expected, atol=1e-5)
    own = nested_terms(TIMES[3]) + LOG_WEIGHTS
    given_site = np.exp(own - logsumexp(own, axis=1, keepdims=True)) @ (0.6 * Z)
    assert table["effect"]["rate", "system", 4] == pytest.approx(weights @ given_site, abs=1e-5)
    assert len(table) == 3 + 6


def test_correlated_effects_agree_with_a_fine_grid():
    model = jr.Varying(
        process(jr.PowerLaw(0.5, 1.3)),
        random={("rate", "shape"): {"system": (0.5, 0.2)}},
        correlations={"rate:shape.correlation[system]": -0.6},
    )
    rate, shape = 0.5 * np.exp(0.5 * Z[:, None]), 1.3 * np.exp(0.2 * (0.8 * Z - 0.6 * Z[:, None]))
    grid = LOG_WEIGHTS[:, None] + LOG_WEIGHTS
    expected = sum(logsumexp(power_law(times, rate, shape) + grid) for times in TIMES)
    assert jr.log_likelihood(model, FLEET) == pytest.approx(expected, abs=2e-4)


def test_one_node_is_laplaces_method_and_is_checked():
    model = jr.Varying(process(jr.Exponential(0.5)), random={"rate": {"system": 2.0}}, nodes=1)
    expected = 0.0
    for count in map(len, TIMES):
        mode = optimize.brentq(lambda b, n=count: n - 1.5 * np.exp(b) - b / 4, -9, 9)
        height = count * (np.log(0.5) + mode) - 1.5 * np.exp(mode) - mode**2 / 8
        expected += height - np.log(1 + 4 * 1.5 * np.exp(mode)) / 2
    assert jr.log_likelihood(model, FLEET) == pytest.approx(expected, abs=1e-3)
    assert "Laplace's method, is off by" in model._inaccuracies(FLEET)[0]


def test_covariates_act_on_the_scale_of_each_parameter():
    inner = process(jr.Weibull(2.0, 1.5), jr.KijimaII(0.5))
    covariates = {"scale": {"site": {"b": 0.3, "c": 0.0}}, "q": {"site": {"b": 1.0, "c": 0.0}}}
    model = jr.Varying(inner, covariates=covariates)
    at_b = process(jr.Weibull(2.0 * np.exp(0.3), 1.5), jr.KijimaII(1 / (1 + np.exp(-1))))
    assert params_of(model.at({"site": "b"})) == pytest.approx(params_of(at_b))
    terms = [np.asarray(jr.log_likelihood(x, FLEET, per_system=True)) for x in (at_b, inner)]
    expected = np.where(np.array(SITES) == "b", *terms)
    np.testing.assert_allclose(jr.log_likelihood(model, FLEET, per_system=True), expected)


def test_a_large_fleet_keeps_each_group_in_one_block():
    counts = np.random.default_rng(0).poisson(np.repeat([1, 30, 2, 1], [900, 3, 40, 700]))
    sites = np.random.default_rng(1).permutation(np.arange(counts.size) % 7)
    records = NESTED._encode(fleet_of([np.linspace(0.1, 2, n) for n in counts], site=sites))
    blocks = [block.systems[block.weights > 0] for block in records.blocks()]
    assert len(blocks) > 1
    assert sorted(np.concatenate(blocks)) == list(range(counts.size))
    assert sum(len(set(sites[systems])) for systems in blocks) == 7


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jr.Varying(NESTED.model), "what varies"),
        (lambda: jr.Varying(NESTED.model, random={"scale": "site"}), "has only 'rate', 'shape'"),
        (lambda: jr.Varying(NESTED.model, covariates=["site"]), "dict by parameter"),
        (lambda: jr.Varying(NESTED.model, random={"rate": ["site", "site"]}), "twice"),
        (lambda: jr.Varying(NESTED.model, random={"rate": {"site": -1}}), "must be a finite"),
        (lambda: jr.Varying(NESTED, random={"shape": "crew"}), "already has group"),
        (lambda: jr.Mixture({"a": NESTED}, immune=True), "groups share"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(jr.ModelError, match=message):
        make()


def test_shares_that_add_up_to_one_cannot_vary():
    class Shares(Reading):
        shares: jax.Array = jr.simplex([0.5, 0.5])

    with pytest.raises(jr.ModelError, match="cannot vary"):
        jr.Varying(Shares(), random={"shares": "system"})


def test_data_that_the_model_cannot_take_are_refused():
    crossed = {"rate": "site", "shape": "crew"}
    with pytest.raises(jr.DataError, match="crossed random effects"):
        jr.log_likelihood(jr.Varying(NESTED.model, random=crossed), FLEET)
    moving = jr.Fleet.from_frame(
        {"system": [1, 1], "time": [1, 2], "event": ["failure", "end"], "site": ["a", "b"]}
    )
    with pytest.raises(jr.DataError, match="changes within the system"):
        jr.log_likelihood(NESTED, moving)
    with pytest.raises(jr.DataError, match="needs a column 'site'"):
        jr.log_likelihood(NESTED, jr.Fleet.from_times(TIMES, end=3))
    lives = jr.Varying(jr.Lifetime(jr.Weibull()), random={"scale": "site"})
    with pytest.raises(jr.DataError, match="entered late"):
        jr.log_likelihood(lives, fleet_of([[2.0]], end=None, entry=1, site=["a"]))


def test_a_saved_model_is_the_same(tmp_path):
    model = jr.Varying(
        process(jr.Gompertz(), jr.ARA(), covariates=["load"]),
        covariates={"rho": {"site": {"b": 0.2}}},
        random={("rho", "load"): {"site": (0.1, 0.2), "crew": 0.3}},
        correlations={"rho:load.correlation[crew]": 0.4},
    )
    jr.save(model, tmp_path / "model.json")
    loaded = jr.load(tmp_path / "model.json")
    assert jax.tree.structure(loaded) == jax.tree.structure(model)
    assert params_of(loaded) == params_of(model)


@pytest.mark.slow
def test_crews_are_nested_in_sites_though_their_labels_repeat():
    random = {"rate": {"site": 0.4}, "shape": {"crew": 0.2}}
    model = jr.Varying(NESTED.model, random=random, nesting=["site", "crew"])
    rate, shape, expected = 0.5 * np.exp(0.4 * Z[:, None]), 1.3 * np.exp(0.2 * Z), 0.0
    for site in members(SITES):
        crews = [site[crew] for crew in members(np.array(CREWS)[site])]
        terms = [sum(power_law(TIMES[i], rate, shape) for i in crew) for crew in crews]
        expected += logsumexp(sum(logsumexp(x + LOG_WEIGHTS, axis=1) for x in terms) + LOG_WEIGHTS)
    assert jr.log_likelihood(model, FLEET) == pytest.approx(expected, abs=1e-4)
    assert "b/y" in model.random_effects(FLEET).loc["shape", "crew"].index


@pytest.mark.slow
@pytest.mark.parametrize("unobserved", [None, "recorded"])
def test_an_effect_on_the_log_rate_is_a_lognormal_frailty(unobserved):
    repair = jr.KijimaII(0.5) if unobserved else jr.Minimal()
    times = TIMES if unobserved else [[t for t in own if t > 1] for own in TIMES]
    fleet, frailty = jr.Fleet.from_times(times, end=3, entry=1.0), jr.LogNormalFrailty(0.4)
    frail = process(jr.PowerLaw(0.5, 1.3), repair, frailty=frailty, unobserved=unobserved)
    deviation = np.sqrt(0.4)
    for baseline in (jr.PowerLaw, Plain):
        inner = process(baseline(0.5 * np.exp(-0.2), 1.3), repair, unobserved=unobserved)
        model = jr.Varying(inner, random={"rate": {"system": deviation}})
        found = jr.log_likelihood(model, fleet)
        assert found == pytest.approx(float(jr.log_likelihood(frail, fleet)), abs=1e-5)
        residuals = [jr.residuals(own, fleet).rescaled for own in (model, frail)]
        np.testing.assert_allclose(*residuals, atol=1e-5)


@pytest.mark.slow
def test_parts_that_enter_late_are_the_stronger_ones():
    model = jr.Varying(jr.Lifetime(jr.Exponential(1.0)), random={"rate": {"system": 1.0}})

    def survival(time):
        return np.exp(logsumexp(LOG_WEIGHTS - time * np.exp(Z)))

    part = jr.Fleet.from_lifetimes([3.0], censored=[True], entry=[2.0])
    expected = survival(3.0) / survival(2.0)
    assert np.exp(jr.log_likelihood(model, part)) == pytest.approx(expected, rel=1e-5)
    drawn = jr.simulate(model, jr.Design(20_000, 3.0, entry=2.0), key=0)
    assert 1 - drawn.n_failures / 20_000 == pytest.approx(expected, abs=0.012)


@pytest.mark.slow
def test_a_covariate_on_every_parameter_gives_the_separate_fits():
    inner, sites = process(jr.Weibull(2.0, 2.5), jr.KijimaII(0.4)), np.resize(["a", "b"], 160)
    fleet = jr.simulate(inner, jr.Design(160, 5, covariates={"site": sites}), key=0)
    fit = jr.fit(jr.Varying(inner, covariates={x: ["site"] for x in params_of(inner)}), fleet)
    apart = {site: jr.fit(inner, fleet.take(sites == site)) for site in "ab"}
    assert fit.log_likelihood == pytest.approx(sum(x.log_likelihood for x in apart.values()))
    assert params_of(fit.model.at({"site": "b"})) == pytest.approx(apart["b"].params, rel=1e-5)
    shape = fit.interval(lambda model: model.at({"site": "b"}).baseline.shape)
    assert shape.standard_error == pytest.approx(apart["b"].standard_errors["shape"], rel=1e-4)
    assert "shape.site[b]" in fit.free


@pytest.mark.slow
@pytest.mark.parametrize(
    ("baseline", "levels", "nodes", "expected", "log_likelihood", "tolerance"),
    [
        (jr.Exponential, "site", None, [0.627061, 0.321869], -382.71425, 1e-5),
        (jr.Exponential, "site", 1, [0.627152, 0.321080], -382.7188, 1e-4),
        (
            jr.PowerLaw,
            ["site", "system"],
            None,
            [0.432923, 1.189843, 0.263601, 0.451269],
            -371.72854,
            3e-5,
        ),
    ],
)
def test_reference_values(shared, baseline, levels, nodes, expected, log_likelihood, tolerance):
    model = jr.Varying(process(baseline()), random={"rate": levels}, nodes=nodes)
    fit = jr.fit(model, jr.read_csv(shared / "research" / "sites.csv"))
    assert list(fit.params.values()) == pytest.approx(expected, abs=tolerance)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=tolerance)


BY_SITE = jr.Varying(process(jr.Exponential(0.8)), random={"rate": {"site": 0.6}})
DESIGN = jr.Design(120, 4.0, covariates={"site": np.arange(120) % 24})


@pytest.mark.slow
def test_simulated_systems_share_the_effect_of_their_site():
    sites = np.arange(4000) // 2
    fleet = jr.simulate(NESTED, jr.Design(4000, 20.0, covariates={"site": sites}), key=0)
    counts = np.diff(fleet.offsets).reshape(-1, 2) - 1
    mean = 0.5 * 20**1.3 * np.exp(0.26)
    assert counts.mean() == pytest.approx(mean, rel=0.05)
    logs = np.log(counts + 0.5)
    assert np.cov(logs.T)[0, 1] == pytest.approx(0.16, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("baseline", [jr.PowerLaw, Plain])
def test_a_forecast_is_conditional_on_the_whole_site(baseline):
    model = jr.Varying(process(baseline(0.5, 1.3)), random={"rate": {"site": 0.4, "system": 0.6}})
    means = 0.5 * (13**1.3 - 3**1.3) * np.exp(0.4 * Z[:, None] + 0.6 * Z)
    expected, variance = np.zeros(6), 0.0
    for site in members(SITES):
        weights, firsts = np.exp(site_terms(site) - logsumexp(site_terms(site))), []
        for i in site:
            own = nested_terms(TIMES[i]) + LOG_WEIGHTS
            own = np.exp(own - logsumexp(own, axis=1, keepdims=True))
            firsts.append(np.sum(own * means, axis=1))
            expected[i] = weights @ firsts[-1]
            variance += weights @ (np.sum(own * (means + means**2), axis=1) - firsts[-1] ** 2)
        variance += weights @ sum(firsts) ** 2 - (weights @ sum(firsts)) ** 2
    forecast = jr.forecast(model, FLEET, horizon=10, replicates=8192)
    np.testing.assert_allclose(forecast.by_system()["estimate"], expected, rtol=0.025)
    assert forecast.total.standard_error == pytest.approx(np.sqrt(variance), rel=0.04)


@pytest.mark.slow
def test_a_new_system_of_a_known_site_is_refused():
    with pytest.raises(jr.ModelError, match="effects that groups share"):
        jr.optimal_maintenance(
            NESTED, effect=jr.Perfect(), failure_cost=5, pm_cost=1, covariates={"site": "a"}
        )


@pytest.mark.slow
def test_a_study_and_the_pure_functions_fit_what_the_host_does():
    fit = jr.fit(BY_SITE, jr.simulate(BY_SITE, DESIGN, key=3, replicate=0))
    study = jr.study(BY_SITE, DESIGN, replicates=4, key=3)
    found = {name: values[0] for name, values in study.outcomes["mle"].values.items()}
    assert found == pytest.approx(fit.params, rel=1e-5)
    pure = jax.jit(lambda key: jr.pure.fit(BY_SITE, jr.pure.simulate(BY_SITE, DESIGN, key)))(3)
    assert pure.params == pytest.approx(fit.params, rel=1e-5)


@pytest.mark.slow
def test_groups_are_resampled_and_are_the_clusters_of_the_sandwich():
    fit = jr.fit(BY_SITE, jr.simulate(BY_SITE, DESIGN, key=1))
    error = fit.standard_errors["rate"]
    assert fit.interval("rate", method="robust").standard_error == pytest.approx(error, rel=0.15)
    robust = jr.pure.interval(
        jr.pure.fit(BY_SITE, fit.data), "rate", method="robust", events=fit.data
    )
    assert robust.standard_error == pytest.approx(
        fit.interval("rate", method="robust").standard_error, rel=1e-4
    )
    with pytest.raises(jr.DataError, match="splits systems"):
        fit.interval("rate", method="robust", cluster=np.arange(120))
    for method in ("systems", "parametric"):
        resampled = jr.bootstrap(fit, replicates=200, key=0, method=method)
        assert resampled.interval("rate").standard_error == pytest.approx(error, rel=0.2)


@pytest.mark.slow
def test_a_posterior_agrees_with_a_grid():
    fleet = jr.simulate(BY_SITE, DESIGN, key=1)
    priors = {"rate": lambda x: -x, "rate.sd[site]": lambda x: -(x**2) / 2}
    posterior = jr.posterior(
        BY_SITE, fleet, priors=priors, key=0, chains=2, samples=600, warmup=300
    )
    counts = np.bincount(np.arange(120) % 24, np.diff(fleet.offsets) - 1)
    rate, deviation = np.linspace(0.3, 1.8, 60)[:, None], np.linspace(0.1, 1.6, 60)
    rates = rate[..., None] * np.exp(deviation[:, None] * Z)
    logs = sum(logsumexp(n * np.log(rates) - 20 * rates + LOG_WEIGHTS, axis=-1) for n in counts)
    weights = np.exp(logs - rate - deviation**2 / 2 - logsumexp(logs - rate - deviation**2 / 2))
    expected = [np.sum(weights * rate), np.sum(weights * deviation)]
    np.testing.assert_allclose(posterior.summary()["mean"], expected, rtol=0.03)
    assert posterior.log_likelihood_by_system().shape == (2, 600, 24)


@pytest.mark.slow
def test_a_study_of_few_systems_keeps_their_groups():
    design = jr.Design(6, 30.0, covariates={"site": np.arange(6) // 2})
    study = jr.study(BY_SITE, design, replicates=16, key=0, chunk=16)
    fit = jr.fit(BY_SITE, jr.simulate(BY_SITE, design, key=0))
    found = {name: values[0] for name, values in study.outcomes["mle"].values.items()}
    assert found == pytest.approx(fit.params, rel=1e-5)


@pytest.mark.slow
def test_a_deviation_of_zero_is_found_and_has_a_profile_interval():
    fleet = fleet_of([[1.0, 2.0]] * 12, site=np.arange(12) // 3)
    fit = jr.fit(BY_SITE, fleet)
    assert (fit.status, fit.params["rate.sd[site]"]) == (jr.Status.ON_BOUND, 0)
    upper = fit.interval("rate.sd[site]", method="profile").upper
    held = jr.fit(BY_SITE, fleet, fixed={"rate.sd[site]": upper})
    assert 2 * (fit.log_likelihood - held.log_likelihood) == pytest.approx(3.8415, abs=1e-3)


class Reading(jr.AbstractModel):
    level: float = jr.real(0.0)
    noise: float = jr.positive(1.0)

    def system_log_likelihood(self, unit):
        return jax.scipy.stats.norm.logpdf(unit["value"], self.level, self.noise)

    def draw_unit(self, key, given):
        return {"value": self.level + self.noise * jax.random.normal(key)}


@pytest.mark.slow
def test_units_with_a_random_level_give_the_analysis_of_variance():
    truth = jr.Varying(Reading(500.0, 20.0), random={"level": {"batch": 30.0}})
    units = jr.simulate(truth, jr.Units(batch=np.arange(200) // 5), key=0)
    values = np.reshape(units["value"], (40, 5))
    within = values.var(axis=1, ddof=1).mean()
    expected = [values.mean(), np.sqrt(within), np.sqrt(values.mean(axis=1).var() - within / 5)]
    fit = jr.fit(jr.Varying(Reading(), random={"level": "batch"}), units)
    assert list(fit.params.values()) == pytest.approx(expected, rel=1e-4)
    assert expected[2] == pytest.approx(30, rel=0.3)
    study = jr.study(truth, jr.Units(batch=np.arange(200) // 5), replicates=2, key=0)
    assert study.outcomes["mle"].values["level.sd[batch]"][0] == pytest.approx(
        expected[2], rel=1e-4
    )


@pytest.mark.slow
def test_a_bare_likelihood_may_vary_and_be_simulated():
    class Bare(jr.AbstractModel):
        rate: float = jr.positive(0.8)

        def system_log_likelihood(self, history):
            return jnp.sum(history.failed * jnp.log(self.rate) - self.rate * history.gap)

    model = with_params(jr.Varying(Bare(), random={"rate": "site"}), {"rate.sd[site]": 0.6})
    drawn, expected = (jr.simulate(own, DESIGN, key=0) for own in (model, BY_SITE))
    np.testing.assert_allclose(drawn.time, expected.time, rtol=1e-7)
    assert jr.log_likelihood(model, drawn) == pytest.approx(
        float(jr.log_likelihood(BY_SITE, drawn))
    )


def test_a_subsample_is_of_whole_groups():
    site = np.arange(600) % 30
    fleet = fleet_of([np.linspace(0.5, 2.5, 1 + number % 7) for number in range(600)], site=site)
    model = jr.Varying(jr.RepairProcess(jr.Exponential()), random={"rate": "site"})
    sample = model._encode(fleet).sample(1000)
    _, sizes = np.unique(sample.groups, return_counts=True)
    assert set(sizes) == {20} and 900 < sample.lengths.sum() < 1200


def test_a_sweep_holds_a_spread_only_where_it_has_no_effect():
    inner = jr.RepairProcess(jr.Weibull(), jr.KijimaII())
    model = jr.Varying(inner, random={"q": "system", "scale": "system"})
    setup = prepare_search(model, fleet_of([[1.0, 2.0], [1.5]]), fixed=(), bounds=None)
    held = dict(zip(setup.layout.names, setup.grid.holds.T, strict=True))
    on_a_bound = held["q"] & np.isin(setup.grid.starts[:, setup.layout.index("q")], [0, 1])
    assert on_a_bound.any() and (held["q"] & ~on_a_bound).any()
    assert held["q.sd[system]"].tolist() == on_a_bound.tolist()
    assert not held["scale.sd[system]"].any()


@pytest.mark.slow
def test_a_wide_spread_of_repairs_is_found_where_one_repair_for_all_would_be_minimal():
    def varying(q, deviation):
        inner = jr.RepairProcess(jr.Weibull(2.0, 2.5), jr.KijimaII(q))
        return jr.Varying(inner, random={"q": {"system": deviation}})

    fleet = jr.simulate(varying(0.5, 1.5), jr.Design(8, 6.0), key=0)
    blank = jr.RepairProcess(jr.Weibull(), jr.KijimaII())
    fit = jr.fit(jr.Varying(blank, random={"q": "system"}), fleet)
    assert fit.status is jr.Status.CONVERGED
    assert fit.log_likelihood > jr.fit(blank, fleet).log_likelihood + 4
