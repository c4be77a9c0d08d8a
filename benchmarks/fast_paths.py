"""Each special route beside the plain one, on the work that it is for, after compilation.

    python benchmarks/fast_paths.py [ROUTE ...]

A route is switched off by setting the constant that admits it. Every case has its own process.
"""

import importlib
import subprocess
import sys

import numpy as np
from speed import make_table, timed

import jaxrel as jr

KIJIMA = jr.RepairProcess(jr.Weibull(), jr.KijimaII())
TRUTH = jr.RepairProcess(jr.Weibull(1.0, 2.5), jr.KijimaII(0.5))


def fit_of(systems, horizon=None):
    fleet = jr.Fleet.from_frame(make_table(systems, horizon=horizon))
    return lambda: jr.fit(KIJIMA, fleet)


def uneven_fit():
    fleet = jr.simulate(TRUTH, jr.Design(4000, np.random.default_rng(0).exponential(1.5, 4000)), 0)
    return lambda: jr.fit(KIJIMA, fleet)


def study():
    return lambda: jr.study(TRUTH, jr.Design(10, 5.5), replicates=1024, key=0)


def plain_study():
    model = jr.LEYP(jr.Weibull(2.0, 1.5), alpha=0.3)
    return lambda: jr.study(model, jr.Design(5, 4.0), replicates=1024, key=0)


def draws():
    fleet = jr.Fleet.from_frame(make_table(1000))
    return lambda: jr.fit(KIJIMA, fleet).draws(4096, key=0)


# By name: the work, and the constant that switches the route off.
ROUTES = {
    "derivatives by rows": (lambda: fit_of(100), "_derivatives.row_formulas._MOST_PARAMETERS", 0),
    "by rows, uneven histories": (uneven_fit, "_derivatives.row_formulas._MOST_PARAMETERS", 0),
    "by rows, in a study": (study, "_derivatives.row_formulas._MOST_PARAMETERS", 0),
    "searches on the host": (study, "_execution.replicates.searches_on_the_host", lambda: False),
    "search of a sample": (lambda: fit_of(10_000), "_execution.searching._SUBSAMPLE_ROWS", 10**9),
    "stretches": (lambda: fit_of(1, 25_000), "_models.process.ROWS_WORTH_SPLITTING", 10**9),
    "compiled search": (lambda: fit_of(10), "_execution.searching.FITS_BEFORE_OPTIMISING", 10**9),
    "data sets innermost": (plain_study, "_derivatives.likelihood.MOST_FORWARD", 0),
    "normal draws": (draws, "_inference.draws.sampler._NEARLY_NORMAL", 0.0),
}


def child(name, switched_off):
    work, constant, value = ROUTES[name]
    if switched_off:
        module, _, attribute = constant.rpartition(".")
        setattr(importlib.import_module(f"jaxrel.{module}"), attribute, value)
    importlib.import_module("jaxrel._execution.efforts")._SECONDS_TO_OPTIMISE = 0
    importlib.import_module("jaxrel._runtime.programs").IN_BACKGROUND = False
    print(timed(work()))


if __name__ == "__main__":
    if sys.argv[1:2] == ["child"]:
        child(sys.argv[2], sys.argv[3] == "off")
        sys.exit()
    print("| Route | With, ms | Without, ms | Gain |\n|---|---|---|---|")
    for name in sys.argv[1:] or ROUTES:
        commands = [[sys.executable, __file__, "child", name, state] for state in ("on", "off")]
        fast, plain = (1e3 * float(subprocess.check_output(command)) for command in commands)
        print(f"| {name} | {fast:.1f} | {plain:.1f} | {plain / fast:.1f} |", flush=True)
