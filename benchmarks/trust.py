"""How often a fit reaches the global maximum, and how often each 95% interval holds the truth.

    python benchmarks/trust.py [--studied 1000] [--fleets 100] [--replicates 119]
                               [--size small|large] [FAMILY ...]

A fit is at the global maximum if SciPy's L-BFGS-B, from the truth and from random starts, finds
nothing higher. Wald and profile intervals are tried on `studied` data sets, and the search and the
bootstrap on `fleets`. Coverage counts the fits with a proper maximum. It is the mean over the
parameters, with the lowest in brackets.
"""

import argparse
import itertools
import warnings

import numpy as np
from scipy import optimize

import jaxrel as jr
from jaxrel._core.layout import Layout, params_of, values_of

WEIBULL = jr.Weibull(1.0, 2.5)
PARTS = (("a", 1.0), ("b", 1.3))  # the scale of each cause
STARTS = 4
SIZES = {"small": 1, "large": 8}


def watched(horizon, **options):
    return lambda systems: jr.Design(systems, horizon, **options)


def loaded(horizon):
    return lambda systems: jr.Design(
        systems, horizon, covariates={"load": np.linspace(-1, 1, systems)}
    )


# The model, its design, and the systems of a small sample, which has about 25 failures.
FAMILIES = {
    "power-law": (jr.RepairProcess(WEIBULL), watched(1.9), 5),
    "renewal": (jr.RepairProcess(WEIBULL, jr.Perfect()), watched(4.8), 5),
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
    "bivariate-pareto": (jr.BivariatePareto(1.0, 1.5, 0.8), watched(None), 13),
    "causes": (
        jr.Causes(
            {x: jr.RepairProcess(jr.Weibull(scale, 2.5), jr.KijimaII(0.5)) for x, scale in PARTS},
            shared="q",
        ),
        watched(2.2),
        5,
    ),
    "masked-causes": (
        jr.Causes(
            {x: jr.RepairProcess(jr.Weibull(scale, 2.5)) for x, scale in PARTS},
            masked="masked",
            masking=0.2,
        ),
        watched(1.6),
        5,
    ),
    "counts": (jr.RepairProcess(WEIBULL), watched(1.9, inspections=[0.5, 1.0, 1.5]), 5),
    "terminal": (
        jr.RepairProcess(
            WEIBULL, frailty=jr.GammaFrailty(0.5), terminal=jr.Terminal(jr.Weibull(1.6, 2.0))
        ),
        watched(1.4),
        20,
    ),
    "trend-renewal": (jr.TrendRenewal(WEIBULL, jr.Weibull(shape=2.0)), watched(2.0), 5),
    "kijima-mixture": (jr.RepairProcess(WEIBULL, jr.KijimaMixture(0.4, 0.5)), watched(3.0), 5),
    "accelerated": (
        jr.RepairProcess(jr.LogLogistic(1.0, 4.0), jr.Perfect(), accelerated={"load": 0.5}),
        loaded(5.5),
        5,
    ),
    "lifetime": (jr.Lifetime(WEIBULL), watched(1.2), 32),
}


def rival_height(fit, truth, random):
    problem = fit._surface.problem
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


def coverage(limits, value):
    """In percent. A missing interval, as Wald's is on a bound, counts as a miss."""
    return 100 * np.mean((limits[:, 0] <= value) & (value <= limits[:, 1]))


def measure(truth, design, options):
    values, blank, random = params_of(truth), without_values(truth), np.random.default_rng(0)
    methods = ("wald", "profile")
    study = jr.study(truth, design, replicates=options.studied, key=0, methods=methods)
    proper = study.status <= jr.Status.ON_BOUND
    limits = {how: {x: study.intervals[how][x][proper] for x in values} for how in methods}

    resampled = {how: {name: [] for name in values} for how in ("percentile", "bca")}
    highest, cautioned = [], []
    for key in range(options.fleets):
        fit = jr.fit(blank, jr.simulate(truth, design, key=key))
        if not fit.status.is_proper:
            continue
        highest.append(rival_height(fit, truth, random) < fit.log_likelihood + 1e-5)
        cautioned.append(any("profile" in message for message in fit.messages))
        boot = jr.bootstrap(fit, replicates=options.replicates, key=options.fleets + key)
        for how, name in itertools.product(resampled, values):
            resampled[how][name].append(tuple(boot.interval(name, method=how)))

    shares = [
        [coverage(np.array(ends[name]), value) for name, value in values.items()]
        for ends in (limits | resampled).values()
    ]
    return [
        f"{np.nan_to_num(study.failures.mean(), nan=fit.data.n_failures):.0f}",  # NaN for pairs
        f"{100 * proper.mean():.1f}",
        f"{sum(highest)}/{len(highest)}",
        f"{100 * np.mean(cautioned):.0f}",
        *(f"{np.mean(row):.0f} ({min(row):.0f})" for row in shares),
    ]


def without_values(model):
    """The model with its declared defaults, so that the truth is no start of the search."""
    layout = Layout.of(model)
    return layout.build(np.array([item.default or 0.0 for item in layout.parameters], float))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--fleets", type=int, default=100)
    parser.add_argument("--studied", type=int, default=1000)
    parser.add_argument("--replicates", type=int, default=119)
    parser.add_argument("--size", choices=list(SIZES))
    options = parser.parse_args()
    warnings.simplefilter("ignore", jr.FitWarning)
    header = ["family", "failures", "proper", "global", "cautioned"]
    print("|", " | ".join([*header, "Wald", "profile", "percentile", "BCa"]), "|")
    print("|---" * 9 + "|")
    for name in options.families:
        truth, design, systems = FAMILIES[name]
        for size in [options.size] if options.size else SIZES:
            cells = measure(truth, design(SIZES[size] * systems), options)
            print("|", " | ".join(map(str, [name, *cells])), "|", flush=True)
