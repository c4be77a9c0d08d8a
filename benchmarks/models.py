"""The speed and memory of causes, counts, scrapping, lifetimes and Cox's model.

    python benchmarks/models.py [scale] [surpyval] [lifelines] [--shrink 1] [--only MODEL ...]

`scale` fits each model to 100,000 and a million rows, each in a process of its own.
`surpyval` races compiled fits of 1,000 systems, from a table to the estimates. `lifelines` races
`cox` on 100,000 rows in a new process with no cache, with exact times and with 400 tied ones.
`--shrink` divides every size.
"""

import argparse
import importlib
import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from speed import timed

import jaxrel as jr
from jaxrel._core.layout import Layout

process, WEIBULL = jr.RepairProcess, jr.Weibull(1.0, 1.5)
LOAD, SCRAPPING = {"load": 0.4}, jr.Terminal(jr.Weibull(6.0, 2.0), covariates={"load": 0.2})
INSPECTED = {"inspections": np.linspace(0.4, 3.6, 9)}
PATIENCE = 40  # seconds: lifelines' time grows with the rows times the distinct failure times


def two(repair):
    return {"a": process(jr.Weibull(1.5, 2.0), repair), "b": process(jr.Weibull(2.0, 1.5), repair)}


# The model, and its design but for the systems. All are watched to age 4.
MODELS = {
    "causes": (jr.Causes(two(jr.Minimal())), {}),
    "causes-kijima": (jr.Causes(two(jr.KijimaII(0.5)), age="shared", shared="q"), {}),
    "counts": (process(WEIBULL), INSPECTED),
    "counts-frailty": (process(WEIBULL, covariates=LOAD, frailty=jr.GammaFrailty()), INSPECTED),
    "terminal": (
        process(WEIBULL, covariates=LOAD, frailty=jr.GammaFrailty(), terminal=SCRAPPING),
        {},
    ),
    "trend-renewal": (jr.TrendRenewal(WEIBULL, jr.Weibull(shape=2.0)), {}),
    "kijima-mixture": (process(jr.Weibull(1.0, 2.5), jr.KijimaMixture(0.4, 0.6)), {}),
    "accelerated": (process(jr.LogLogistic(0.6, 3.0), jr.Perfect(), accelerated=LOAD), {}),
    "lifetime": (jr.Lifetime(jr.Weibull(3.0, 2.0)), {}),
    "cox": (process(WEIBULL, covariates=LOAD | {"size": -0.2, "age": 0.1}), {}),
}


def drawn(name, systems):
    model, options = MODELS[name]
    random = np.random.default_rng(0)
    covariates = {x: random.uniform(-1, 1, systems) for x in model._covariate_names}
    return jr.simulate(model, jr.Design(systems, 4.0, covariates=covariates, **options), key=0)


def of_rows(name, rows):
    return drawn(name, max(2, round(rows * 500 / drawn(name, 500).time.size)))


def fit(name, fleet):
    """From the declared defaults, so that the truth is no start."""
    model = MODELS[name][0]
    if name == "cox":
        return jr.cox(fleet, model._covariate_names)
    layout = Layout.of(model)
    return jr.fit(layout.build(np.array([x.default or 0.0 for x in layout.parameters])), fleet)


def in_new_process(task, name, fleet, timeout=None):
    with tempfile.TemporaryDirectory() as folder:
        jr.save(fleet, path := Path(folder) / "fleet.json")
        command = [sys.executable, __file__, "--child", task, name, str(path)]
        return json.loads(subprocess.check_output(command, timeout=timeout).splitlines()[-1])


def child(task, name, path):
    fleet = jr.load(path)
    run = {"scale": fit, "jaxrel": cox_of_table, "lifelines": lifelines_of_table}[task]
    arguments = (name, fleet) if task == "scale" else (spells(fleet),)
    if task == "lifelines":
        import lifelines  # noqa: F401  (neither import is timed)
    seconds = []
    for _ in range(2 if task == "scale" else 1):
        start, result = time.perf_counter(), run(*arguments)
        seconds.append(time.perf_counter() - start)
    # Unlike getrusage, this does not start from the memory of the parent, which drew the fleet.
    peak = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024
    print(
        json.dumps(
            [seconds[0], min(seconds), peak, str(result.status) if task == "scale" else result]
        )
    )


def scale(names, shrink):
    print("| model | rows | first fit, s | again, s | microseconds a row | peak MiB | status |")
    print("|---" * 7 + "|")
    for name in names:
        for rows in (100_000, 1_000_000):
            fleet = of_rows(name, rows / shrink)
            first, again, peak, status = in_new_process("scale", name, fleet)
            size = fleet.time.size
            cells = f"{size:,} | {first:.2f} | {again:.3f} | {1e6 * again / size:.1f} | {peak:.0f}"
            print(f"| {name} | {cells} | {status} |", flush=True)


def spells(fleet):
    table = {"system": fleet.system_index, "start": fleet.time - fleet.gap, "stop": fleet.time}
    table["start"] = np.where(table["start"] > 0, np.roll(fleet.time, 1), 0.0)
    return pd.DataFrame(table | {"event": fleet.kind} | dict(fleet.columns))


def cox_of_table(table):
    fleet = jr.Fleet.from_frame(table, start="start", stop="stop")
    return jr.cox(fleet, list(fleet.columns)).log_likelihood


def lifelines_of_table(table):
    from lifelines import CoxTimeVaryingFitter

    return (
        CoxTimeVaryingFitter().fit(table, "event", "start", "stop", id_col="system").log_likelihood_
    )


def lifelines(_, shrink):
    exact = of_rows("cox", 100_000 / shrink)
    table = exact.to_frame().assign(time=lambda x: np.ceil(100 * x["time"]))
    tied = jr.Fleet.from_frame(table.drop_duplicates(["system", "time"]))
    for label, fleet in {"tied": tied, "exact": exact}.items():
        ours = in_new_process("jaxrel", "cox", fleet)
        try:
            theirs = in_new_process("lifelines", "cox", fleet, PATIENCE)
            rival = f"{theirs[0]:.2f} s; log-likelihood higher by {ours[3] - theirs[3]:.1e}"
        except subprocess.TimeoutExpired:
            rival = f"stopped after {PATIENCE} s"
        print(f"cox, {fleet.time.size:,} rows, {label}: jaxrel {ours[0]:.2f} s, lifelines {rival}")


def with_surpyval(name, table):
    import surpyval
    from surpyval import recurrent

    ages, systems = table["time"].to_numpy(), table["system"].to_numpy()
    ended = (table["event"] != "failure").to_numpy().astype(int)
    if name == "causes":
        causes = np.where(ended, None, table["cause"].to_numpy(object))
        return recurrent.CauseSpecificNHPP.fit(ages, systems, ended, e=causes).log_likelihood
    if name == "terminal":
        scrapped = (table["event"] == "scrapped").to_numpy().astype(int)
        return recurrent.JointFrailty.fit(
            ages, table[["load"]].to_numpy(), systems, ended, scrapped
        ).log_likelihood
    if name == "counts":
        counts = table["failures_in_interval"].to_numpy()
        starts = table.groupby("system")["time"].shift(fill_value=0.0).to_numpy()
        intervals = np.column_stack([starts, ages])
        return recurrent.CrowAMSAA.fit(
            intervals, systems, np.full(ages.size, 2), counts
        ).log_likelihood
    return surpyval.Weibull.fit(ages, ended).log_likelihood


def with_jaxrel(name, table):
    return fit(name, jr.Fleet.from_frame(table)).log_likelihood


def against_surpyval(names, shrink):
    for name in (x for x in names if x in ("causes", "counts", "terminal", "lifetime")):
        table = drawn(name, 1000 // shrink).to_frame()
        racers = with_jaxrel, with_surpyval
        heights = [racer(name, table) for racer in racers]
        for _ in range(5):  # a fit that is repeated is compiled again, with more effort
            with_jaxrel(name, table)
        importlib.import_module("jaxrel._runtime.programs").wait_for_background()
        ours, theirs = (timed(racer, name, table) for racer in racers)
        print(
            f"{name}, {1000 // shrink} systems: jaxrel {1e3 * ours:.1f} ms, SurPyval "
            f"{1e3 * theirs:.0f} ms, {theirs / ours:.1f} times faster; log-likelihood higher by "
            f"{heights[0] - heights[1]:.1e}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {"scale": scale, "surpyval": against_surpyval, "lifelines": lifelines}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--shrink", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=list(MODELS), default=list(MODELS))
    parser.add_argument("--child", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.child:
        child(*options.child)
    for part in () if options.child else options.parts:
        parts[part](options.only, options.shrink)
