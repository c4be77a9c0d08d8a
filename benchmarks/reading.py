"""Time `jaxrel.read_csv` beside `pandas.read_csv` on the same files.

python benchmarks/reading.py [--rows 1000000] [--repeats 3]
"""

import argparse
import functools
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

import jaxrel as jr

ROWS_PER_SYSTEM = 10


def table(rows):
    rng = np.random.default_rng(0)
    systems = rows // ROWS_PER_SYSTEM
    times = rng.uniform(1, 500, (systems, ROWS_PER_SYSTEM)).cumsum(axis=1).round(2)
    events = rng.choice(["failure", "pm"], times.shape, p=[0.8, 0.2])
    events[:, -1] = "end"
    ids = np.repeat(np.arange(systems), ROWS_PER_SYSTEM)
    return pd.DataFrame({"system": ids, "time": times.ravel(), "event": events.ravel()})


def forms(frame):
    """Each form's name, table, and the options that pandas needs to write and read it."""
    named = frame.assign(system="P-" + frame["system"].astype(str))
    new = pd.Timestamp("2005-01-01")
    dated = frame.assign(time=new + pd.to_timedelta(frame["time"].round(), "D"), in_service=new)
    yield "integer ids, sorted", frame, {}
    yield "text ids, sorted", named, {}
    yield "text ids, shuffled", named.sample(frac=1, random_state=0), {}
    yield "semicolons, decimal commas", named, {"sep": ";", "decimal": ","}
    yield "calendar dates", dated, {}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()

    def best(function, *args, **options):
        call = functools.partial(function, *args, **options)
        return min(timeit.repeat(call, number=1, repeat=arguments.repeats))

    frame = table(arguments.rows)
    print(f"| File of {len(frame):,} rows | pandas (s) | jaxrel (s) | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fleet.csv"
        for name, form, options in forms(frame):
            form.to_csv(path, index=False, **options)
            theirs, ours = best(pd.read_csv, path, **options), best(jr.read_csv, path, ties="keep")
            print(f"| {name} | {theirs:.3f} | {ours:.3f} | {ours / theirs:.1f} |")
    for rows in (110, 110_000):
        seconds = best(jr.Fleet.from_frame, table(rows))
        print(f"Fleet.from_frame, {rows:,} rows: {1000 * seconds:.2f} ms")


if __name__ == "__main__":
    main()
