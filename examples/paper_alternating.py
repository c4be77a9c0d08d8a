"""Imperfect and perfect repairs in turn, with a Pareto II intensity.

The paper's alpha is the scale and its beta the shape. Most of its simulation results are wrong:
see docs/errata.md.
"""

import numpy as np
import pandas as pd
from published import figure, save, show, side_by_side, wants_full

import jaxrel as jr
import jaxrel.plot

TRUTH = jr.RepairProcess(jr.ParetoII(scale=0.5, shape=2.0), jr.Alternating(c=0.5))
DESIGN = jr.Design(systems=100, horizon=10.0)


def one_sample(full):
    fleet = jr.simulate(TRUTH, DESIGN, key=0)
    fit = jr.fit(TRUTH, fleet, fixed=["c"])
    scale, shape = (fit.interval(name, method="wald-linear") for name in fit.free)
    rows = {
        "scale": (0.5062, scale.estimate),
        "scale lower": (0.4494, scale.lower),
        "scale upper": (0.5629, scale.upper),
        "shape": (2.0164, shape.estimate),
        "shape lower": (1.8598, shape.lower),
        "shape upper": (2.1729, shape.upper),
    }
    side_by_side("Example 7.1: the paper's random sample and ours", rows)
    show("The same sample with c estimated", jr.fit(TRUTH, fleet).summary())

    ax = figure(1, 2)
    jr.plot.virtual_age(fit, systems=[1], ax=ax[0])
    ax[1].plot(*fit.region("scale", "shape").boundary.T, label="100 systems")
    if full:
        larger = jr.simulate(TRUTH, jr.Design(systems=200, horizon=10.0), key=1)
        region = jr.fit(TRUTH, larger, fixed=["c"]).region("scale", "shape")
        ax[1].plot(*region.boundary.T, "--", label="200 systems")
    ax[1].plot(0.5, 2.0, "k+", label="truth")
    ax[1].set(xlabel="scale", ylabel="shape", title="95% joint region")
    ax[1].legend()
    save(ax[0], "alternating")


def next_operating_time():
    """Equation 8, for a system 0.5 past its first failure, which came at 2 and left an age of 1."""
    outlook = jr.forecast(TRUTH, jr.Fleet.from_times([[2.0]], end=2.5), horizon=1.0)
    equation = ((0.5 + 1 + 0.5) / (0.5 + 1 + 0.5 + 1)) ** 2
    found = outlook.survival().iloc[0, 0]
    side_by_side("Equation 8", {"chance of running 1 more": (equation, found)})


def information_over(replicates):
    fleets = (jr.simulate(TRUTH, DESIGN, key=0, replicate=i) for i in range(replicates))
    matrices = [jr.fit(TRUTH, fleet, fixed=["c"]).information for fleet in fleets]
    return pd.DataFrame([x[np.triu_indices(2)] for x in matrices], columns=["I11", "I12", "I22"])


def simulation_study(full):
    study = jr.study(TRUTH, DESIGN, replicates=1000 if full else 100, key=0, fixed=["c"])
    table, rows = study.summary(), {}
    printed = {"mean": (0.5487, 2.0125), "variance": (0.00168, 0.00536), "mse": (0.00484, 0.00475)}
    for what, values in printed.items():
        for name, value in zip(("scale", "shape"), values, strict=True):
            rows[f"{what} of {name}"] = (value, *table.loc[name, [what, f"{what}_se"]])
    entries = information_over(100 if full else 10)
    for name, mean in {"I11": 4091.49, "I12": -1244.21, "I22": 535.675}.items():
        rows[f"mean of {name}"] = (mean, entries[name].mean(), entries[name].sem())
    for name, variance in {"I11": 9655.50, "I12": 1516.92, "I22": 169.656}.items():
        rows[f"variance of {name}"] = (variance, entries[name].var())
    side_by_side(f"Example 7.1 and Table 1, {study.replicates} replicates", rows)
    show("Coverage of the 95% Wald intervals", table[["coverage", "coverage_se", "length"]])


if __name__ == "__main__":
    full = wants_full(__doc__)
    one_sample(full)
    next_operating_time()
    simulation_study(full)
