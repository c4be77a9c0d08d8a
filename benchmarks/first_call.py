"""The wait for a first answer: new processes, import included, against one of SurPyval's.

    python benchmarks/first_call.py [--runs 3] [--before FOLDER]

S is the time of a process that imports SurPyval and fits Kijima II to the small fleet. `--before`
names a checkout of another version, whose time for the whole analysis is then given too.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxrel as jr

SURPYVAL = """
import pandas as pd
from surpyval.recurrent import GeneralizedRenewal
d = pd.read_csv("small.csv")
c = (d.event == "end").to_numpy(int)
GeneralizedRenewal.fit(d.time.to_numpy(), d.system.to_numpy(), c, kijima="ii")
"""
FIT = """
import jaxrel as jr
fleet = jr.read_csv("small.csv")
fit = jr.fit(jr.RepairProcess(jr.Weibull(), jr.KijimaII()), fleet)
"""
ANALYSIS = f"""{FIT}
fit.interval("q", method="profile")
jr.fit(jr.RepairProcess(jr.Weibull(), jr.KijimaI()), fleet)
jr.forecast(fit, horizon=20)
jr.bootstrap(fit, replicates=500, key=0)
jr.optimal_maintenance(fit, failure_cost=5, pm_cost=1)
jr.goodness_of_fit(fit, replicates=199)
"""
NETWORK = """
import jax, jaxrel as jr
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **_: compiled.append(event.endswith("backend_compile_duration"))
)
model = jr.RepairProcess(jr.Weibull(), covariates=["size", "material"], frailty=jr.GammaFrailty())
fit = jr.fit(model, jr.read_csv("network.csv"))
print(sum(compiled), "compilations of the fit")
jr.forecast(fit, horizon=5).ranking()
"""
REPORT = "-m jaxrel fit small.csv --report small.html"


def write_fleets(folder):
    truth = jr.RepairProcess(jr.Weibull(6.6, 1.8), jr.KijimaII(0.6))
    small = jr.simulate(truth, jr.Design(horizon=[106.0, 104, 104, 104, 99]), key=0)
    random, count = np.random.default_rng(0), 16_000
    entry = random.uniform(0, 80, count)
    columns = {"size": random.normal(size=count), "material": random.choice([*"abcd"], count)}
    effects = {"size": 1.0, "material": {"b": 0.5, "c": -0.5, "d": 0.8}}
    truth = jr.RepairProcess(jr.Weibull(330, 1.5), covariates=effects, frailty=jr.GammaFrailty(8))
    network = jr.simulate(truth, jr.Design(horizon=entry + 25, entry=entry, covariates=columns), 0)
    for name, fleet in {"small": small, "network": network}.items():
        fleet.to_frame().to_csv(folder / f"{name}.csv", index=False)
        counts = np.add.reduceat(fleet.kind == 1, fleet.offsets[:-1], dtype=int)
        print(f"{name}: {fleet}; {np.mean(counts == 0):.0%} without a failure, most {counts.max()}")


def timed(folder, *arguments, **environment):
    start, settings = time.perf_counter(), os.environ | environment
    run = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=settings, capture_output=True, check=True
    )
    return time.perf_counter() - start, run.stdout.decode()


def main(runs, before):
    for package in [Path(jr.__file__).parent, *([Path(before, "jaxrel")] if before else [])]:
        compileall.compile_dir(package, quiet=1)
    times, notes = {}, {}
    with tempfile.TemporaryDirectory() as name:
        write_fleets(folder := Path(name))
        for run in range(runs):
            cache = {"XDG_CACHE_HOME": str(folder / f"cache-{run}")}
            cases = {
                "S": (["-c", SURPYVAL], {}),
                "first fit": (["-c", FIT], {}),
                "report, first time": (REPORT.split(), cache),
                "report, again": (REPORT.split(), cache),
                "network": (["-c", NETWORK], {}),
                "analysis": (["-c", ANALYSIS], {}),
            }
            if before and not run:
                cases["analysis, before"] = ["-c", ANALYSIS], {"PYTHONPATH": before}
            for label, (arguments, environment) in cases.items():
                seconds, output = timed(folder, *arguments, **environment)
                times.setdefault(label, []).append(seconds)
                notes[label] = output.strip() if label == "network" else ""
    unit = np.median(times["S"])
    for label, seconds in times.items():
        spread = f"({min(seconds):.1f} to {max(seconds):.1f})"
        middle = np.median(seconds)
        print(f"{label}: {middle:.1f} s {spread}, {middle / unit:.2f} S {notes[label]}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--before")
    main(**vars(parser.parse_args()))
