"""Confidence limits and p-values by a parametric bootstrap of the signed likelihood root.

Data sets are drawn at the likeliest parameters that give the target its held value, and each is
fitted twice, free and held. The error in the level then falls as the 3/2 power of the sample size,
against the 1/2 power for the normal approximation (DiCiccio, Martin and Stern 2001).
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from ..._core.errors import ModelError, warn
from ..._core.keys import Key, key_words, whole_number
from ..._execution.extremes import Profile
from ..._execution.replicates import over_simulations
from ..._execution.source import Source, observed_design
from ..._execution.tasks import Task
from ..._models.model import AbstractModel
from ..._pure.profile import Limit, Tether
from ..._pure.refits import plain_refit
from ..._pure.setup import Setup
from ..._pure.targets import at_each
from ..surface import Surface

_MOST_ROUNDS = 8  # for one limit; each is a whole simulation
_SETTLED = 0.03  # in normal scores; the Monte Carlo error of 2,000 replicates is about twice this
_TIE = 1e-6  # a discrete statistic repeats the observed value, apart from rounding
_MOST_LOST = 0.02  # the share of data sets that may fail with no warning


def refit(setup: Setup, tether: Tether | None = None) -> Task:
    """For each data set, the supremum of the log-likelihood and where it is."""
    return Task(setup.model, plain_refit(setup, tether))


class Calibration:
    """The simulations of one fit. All use common random numbers, and the observed design."""

    def __init__(self, surface: Surface, replicates: int, key: Key) -> None:
        self.surface = surface
        self.words = key_words(key)
        self.replicates = whole_number("replicates", replicates, least=19)
        self.design = observed_design(surface.problem.data)

    def simulate(
        self, model: AbstractModel, null: Task
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By data set drawn from a model: twice the log ratio, and the free and held estimates."""
        tasks = [refit(self.surface.problem.setup), null]
        run = over_simulations(
            Source(model, self.design), tasks, self.replicates, self.words, one_of_many=True
        )
        (_, top, free), (_, held_top, held) = run.results
        with np.errstate(invalid="ignore"):
            statistics = 2 * (top - held_top)
        usable = run.simulated & ~np.isnan(statistics)
        if usable.sum() < 19:
            raise ModelError(f"Data sets drawn from {model!r} could not be simulated or fitted.")
        lost = int(np.sum(~usable))
        if lost > _MOST_LOST * self.replicates:
            warn(
                f"{lost:,} of {self.replicates:,} data sets could not be simulated or fitted. The "
                "calibration leaves them out, and may be off."
            )
        return statistics[usable], free[usable], held[usable]

    def roots_holding(self, name: str, values: np.ndarray) -> np.ndarray:
        """Signed roots for a parameter held at its value among `values`, where data are drawn."""
        index = self.surface.layout.index(name)
        model = self.surface.layout.build(values)
        held = self.surface.problem.setup_holding({name: float(values[index])}, model)
        statistics, free, _ = self.simulate(model, refit(held))
        return np.sign(free[:, index] - values[index]) * np.sqrt(np.maximum(statistics, 0.0))

    def _roots(self, profile: Profile, end: Limit) -> np.ndarray:
        """Simulate the signed roots with the target held at a trial limit."""
        problem = self.surface.problem
        values = np.asarray(problem.coordinates.exact(end.x))
        if profile.name is not None:
            return self.roots_holding(profile.name, values)
        tether = profile.tether(float(profile.at(end.x).value))
        statistics, *estimates = self.simulate(
            problem.layout.build(values), refit(problem.setup, tether)
        )
        with np.errstate(all="ignore"):
            free, held = (
                profile.scale.forward(
                    at_each(profile.function, rows).reshape(len(rows), -1)[:, profile.element]
                )
                for rows in estimates
            )
            # The penalty stops a little short of the held value; its slope there gives the rest.
            statistics = statistics + 2 * np.nan_to_num(tether.of(held))
            return np.sign(free - tether.centre) * np.sqrt(np.maximum(statistics, 0.0))

    def limit(self, profile: Profile, sign: int, score: float) -> float:
        """The limit at which the observed root has the tail of the normal `score`.

        Each round moves the cut of the profile by how far the simulated score is off. All rounds
        share their random numbers, so that this converges.
        """
        tail = NormalDist().cdf(-score)
        if tail * (self.replicates + 1) < 1:
            raise ValueError(f"This level needs replicates={math.ceil(20 / tail):_} or so.")
        cut = score
        short, long = -math.inf, math.inf  # the cuts known to be too small and too large
        for _ in range(_MOST_ROUNDS):
            end = self._at_cut(profile, sign, cut)
            if not np.isfinite(end.value) or np.isinf(profile.scale.forward(np.asarray(end.value))):
                return end.value  # the data rule out nothing on this side
            root = math.copysign(math.sqrt(2 * max(end.drop, 0.0)), cut)
            found = -NormalDist().inv_cdf(
                min(tail_share(-sign * self._roots(profile, end), root), 0.999)
            )
            if found < score and root < cut - _SETTLED:
                return end.value  # a bound, which the test does not reject
            short, long = (root, long) if found < score else (short, root)
            cut = root + score - found
            if not short <= cut <= long:
                cut = (short + long) / 2
            if abs(cut - root) < _SETTLED:
                break
        else:
            warn("The calibration of a limit did not settle. Use more replicates.")
        end = self._at_cut(profile, sign, cut)
        if not end.settled:
            warn("The search for a profile limit did not settle; the interval may be too short.")
        return end.value

    def _at_cut(self, profile: Profile, sign: int, cut: float) -> Limit:
        # A biased estimate at a low level can put both limits on one side of it.
        return profile.limit(sign if cut >= 0 else -sign, max(cut**2 / 2, 1e-3))


def tail_share(simulated: Sequence[float] | np.ndarray, observed: float) -> float:
    """The Monte Carlo p-value of a statistic that is large under the alternative."""
    margin = _TIE * (1 + abs(observed)) if math.isfinite(observed) else 0.0
    return (1 + int(np.sum(np.asarray(simulated) >= observed - margin))) / (1 + len(simulated))
