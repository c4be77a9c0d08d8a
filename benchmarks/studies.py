"""The speed of a study beside a loop over SurPyval's fit, and the memory of a long one.

    python benchmarks/studies.py [--replicates 20000] [--peer-replicates 30] [--long 1000000]

The race is on Weibull (scale 1, shape 2.5) with Kijima I and II (q 0.5), 10 systems observed
to 5.5. jaxrel's time includes simulation and intervals. SurPyval's is for the fit alone, on the
same data. It runs on whatever device JAX finds.
"""

import argparse
import resource
import subprocess
import sys
import time
import warnings

import jax
import numpy as np

import jaxrel as jr

REPAIRS = {"i": jr.KijimaI, "ii": jr.KijimaII}
DESIGN = jr.Design(10, 5.5)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def model_of(kijima, scale=1.0, shape=2.5, q=0.5):
    return jr.RepairProcess(jr.Weibull(scale, shape), REPAIRS[kijima](q))


def with_surpyval(fleet, kijima):
    from surpyval import Weibull
    from surpyval.recurrent import GeneralizedRenewal

    columns = {"x": fleet.time.copy(), "i": fleet.system_index + 1, "c": (fleet.kind == 0) * 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return GeneralizedRenewal.fit(**columns, dist=Weibull, kijima=kijima).log_likelihood


def race(kijima, replicates, peer_replicates):
    model = model_of(kijima)
    first, _ = timed(jr.study, model, DESIGN, replicates=100, key=1)
    seconds, study = timed(jr.study, model, DESIGN, replicates=replicates, key=0)
    counts = study.counts().loc["mle"]
    print(f"\nKijima {kijima.upper()}, {study.failures.mean():.0f} failures a replicate")
    print(f"first call, with compilation: {first:.1f} s")
    print(
        f"jaxrel: {1e3 * seconds / replicates:.3f} ms a replicate; {counts[counts > 0].to_dict()}"
    )

    count = min(peer_replicates, replicates)
    fleets = [jr.simulate(model, DESIGN, key=0, replicate=i) for i in range(count)]
    with_surpyval(fleets[0], kijima)
    times, theirs = np.array([timed(with_surpyval, fleet, kijima) for fleet in fleets]).T
    ratio = times.mean() * replicates / seconds
    print(f"SurPyval: {1e3 * times.mean():.0f} ms a replicate, {ratio:,.0f} times as long")

    # SurPyval lets q pass 1, so it may score higher where the estimate here is on that bound.
    estimates = np.stack(list(study.estimates.values()), axis=1)[:count]
    ours = [
        jr.log_likelihood(model_of(kijima, *x), y) for x, y in zip(estimates, fleets, strict=True)
    ]
    gains = np.array(ours) - theirs
    inside = study.status[:count] == jr.Status.CONVERGED
    print(f"log-likelihood less SurPyval's: from {gains.min():.1e} to {gains.max():.1e}")
    print(f"the least, with q inside its bounds: {gains.min(initial=np.inf, where=inside):.1e}")


def long_run(replicates):
    model = jr.RepairProcess(jr.Exponential(1.0))
    seconds, study = timed(jr.study, model, DESIGN, replicates=replicates, key=0)
    study.summary()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    print(
        f"{replicates:,} replicates of a Poisson process: {seconds:.0f} s, peak {megabytes:.0f} MB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=20_000)
    parser.add_argument("--peer-replicates", type=int, default=30)
    parser.add_argument("--long", type=int, default=1_000_000)
    parser.add_argument("--only-long", action="store_true")
    options = parser.parse_args()
    if options.only_long:
        long_run(options.long)
    else:
        # A process of its own, and first, so that the peak is the long run's alone.
        command = [sys.executable, __file__, "--only-long", "--long", str(options.long)]
        subprocess.run(command, check=True)
        print("devices:", jax.devices())
        for kijima in REPAIRS:
            race(kijima, options.replicates, options.peer_replicates)
