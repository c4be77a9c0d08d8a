"""Does a dense grid ever beat the default fit? The grid uses NumPy alone, and none of jaxrel.

python benchmarks/global_maximum.py [fleets] [first seed]
"""

import collections
import sys
import warnings

import numpy as np

import jaxrel as jr

_NEAR_END = np.geomspace(1e-9, 0.02, 60)
SHARES = np.unique([*_NEAR_END, *np.linspace(0, 1, 201), *(1 - _NEAR_END[25:])])
SHAPES = np.geomspace(0.1, 40, 240)


def random_fleet(seed):
    """Up to 6 systems and about 5 to 60 failures, in a time unit from 1e-2 to 1e5."""
    random = np.random.default_rng(seed)
    kijima, shape = 1 + seed % 2, np.exp(random.uniform(np.log(0.5), np.log(5)))
    q = random.choice([0.0, 1.0, random.uniform(), random.uniform(), random.uniform(0, 0.05)])
    unit, systems = 10 ** random.uniform(-2, 5), random.integers(1, 7)
    times, ends = [], []
    for _ in range(systems):
        age, gaps = 0.0, []
        for _ in range(random.integers(-(-5 // systems), min(30, 60 // systems) + 1) + 1):
            gaps.append((age**shape + random.exponential()) ** (1 / shape) - age)
            age = age + q * gaps[-1] if kijima == 1 else q * (age + gaps[-1])
        times.append(unit * np.cumsum(gaps[:-1]))
        ends.append(times[-1][-1] + unit * gaps[-1] * random.choice([0, random.uniform()]))
    return kijima, times, ends


def grid_maximum(kijima, times, ends):
    """The best log-likelihood over the grid of q and shape, with the scale in closed form."""
    starts, stops, failed = [], [], []
    for history, end in zip(times, ends, strict=True):
        age = np.zeros_like(SHARES)
        for k, gap in enumerate(np.diff([0, *history, end])):
            starts.append(age)
            stops.append(age + gap)
            failed.append(k < len(history))
            age = age + SHARES * gap if kijima == 1 else SHARES * (age + gap)
    starts, stops, count = np.array(starts), np.array(stops), sum(failed)
    unit = stops.max(axis=0)
    log_ages = np.log(stops[failed] / unit).sum(axis=0)
    best = -np.inf
    for shape in SHAPES:
        exposure = ((stops / unit) ** shape - (starts / unit) ** shape).sum(axis=0)
        values = count * (np.log(count * shape / exposure / unit) - 1) + (shape - 1) * log_ages
        best = max(best, values.max())
    return best


def shortfall(seed):
    """How far the fit is below the grid, and its status."""
    kijima, times, ends = random_fleet(seed)
    model = jr.RepairProcess(jr.Weibull(), jr.KijimaI() if kijima == 1 else jr.KijimaII())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jr.FitWarning)
        fit = jr.fit(model, jr.Fleet.from_times(times, end=ends))
    return grid_maximum(kijima, times, ends) - fit.log_likelihood, fit.status


def main(fleets=500, first=0):
    statuses, beaten = collections.Counter(), 0
    for seed in range(first, first + fleets):
        gap, status = shortfall(seed)
        statuses[str(status)] += 1
        beaten += gap > 1e-6
        if gap > 1e-6 or not status.is_proper:
            print(f"seed {seed}: {status}; grid minus fit = {gap:.3g}")
    print(f"The grid beat the fit on {beaten} of {fleets} fleets. Statuses: {dict(statuses)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
