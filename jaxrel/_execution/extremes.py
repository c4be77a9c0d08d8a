"""Profile limits from the host: the extremes of a target where the likelihood is high enough."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array

from .._core.arrays import Matrix, Numbers, Real, Vector
from .._core.backend import on_cpu
from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.points import Point
from .._core.programs import Program
from .._core.scales import Scale
from .._derivatives.likelihood import differentiate, evaluate
from .._optimiser import barrier
from .._optimiser.multistart import promise
from .._optimiser.newton import TIGHT
from .._pure.limits import Edge, climb_to_edge
from .._pure.targets import TargetFunction
from .flattening import flatten
from .objective import Part
from .problem import Problem
from .searching import run_climb, run_search

_MOST_RESTARTS, _MOST_PEAKS = 5, 8
# A penalty this many standard errors wide holds a target well, and still lets Newton's method move.
_PENALTY_WIDTH = 0.2
# The early stages would pull a point that is barely inside back to the part that it had left.
_NEAR_THE_EDGE = barrier.STAGES[2:]


class Linked(eqx.Module):
    """One element of a target, on a scale, as a function of the solver's coordinates."""

    function: Callable[[Numbers], Numbers] = eqx.field(static=True)
    scale: Scale = eqx.field(static=True)
    coordinates: Coordinates
    element: Numbers

    def __call__(self, x: Vector) -> Array:
        return self.scale.forward(self.function(self.coordinates.natural(x)).ravel()[self.element])


class Penalty(eqx.Module):
    """What holds a target near a value when no parameter can be held in its place."""

    linked: Linked
    centre: Numbers
    stiffness: Numbers

    def __call__(self, x: Vector) -> Array:
        return self.of(self.linked(x))

    def of(self, value: Numbers) -> Array:
        return self.stiffness * (value - self.centre) ** 2 / 2


class Limit(NamedTuple):
    value: float  # on the target's own scale
    x: np.ndarray  # the likeliest point with that value, or the last on the way to an infinite one
    drop: float  # of the log-likelihood there
    settled: bool


class Profile:
    """The profile likelihood of one element of a target."""

    def __init__(
        self,
        problem: Problem,
        peak: Point,
        covariance: Matrix,
        function: TargetFunction,
        element: int,
        scale: Scale,
    ) -> None:
        self.problem, self.peak, self.scale = problem, peak, scale
        self.function, self.element, self.name = function, element, None
        source: Callable[[Numbers], Numbers] = function
        if isinstance(function.target, str):
            # All parameters share one compilation.
            source, element = _every_parameter, problem.layout.indices(function.target)[element]
            self.name = problem.layout.names[element]
        self.linked = Linked(source, scale, problem.coordinates, np.asarray(element))
        run, arrays = Program(_differentiated).prepare(peak.x, self.linked)
        self._run = lambda x: np.asarray(run(x, *arrays[1:]))
        self.centre = self.at(peak.x)
        self.spread = barrier.spread(self.centre, covariance, problem.coordinates.box.free)

    def at(self, x: Vector) -> Point:
        found, size = self._run(np.asarray(x)), x.size
        return Point(x, found[0], found[1 : size + 1], found[size + 1 :].reshape(size, size))

    def penalty(self, linked_value: float) -> Penalty:
        stiffness = (_PENALTY_WIDTH * self.spread) ** -2
        return Penalty(self.linked, np.asarray(linked_value), np.asarray(stiffness))

    def limit(self, sign: int, drop: float) -> Limit:
        """The least or the greatest value whose profile is within `drop` of the peak."""
        threshold, search = self.peak.value - drop, self.problem.search
        seeds = [*barrier.outer_seeds(self.peak.x, search.screened, threshold)]
        seeds += other_peaks(self.problem, threshold)
        with np.errstate(all="ignore"):
            ends = [self._from(seed, sign, threshold) for seed in np.unique(seeds, axis=0)]
            best = max(ends, key=lambda end: np.nan_to_num(sign * end.value, nan=-np.inf))
            # Near a turning point of the target, the far side of the peak may reach further.
            box = self.problem.coordinates.box
            across = np.clip(self.peak.x - 0.5 * (best.x - self.peak.x), box.lower, box.upper)
            if self.name is None and sign * (self.at(across).value - self.centre.value) > 0:
                other = self._from(across, sign, threshold)
                best = other if sign * (other.value - best.value) > 0 else best
            # A limit is local. With several bounded parameters, another part of the region often
            # reaches further, which a global search at the limit finds.
            for _ in range(_MOST_RESTARTS if self._may_be_local else 0):
                seed = self._higher_at(best, threshold) if np.isfinite(best.value) else None
                further = (
                    None if seed is None else self._from(seed, sign, threshold, _NEAR_THE_EDGE)
                )
                if further is None or not sign * (further.value - best.value) > 0:
                    break
                best = further
            return best._replace(value=float(self.scale.backward(best.value)))

    @property
    def _may_be_local(self) -> bool:
        problem = self.problem
        cheap = self.name is not None and problem.records.small_shape is not None
        return problem.setup.swept > (0 if cheap else 1)

    def _from(
        self, x: np.ndarray, sign: int, threshold: Numbers, stages: np.ndarray = barrier.STAGES
    ) -> Limit:
        problem, centre = self.problem, self.centre.value
        edge = Edge(*map(np.asarray, (sign / self.spread, threshold, centre, stages)))
        if on_cpu():
            x, reached, decrement = self._climb_by_steps(x, edge)
        else:  # there each step from the host would cost a round trip
            parts = tuple(problem.objective.parts)
            found = Program(_climb_whole)(problem.layout, self.linked, parts, x, edge)
            x, reached, decrement = map(np.asarray, jax.device_get(found))
        if reached == -np.inf:
            return Limit(np.nan, x, np.nan, False)
        height, weight = problem.point(x).value, edge.pull / barrier.STAGES[-1, 0]
        end = float(barrier.limit(self.at(x).value, height - threshold, weight, centre, self.scale))
        return Limit(end, x, float(self.peak.value - height), bool(np.isinf(end) or decrement < 1))

    def _climb_by_steps(self, x: np.ndarray, edge: Edge) -> tuple[np.ndarray, Numbers, Numbers]:
        """`climb_to_edge`, with nothing more to compile."""
        for shortfall, tolerance in edge.stages:

            def combined(x: Vector, weight: Real = edge.pull / shortfall) -> Point:
                both = self.problem.point(x := np.asarray(x)), self.at(x)
                return barrier.combine(*both, edge.threshold, weight, edge.centre)

            climb = run_climb(combined, x, self.problem.coordinates.box, tolerance, barrier.STEPS)
            if climb.point.value == -np.inf:
                break
            x = np.asarray(climb.point.x)
        return x, climb.point.value, climb.decrement

    def _higher_at(self, end: Limit, threshold: Numbers) -> np.ndarray | None:
        """A point well inside the region at which the target has the value of a limit."""
        problem, coordinates = self.problem, self.problem.coordinates
        if end.drop < self.peak.value - threshold - 0.02:
            return None  # a bound stopped the target before the likelihood did
        if self.name is not None:
            index, near = problem.layout.index(self.name), coordinates.exact(end.x)
            found = problem.holding({self.name: float(near[index])}, problem.layout.build(near))
            x, height = coordinates.internal(found.values), found.log_likelihood
        else:
            penalty = self.penalty(end.value)

            def held(x: Vector) -> Point:
                _, value, slope, bend = self.at(x := np.asarray(x))
                pull = penalty.stiffness * (value - penalty.centre)
                curve = pull * bend + penalty.stiffness * np.outer(slope, slope)
                return problem.point(x).less(Point(x, penalty.of(value), pull * slope, curve))

            best = run_search(held, problem.setup.grid, coordinates.box).best
            x, height = best.x, best.value - penalty.of(self.at(best.x).value)
        return np.asarray(x) if height > threshold + 0.003 else None


def other_peaks(problem: Problem, threshold: Numbers) -> list[np.ndarray]:
    """The lower peaks that reach above a threshold. The search had no need to climb them all."""
    search, peaks = problem.search, dict[float, np.ndarray]()
    for x in promising_points(problem, threshold):
        top = run_climb(problem.point, x, problem.coordinates.box, 1e5 * TIGHT, 60).point
        if threshold + 0.003 < top.value < search.best.value - 1e-6:
            peaks[round(float(top.value), 4)] = np.asarray(top.x)
    return list(peaks.values())


def promising_points(problem: Problem, threshold: Numbers) -> list[np.ndarray]:
    """Screened points that may lead to a peak above a threshold, other than the highest."""
    search = problem.search
    with np.errstate(all="ignore"):
        hopeful = promise(problem.setup.grid, search.screened) > threshold
    hopeful &= ~(search.polished > search.best.value - 1e-6) & ~(search.polished < threshold)
    heights = np.round(np.fmax(search.polished, search.screened.value), 3)[hopeful]
    distinct = np.unique(-heights, return_index=True)[1][
        : _MOST_PEAKS * max(problem.setup.swept, 1)
    ]
    return list(np.asarray(search.screened.x)[hopeful][distinct])


def _climb_whole(
    layout: Layout, linked: Linked, parts: tuple[Part, ...], seed: Array, edge: Edge
) -> tuple[Numbers, Numbers, Numbers]:
    coordinates = linked.coordinates
    return climb_to_edge(
        lambda x: evaluate(layout, coordinates, x, parts),
        linked.__call__,
        coordinates.box,
        seed,
        edge,
    )


def _every_parameter(values: Numbers) -> Numbers:
    return values


def _differentiated(x: Array, linked: Linked) -> Numbers:
    return flatten(differentiate(linked.__call__, x, forward=True)[1:])
