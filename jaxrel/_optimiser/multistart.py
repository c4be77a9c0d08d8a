"""The search for the global maximum, as a state machine around the Newton step.

Rough ascents screen each start, and then each bounded parameter, held at a sequence of nodes.
That gives the profile likelihood and its slope at every node. Each node that faces a peak is then
polished with all parameters free, and the highest peak wins.
"""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .._core.arrays import Numbers, namespace
from .._core.numerics import select, while_loop
from .._core.points import Box, Point
from .._core.results import Status
from . import newton
from .newton import RUNNING, TIGHT, Climb

OWN_START, BEST_SO_FAR, PREVIOUS_ASCENT = range(3)

_SCREENING_STEPS, _POLISH_STEPS = 30, 200
_SPIKE_BEYOND = 9.0


class StartGrid(NamedTuple):
    """The ascents of a search. All but `spiky` have one entry an ascent."""

    starts: Numbers  # also the fallback where a borrowed start has no likelihood
    source: Numbers
    holds: Numbers  # by ascent and coordinate
    sweeps: Numbers  # the coordinate that the ascent's node is on, one-hot; none for a start
    node: Numbers
    follows: Numbers  # whether the ascent before is the neighbouring node
    active: Numbers
    polishable: Numbers
    spiky: Numbers  # ties make the likelihood unbounded, so any proper peak beats the highest point


class Screened(NamedTuple):
    x: Numbers
    value: Numbers
    slope: Numbers
    settled: Numbers


class Search(NamedTuple):
    climb: Climb
    ascent: Numbers
    polishing: Numbers
    finished: Numbers
    screened: Screened
    polished: Numbers  # the value reached from each ascent; NaN until then
    best: Point
    status: Numbers
    score: Numbers


def begin(grid: StartGrid, xp: ModuleType = jnp) -> Search:
    ascent, ascents = xp.argmax(grid.active), len(grid.node)
    climb = newton.begin(grid.starts[ascent], xp)
    zeros, no, lowest = xp.zeros(ascents), xp.asarray(False), xp.asarray(-xp.inf)
    screened = Screened(grid.starts, zeros - xp.inf, zeros, zeros > 0)
    status = xp.asarray(float(Status.NOT_CONVERGED))
    return Search(climb, ascent, no, no, screened, zeros + xp.nan, climb.point, status, lowest)


def search(
    evaluate: Callable[[Numbers], Point],
    grid: StartGrid,
    box: Box,
    xp: ModuleType = jnp,
    wanted: Numbers | bool = True,
) -> Search:
    """The whole search: on the host with NumPy, or as a traced loop."""

    def step(state: Search) -> Search:
        return advance(state, evaluate(state.climb.trial), grid, box)

    return while_loop(xp, lambda state: ~state.finished & wanted, step, begin(grid, xp))


def advance(search: Search, seen: Point, grid: StartGrid, box: Box) -> Search:
    """Take in the evaluation at `search.climb.trial`."""
    xp = namespace(seen.value, search.climb.trial)
    ascent, polishing = search.ascent, search.polishing
    ascents = xp.arange(len(grid.node))
    along = grid.sweeps[ascent]
    # Far below the best, a rough value is enough to rule a node out.
    deficit = xp.max(search.screened.value) - xp.fmax(seen.value, search.climb.point.value)
    rough = 0.1 + 0.1 * xp.where(xp.isfinite(deficit) & (deficit > 0), deficit, 0.0)
    tolerance = xp.where(polishing, TIGHT, rough)
    waiting = grid.active & (ascents > ascent) & ~polishing
    upcoming = xp.argmax(waiting)
    climb, step, response = newton.advance(
        search.climb,
        seen,
        box._replace(free=box.free & (polishing | ~grid.holds[ascent])),
        tolerance,
        xp.where(polishing, _POLISH_STEPS, _SCREENING_STEPS),
        xp.where(grid.holds[upcoming] & grid.holds[ascent], grid.starts[upcoming] - seen.x, 0.0),
    )
    point = climb.point
    retry = (point.value == -xp.inf) & xp.any(point.x != grid.starts[ascent]) & ~polishing
    ended = (climb.status != RUNNING) & ~retry

    if xp is np and not (ended or retry):
        return search._replace(climb=climb)  # what follows would change nothing

    settled = (climb.decrement < tolerance) & (point.value > -xp.inf)
    step = xp.where(settled & (xp.max(xp.abs(step)) < 1), step, 0.0)
    slopes = point.gradient + xp.sum(xp.where(step != 0, point.hessian * step, 0.0), axis=1)
    report = Screened(
        xp.clip(point.x + step, box.lower, box.upper),
        point.value + xp.sum(xp.where(step != 0, point.gradient * step, 0.0)) / 2,
        xp.sum(xp.where(along, slopes, 0.0)),
        settled,
    )
    here = (ascents == ascent) & ended
    screened = Screened(
        xp.where((here & ~polishing)[:, None], report.x, search.screened.x),
        *select(here & ~polishing, report[1:], tuple(search.screened[1:])),
    )
    polished = xp.where(here & polishing, point.value, search.polished)
    score = _score(climb, grid, box)
    best, status, score = select(
        ended & polishing & (score > search.score),
        (point, climb.status, score),
        (search.best, search.status, search.score),
    )

    promised = xp.where(xp.isnan(polished), promise(grid, screened), -xp.inf)
    worthwhile = promised > score
    screening = xp.any(waiting)
    following = xp.where(
        screening, upcoming, xp.argmax(xp.where(worthwhile, screened.value, -xp.inf))
    )
    start = xp.where(
        screening,
        _screening_start(grid, screened, following, report, response, box),
        screened.x[following],
    )
    fresh = newton.begin(xp.where(retry, grid.starts[ascent], start), xp)
    return Search(
        select(ended | retry, fresh, climb),
        xp.where(ended, following, ascent),
        xp.where(ended, ~screening, polishing),
        ended & ~screening & ~xp.any(worthwhile),
        screened,
        polished,
        best,
        status,
        score,
    )


def _score(climb: Climb, grid: StartGrid, box: Box) -> Numbers:
    """The value, with ties settled for a proper peak, and then for the simpler one on a bound."""
    xp = namespace(climb.point.x)
    proper = climb.status <= Status.ON_BOUND.value
    x, slope = climb.point.x, climb.point.gradient
    # Still rising this far out, the likelihood is unbounded: a spike, which is no estimate.
    spike = xp.any(box.open_ended() & (x > _SPIKE_BEYOND) & (xp.abs(slope) > 0.1))
    penalty = xp.where(proper, 0.0, xp.where(grid.spiky | spike, 1e12, 1e-8))
    return climb.point.value - penalty + 1e-7 * (climb.status == Status.ON_BOUND.value)


def _screening_start(
    grid: StartGrid,
    screened: Screened,
    ascent: Numbers,
    last: Screened,
    response: Numbers,
    box: Box,
) -> Numbers:
    xp = namespace(response)
    own, source = grid.starts[ascent], grid.source[ascent]
    # Predictor-corrector continuation: the optimum moves with the coordinates that are held.
    predicted = last.x + xp.clip(xp.nan_to_num(response), -0.7, 0.7)
    trusted = xp.where(screened.settled, screened.value, -xp.inf)
    borrowed = xp.where(source == PREVIOUS_ASCENT, predicted, screened.x[xp.argmax(trusted)])
    usable = xp.where(source == PREVIOUS_ASCENT, last.settled, source == BEST_SO_FAR)
    return xp.where(usable & ~grid.holds[ascent], xp.clip(borrowed, box.lower, box.upper), own)


def promise(grid: StartGrid, screened: Screened) -> Numbers:
    """For each ascent that faces a peak, an optimistic height of that peak; -inf for the others."""
    xp = namespace(screened.value)
    has_next = xp.roll(grid.follows, -1)
    is_end = ~(grid.follows & has_next)
    onward = xp.where(
        has_next, xp.roll(grid.node, -1) - grid.node, grid.node - xp.roll(grid.node, 1)
    )
    rises_onward = screened.slope * onward > 0

    def faced(values: Numbers) -> Numbers:
        return xp.where(rises_onward, xp.roll(values, -1), xp.roll(values, 1))

    has_neighbour = xp.where(rises_onward, has_next, grid.follows)
    # A climb cannot be trusted to leave a bound, so its neighbour climbs for it.
    for_the_bound = faced(is_end) & (faced(rises_onward) != rises_onward)
    faces_peak = ~has_neighbour | (faced(screened.value) <= screened.value) | for_the_bound
    rise = xp.abs(xp.nan_to_num(screened.slope) * (faced(grid.node) - grid.node))
    margin = xp.where(screened.settled & xp.any(grid.sweeps, axis=1), 0.2, 3.0)
    height = screened.value + xp.where(has_neighbour, 2 * rise, 0.0) + margin
    return xp.where(faces_peak & grid.active & grid.polishable, height, -xp.inf)
