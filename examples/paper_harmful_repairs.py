"""Le Gat's model of harmful repairs (LEYP): estimates from windows of 10 to 40 years.

The paper's delta is the shape and its beta0 the logarithm of the rate. It only plots the errors,
and its Shapiro-Wilk p-values are those of one random run, so ours cannot equal them.
"""

import functools

import jax.numpy as jnp
import numpy as np
import pandas as pd
from published import figure, save, show, wants_full

import jaxrel as jr

TRUTH = jr.LEYP(jr.PowerLaw(np.exp(-6), 1.2), alpha=1.5, covariates={"z": 0.2, "dummy": 0.5})
TARGETS = {"log rate": lambda model: jnp.log(model.baseline.rate)}
NAMES = ["alpha", "shape", "log rate", "z", "dummy"]
TABLE_1 = {
    10: [0.8887, 0.5286, 0.0797, 0.0222, 0.6668],
    20: [0.2251, 0.5095, 0.4498, 0.7890, 0.2354],
    30: [0.0965, 0.3514, 0.7361, 0.9396, 0.5519],
    40: [0.7057, 0.8197, 0.9691, 0.1629, 0.7938],
}


def draw_design(window, random, systems=10_000):
    """All are watched in the years 0 to `window`. The dummy marks one calendar year."""
    installed = random.uniform(-10, window, systems)
    dummy = jr.Steps(np.array([window - 6, window - 5]) - installed[:, None], [0, 1, 0])
    return jr.Design(
        horizon=window - installed,
        entry=np.maximum(-installed, 0),
        covariates={"z": random.exponential(1.0, systems), "dummy": dummy},
    )


def study_of(window, replicates):
    design = functools.partial(draw_design, window)
    return jr.study(TRUTH, design, replicates=replicates, key=window, targets=TARGETS)


def one_fleet():
    fleet = jr.simulate(TRUTH, draw_design(40, np.random.default_rng(0)), key=0)
    fit = jr.fit(jr.LEYP(jr.PowerLaw(), covariates=["z", "dummy"]), fleet)
    print(fit)
    counts = fit.model.future_counts(fleet, horizon=5.0)
    show("Equation 2: the five systems most at risk in five years", counts.nlargest(5, "mean"))


def simulation_study(windows, replicates):
    tables = {}
    for window in windows:
        study = study_of(window, replicates)
        table = study.summary().loc[NAMES].assign(published_p=TABLE_1[window])
        shown = ["truth", "mean", "mse", "relative_squared_error", "normality_p", "published_p"]
        title = f"{window} years, {replicates} runs, {study.failures.mean():.0f} failures a run"
        show(title, table[[*shown, "failed"]])
        tables[window] = table
    errors = pd.concat(tables, names=["window (years)"])
    axes = figure(1, 2)
    for ax, column in zip(axes, ["mse", "relative_squared_error"], strict=True):
        errors[column].unstack().plot(
            ax=ax, logy=True, marker="o", xticks=list(windows), legend=False
        )
        ax.set_ylabel({"mse": "mean squared error"}.get(column, "relative squared error"))
    axes[1].legend(loc="center left", bbox_to_anchor=(1, 0.5))
    save(axes[0], "harmful_repairs")


if __name__ == "__main__":
    full = wants_full(__doc__)
    one_fleet()
    simulation_study(*((list(TABLE_1), 100) if full else ((10, 40), 8)))
