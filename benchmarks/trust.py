"""How often a fit reaches the global maximum, and how often each 95% interval holds the truth.

    python benchmarks/trust.py [--fleets 200] [--replicates 199] [FAMILY ...]

A fit is at the global maximum if SciPy's L-BFGS-B, from the truth and from random starts, finds
nothing higher. Coverage counts the fits with a proper maximum, and is given for the parameter
whose Wald interval does worst and as the mean over all parameters.
"""

import argparse
import warnings

import numpy as np
from scipy import optimize

import jaxrel as jr
from jaxrel._core.layout import Layout, params_of, values_of

WEIBULL = jr.Weibull(1.0, 2.5)
STARTS = 6


def watched(horizon, **options):
    return lambda systems: jr.Design(systems, horizon, **options)


def loaded(horizon):
    return lambda systems: jr.Design(
        systems, horizon, covariates={"load": np.linspace(-1, 1, systems)}
    )


# The model, its design, and the systems that give about 25 failures. A large sample has ten times
# as many.
FAMILIES = {
    "power-law": (jr.RepairProcess(WEIBULL), watched(1.9), 5),
    "renewal": (jr.RepairProcess(jr.LogNormal(1.0, 0.6), jr.Perfect()), watched(6.4), 5),
    "kijima-i": (jr.RepairProcess(WEIBULL, jr.KijimaI(0.3)), watched(2.8), 5),
    "kijima-ii": (jr.RepairProcess(WEIBULL, jr.KijimaII(0.5)), watched(3.0), 5),
    "ari": (jr.RepairProcess(WEIBULL, jr.ARI(0.5)), watched(2.8), 5),
    "geometric": (jr.RepairProcess(WEIBULL, jr.Geometric(0.9)), watched(6.0), 5),
    "brown-proschan": (jr.RepairProcess(WEIBULL, jr.BrownProschan(0.4)), watched(3.0), 5),
    "maintenance": (
        jr.RepairProcess(WEIBULL, pm={"pm": jr.ARA(0.6)}),
        watched(3.0, maintenance=jr.Periodic(0.8)),
        5,
    ),
    "frailty": (
        jr.RepairProcess(WEIBULL, covariates={"load": 0.5}, frailty=jr.GammaFrailty(0.5)),
        loaded(1.4),
        10,
    ),
    "leyp": (jr.LEYP(jr.PowerLaw(0.7, 1.5), alpha=0.8), watched(1.6), 10),
    "sheu-griffith": (jr.SheuGriffith(jr.PowerLaw(1, 2), p=0.25, limit=12), watched(None), 6),
}


def rival_height(fit, truth, random):
    problem = fit._problem
    box = problem.coordinates.box

    def loss(x):
        point = problem.point(x)
        usable = np.isfinite(point.value) and np.isfinite(point.gradient).all()
        return (-point.value, -point.gradient) if usable else (1e10, 0 * x)

    centre = problem.coordinates.internal(values_of(truth))
    low, high = np.maximum(box.lower, centre - 1.5), np.minimum(box.upper, centre + 1.5)
    starts = [centre, *random.uniform(low, high, (STARTS, centre.size))]
    bounds = list(zip(box.lower, box.upper, strict=True))
    return max(-optimize.minimize(loss, x, jac=True, bounds=bounds).fun for x in starts)


def covered(fit, truth, replicates, key):
    """By kind of interval and by parameter."""
    resampled = jr.bootstrap(fit, replicates=replicates, key=key, progress=False)
    kinds = [(fit, "wald"), (fit, "profile"), (resampled, "percentile"), (resampled, "bca")]
    found = [[x.interval(name, method=method) for name in fit.free] for x, method in kinds]
    values = [params_of(truth)[name] for name in fit.free]
    # A missing interval, as Wald's is on a bound, counts as a miss.
    return [[x.lower <= v <= x.upper for x, v in zip(row, values, strict=True)] for row in found]


def measure(truth, design, fleets, replicates):
    random, rows = np.random.default_rng(0), []
    blank = without_values(truth)
    highest = failures = cautioned = 0
    for key in range(fleets):
        fit = jr.fit(blank, jr.simulate(truth, design, key=key))
        failures += fit.data.n_failures
        if fit.status.is_proper:
            highest += rival_height(fit, truth, random) < fit.log_likelihood + 1e-5
            cautioned += any("Wald" in text or "profile" in text for text in fit.messages)
            rows.append(covered(fit, truth, replicates, fleets + key))
    shares = 100 * np.mean(rows, axis=0)
    worst = shares[0].argmin()
    cells = [f"{failures / fleets:.0f}", len(rows), highest, cautioned, fit.free[worst]]
    return cells + [f"{row[worst]:.0f} ({row.mean():.0f})" for row in shares]


def without_values(model):
    """The model with its declared defaults, so that the truth is no start of the search."""
    layout = Layout.of(model)
    return layout.build(np.array([item.default or 0.0 for item in layout.parameters], float))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--fleets", type=int, default=200)
    parser.add_argument("--replicates", type=int, default=199)
    options = parser.parse_args()
    warnings.simplefilter("ignore", jr.FitWarning)
    header = ["family", "failures", "proper", "global", "cautioned", "worst"]
    print("|", " | ".join([*header, "Wald", "profile", "percentile", "BCa"]), "|")
    print("|---" * 10 + "|")
    for name in options.families:
        truth, design, systems = FAMILIES[name]
        for count in (systems, 10 * systems):
            cells = measure(truth, design(count), options.fleets, options.replicates)
            print("|", " | ".join(map(str, [name, *cells])), "|", flush=True)
