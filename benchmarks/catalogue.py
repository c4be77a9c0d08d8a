"""Fits and studies over a catalogue of models, each in a new process with no cache.

    python benchmarks/catalogue.py [NAME ...]

Every design has ten systems and about a hundred failures. Times are processor time, in units of P:
SurPyval's warm Kijima II fit of such a fleet, in the same run.
"""

import json
import subprocess
import sys
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jaxrel as jr
from jaxrel._runtime.programs import wait_for_background

FITS, REPLICATES = 8, 128


class WeakeningRepair(jr.AbstractRepair):
    """Each repair removes less of the age than the one before."""

    rho: float = jr.bounded(0.5)

    def update(self, state, event):
        return state.age - state.age * self.rho * event.count**-0.5


class MutualHawkes(jr.AbstractProcess):
    """Two types of failure, each of which raises the rate of both for a while."""

    background: jax.Array = jr.positive(np.ones(2))
    branching: jax.Array = jr.positive(np.full((2, 2), 0.2))
    decay: float = jr.positive(5.0)
    columns = ("type",)

    def initial_state(self):
        return jnp.zeros(2)

    def faded(self, raised, row):
        return raised * jnp.exp(-self.decay * row.gap)

    def cumulative_intensity(self, raised, row):
        spent = -jnp.expm1(-self.decay * row.gap) / self.decay
        return jnp.sum(self.background * row.gap + raised * spent)

    def advance(self, raised, row):
        kick = self.branching @ jax.nn.one_hot(row.marks["type"].astype(int), 2)
        return self.faded(raised, row) + jnp.where(row.failed, self.decay * kick, 0.0)

    def chance_of_second(self, raised, row):
        rates = self.background + self.faded(raised, row)
        return rates[1] / rates.sum()

    def log_density_of_marks(self, raised, row):
        second = self.chance_of_second(raised, row)
        chance = jnp.where(row.marks["type"] >= 1, second, 1 - second)
        return jnp.where(row.failed, jnp.log(chance), 0.0)

    def draw_marks(self, raised, row, key):
        return {"type": 1.0 * jax.random.bernoulli(key, self.chance_of_second(raised, row))}


def wearing(repair, **options):
    return jr.RepairProcess(jr.Weibull(1.0, 2.5), repair, **options)


def catalogue():
    """By name: the model, its design, and the target for the replicates fitted in one P."""
    kijima, loads = jr.KijimaII(0.5), {"load": np.linspace(-1, 1, 10)}
    plain, loaded = jr.Design(10, 5.5), jr.Design(10, 5.5, covariates=loads)
    two_types = {"service": jr.ARA(0.5), "overhaul": jr.ARA(0.8)}
    timetable = {"service": jr.Periodic(1.0), "overhaul": jr.Periodic(2.3)}
    second_cause = jr.RepairProcess(jr.Weibull(1.2, 2.0), jr.KijimaII(0.3))
    hawkes = MutualHawkes(np.array([0.5, 0.3]), np.array([[0.3, 0.1], [0.4, 0.2]]), 3.0)
    classes = {name: jr.RepairProcess(jr.Exponential(x)) for name, x in (("a", 3), ("b", 0.6))}
    return {
        "kijima": (wearing(kijima), plain, 600),
        "maintenance": (
            wearing(jr.ARA(0.4), pm={"service": jr.ARA(0.7)}),
            jr.Design(10, 6.5, maintenance=jr.Periodic(1.0)),
            100,
        ),
        "two maintenance types": (
            wearing(jr.ARA(0.4), pm=two_types, covariates={"load": 0.5}),
            jr.Design(10, 6.5, covariates=loads, maintenance=timetable),
            30,
        ),
        "gamma frailty": (
            wearing(kijima, covariates={"load": 0.5}, frailty=jr.GammaFrailty(0.3)),
            loaded,
            100,
        ),
        "lognormal frailty": (wearing(kijima, frailty=jr.LogNormalFrailty(0.3)), plain, 40),
        "two causes": (
            jr.Causes({"a": wearing(kijima), "b": second_cause}),
            jr.Design(10, 4.0),
            40,
        ),
        "own repair": (wearing(WeakeningRepair(0.8)), jr.Design(10, 3.2), 400),
        "own process": (hawkes, jr.Design(10, 6.5), 10),
        "random scale": (
            jr.Varying(wearing(kijima), random={"scale": {"system": 0.2}}),
            plain,
            None,
        ),
        "mixture": (jr.Mixture(classes), plain, None),
    }


def timed(function, *args, **options):
    start = time.process_time()
    function(*args, **options)
    return time.process_time() - start


def measure(name):
    """The seconds of each column of the table."""
    model, design, _ = catalogue()[name]
    fleets = [jr.simulate(model, design, 0, replicate=number) for number in range(FITS)]
    first, *later = (timed(jr.fit, model, fleet) for fleet in fleets)
    wait_for_background()
    warm = np.median([timed(jr.fit, model, fleet) for fleet in fleets])
    wait_for_background()
    studies = [timed(jr.study, model, design, replicates=REPLICATES, key=key) for key in range(3)]
    return [first, max(later), warm, studies[0], min(studies[1:]) / REPLICATES]


def peer_seconds():
    from surpyval.recurrent import GeneralizedRenewal

    model, design, _ = catalogue()["kijima"]
    table = jr.simulate(model, design, 0).to_frame()
    given = (
        table["time"].to_numpy(),
        table["system"].to_numpy(),
        1 * (table["event"] == "end").to_numpy(),
    )
    return min(timed(GeneralizedRenewal.fit, *given, kijima="ii") for _ in range(20))


def main(names):
    peer = peer_seconds()
    print(f"P = {peer:.3f} s\n")
    print(
        f"| Model | First fit | Slowest later fit | Warm fit | First study of {REPLICATES} ", end=""
    )
    print("| Replicates in one P | Target |\n|---|---|---|---|---|---|---|")
    for name in names or catalogue():
        printed = subprocess.check_output([sys.executable, __file__, "--one", name])
        *times, replicate = np.array(json.loads(printed)) / peer
        cells = [f"{float(f'{x:.2g}'):,g}" for x in (*times, 1 / replicate)]
        print(f"| {name} | {' | '.join(cells)} | {catalogue()[name][2] or ''} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(measure(sys.argv[2])))
    else:
        main(sys.argv[1:])
