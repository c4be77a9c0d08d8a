"""Inference for the Sheu-Griffith model: two data sets, and the paper's simulation tables.

The paper's lambda is the rate and its alpha the shape, or the growth of a Gompertz hazard.
docs/errata.md explains the differences. The default run leaves out the second data set and
takes a few rows of each table.
"""

import warnings

import numpy as np
import pandas as pd
from published import figure, printed, save, show, side_by_side, wants_full
from published import sheu_griffith as tables
from scipy import stats

import jaxrel as jr
from jaxrel import datasets

DATA = {"Boeing": (datasets.boeing(), 12), "Liu": (datasets.liu(), 8)}
GRIDS = {
    ("Boeing", "Weibull"): np.linspace(1.0, 1.7, 8),
    ("Boeing", "Chen"): np.linspace(0.05, 0.4, 8),
    ("Boeing", "Gompertz"): np.linspace(0.0005, 0.0026, 8),
    ("Liu", "Weibull"): np.linspace(1.6, 2.3, 8),
}
PRINTED = printed("sheu_griffith_examples").set_index(["data", "family", "figure"])["published"]


def fit_of(family, fleet, limit, **options):
    """The paper's Gompertz hazard cannot fall. Burr XII has no maximum, as its status says."""
    bounds = {"growth": (0, np.inf)} if family == "Gompertz" else None
    model = jr.SheuGriffith(tables.FAMILIES[family](), limit=limit)
    with warnings.catch_warnings():
        if family == "BurrXII":
            warnings.simplefilter("ignore", jr.FitWarning)
        return jr.fit(model, fleet, bounds=bounds, **options)


def first_failures(family, fleet, limit):
    """Tables 12 and 16. With p held at 1, each system is one plain lifetime."""
    times = fleet.time[fleet.offsets[:-1]]
    fit = fit_of(family, jr.Fleet.from_times(times[:, None]), limit, fixed={"p": 1.0})
    return fit, stats.kstest(1 - fit.model.baseline.survival(times), "uniform", method="exact")


def inference(fit, grid, replicates):
    """Tables 13, 14 and 17: Bayes estimates, and the three kinds of interval."""
    posterior = jr.ExactBayes(fit.model, grid, p=(2, 3)).posterior(fit.data)
    found = {f"prior rate {i}": rate for i, rate in enumerate(posterior.prior_rates, 1)}
    bootstrap = jr.bootstrap(fit, replicates=replicates, key=0) if replicates else None
    for label, name in zip(("rate", "shape", "p"), fit.free, strict=True):
        found |= {f"{label} {loss}": posterior.estimate(name, loss=loss) for loss in tables.LOSSES}
        limits = {"wald": fit.interval(name, method="wald-linear")}
        if bootstrap:
            limits |= {
                how: bootstrap.interval(name, method=how) for how in ("percentile", "normal")
            }
        for how, (lower, upper) in limits.items():
            found |= {f"{label} {how} lower": lower, f"{label} {how} upper": upper}
    return found


def data_set(name, full):
    fleet, limit = DATA[name]
    fits = {family: fit_of(family, fleet, limit) for family in tables.FAMILIES}
    for family, fit in fits.items():
        first, test = first_failures(family, fleet, limit)
        rate, shape, _ = first.params.values()
        found = {"first shape": shape, "first rate": rate, "first aic": first.aic}
        found |= {"first ks": test.statistic, "first ks p": test.pvalue}
        found |= dict(zip(("rate", "shape", "p"), fit.params.values(), strict=True))
        found["loglik"] = fit.log_likelihood
        if (name, family) in GRIDS and (full or family == "Weibull"):
            found |= inference(fit, GRIDS[name, family], 5000 if full else 1000)
        rows = {what: (PRINTED.get((name, family, what)), x) for what, x in found.items()}
        side_by_side(f"{name}, {family}: {fit.status}", rows)
    show(f"{name}: choice of family", jr.compare(fits)[["log_likelihood", "aic", "status"]])
    print("\nMean time to a perfect repair:", fits["Weibull"].interval(tables.MEAN["mean"]))
    return fits["Weibull"]


def generalized_gamma(weibull):
    fit = jr.fit(jr.SheuGriffith(jr.GeneralizedGamma(), limit=12), weibull.data)
    test = jr.likelihood_ratio_test(weibull, fit)
    published = {"scale": 76.2998, "shape": 0.9020, "nu": 2.2417}
    rows = {name: (value, fit.params[name]) for name, value in published.items()}
    rows["loglik"] = -358.0490, fit.log_likelihood
    rows |= {"statistic": (0.7416, test.statistic), "p-value": (0.3891, test.p_value)}
    side_by_side("Boeing: generalized gamma against Weibull", rows)


def box_plots(setting, study):
    """Figures 1 and 2."""
    axes = figure(1, 3)
    for ax, name in zip(axes, ("p", "shape", "rate"), strict=True):
        estimates = {label.removeprefix("Bayes "): x[name] for label, x in study.estimates.items()}
        pd.DataFrame(estimates).boxplot(ax=ax, grid=False, flierprops={"markersize": 2})
        ax.axhline(study.truth[name], linestyle=":", color="black", label="truth")
        ax.set(xlabel="estimator", ylabel=name)
    axes[0].legend()
    axes[1].set_title("{}, p {}, shape {}, rate {}".format(*setting))
    save(axes[0], "sheu_griffith_" + "_".join(map(str, setting)).lower())


def bootstrap_coverage(setting, samples, replicates):
    """As in Tables 4, 5 and 8, for one setting: every sample needs a bootstrap of its own."""
    truth, rows = tables.model_of(*setting), []
    for index in range(samples):
        fit = jr.fit(truth, jr.simulate(truth, tables.DESIGN, key=0, replicate=index))
        bootstrap = jr.bootstrap(fit, replicates=replicates, key=index, progress=False)
        for name, value in zip(("p", "shape", "rate"), setting[1:], strict=True):
            for how in ("percentile", "normal"):
                lower, upper = bootstrap.interval(name, method=how)
                rows.append((name, how, lower <= value <= upper, upper - lower))
    table = pd.DataFrame(rows, columns=["target", "method", "coverage", "length"])
    show(
        f"Bootstrap intervals, {samples} samples of {setting}",
        table.groupby(["target", "method"]).mean(),
    )


def simulation_tables(full):
    plotted = [
        ("Weibull", 0.25, 2.0, 1.5),
        ("Weibull", 0.25, 4.0, 0.4),
        ("Weibull", 0.25, 6.0, 0.8),
    ]
    plotted += [("Chen", 0.4, 0.4, 0.7), ("Chen", 0.4, 1.0, 0.7), ("Chen", 0.4, 1.2, 1.0)]
    for key, setting in enumerate(tables.settings() if full else plotted[:1]):
        study = tables.study_of(setting, 10_000 if full else 1000, key)
        show(
            f"Bias and MSE for (family, p, shape, rate) = {setting}", tables.errors(setting, study)
        )
        show("Its 95% Wald intervals", study["ML"].summary()[["coverage", "coverage_se", "length"]])
        if setting in plotted:
            box_plots(setting, study)
    tests, means = printed("sheu_griffith_power"), printed("sheu_griffith_misspecification")
    if not full:
        tests, means = (x.query("family == 'Weibull' and limit == 5")[:3] for x in (tests, means))
    show("Table 9", tables.powers(tests, 10_000 if full else 2000))
    show("Table 10", tables.misspecification(means, 50_000 if full else 300))
    if full:
        bootstrap_coverage(plotted[0], samples=200, replicates=1000)


if __name__ == "__main__":
    full = wants_full(__doc__)
    generalized_gamma(data_set("Boeing", full))
    if full:
        data_set("Liu", full)
    simulation_tables(full)
