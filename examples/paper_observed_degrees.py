"""Kijima's second model with the degree of each repair on record, and a Weibull baseline.

The paper's alpha is the scale and its beta the shape. docs/errata.md explains the differences.
"""

import numpy as np
from published import figure, save, show, side_by_side, wants_full
from scipy import stats

import jaxrel as jr
import jaxrel.plot
from jaxrel import datasets

MODEL = jr.RepairProcess(jr.Weibull(scale=1.2, shape=3.0), jr.ObservedDegree())
# The degree of every repair, and the printed scale, shape, distance and log-likelihood.
TABLE_6 = {
    "1 observed": (None, 56.8875, 0.9224, 0.0010, -123.8080),
    "2 perfect": (0.0, 65.4085, 1.0339, 0.0014, -123.9939),
    "3 minimal": (1.0, 82.9261, 1.0880, 0.0057, -123.9455),
    "4 halfway": (0.5, 55.8537, 0.9138, 0.0011, -123.7917),
}


def fit_plane(degree, end=None):
    """A fit to Plane 7914 with the published degrees, or with one degree for all repairs."""
    fleet = jr.Fleet.from_frame(datasets.plane7914().to_frame(), end=end)
    if degree is None:
        return jr.fit(MODEL, fleet)
    return jr.fit(jr.RepairProcess(jr.Weibull(), jr.KijimaII()), fleet, fixed={"q": degree})


def figures(fit):
    found = {name: fit.params[name] for name in fit.free}
    return found | {"MSD": mean_squared_distance(fit), "loglik": fit.log_likelihood}


def fitted_probabilities(fit):
    """For each spell, the fitted chance that it would end no later than it did, in order."""
    return np.sort(-np.expm1(-jr.residuals(fit).rescaled))


def mean_squared_distance(fit):
    """The mean of (u_k - k/N)^2 over the N sorted fitted probabilities u_k."""
    fitted = fitted_probabilities(fit)
    return np.mean((fitted - np.arange(1, len(fitted) + 1) / len(fitted)) ** 2)


def draw_distribution(fit, title, ax):
    """On the scale of expected failures, every spell of a true model is unit exponential."""
    rescaled = np.sort(jr.residuals(fit).rescaled)
    steps, grid = np.arange(len(rescaled) + 1) / len(rescaled), np.linspace(0, 4, 200)
    fitted, band = -np.expm1(-grid), stats.kstwo.ppf(0.95, len(rescaled))
    limits = np.clip([fitted - band, fitted + band], 0, 1)
    ax.fill_between(grid, *limits, alpha=0.15, label="95% Kolmogorov bounds")
    ax.plot(grid, fitted, label="fitted")
    ax.step([0, *rescaled, 4], [*steps, 1], "k", where="post", label="empirical")
    ax.set(title=f"Model {title}", xlabel="spell, in expected failures", ylabel="cdf")
    ax.legend(loc="lower right")


def plane():
    fits = {name: fit_plane(degree) for name, (degree, *_) in TABLE_6.items()}
    rows, later, axes = {}, {}, figure(2, 2).ravel()
    for (name, (degree, *printed)), ax in zip(TABLE_6.items(), axes, strict=True):
        longer = figures(fit_plane(degree, end=1549.0))
        for (what, value), published in zip(figures(fits[name]).items(), printed, strict=True):
            rows[f"{name}: {what}"] = published, value
            if degree is not None and what != "MSD":
                later[f"{name}: {what}"] = published, longer[what]
        draw_distribution(fits[name], name, ax)
    side_by_side("Table 6, Plane 7914", rows)
    side_by_side("With 10 more hours of observation, which explains the stray numbers", later)
    show("The data prefer none of the four", jr.compare(fits)[["log_likelihood", "aic", "weight"]])
    save(axes[0], "observed_degrees_plane")


def one_history():
    """Figures 1 and 2, on the data of Example 1."""
    ax, fleet = figure(1, 2), datasets.kijima_example()
    jr.plot.virtual_age(MODEL, fleet, ax=ax[0])
    jr.plot.intensity(MODEL, fleet, ax=ax[1])
    save(ax[0], "observed_degrees_history")


def regions(full):
    ax = figure(1, 2)
    horizons = {100: "-", 200: "--"} if full else {100: "-"}
    printed, rows = {100: (0.200, 1.1), 200: (0.146, 0.8)}, {}
    for horizon, style in horizons.items():
        fit = jr.fit(MODEL, jr.simulate(MODEL, jr.Design(systems=1, horizon=horizon), key=0))
        if horizon == 100:
            jr.plot.surface(fit, "scale", "shape", ax=ax[0])
        region = fit.region("scale", "shape")
        ax[1].plot(*region.boundary.T, style, label=f"one system to {horizon}")
        for (name, (low, high)), width in zip(region.extent.items(), printed[horizon], strict=True):
            rows[f"{name}, one system to {horizon}"] = width, high - low
    ax[1].plot(1.2, 3.0, "k+", label="truth")
    ax[1].set(xlabel="scale", ylabel="shape", title="95% joint region")
    ax[1].legend()
    side_by_side("Widths of the regions that the paper labels n = 50 and n = 100", rows)
    save(ax[0], "observed_degrees_likelihood")


def simulation_study(full):
    design = jr.Design(systems=1, horizon=100.0)
    table = jr.study(MODEL, design, replicates=1000 if full else 200, key=0).summary()
    printed = {"mean": (1.2001, 3.0370), "variance": (0.0016, 0.0541), "mse": (0.0015, 0.0504)}
    rows = {
        f"{what} of {name}": (pair[index], table.loc[name, what], table.loc[name, f"{what}_se"])
        for what, pair in printed.items()
        for index, name in enumerate(table.index)
    }
    side_by_side("Tables 3 and 4", rows)


def extensions():
    """What the paper leaves as future work."""
    repair = jr.ObservedDegree(memory=1, a=2.0, b=5.0, fade=0.1)
    truth = jr.RepairProcess(MODEL.baseline, repair)
    fit = jr.fit(truth, jr.simulate(truth, jr.Design(systems=30, failures=20), key=0))
    show(f"Kijima I, beta degrees and fading repairs: data from {repair}", fit.summary())


if __name__ == "__main__":
    full = wants_full(__doc__)
    one_history()
    plane()
    regions(full)
    simulation_study(full)
    extensions()
