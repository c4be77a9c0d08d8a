"""With two or three bounded parameters, does a many-start search beat the fit or its intervals?

    python benchmarks/bounded_parameters.py [fleets] [first seed]

The rival is the NumPy likelihood of tests/brute_force.py, climbed from the best of 4,000 random
points and from others. It lengthens an interval if it finds the profile higher than the cut at a
limit, or further out.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import jaxrel as jr

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import brute_force

CUT, MARGIN = 1.920729, 0.01


def random_fleet(seed):
    """3 to 6 systems with 5 to 40 failures in all, and one or two types of maintenance."""
    random, labels = np.random.default_rng(seed), ["a", "b"][: 1 + seed % 2]
    while True:
        shares = random.choice([0.0, 1.0, *random.uniform(size=4)], 3)
        baseline = jr.Weibull(random.uniform(0.8, 2), np.exp(random.uniform(-0.4, 1.3)))
        pm = {label: jr.ARA(share) for label, share in zip(labels, shares[1:], strict=False)}
        plan = {label: jr.Periodic(random.uniform(0.7, 1.4)) for label in labels}
        design = jr.Design(int(random.integers(3, 7)), 3.0, maintenance=plan)
        fleet = jr.simulate(jr.RepairProcess(baseline, jr.ARA(shares[0]), pm=pm), design, seed)
        if 5 <= fleet.n_failures <= 40 and np.diff(fleet.offsets).max() <= 16:
            return fleet, jr.RepairProcess(
                jr.Weibull(), jr.ARA(), pm=dict.fromkeys(labels, jr.ARA())
            )


def faults(seed):
    fleet, model = random_fleet(seed)
    fit, count, random = jr.fit(model, fleet), 1 + len(model.pm), np.random.default_rng(seed)
    if not fit.status.is_proper:
        return None
    if (excess := brute_force.highest(fleet, count, random) - fit.log_likelihood) > 1e-3:
        return [f"a peak {excess:.3g} higher"]
    found = []
    for position, name in enumerate(fit.free):
        for sign, limit in zip((-1, 1), fit.interval(name, method="profile"), strict=True):
            if position < 2:
                tried = (
                    [(name, limit * factor**sign) for factor in (1, 1.5)] if 0 < limit < 1e6 else []
                )
            else:
                end = (1 + sign) / 2
                tried = (
                    [(position - 2, 1 - x) for x in (limit, end)] if abs(limit - end) > 1e-4 else []
                )
            for held in tried:
                height = brute_force.highest(fleet, count, random, held, starts=4)
                if height > fit.log_likelihood - CUT + MARGIN:
                    found.append(
                        f"{name} beyond {limit:.4g}: drop {fit.log_likelihood - height:.3f}"
                    )
                    break
    return found


def main(fleets=500, first=10_000):
    warnings.simplefilter("ignore", jr.FitWarning)
    results, seed = [], first
    while len(results) < fleets:
        if (found := faults(seed)) is not None:
            results.append(found)
            if found:
                print(f"seed {seed}: {'; '.join(found)}", flush=True)
        seed += 1
    peaks = sum(any("peak" in fault for fault in found) for found in results)
    print(
        f"Of {fleets} fleets with a proper maximum ({seed - first - fleets} more had none), the "
        f"rival beat the fit on {peaks} and lengthened an interval on "
        f"{sum(map(bool, results)) - peaks}."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
