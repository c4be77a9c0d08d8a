"""The coverage of calibrated 95% intervals on the small samples of trust.py.

    python benchmarks/calibrated_coverage.py [data sets] [FAMILY ...]

An interval covers if the calibrated test does not reject the true value, so only that test is run.
With 39 replicates its tails are exactly 1/40 each for a pivot; more would add power, not level.
"""

import sys
import warnings

import numpy as np
from scipy import stats
from trust import FAMILIES, without_values

import jaxrel as jr
from jaxrel._core.layout import params_of

REPLICATES = 39


def measure(name, count):
    truth, design, systems = FAMILIES[name]
    values, covered = params_of(truth), []
    for key in range(10_000, 10_000 + count):
        fit = jr.fit(without_values(truth), jr.simulate(truth, design(systems), key=key))
        options = {"method": "calibrated", "replicates": REPLICATES, "key": count + key + 10_000}
        if fit.status.is_proper:
            tests = [jr.likelihood_ratio_test({x: values[x]}, fit, **options) for x in values]
            covered.append(
                [(x.p_value > 0.0501, x.statistic < stats.chi2.ppf(0.95, 1)) for x in tests]
            )
    shares = zip(values, 100 * np.mean(covered, axis=0), strict=True)
    return "; ".join(f"{x} {calibrated:.1f} ({profile:.1f})" for x, (calibrated, profile) in shares)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jr.FitWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 2000
    print("| Family | Calibrated (profile) coverage, % |\n|---|---|")
    for name in sys.argv[2:] or ("power-law", "kijima-i", "kijima-ii", "frailty"):
        print(f"| {name} | {measure(name, count)} |", flush=True)
