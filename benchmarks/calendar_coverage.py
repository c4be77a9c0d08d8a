"""How often 95% prediction intervals hold when systems share the calendar, and what that costs.

    python benchmarks/calendar_coverage.py [FLEETS] [--first-seed 1000]

Each pair or ratio is of a forecast with the calendar, and then of one with `calendar=False`.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import jaxrel as jr

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from dated_fleets import between, dated_log, up_to

CUT = "2018-01-01"  # after 8 years of records
FLEETS = {
    "alike in age, 60 failures a year": {"per_year": 60},
    "of all ages, 200 failures a year": {"per_year": 200, "staggered": True},
}
CALENDARS = {
    "nothing shared": ({}, "2019-01-01"),
    "years differ by 15%": ({"spread": 0.15}, "2019-01-01"),
    "years differ by 30%": ({"spread": 0.3}, "2019-01-01"),
    "the peak quarter of a season": ({"amplitude": 0.7}, "2018-04-01"),
}


def trial(seed, end, **options):
    """With the calendar and without: if the interval held, its width, the time, and the ranking."""
    log = dated_log(seed, 9, shape=1.5, **options)
    fit, came = jr.fit(jr.RepairProcess(jr.Weibull()), up_to(log, CUT)), between(log, CUT, end)
    fit.draws(1, 0)  # so that neither forecast pays for the sampler's set-up
    table, _ = log
    failed = table.system[(table.date > np.datetime64(CUT)) & (table.date <= np.datetime64(end))]
    rows = []
    for calendar in (True, False):
        start = time.process_time()
        ahead = jr.forecast(fit, until=end, replicates=1024, key=seed, calendar=calendar)
        total, seconds = ahead.total, time.process_time() - start
        places = ahead.by_system()["estimate"].round(9).rank() - 0.5
        area = places.loc[failed].mean() / len(places)
        rows.append((total.lower <= came <= total.upper, total.upper - total.lower, seconds, area))
    return rows


def main(fleets, first_seed):
    warnings.simplefilter("ignore", jr.FitWarning)
    trial(0, "2019-01-01", per_year=60)  # compiles
    print("| Fleet | Calendar | Held | Without | Ratio of widths | Times, ms | Ranking areas |")
    print("|---|---|---|---|---|---|---|")
    for fleet, sizes in FLEETS.items():
        for calendar, (shared, end) in CALENDARS.items():
            seeds = range(first_seed, first_seed + fleets)
            results = [trial(seed, end, **sizes, **shared) for seed in seeds]
            held, widths, seconds, areas = np.mean(results, axis=0).T
            print(
                f"| {fleet} | {calendar} | {held[0]:.1%} | {held[1]:.1%} "
                f"| {widths[0] / widths[1]:.2f} | {1000 * seconds[0]:.0f}, {1000 * seconds[1]:.0f} "
                f"| {areas[0]:.3f}, {areas[1]:.3f} |",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fleets", nargs="?", type=int, default=500)
    parser.add_argument("--first-seed", type=int, default=1000)
    main(**vars(parser.parse_args()))
