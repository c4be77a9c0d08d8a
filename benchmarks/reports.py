"""The wait for a report on a maintained fleet: a new process with no cache, against SurPyval's.

    python benchmarks/reports.py [SYSTEMS ...] [--runs 3] [--keep FOLDER]

S is the time of a process that imports SurPyval and fits a small fleet, as in first_call.py.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from first_call import SURPYVAL, compare, small_fleet

import jaxrel as jr

TARGETS = {200: 8, 2000: 12, 20_000: 30}  # in S, by the number of systems


def maintained_fleet(count):
    """Kijima II repair and yearly maintenance, at three sites and under a load."""
    random = np.random.default_rng(count)
    truth = jr.RepairProcess(
        jr.Weibull(300, 2),
        jr.KijimaII(0.6),
        pm={"pm": jr.ARA(0.6)},
        covariates={"site": {"b": 0.3, "c": -0.3}, "load": 0.3},
    )
    design = jr.Design(
        horizon=random.uniform(600, 1400, count),
        maintenance=jr.Periodic(365),
        covariates={"site": random.choice([*"abc"], count), "load": random.normal(size=count)},
    )
    return jr.simulate(truth, design, key=0)


def main(systems, runs, keep):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(keep or name)
        small_fleet().to_frame().to_csv(folder / "small.csv", index=False)
        cases = {"S": ["-c", SURPYVAL]}
        for count in systems:
            fleet = maintained_fleet(count)
            fleet.to_frame().to_csv(folder / f"{count}.csv", index=False)
            print(fleet)
            target = f", target {TARGETS[count]} S" if count in TARGETS else ""
            command = f"-m jaxrel fit {count}.csv --covariates site,load --report {count}.html"
            cases[f"{count:,} systems{target}"] = command.split()
        compare(cases, folder, runs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", type=int, default=list(TARGETS))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--keep", help="a folder in which to leave the fleets and the pages")
    main(**vars(parser.parse_args()))
