"""The speed of a study beside a loop over SurPyval's fit, and the memory of a long one.

    python benchmarks/studies.py [--replicates 4000] [--peer-replicates 8] [--long 1000000]

The race is on Weibull (scale 1, shape 2.5) with Kijima I and II (q 0.5), 10 systems, to the
horizons of speed.py, and Kijima I also to 5.5. jaxrel's time includes simulation and intervals.
SurPyval's is for the fit alone, on the same data. The two take five turns each, of the given
numbers of replicates. It runs on whatever device JAX finds.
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
RACES = [("ii", 5.5), ("i", 3.3), ("i", 5.5)]
TURNS = 5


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


def turn(kijima, design, key, replicates, peer_replicates):
    """The study, the seconds a replicate for each package, and the gains in log-likelihood."""
    model = model_of(kijima)
    seconds, study = timed(jr.study, model, design, replicates=replicates, key=key)
    fleets = [jr.simulate(model, design, key=key, replicate=i) for i in range(peer_replicates)]
    times, theirs = np.array([timed(with_surpyval, fleet, kijima) for fleet in fleets]).T
    estimates = np.stack(list(study.estimates.values()), axis=1)[:peer_replicates]
    ours = [
        jr.log_likelihood(model_of(kijima, *x), y) for x, y in zip(estimates, fleets, strict=True)
    ]
    return study, (seconds / replicates, times.mean()), np.array(ours) - theirs


def race(kijima, horizon, replicates, peer_replicates):
    design = jr.Design(10, horizon)
    first, _ = timed(jr.study, model_of(kijima), design, replicates=replicates, key=TURNS)
    turn(kijima, design, TURNS, replicates, 1)
    turns = [turn(kijima, design, key, replicates, peer_replicates) for key in range(TURNS)]
    studies, times, gains = zip(*turns, strict=True)
    ours, theirs = np.median(times, axis=0)
    proper = np.mean([study.status <= jr.Status.ON_BOUND for study in studies])
    print(f"\nKijima {kijima.upper()} to {horizon}, {studies[0].failures.mean():.0f} failures")
    print(f"first call, with compilation: {first:.1f} s; proper maxima: {proper:.2%}")
    print(f"jaxrel {1e3 * ours:.3f} ms, SurPyval {1e3 * theirs:.0f} ms: {theirs / ours:,.0f} times")

    # SurPyval lets q pass 1, so it may score higher where the estimate here is on that bound.
    inside = np.array([x.status[:peer_replicates] == jr.Status.CONVERGED for x in studies])
    print(f"log-likelihood less SurPyval's: from {np.min(gains):.1e} to {np.max(gains):.1e}")
    print(f"the least, with q inside its bounds: {np.min(gains, initial=np.inf, where=inside):.1e}")


def long_run(replicates):
    model = jr.RepairProcess(jr.Exponential(1.0))
    seconds, study = timed(jr.study, model, jr.Design(10, 5.5), replicates=replicates, key=0)
    study.summary()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    print(
        f"{replicates:,} replicates of a Poisson process: {seconds:.0f} s, peak {megabytes:.0f} MB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=4000)
    parser.add_argument("--peer-replicates", type=int, default=8)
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
        for kijima, horizon in RACES:
            race(kijima, horizon, options.replicates, options.peer_replicates)
