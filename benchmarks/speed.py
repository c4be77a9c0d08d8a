"""The speed of a fit beside SurPyval's, from a table to standard errors, with default settings.

    python benchmarks/speed.py [fits] [power] [compilations] [memory] [scale] [uneven]

With no argument it runs them all. Data are Weibull (scale 1, shape 2.5) with q = 0.5. Kijima II
is observed to 5.5 and Kijima I to 3.3, which gives both about 11 rows a system.
"""

import json
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

HORIZONS = {"i": 3.3, "ii": 5.5}


def make_table(systems, kijima="ii", horizon=None, seed=0):
    horizon = HORIZONS[kijima] if horizon is None else horizon
    random = np.random.default_rng(seed)
    running, now, age = np.arange(systems), np.zeros(systems), np.zeros(systems)
    parts = []
    while running.size:
        reached = (age**2.5 + random.exponential(size=running.size)) ** 0.4
        now = now + reached - age
        age = 0.5 * (reached + age * (kijima == "i"))
        failed = now < horizon
        parts.append((running, np.minimum(now, horizon), failed))
        running, now, age = running[failed], now[failed], age[failed]
    system, when, failed = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(system, kind="stable")
    event = pd.Categorical.from_codes(failed[order].astype(int), ["end", "failure"])
    return pd.DataFrame({"system": system[order], "time": when[order], "event": event.astype(str)})


def with_jaxrel(table, kijima="ii"):
    import jaxrel as jr
    from jaxrel._runtime import programs

    programs.IN_BACKGROUND = False  # so that a warm fit is of the optimised program
    repair = {"i": jr.KijimaI, "ii": jr.KijimaII, None: jr.Minimal}[kijima]()
    fit = jr.fit(jr.RepairProcess(jr.Weibull(), repair), jr.Fleet.from_frame(table))
    return fit.log_likelihood, fit.standard_errors


def with_surpyval(table, kijima="ii"):
    from surpyval import Weibull
    from surpyval.recurrent import CrowAMSAA, GeneralizedRenewal

    columns = {
        "x": table["time"].to_numpy(),
        "i": table["system"].to_numpy(),
        "c": (table["event"] == "end").to_numpy().astype(int),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if kijima is None:
            fit = CrowAMSAA.fit(**columns)
        else:
            fit = GeneralizedRenewal.fit(**columns, dist=Weibull, kijima=kijima)
        return fit.log_likelihood, fit.standard_errors()


def median_time(function, *arguments, seconds, least):
    times = []
    while len(times) < least or sum(times) < seconds:
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def timed(function, *arguments, seconds=1.5):
    """The median time after three calls, by which the optimised program is compiled."""
    for _ in range(3):
        function(*arguments)
    return median_time(function, *arguments, seconds=seconds, least=3)


def race(label, table, kijima):
    """The two take turns, so that a busy spell of the machine slows both."""
    racers, turns = (with_jaxrel, with_surpyval), []
    timed(with_jaxrel, table, kijima, seconds=0)
    height, their_height = (fit(table, kijima)[0] for fit in racers)
    while len(turns) < 5 or np.sum(turns) < 4:
        turns.append([median_time(fit, table, kijima, seconds=0.1, least=1) for fit in racers])
    ours, theirs = np.median(turns, axis=0)
    print(
        f"{label}: jaxrel {1e3 * ours:.1f} ms, SurPyval {1e3 * theirs:.0f} ms, "
        f"{theirs / ours:.1f} times faster; log-likelihood higher by {height - their_height:.1e}"
    )


def fits():
    for kijima in ("i", "ii"):
        for systems in (10, 100, 1000, 10_000):
            race(f"Kijima {kijima.upper()}, {systems} systems", make_table(systems, kijima), kijima)


def power():
    race("power law, 10000 systems", make_table(10_000), None)


def in_new_process(*arguments, **environment):
    command = [sys.executable, __file__, "child", *map(str, arguments)]
    start = time.perf_counter()
    output = subprocess.check_output(command, env=os.environ | environment, text=True)
    return time.perf_counter() - start, json.loads(output)


def child(task, argument):
    if task == "scale":
        table = make_table(int(argument))
        seconds = timed(with_jaxrel, table, seconds=0)
        result = len(table), seconds
    else:
        result = _pipes(int(argument))
    print(json.dumps([result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20]))


def compilations():
    import jax

    import jaxrel as jr

    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(event.endswith("backend_compile_duration"))
    )
    table = make_table(12)
    failures = np.cumsum(table["event"] == "failure")
    longest = make_table(1, horizon=80)
    model = jr.RepairProcess(jr.Weibull(), jr.KijimaII())
    for label, cut in (
        ("up to 12 systems", lambda count: table[failures <= count]),
        ("then of one system", lambda count: longest[:count]),
    ):
        for count in range(20, 120):
            jr.fit(model, jr.Fleet.from_frame(cut(count)))
        print(f"100 fleets of 20 to 119 failures, {label}: {sum(compiled)} compilations in all")


def memory():
    def megabytes():
        return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20

    held = []
    for seed in range(1100):
        with_jaxrel(make_table(5 + seed % 20, seed=seed))
        held.append(megabytes())
    print(f"after 100 fits of 5 to 24 systems: {held[99]:.0f} MB; 1,000 later: {held[-1]:.0f} MB")


def _pipes(systems):
    """Late entry and 10 covariates, where most systems never fail."""
    import jaxrel as jr

    random = np.random.default_rng(0)
    entry = random.uniform(0, 60, systems)
    covariates = {f"z{k}": random.normal(size=systems) for k in range(10)}
    model = jr.RepairProcess(jr.Weibull(150, 2), covariates=dict.fromkeys(covariates, 0.15))
    design = jr.Design(systems, entry + 15, entry=entry, covariates=covariates)
    fleet = jr.simulate(model, design, key=0)
    blank = jr.RepairProcess(jr.Weibull(), covariates=list(covariates))
    return fleet.n_failures, timed(jr.fit, blank, fleet, seconds=0)


def scale():
    for systems in (100_000, 1_000_000):
        (rows, seconds), memory = in_new_process("scale", systems)[1]
        print(f"{systems} systems, {rows} rows: {seconds:.2f} s, peak {memory:.2f} GB")
    (failures, seconds), memory = in_new_process("pipes", 100_000)[1]
    print(
        f"100000 systems, late entry, 10 covariates, {failures} failures: {seconds:.2f} s, "
        f"peak {memory:.2f} GB"
    )


def uneven():
    long = make_table(1, horizon=50_000, seed=1)[:100_000].assign(system=10_000)
    table = pd.concat([make_table(10_000), long], ignore_index=True)
    even = make_table(round(10_000 * len(table) / (len(table) - len(long))))
    seconds = [timed(with_jaxrel, rows) for rows in (table, even)]
    print(
        f"one history of {len(long)} failures among 10000: {1e3 * seconds[0]:.0f} ms, "
        f"{seconds[0] / seconds[1]:.2f} times an even fleet"
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["child"]:
        child(*sys.argv[2:])
    else:
        parts = {f.__name__: f for f in (fits, power, compilations, memory, scale, uneven)}
        if len(sys.argv) == 2:
            parts[sys.argv[1]]()
        else:  # each part in a process of its own, so that none finds programs compiled
            for name in sys.argv[1:] or parts:
                subprocess.run([sys.executable, __file__, name], check=True)
