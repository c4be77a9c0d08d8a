"""How often 95% prediction intervals hold when systems share the calendar, and how wide they are.

python benchmarks/calendar_coverage.py [FLEETS]
"""

import sys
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
    """With the calendar and without: whether the interval held, and its width."""
    log = dated_log(seed, 9, shape=1.5, **options)
    fit, came = jr.fit(jr.RepairProcess(jr.Weibull()), up_to(log, CUT)), between(log, CUT, end)
    totals = [
        jr.forecast(fit, until=end, replicates=1024, key=seed, calendar=x).total
        for x in (True, False)
    ]
    return [(total.lower <= came <= total.upper, total.upper - total.lower) for total in totals]


if __name__ == "__main__":
    warnings.simplefilter("ignore", jr.FitWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 500
    print("| Fleet | Calendar | Held | With `calendar=False` | Ratio of mean widths |")
    print("|---|---|---|---|---|")
    for fleet, sizes in FLEETS.items():
        for calendar, (shared, end) in CALENDARS.items():
            results = [trial(seed, end, **sizes, **shared) for seed in range(count)]
            (held, width), (held_without, width_without) = np.mean(results, axis=0)
            figures = f"{held:.1%} | {held_without:.1%} | {width / width_without:.2f}"
            print(f"| {fleet} | {calendar} | {figures} |", flush=True)
