"""The wait for a first answer: new processes, import included, against one of SurPyval's.

    python benchmarks/first_call.py [ROW ...] [--runs 3] [--before FOLDER]

S is the time of a process that imports SurPyval and fits Kijima II to the small fleet. Each row has
its wall time, and its processor time on all cores. `--before` names a checkout of another version,
which is then timed too.
"""

import argparse
import compileall
import os
import resource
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
BARE_LIKELIHOOD = """
import jax.numpy as jnp, jaxrel as jr
class Worsening(jr.AbstractModel):
    scale: float = jr.positive(5.0)
    shape: float = jr.positive(1.0)
    harm: float = jr.positive(0.1)
    def system_log_likelihood(self, history):
        before = jnp.cumsum(history.failed) - history.failed
        factor = 1 + self.harm * before
        stop, start = history.time / self.scale, (history.time - history.gap) / self.scale
        rate = factor * self.shape / self.scale * stop ** (self.shape - 1)
        area = factor * (stop**self.shape - jnp.maximum(start, 1e-12) ** self.shape)
        return jnp.sum(jnp.where(history.failed, jnp.log(rate), 0) - area)
jr.forecast(jr.fit(Worsening(), jr.read_csv("sixty.csv")), horizon=5).ranking()
"""
ONLY_AN_INTENSITY = """
import jax.numpy as jnp, jaxrel as jr
class Shaken(jr.AbstractProcess):
    rate: float = jr.positive(0.2)
    growth: float = jr.real(0.0)
    harm: float = jr.positive(0.1)
    def initial_state(self):
        return 0.0
    def advance(self, failures, row):
        return failures + row.failed
    def intensity(self, failures, row):
        return self.rate * (1 + self.harm * failures) * jnp.exp(self.growth * row.time)
fleet = jr.read_csv("sixty.csv")
jr.forecast(jr.fit(Shaken(), fleet.take(fleet.ids[:30])), horizon=5).ranking()
"""
REPORT = ["-m", "jaxrel", "fit", "small.csv", "--report", "small.html"]
ROWS = {
    "fit": ["-c", FIT],
    "report": REPORT,
    "report-again": REPORT,  # with the cache that the row before it left
    "network": ["-c", NETWORK],
    "analysis": ["-c", ANALYSIS],
    "bare-likelihood": ["-c", BARE_LIKELIHOOD],
    "only-an-intensity": ["-c", ONLY_AN_INTENSITY],
}


def small_fleet():
    truth = jr.RepairProcess(jr.Weibull(6.6, 1.8), jr.KijimaII(0.6))
    return jr.simulate(truth, jr.Design(horizon=[106.0, 104, 104, 104, 99]), key=0)


def sixty_systems():
    return jr.simulate(jr.LEYP(jr.Weibull(8.0, 1.3), alpha=0.15), jr.Design(60, 20.0), key=0)


def network():
    random, count = np.random.default_rng(0), 16_000
    entry = random.uniform(0, 80, count)
    columns = {"size": random.normal(size=count), "material": random.choice([*"abcd"], count)}
    effects = {"size": 1.0, "material": {"b": 0.5, "c": -0.5, "d": 0.8}}
    truth = jr.RepairProcess(jr.Weibull(330, 1.5), covariates=effects, frailty=jr.GammaFrailty(8))
    return jr.simulate(truth, jr.Design(horizon=entry + 25, entry=entry, covariates=columns), 0)


def timed(folder, arguments, environment):
    """The wall time and the processor time of a new process, and what it printed."""

    def clocks():
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([time.perf_counter(), used.ru_utime + used.ru_stime])

    start, command = clocks(), [sys.executable, *arguments]
    run = subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, check=True
    )
    return clocks() - start, run.stdout.decode()


def compare(cases, folder, runs, before=None):
    """Time the cases in turn, and print the median of each beside that of the case "S"."""
    versions = {"": Path(jr.__file__).parents[1]}
    if before:
        versions[", before"] = Path(before).resolve()
    times, notes = {}, {}
    for checkout in versions.values():
        compileall.compile_dir(checkout / "jaxrel", quiet=1)
    for _ in range(runs):
        for version, checkout in versions.items():
            for name, arguments in cases.items():
                if not name.endswith("again"):
                    cache = tempfile.mkdtemp(dir=folder)
                environment = {"XDG_CACHE_HOME": cache, "PYTHONPATH": str(checkout)}
                label = name if name == "S" else name + version
                seconds, output = timed(folder, arguments, environment)
                times.setdefault(label, []).append(seconds)
                notes[label] = output.strip() if name == "network" else ""
    unit = np.median(times["S"], axis=0)
    for label, seconds in times.items():
        walls = [wall for wall, _ in seconds]
        wall, processor = np.median(seconds, axis=0)
        wall_ratio, processor_ratio = np.median(seconds, axis=0) / unit
        print(
            f"{label}: {wall:.1f} s ({min(walls):.1f} to {max(walls):.1f}), {wall_ratio:.2f} S; "
            f"processor {processor:.1f} s, {processor_ratio:.2f} S {notes[label]}"
        )


def main(rows, runs, before, keep):
    unknown = set(rows) - set(ROWS)
    if unknown or ("report-again" in rows and "report" not in rows):
        sys.exit(f"The rows are {', '.join(ROWS)}, and report-again needs report.")
    fleets = {"small": small_fleet(), "sixty": sixty_systems()}
    if "network" in rows:
        fleets["network"] = network()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(keep or name)
        for label, fleet in fleets.items():
            fleet.to_frame().to_csv(folder / f"{label}.csv", index=False)
            counts = np.add.reduceat(fleet.kind == 1, fleet.offsets[:-1], dtype=int)
            shares = f"{np.mean(counts == 0):.0%} without a failure, most {counts.max()}"
            print(f"{label}: {fleet}; {shares}")
        chosen = {row: arguments for row, arguments in ROWS.items() if row in rows}
        compare({"S": ["-c", SURPYVAL], **chosen}, folder, runs, before)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=", ".join(ROWS))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--before")
    parser.add_argument("--keep", help="a folder in which to leave the fleets")
    main(**vars(parser.parse_args()))
