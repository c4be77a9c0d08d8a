"""The search for the global maximum, as a state machine around the Newton step.

Scouts climb roughly: from each start, and then along each bounded parameter, held at a sequence
of nodes. That gives the profile likelihood and its slope at every node. Each node that faces a
peak is then polished with all parameters free, and the highest summit wins.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._core.numerics import select
from . import newton
from .newton import RUNNING, TIGHT, Box, Climb, Point
from .results import Status

OWN_START, BEST_SO_FAR, PREVIOUS_LEG = range(3)

_SCOUT_STEPS, _POLISH_STEPS = 30, 200
_SPIKE_BEYOND = 9.0


class Route(NamedTuple):
    """The legs of a search. All but `spiky` have one entry a leg."""

    starts: Any  # also the fallback where a borrowed start has no likelihood
    source: Any
    holds: Any  # by leg and coordinate
    sweeps: Any  # the coordinate that the leg's node is on, one-hot; none for a start
    node: Any
    follows: Any  # whether the leg before is the neighbouring node
    active: Any
    polishable: Any
    spiky: Any  # ties make the likelihood unbounded, so any proper peak beats the highest point


class Scouted(NamedTuple):
    x: Any
    value: Any
    slope: Any
    settled: Any


class Search(NamedTuple):
    climb: Climb
    leg: Any
    polishing: Any
    finished: Any
    scouted: Scouted
    polished: Any  # the value reached from each leg; NaN until then
    best: Point
    status: Any
    score: Any


def begin(route: Route, xp: Any = jnp) -> Search:
    leg, legs = xp.argmax(route.active), len(route.node)
    climb = newton.begin(route.starts[leg], xp)
    zeros, no, lowest = xp.zeros(legs), xp.asarray(False), xp.asarray(-xp.inf)
    scouted = Scouted(route.starts, zeros - xp.inf, zeros, zeros > 0)
    status = xp.asarray(float(Status.NOT_CONVERGED))
    return Search(climb, leg, no, no, scouted, zeros + xp.nan, climb.point, status, lowest)


def advance(search: Search, seen: Point, route: Route, box: Box) -> Search:
    """Take in the evaluation at `search.climb.trial`."""
    leg, polishing = search.leg, search.polishing
    legs = jnp.arange(len(route.node))
    along = route.sweeps[leg]
    # Far below the best, a rough value is enough to rule a node out.
    deficit = jnp.max(search.scouted.value) - jnp.fmax(seen.value, search.climb.point.value)
    rough = 0.1 + 0.1 * jnp.where(jnp.isfinite(deficit) & (deficit > 0), deficit, 0.0)
    tolerance = jnp.where(polishing, TIGHT, rough)
    climb, step, response = newton.advance(
        search.climb,
        seen,
        box._replace(free=box.free & (polishing | ~route.holds[leg])),
        tolerance,
        jnp.where(polishing, _POLISH_STEPS, _SCOUT_STEPS),
        along.astype(float),
    )
    point = climb.point
    retry = (point.value == -jnp.inf) & jnp.any(point.x != route.starts[leg]) & ~polishing
    ended = (climb.status != RUNNING) & ~retry

    settled = (climb.decrement < tolerance) & (point.value > -jnp.inf)
    step = jnp.where(settled & (jnp.max(jnp.abs(step)) < 1), step, 0.0)
    slopes = point.gradient + jnp.sum(jnp.where(step != 0, point.hessian * step, 0.0), axis=1)
    report = Scouted(
        jnp.clip(point.x + step, box.lower, box.upper),
        point.value + jnp.sum(jnp.where(step != 0, point.gradient * step, 0.0)) / 2,
        jnp.sum(jnp.where(along, slopes, 0.0)),
        settled,
    )
    here = (legs == leg) & ended
    scouted = Scouted(
        jnp.where((here & ~polishing)[:, None], report.x, search.scouted.x),
        *select(here & ~polishing, report[1:], tuple(search.scouted[1:])),
    )
    polished = jnp.where(here & polishing, point.value, search.polished)
    score = _score(climb, route, box)
    best, status, score = select(
        ended & polishing & (score > search.score),
        (point, climb.status, score),
        (search.best, search.status, search.score),
    )

    waiting = route.active & (legs > leg) & ~polishing
    promise = jnp.where(jnp.isnan(polished), _promise(route, scouted), -jnp.inf)
    worthwhile = promise > score
    scouting = jnp.any(waiting)
    following = jnp.where(
        scouting, jnp.argmax(waiting), jnp.argmax(jnp.where(worthwhile, scouted.value, -jnp.inf))
    )
    start = jnp.where(
        scouting,
        _scouting_start(route, scouted, following, report, response, box),
        scouted.x[following],
    )
    fresh = newton.begin(jnp.where(retry, route.starts[leg], start))
    return Search(
        select(ended | retry, fresh, climb),
        jnp.where(ended, following, leg),
        jnp.where(ended, ~scouting, polishing),
        ended & ~scouting & ~jnp.any(worthwhile),
        scouted,
        polished,
        best,
        status,
        score,
    )


def _score(climb: Climb, route: Route, box: Box) -> Array:
    """The value, with ties settled for a proper peak, and then for the simpler one on a bound."""
    proper = climb.status <= Status.ON_BOUND.value
    x, slope = climb.point.x, climb.point.gradient
    # Still rising this far out, the likelihood is unbounded: a spike, which is no estimate.
    spike = jnp.any(box.open_ended() & (x > _SPIKE_BEYOND) & (jnp.abs(slope) > 0.1))
    penalty = jnp.where(proper, 0.0, jnp.where(route.spiky | spike, 1e12, 1e-8))
    return climb.point.value - penalty + 1e-7 * (climb.status == Status.ON_BOUND.value)


def _scouting_start(
    route: Route, scouted: Scouted, leg: Array, last: Scouted, response: Array, box: Box
) -> Array:
    own, source = route.starts[leg], route.source[leg]
    shift = jnp.sum(jnp.where(route.sweeps[leg], own - last.x, 0.0))
    predicted = last.x + jnp.clip(jnp.nan_to_num(response * shift), -0.7, 0.7)
    trusted = jnp.where(scouted.settled, scouted.value, -jnp.inf)
    borrowed = jnp.where(source == PREVIOUS_LEG, predicted, scouted.x[jnp.argmax(trusted)])
    usable = jnp.where(source == PREVIOUS_LEG, last.settled, source == BEST_SO_FAR)
    return jnp.where(usable & ~route.holds[leg], jnp.clip(borrowed, box.lower, box.upper), own)


def _promise(route: Route, scouted: Scouted) -> Array:
    """For each leg that faces a peak, an optimistic height of that peak; -inf for the others."""
    has_next = jnp.roll(route.follows, -1)
    is_end = ~(route.follows & has_next)
    onward = jnp.where(
        has_next, jnp.roll(route.node, -1) - route.node, route.node - jnp.roll(route.node, 1)
    )
    rises_onward = scouted.slope * onward > 0

    def faced(values: Array) -> Array:
        return jnp.where(rises_onward, jnp.roll(values, -1), jnp.roll(values, 1))

    has_neighbour = jnp.where(rises_onward, has_next, route.follows)
    # A climb cannot be trusted to leave a bound, so its neighbour climbs for it.
    for_the_bound = faced(is_end) & (faced(rises_onward) != rises_onward)
    faces_peak = ~has_neighbour | (faced(scouted.value) <= scouted.value) | for_the_bound
    rise = jnp.abs(jnp.nan_to_num(scouted.slope) * (faced(route.node) - route.node))
    margin = jnp.where(scouted.settled & jnp.any(route.sweeps, axis=1), 0.2, 3.0)
    height = scouted.value + jnp.where(has_neighbour, 2 * rise, 0.0) + margin
    return jnp.where(faces_peak & route.active & route.polishable, height, -jnp.inf)
