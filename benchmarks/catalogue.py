"""Fits and studies over a catalogue of models, each in a new process with no cache.

    python benchmarks/catalogue.py [NAME ...]

Every design has ten systems and about a hundred failures. Times are processor time, in units of P:
SurPyval's warm Kijima II fit of such a fleet, in the same run. The later fits and the first study
pay for whatever compiles in the background meanwhile. The warm fit is timed once that is done.
"""

import json
import subprocess
import sys
import time
import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxrel as jr
from jaxrel._runtime.programs import wait_for_background

FITS = 8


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


class Row(NamedTuple):
    model: jr.AbstractModel
    design: jr.Design
    least_rate: int | None = None  # the target for the replicates in one P
    longest_study: int | None = None  # and for the first study, in P
    replicates: int = 1000


def catalogue():
    kijima, loads = jr.KijimaII(0.5), {"load": np.linspace(-1, 1, 10)}
    plain, loaded = jr.Design(10, 5.5), jr.Design(10, 5.5, covariates=loads)
    two_types = {"service": jr.ARA(0.5), "overhaul": jr.ARA(0.8)}
    timetable = {"service": jr.Periodic(1.0), "overhaul": jr.Periodic(2.3)}
    second_cause = jr.RepairProcess(jr.Weibull(1.2, 2.0), jr.KijimaII(0.3))
    hawkes = MutualHawkes(np.array([0.5, 0.3]), np.array([[0.3, 0.1], [0.4, 0.2]]), 3.0)
    classes = {name: jr.RepairProcess(jr.Exponential(x)) for name, x in (("a", 3), ("b", 0.6))}
    serviced = wearing(jr.ARA(0.4), pm={"service": jr.ARA(0.7)})
    overhauled = wearing(jr.ARA(0.4), pm=two_types, covariates={"load": 0.5})
    frail = wearing(kijima, covariates={"load": 0.5}, frailty=jr.GammaFrailty(0.3))
    causes = jr.Causes({"a": wearing(kijima), "b": second_cause})
    varying = jr.Varying(wearing(kijima), random={"scale": {"system": 0.2}})
    return {
        "kijima": Row(wearing(kijima), plain, 600, 60),
        "maintenance": Row(serviced, jr.Design(10, 6.5, maintenance=jr.Periodic(1.0)), 100, 80),
        "two maintenance types": Row(
            overhauled, jr.Design(10, 6.5, covariates=loads, maintenance=timetable), 30, 110
        ),
        "gamma frailty": Row(frail, loaded, 100, 80),
        "lognormal frailty": Row(wearing(kijima, frailty=jr.LogNormalFrailty(0.3)), plain, 40, 100),
        "two causes": Row(causes, jr.Design(10, 4.0), 40, 100),
        "own repair": Row(wearing(WeakeningRepair(0.8)), jr.Design(10, 3.2), 400, 60),
        "own process": Row(hawkes, jr.Design(10, 6.5), 10, 180),
        "random scale": Row(varying, plain, replicates=128),
        "mixture": Row(jr.Mixture(classes), plain, replicates=128),
    }


def timed(function, *args, **options):
    start = time.process_time()
    function(*args, **options)
    return time.process_time() - start


def measure(name):
    """The seconds of each column of the table."""
    model, design, *_, replicates = catalogue()[name]
    fleets = [jr.simulate(model, design, 0, replicate=number) for number in range(FITS)]
    first, *later = (timed(jr.fit, model, fleet) for fleet in fleets)
    study = timed(jr.study, model, design, replicates=replicates, key=0)
    wait_for_background()
    warm = np.median([timed(jr.fit, model, fleet) for fleet in fleets])
    again = min(timed(jr.study, model, design, replicates=replicates, key=key) for key in (1, 2))
    return [again / replicates, study, warm, first, max(later)]


def peer_seconds():
    from surpyval.recurrent import GeneralizedRenewal

    model, design, *_ = catalogue()["kijima"]
    table = jr.simulate(model, design, 0).to_frame()
    given = (
        table["time"].to_numpy(),
        table["system"].to_numpy(),
        1 * (table["event"] == "end").to_numpy(),
    )
    return min(timed(GeneralizedRenewal.fit, *given, kijima="ii") for _ in range(10))


def main(names):
    print("| Model | Replicates in one P | Target | First study | Target | Warm fit ", end="")
    print("| First fit | Slowest later fit | P, s |\n" + "|---" * 9 + "|")
    for name in names or catalogue():
        # A shared machine changes its pace, so P is taken on both sides of each row.
        before = peer_seconds()
        printed = subprocess.check_output([sys.executable, __file__, "--one", name])
        peer = (before + peer_seconds()) / 2
        replicate, study, *fits = np.array(json.loads(printed)) / peer
        row = catalogue()[name]
        figures = 1 / replicate, row.least_rate, study, row.longest_study, *fits, peer
        cells = ["" if x is None else f"{float(f'{x:.2g}'):,g}" for x in figures]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(measure(sys.argv[2])))
    else:
        main(sys.argv[1:])
