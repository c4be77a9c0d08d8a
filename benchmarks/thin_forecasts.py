"""Forecasts from 5 to 50 failures: the tails of their limits, and their spares beside brute force.

    python benchmarks/thin_forecasts.py [fleets of each kind] [first seed]

A tail is the chance, under the true model, that the future count falls beyond a 95% limit. The
rival is the posterior of tests/brute_force.py, on a grid and in NumPy alone.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import jaxrel as jr

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import brute_force


def minimal_repair(random, systems):
    shape, expected = np.exp(random.uniform(np.log(0.7), np.log(3))), 5 * 10 ** random.uniform()
    if not 5 <= (count := random.poisson(expected)) <= 50:
        return minimal_repair(random, systems)
    times, owners = random.uniform(size=count) ** (1 / shape), random.integers(systems, size=count)
    fleet = jr.Fleet.from_times([np.sort(times[owners == i]) for i in range(systems)], end=1.0)
    law = random.choice([jr.Weibull, jr.PowerLaw])()
    ahead = jr.forecast(jr.fit(jr.RepairProcess(law), fleet), horizon=0.5)
    future = stats.poisson(expected * (1.5**shape - 1))
    tails = future.cdf(ahead.total.lower - 1), future.sf(ahead.total.upper)
    return *tails, ahead.spares(), brute_force.power_law_quantiles(times, 1.0, 0.5, [0.95])[0]


def kijima(random):
    shape, q, systems = random.uniform(1, 3.5), random.uniform(), int(random.integers(2, 9))
    truth, horizon = jr.RepairProcess(jr.Weibull(1, shape), jr.KijimaII(q)), random.uniform(1.5, 4)
    fleet = jr.simulate(truth, jr.Design(systems, horizon), key=int(random.integers(2**31)))
    if not 5 <= fleet.n_failures <= 50 or np.diff(fleet.offsets).max() > 15:
        return kijima(random)
    fit = jr.fit(jr.RepairProcess(jr.Weibull(), jr.KijimaII()), fleet)
    if not fit.status.is_proper:
        return kijima(random)
    ahead = jr.forecast(fit, horizon=horizon / 3)
    true_values = np.repeat([[1.0], [shape], [q]], 2000, axis=1)
    future, rival = (
        brute_force.future_counts(fleet, *values, horizon / 3, random)
        for values in (true_values, brute_force.posterior(fleet, 8000, random))
    )
    tails = np.mean(future < ahead.total.lower), np.mean(future > ahead.total.upper)
    return *tails, ahead.spares(), np.quantile(rival, 0.95, method="inverted_cdf")


KINDS = {
    "minimal repair, 6 systems": lambda random: minimal_repair(random, 6),
    "minimal repair, 1,000 systems": lambda random: minimal_repair(random, 1000),
    "Kijima II, 2 to 8 systems": kijima,
}


def main(fleets=200, first=10_000):
    warnings.simplefilter("ignore", jr.FitWarning)
    print("| Fleets | Below % | Above % | Spares within 15% or 2, % |\n|---|---|---|---|")
    for name, kind in KINDS.items():
        found = [kind(np.random.default_rng(seed)) for seed in range(first, first + fleets)]
        *tails, spares, rival = np.transpose(found)
        cells = [f"{100 * x.mean():.1f} ± {100 * x.std() / fleets**0.5:.1f}" for x in tails]
        close = np.abs(spares - rival) <= np.maximum(0.15 * rival, 2)
        print(f"| {name} | {' | '.join(cells)} | {100 * close.mean():.1f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
