"""Time Tables 2, 3, 6 and 7 of the Sheu-Griffith paper, import and compilation included.

Each of the 30 settings has 10,000 replicates of 10 systems. Every replicate gets a maximum
likelihood fit with Wald intervals, and Bayes estimates under three losses.
"""

import argparse
import sys
import time
from pathlib import Path


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10_000)
    parser.add_argument("--every", type=int, default=1, help="take only every n-th setting")
    options, start = parser.parse_args(), time.perf_counter()

    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
    import pandas as pd
    from published import sheu_griffith as tables

    settings, gaps, failed = tables.settings()[:: options.every], [], 0
    for key, setting in enumerate(settings):
        study = tables.study_of(setting, options.replicates, key)
        cells = tables.errors(setting, study)
        # The printed figure has the error of its own 10,000 replicates, and four decimals.
        variance = cells["mc_se"] ** 2 * (1 + options.replicates / 10_000) + 1e-4**2 / 3
        gaps.append((cells["computed"] - cells["published"]).abs() / variance**0.5)
        failed += study["ML"].summary()["failed"].max()
        elapsed = time.perf_counter() - start
        print(f"{elapsed:7.1f} s  {setting}: largest gap {gaps[-1].max():.1f} standard errors")

    gaps = pd.concat(gaps)
    print(
        f"{len(settings)} settings of {options.replicates:,} replicates in {elapsed:.1f} s; "
        f"{failed} fits failed; {(gaps <= 4).sum()} of {len(gaps)} cells lie within 4 standard "
        f"errors of the printed ones, and the farthest at {gaps.max():.1f}."
    )


if __name__ == "__main__":
    main()
