"""Measure the size and power of the diagnostic tests, and the coverage of bands and forecasts.

python benchmarks/calibration.py [trend mcf goodness forecast period] [--share 1.0]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import jaxrel as jr

WEAR = jr.Weibull(1, 2.5)
POWER_LAW = jr.RepairProcess(WEAR)
KIJIMA = jr.RepairProcess(WEAR, jr.KijimaII(0.5))
FULL = jr.RepairProcess(
    WEAR,
    jr.KijimaII(0.5),
    pm={"pm": jr.ARA(0.7)},
    covariates={"load": 0.5},
    frailty=jr.GammaFrailty(0.3),
)
COSTS = {"failure_cost": 4, "pm_cost": 1}


def row(label, outcomes):
    """The share of true outcomes in each column, and the largest Monte Carlo standard error."""
    shares = np.atleast_1d(np.mean(outcomes, axis=0))
    error = np.sqrt(np.max(shares * (1 - shares)) / len(outcomes))
    cells = " | ".join(f"{share:.3f}" for share in shares)
    print(f"| {label} | {cells} | {len(outcomes):,} | {error:.3f} |", flush=True)


def header(*columns):
    print("\n| " + " | ".join([*columns, "Fleets", "Std. error"]) + " |")
    print("|---" * (len(columns) + 2) + "|")


def poisson_times(rng, mean, shape=1.0):
    return np.sort(rng.random(rng.poisson(mean)) ** (1 / shape))


def trend(runs):
    methods = ("laplace", "mil-hdbk-189", "lewis-robinson")
    fleets = {
        "constant rate, 1 system to a time": lambda r: ([poisson_times(r, 30)], 1),
        "constant rate, 10 systems to a failure": lambda r: (r.exponential(size=(10, 4)), None),
        "Weibull renewals (shape 2), 10 systems": lambda r: (r.weibull(2, (10, 4)), None),
        "power law (shape 1.5), 1 system": lambda r: ([poisson_times(r, 30, 1.5)], 1),
    }
    header("Rejections at 5%", *methods)
    for label, draw in fleets.items():
        rng, rejected = np.random.default_rng(0), []
        for _ in range(runs(2000)):
            times, end = draw(rng)
            fleet = jr.Fleet.from_times(times, end) if end else jr.Fleet.from_gaps(times)
            rejected.append([jr.trend_test(fleet, method=x).p_value <= 0.05 for x in methods])
        row(label, rejected)


def mcf(runs):
    header("Unlike systems", "95% band covers", "equal groups rejected", "doubled rate found")
    for systems in (6, 20, 100):
        rng, outcomes = np.random.default_rng(0), []
        group = np.arange(systems) % 2

        def drawn(factor, rng=rng, group=group):
            means = 5 * rng.gamma(4, 1 / 4, group.size) * factor**group
            fleet = jr.Fleet.from_times([poisson_times(rng, mean) for mean in means], 1)
            return jr.Fleet.from_frame(fleet.to_frame().assign(group=group[fleet.system_index]))

        for _ in range(runs(1000)):
            equal, unequal = drawn(1), drawn(2)
            lower, upper = jr.mcf(equal).interval(1)
            tests = [jr.mcf(fleet, by="group").test().p_value <= 0.05 for fleet in (equal, unequal)]
            outcomes.append([lower <= 5 <= upper, *tests])
        row(f"{systems} systems", outcomes)


def goodness(runs):
    design = jr.Design(systems=8, failures=12)
    bathtub = jr.RepairProcess(jr.Sum(early=jr.Weibull(0.1, 0.5), wear=jr.Weibull(8, 6)))
    cases = {
        "power law, rightly fitted": (POWER_LAW, POWER_LAW, "gaps"),
        "Kijima II, rightly fitted": (KIJIMA, KIJIMA, "gaps"),
        "Kijima II, fitted as a power law": (KIJIMA, POWER_LAW, "gaps"),
        "power law, rightly fitted, on ages": (POWER_LAW, POWER_LAW, "ages"),
        "bathtub, fitted as a power law, on ages": (bathtub, POWER_LAW, "ages"),
    }
    methods = ("cramer-von-mises", "kolmogorov-smirnov")
    header("Rejections at 5%", *methods)
    for label, (truth, model, clock) in cases.items():
        rejected = []
        for key in range(runs(200 if truth is model else 50)):
            fit = jr.fit(model, jr.simulate(truth, design, key=key))
            options = {"clock": clock, "replicates": 39, "key": key + 10**6}
            tests = (jr.goodness_of_fit(fit, method=method, **options) for method in methods)
            rejected.append([test.p_value <= 0.05 for test in tests])
        row(label, rejected)


def until(fleet, age):
    """The fleet as it stood at `age`."""
    table = fleet.to_frame()
    ends = table[table["event"] == "end"].assign(time=age)
    return jr.Fleet.from_frame(pd.concat([table[table["time"] < age], ends]))


def forecast(runs):
    plan, loads = jr.Periodic(1.3), {"load": np.linspace(-1, 1, 30)}
    cases = {
        "power law, 10 systems": (POWER_LAW, jr.Design(10, 4), None),
        "Kijima II, 10 systems": (KIJIMA, jr.Design(10, 8), None),
        "with maintenance, a covariate and frailty, 30 systems": (
            FULL,
            jr.Design(30, 8, covariates=loads, maintenance=plan),
            plan,
        ),
    }
    header("95% limits cover", "the fleet", "one system", "the fleet, estimates taken as known")
    for label, (truth, design, maintenance) in cases.items():
        covered = []
        for key in range(runs(300)):
            whole = jr.simulate(truth, design, key=key)
            now = whole.end[0] / 2
            past = until(whole, now)
            fit = jr.fit(truth, past)
            later = (whole.kind == 1) & (whole.time >= now)
            counts = np.bincount(whole.system_index, later)
            options = {"horizon": now, "maintenance": maintenance, "periods": 1, "key": key}
            ahead = jr.forecast(fit, replicates=512, **options)
            naive = jr.forecast(fit.model, past, replicates=512, **options).total
            first = ahead.by_system().iloc[0]
            pairs = (ahead.total, counts.sum()), (first, counts[0]), (naive, counts.sum())
            covered.append([x.lower <= count <= x.upper for x, count in pairs])
        row(label, covered)


def period(runs):
    cases = {
        "power law, 10 systems": (POWER_LAW, jr.Design(10, 2), 300),
        "Kijima II, 10 systems": (KIJIMA, jr.Design(10, 4), 100),
    }
    header("Best period", "95% interval covers")
    for label, (truth, design, count) in cases.items():
        best, covered = jr.optimal_maintenance(truth, replicates=65_536, **COSTS).period, []
        for key in range(runs(count)):
            fit = jr.fit(truth, jr.simulate(truth, design, key=key))
            lower, upper = jr.optimal_maintenance(fit, replicates=1024, key=key, **COSTS).interval()
            covered.append(lower <= best <= upper)
        row(label, covered)


def main():
    parts = {part.__name__: part for part in (trend, mcf, goodness, forecast, period)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of fleets")
    arguments = parser.parse_args()
    jr.enable_compilation_cache()
    warnings.simplefilter("ignore", jr.FitWarning)
    for name in arguments.parts or parts:
        parts[name](lambda usual: max(round(usual * arguments.share), 2))


if __name__ == "__main__":
    main()
