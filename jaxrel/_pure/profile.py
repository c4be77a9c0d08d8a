"""Profile likelihood intervals: the extremes of a target over the confidence region.

This is the only routine for them. Given NumPy arrays it runs on the host, for `Fit.interval`. Given
JAX arrays it is traced into one program, for `pure.interval` and for studies.

The log-barrier method moves from a starting point, a *seed*, to the edge of the confidence region.
The region may have several parts, so the seeds include the other local maxima. A limit that is
found so is still local, so a global search with the target held there looks for a part that reaches
further.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import Matrix, Numbers, Real, Vector, namespace
from .._core.coordinates import Coordinates
from .._core.numerics import select, while_loop
from .._core.points import Box, Point
from .._optimiser import barrier, multistart, newton
from .._optimiser.screening import Screened, promise
from .._optimiser.start_grid import StartGrid
from .change_points import segment_around
from .setup import Setup

Evaluator = Callable[[Vector], Point]

# Caps on the work for one confidence limit.
_MOST_RESTARTS = 5  # from a further part of the region
_MOST_MAXIMA = 8  # other local maxima to try, for each swept parameter
_MOST_SEGMENTS = 4  # of a change point
# A penalty this many standard errors wide holds a target well, and still lets Newton's method move.
_PENALTY_WIDTH = 0.2
# The early stages would pull a point that is barely inside back to the part that it had left.
_STAGE_NEAR_THE_EDGE = 2
# Both are in log-likelihood, above the threshold.
_WELL_INSIDE = 0.003  # a seed lies at least this far inside, as the barrier is infinite at the edge
_AT_THE_EDGE = 0.02  # a point this near the threshold counts as on the edge


class Linked(eqx.Module):
    """One element of a target, or its logarithm, as a function of the solver's coordinates."""

    function: Callable[[Numbers], Numbers] = eqx.field(static=True)
    coordinates: Coordinates
    element: Numbers
    logged: Numbers

    def __call__(self, x: Vector) -> Array:
        value = self.function(self.coordinates.natural(x)).ravel()[self.element]
        return jnp.where(self.logged, jnp.log(jnp.where(self.logged, value, 1.0)), value)


def every_parameter(values: Numbers) -> Numbers:
    """The function of a `Linked` parameter, so that all parameters share one compilation."""
    return values


class Tether(eqx.Module):
    """A quadratic penalty that holds a target near a value, as no parameter can be held for it."""

    linked: Linked
    centre: Numbers
    stiffness: Numbers

    def __call__(self, x: Vector) -> Array:
        return self.of(self.linked(x))

    def of(self, value: Numbers) -> Array:
        return self.stiffness * (value - self.centre) ** 2 / 2


class Limit(NamedTuple):
    """One end of a profile likelihood interval."""

    value: Any  # a float on the host
    x: Numbers  # the likeliest point with that value, or the last on the way to an infinite one
    drop: Real  # of the log-likelihood there
    settled: Numbers | bool


class Edge(NamedTuple):
    """Where the log-likelihood has fallen to a threshold, on one side of a target's estimate."""

    pull: Real  # the side, over the target's spread
    threshold: Real
    centre: Real
    first_stage: Numbers
    wanted: Numbers


class Seeds(NamedTuple):
    """Starting points for the barrier method, and which of them are still to be tried."""

    points: Matrix
    pending: Numbers
    log_likelihoods: Numbers | None = None  # for the segments of a change point


class _Round(NamedTuple):
    best: Limit
    seeds: Seeds
    number: Numbers


class AbstractProfile(abc.ABC):
    """The profile likelihood of one element of a target. A subclass evaluates the functions.

    Under `vmap` a loop runs until all data sets are done, so each is told whether it is `wanted`.
    """

    def __init__(
        self, setup: Setup, optimum: Point, covariance: Matrix, linked: Linked, is_small: bool
    ) -> None:
        self.setup = setup
        self.optimum = optimum
        self.linked = linked
        self.xp = namespace(optimum.x)
        # An element of a tied array has no coordinate of its own to hold.
        self.is_parameter = linked.function is every_parameter and not setup.layout.has_ties
        self.covariance = covariance
        self.centre = self.at(optimum.x)
        self.spread = barrier.spread(self.centre, covariance, setup.coordinates.box.free)
        # With one bounded parameter the region seldom has a further part, so the global search is
        # run only where it is cheap.
        self.may_be_local = setup.swept > (0 if self.is_parameter and is_small else 1)
        self.may_be_local &= not setup.change_points

    @abc.abstractmethod
    def at(self, x: Vector) -> Point:
        """The linked target, with its derivatives."""

    @abc.abstractmethod
    def likelihood(self, x: Vector) -> Point:
        """The log-likelihood, with its derivatives."""

    @abc.abstractmethod
    def maximum_under(self, coordinates: Coordinates, grid: StartGrid, wanted: Numbers) -> Point:
        """The global maximum in coordinates that hold one more parameter."""

    def to_edge(self, seed: Vector, edge: Edge) -> tuple[Numbers, Numbers, Numbers]:
        """Run the barrier method from a seed. The results are those of `search_to_edge`."""
        return search_to_edge(self.likelihood, self.at, smooth_box(self.setup, seed), seed, edge)

    def tether(self, linked_value: Real) -> Tether:
        """Return the penalty that holds the target near a value on its linked scale."""
        stiffness = (_PENALTY_WIDTH * self.spread) ** -2
        return Tether(self.linked, self.xp.asarray(linked_value), self.xp.asarray(stiffness))

    def extreme(self, sign: Real, threshold: Real, seeds: Seeds) -> Limit:
        """The least or the greatest value of the target whose profile reaches the threshold."""
        xp, box = self.xp, self.setup.coordinates.box
        if self.setup.change_points:
            seeds = self._farthest(seeds, sign, threshold)
        # Each round may propose two more seeds, which get the last two places.
        count = len(seeds.pending)
        places = xp.arange(count + 2)

        def reach(limit: Limit) -> Numbers:
            return xp.where(xp.isnan(limit.value), -np.inf, sign * limit.value)

        def from_next_seed(state: _Round) -> _Round:
            points, pending, _ = state.seeds
            place = xp.argmax(pending)
            stage = xp.where(place == count + 1, _STAGE_NEAR_THE_EDGE, 0)
            found = self._from(points[place], sign, threshold, stage, xp.asarray(pending.any()))
            best = select(reach(found) > reach(state.best), found, state.best)
            return _Round(best, Seeds(points, pending & (places != place)), state.number)

        def one_round(state: _Round) -> _Round:
            best = while_loop(xp, lambda s: s.seeds.pending.any(), from_next_seed, state).best
            gained = state.seeds.pending.any() & (reach(best) > reach(state.best))
            across, higher = self.optimum.x, self.optimum.x
            try_across = try_higher = xp.asarray(False)
            if not (self.is_parameter or self.setup.change_points):
                # Near a turning point of the target, the far side of the maximum may reach further.
                across = xp.clip(
                    self.optimum.x - 0.5 * (best.x - self.optimum.x), box.lower, box.upper
                )
                try_across = (state.number == 0) & (
                    sign * (self.at(across).value - self.centre.value) > 0
                )
            if self.may_be_local:
                # Where a bound stopped the target before the likelihood did, nothing lies beyond.
                at_edge = best.drop > self.optimum.value - threshold - _AT_THE_EDGE
                wanted = gained & at_edge & xp.isfinite(best.value)
                wanted &= state.number < _MOST_RESTARTS
                if xp is jnp or wanted:
                    higher, log_likelihood = self._likeliest_at(best, wanted)
                    try_higher = wanted & (log_likelihood > threshold + _WELL_INSIDE)
            points = xp.vstack([seeds.points, across, higher])
            pending = (try_across & (places == count)) | (try_higher & (places == count + 1))
            return _Round(best, Seeds(points, pending), state.number + 1)

        unknown = xp.asarray(np.nan)
        first = _Round(
            Limit(unknown, self.optimum.x, unknown, xp.asarray(False)),
            Seeds(
                xp.vstack([seeds.points, self.optimum.x, self.optimum.x]),
                xp.pad(seeds.pending, (0, 2)),
            ),
            xp.asarray(0),
        )
        best = while_loop(xp, lambda state: state.seeds.pending.any(), one_round, first).best
        return best._replace(value=xp.where(self.linked.logged, xp.exp(best.value), best.value))

    def _farthest(self, seeds: Seeds, sign: Real, threshold: Real) -> Seeds:
        """Choose the few segments of a change point whose Wald interval reaches farthest."""
        xp = self.xp
        log_likelihoods = xp.asarray(seeds.log_likelihoods)
        places = xp.arange(len(seeds.pending))

        def next_one(state: tuple[Numbers, Numbers]) -> tuple[Numbers, Numbers]:
            waiting, reach = state
            place = xp.argmax(waiting)
            _, value, slope, _ = self.at(seeds.points[place])
            room = (
                2 * (log_likelihoods[place] - threshold) * xp.abs(slope @ self.covariance @ slope)
            )
            reach = xp.where(places == place, sign * value + xp.sqrt(room), reach)
            return waiting & (places != place), reach

        first = seeds.pending, xp.full(len(places), -np.inf)
        _, reach = while_loop(xp, lambda state: state[0].any(), next_one, first)
        chosen = xp.argsort(-xp.nan_to_num(reach, nan=-np.inf))[:_MOST_SEGMENTS]
        return Seeds(seeds.points[chosen], seeds.pending[chosen])

    def _from(
        self, seed: Vector, sign: Real, threshold: Real, first_stage: Numbers, wanted: Numbers
    ) -> Limit:
        """The limit, on the linked scale, that the barrier method reaches from one seed."""
        xp, centre = self.xp, self.centre.value
        edge = Edge(sign / self.spread, threshold, centre, first_stage, wanted)
        x, barrier_value, decrement = self.to_edge(seed, edge)
        weight = edge.pull / barrier.STAGES[-1, 0]
        reached = self.at(x).value
        slack = xp.exp(barrier_value - weight * (reached - centre))
        end = barrier.limit(reached, slack, weight, centre, self.linked.logged)
        return Limit(
            value=xp.where(barrier_value > -np.inf, end, np.nan),
            x=x,
            drop=self.optimum.value - threshold - slack,
            settled=xp.isinf(end) | (decrement < 1),
        )

    def _likeliest_at(self, end: Limit, wanted: Numbers) -> tuple[Vector, Real]:
        """Return the global maximum with the target held at a limit, and its log-likelihood."""
        coordinates, grid = self.setup.coordinates, self.setup.grid
        if self.is_parameter:
            held, own_grid = _holding(coordinates, grid, self.linked.element, end.x)
            best = self.maximum_under(held, own_grid, wanted)
            return coordinates.internal(held.exact(best.x)), best.value
        tether = self.tether(end.value)

        def tethered(x: Vector) -> Point:
            _, value, slope, bend = self.at(x)
            pull = tether.stiffness * (value - tether.centre)
            curve = pull * bend + tether.stiffness * self.xp.outer(slope, slope)
            return self.likelihood(x).less(Point(x, tether.of(value), pull * slope, curve))

        best = multistart.search(tethered, grid, coordinates.box, self.xp, wanted).best
        return best.x, best.value - tether.of(self.at(best.x).value)


def smooth_box(setup: Setup, x: Vector) -> Box:
    """The box around x in which the likelihood is smooth."""
    if setup.breaks is None:
        return setup.coordinates.box
    return segment_around(setup.coordinates, setup.breaks, x)


def _holding(
    coordinates: Coordinates, grid: StartGrid, index: Numbers, x: Vector
) -> tuple[Coordinates, StartGrid]:
    """The search with one more parameter held where it is at x. That point is its second start."""
    xp, box = namespace(x), coordinates.box
    own = xp.arange(x.size) == index
    ascents = xp.arange(len(grid.node))
    held = coordinates._replace(held=coordinates.exact(x), box=box._replace(free=box.free & ~own))
    # Points of the lattice that differ only in the held parameter are now one point.
    repeats = xp.any((grid.neighbours[..., 0] != ascents[:, None]) & own, axis=1)
    return held, grid._replace(
        starts=xp.where((ascents == 1)[:, None], x, grid.starts),
        active=(grid.active | (ascents == 1)) & ~xp.any(grid.sweeps & own, axis=1) & ~repeats,
        polishable=grid.polishable | (ascents == 0),
    )


def search_to_edge(
    likelihood: Evaluator, target: Evaluator, box: Box, seed: Vector, edge: Edge
) -> tuple[Numbers, Numbers, Numbers]:
    """Run the barrier's stages. Return the last point, its barrier value and Newton decrement."""
    xp = namespace(seed)

    def run_stage(state: tuple[Numbers, ...]) -> tuple[Numbers, ...]:
        stage, x, _, _ = state
        shortfall, tolerance = xp.asarray(barrier.STAGES)[stage]

        def combined(x: Vector) -> Point:
            weight = edge.pull / shortfall
            return barrier.combine(likelihood(x), target(x), edge.threshold, weight, edge.centre)

        end = newton.local_search(combined, x, box, tolerance, barrier.STEPS, goes_on(state))
        return stage + 1, end.point.x, end.point.value, end.decrement

    def goes_on(state: tuple[Numbers, ...]) -> Numbers:
        stage, _, barrier_value, _ = state
        return edge.wanted & (stage < len(barrier.STAGES)) & (barrier_value > -np.inf)

    first: tuple[Numbers, ...] = edge.first_stage, seed, xp.zeros(()), xp.zeros(())
    _, x, barrier_value, decrement = while_loop(xp, goes_on, run_stage, first)
    return x, barrier_value, decrement


def seeds_in_region(
    setup: Setup,
    likelihood: Evaluator,
    optimum: Point,
    screened: Screened,
    polished: Numbers,
    threshold: Real,
    wanted: Numbers | bool = True,
) -> Seeds:
    """A point in each known part of the region where the log-likelihood is above a threshold."""
    xp = namespace(optimum.x)
    if setup.change_points:
        log_likelihoods = xp.append(optimum.value, screened.value)
        inside = (log_likelihoods > threshold + _WELL_INSIDE / 10) & wanted
        return Seeds(xp.vstack([optimum.x, screened.x]), inside, log_likelihoods)
    points = barrier.outer_seeds(optimum.x, screened, threshold)
    pending = xp.ones(len(points), bool)
    if setup.swept or setup.layout.has_user_code or setup.layout.needs_many_starts:
        hopeful = promising(setup, optimum, screened, polished, threshold) & wanted
        maxima = _lower_maxima(
            likelihood, setup.coordinates.box, optimum, screened.x, hopeful, threshold
        )
        points, pending = xp.vstack([points, maxima.points]), xp.append(pending, maxima.pending)
    same = xp.all(points[:, None] == points, axis=-1) & pending
    return Seeds(points, pending & ~xp.tril(same, -1).any(axis=1) & wanted)


def promising(
    setup: Setup, optimum: Point, screened: Screened, polished: Numbers, threshold: Real
) -> Numbers:
    """Which screened points may lead to a local maximum above a threshold, but not the highest."""
    xp = namespace(optimum.x)
    hopeful = promise(setup.grid, screened) > threshold
    hopeful &= ~(polished > optimum.value - 1e-6) & ~(polished < threshold)
    # Points of one log-likelihood are taken to lead to one maximum.
    log_likelihoods = xp.round(xp.fmax(polished, screened.value), 3)
    hopeful &= ~xp.tril((log_likelihoods[:, None] == log_likelihoods) & hopeful, -1).any(axis=1)
    higher = xp.sum((log_likelihoods > log_likelihoods[:, None]) & hopeful, axis=1)
    return hopeful & (higher < _MOST_MAXIMA * max(setup.swept, 1))


def _lower_maxima(
    likelihood: Evaluator,
    box: Box,
    optimum: Point,
    starts: Matrix,
    hopeful: Numbers,
    threshold: Real,
) -> Seeds:
    """The other local maxima above a threshold. The search had no need to reach them all."""
    xp = namespace(optimum.x)
    places = xp.arange(len(starts))

    def from_next(state: tuple[Numbers, ...]) -> tuple[Numbers, ...]:
        waiting, points, log_likelihoods = state
        place = xp.argmax(waiting)
        top = newton.local_search(
            likelihood, starts[place], box, 1e5 * newton.TIGHT, 60, xp.any(waiting)
        )
        log_likelihood = top.point.value
        is_new = ~xp.any(xp.abs(log_likelihoods - log_likelihood) < 1e-4)
        here = (places == place) & is_new & (log_likelihood > threshold + _WELL_INSIDE)
        here &= log_likelihood < optimum.value - 1e-6
        points = xp.where(here[:, None], top.point.x, points)
        return waiting & (places != place), points, xp.where(here, log_likelihood, log_likelihoods)

    first: tuple[Numbers, ...] = hopeful, starts, xp.full(len(starts), np.nan)
    _, points, log_likelihoods = while_loop(xp, lambda state: state[0].any(), from_next, first)
    return Seeds(points, ~xp.isnan(log_likelihoods))
