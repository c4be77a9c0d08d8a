"""Time `jaxrel.read_csv` beside `pandas.read_csv` on the same files, in processor time.

python benchmarks/reading.py [--rows 1000000] [--repeats 5]
"""

import argparse
import functools
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

import jaxrel as jr

ROWS_PER_SYSTEM = 10
NEW = pd.Timestamp("2005-01-01")


def table(rows):
    rng = np.random.default_rng(0)
    systems = rows // ROWS_PER_SYSTEM
    times = rng.uniform(1, 500, (systems, ROWS_PER_SYSTEM)).cumsum(axis=1).round(2)
    events = rng.choice(["failure", "pm"], times.shape, p=[0.8, 0.2])
    events[:, -1] = "end"
    ids = np.repeat(np.arange(systems), ROWS_PER_SYSTEM)
    return pd.DataFrame({"system": ids, "time": times.ravel(), "event": events.ravel()})


def forms(frame):
    """Each form's name, its log and any register, and the options of pandas and of jaxrel."""
    rng = np.random.default_rng(1)
    named = frame.assign(system="P-" + frame["system"].astype(str))
    dated = frame.assign(time=NEW + pd.to_timedelta(frame["time"].round(), "D"), in_service=NEW)
    yield "integer ids, sorted", [frame], {}, {}
    yield "text ids, sorted", [named], {}, {}
    yield "text ids, shuffled", [named.sample(frac=1, random_state=0)], {}, {}
    yield "semicolons, decimal commas", [named], {"sep": ";", "decimal": ","}, {}
    yield "calendar dates", [dated], {}, {}
    others = {
        "site": np.array(["north", "south", "east"])[frame["system"] % 3],
        "treated": frame["system"] % 2,
        "cost": rng.gamma(2, 300, len(frame)).round(2),
    }
    yield "three other columns", [named.assign(**others)], {}, {}
    log = named.query("event != 'end'")
    log = log.assign(time=NEW + pd.to_timedelta((log["time"] * 1440).round(), "min"))
    window = {"in_service": "2005-01-01", "end": "2020-01-01"}
    yield "time stamps, nearly all different", [log], {}, window
    register = pd.DataFrame({"system": named["system"].unique(), "installed": NEW, "length": 50.5})
    log = log.assign(time=log["time"].dt.floor("D"))
    yield "dates, with a register", [log, register], {}, {"end": "2020-01-01"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()

    def best(function, *args, **options):
        call = functools.partial(function, *args, **options)
        return min(timeit.repeat(call, timer=time.process_time, number=1, repeat=arguments.repeats))

    frame = table(arguments.rows)
    print(f"| File of {len(frame):,} rows | pandas (s) | jaxrel (s) | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, tables, dialect, options in forms(frame):
            paths = [Path(folder) / f"{i}.csv" for i in range(len(tables))]
            for one, path in zip(tables, paths, strict=True):
                one.to_csv(path, index=False, **dialect)
            theirs = sum(best(pd.read_csv, path, **dialect) for path in paths)
            register = paths[1] if paths[1:] else None
            ours = best(jr.read_csv, paths[0], register=register, ties="keep", **options)
            print(f"| {name} | {theirs:.3f} | {ours:.3f} | {ours / theirs:.1f} |")
    for rows in (110, 110_000):
        seconds = best(jr.Fleet.from_frame, table(rows))
        print(f"Fleet.from_frame, {rows:,} rows: {1000 * seconds:.2f} ms")


if __name__ == "__main__":
    main()
