"""Does the search that begins on a sample of a large fleet end where the plain one does?

python benchmarks/sampled_search.py [fleets]
"""

import sys
import warnings

import numpy as np

import jaxrel as jr
from jaxrel._execution.searching import run_search

SYSTEMS, FAILURES = 512, 16


def random_gaps(random):
    """Kijima I or II, often with weak ageing or q near a bound, and often a mix of two fleets."""
    kijima, parts = random.integers(1, 3), []
    odd = random.choice([0, 0, 5, 50, 256])
    for systems in (SYSTEMS - odd, odd):
        shape = np.exp(random.normal(0.2, 0.5))
        q = random.choice([0.0, 1.0, random.uniform(), 10 ** random.uniform(-4, -1)])
        age, gaps = np.zeros(systems), []
        for _ in range(FAILURES):
            reached = (age**shape + random.exponential(size=systems)) ** (1 / shape)
            gaps.append(np.maximum(reached - age, 1e-9))
            age = age + q * gaps[-1] if kijima == 1 else q * (age + gaps[-1])
        parts.append(np.transpose(gaps))
    return random.permutation(np.concatenate(parts))


def main(fleets=1000):
    warnings.simplefilter("ignore", jr.FitWarning)
    beaten = 0
    for seed in range(fleets):
        repair = (jr.KijimaI(), jr.KijimaII())[seed % 2]
        fleet = jr.Fleet.from_gaps(random_gaps(np.random.default_rng(seed)))
        fit = jr.fit(jr.RepairProcess(jr.Weibull(), repair), fleet)
        problem = fit._surface.problem
        plain = run_search(problem.point, problem.setup.grid, problem.coordinates.box)
        if (gap := plain.best.value - fit.log_likelihood) > 1e-5:
            beaten += 1
            print(f"seed {seed}: the plain search is higher by {gap:.3g}")
    print(f"The plain search beat the sampled one on {beaten} of {fleets} fleets.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
