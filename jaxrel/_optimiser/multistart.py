"""A multistart search for the global maximum, as a state machine around the Newton step.

An *ascent* is one local search. The search has two phases:

1. Screening. A rough ascent runs from each start. Then each bounded parameter is *swept*: it is
   held at a sequence of values, its *nodes*, while the others are maximised. That gives the profile
   log-likelihood and its slope at every node.
2. Polishing. Each screened point next to which a local maximum may lie is refined to full
   precision, with all parameters free. The highest local maximum wins.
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
from .newton import RUNNING, TIGHT, LocalSearch

# Where an ascent starts: at its own start, at the best screened point, or where the last one ended.
OWN_START, BEST_SO_FAR, PREVIOUS_ASCENT = range(3)

# The most Newton steps in an ascent. Screening needs only a rough value.
_SCREENING_STEPS = 30
_POLISH_STEPS = 200
_SPIKE_BEYOND = 9.0  # on the log scale, so about 8,000 times a parameter's start


class StartGrid(NamedTuple):
    """The plan of a search. Every field but `spiky` has one entry for each ascent."""

    starts: Numbers  # also the fallback where a borrowed start has no likelihood
    source: Numbers  # OWN_START, BEST_SO_FAR or PREVIOUS_ASCENT
    holds: Numbers  # which coordinates stay fixed during screening
    sweeps: Numbers  # the coordinate that the ascent's node is on, one-hot; none for a start
    node: Numbers  # the value at which that coordinate is held
    follows: Numbers  # whether the ascent before is the neighbouring node
    active: Numbers  # whether the ascent is run; the others are padding
    polishable: Numbers
    spiky: Numbers  # ties make the likelihood unbounded, so any proper maximum is preferred


class Screened(NamedTuple):
    """Where each screening ascent ended."""

    x: Numbers
    value: Numbers
    slope: Numbers  # of the profile log-likelihood, along the swept coordinate
    settled: Numbers  # whether the ascent converged to its rough tolerance


class Search(NamedTuple):
    """The state of a search. Once it is `finished`, `best` and `status` are its result."""

    local_search: LocalSearch  # the one in progress
    ascent: Numbers  # its position in the grid
    polishing: Numbers
    finished: Numbers
    screened: Screened
    polished: Numbers  # the value reached from each ascent; NaN until then
    best: Point
    status: Numbers
    score: Numbers  # of the best point, as `_score` gives it


def begin(grid: StartGrid, xp: ModuleType = jnp) -> Search:
    """Return the state before the first evaluation."""
    ascent = xp.argmax(grid.active)
    local_search = newton.begin(grid.starts[ascent], xp)
    zeros = xp.zeros(len(grid.node))
    no = xp.asarray(False)
    lowest = xp.asarray(-xp.inf)
    screened = Screened(grid.starts, value=zeros - xp.inf, slope=zeros, settled=zeros > 0)
    status = xp.asarray(float(Status.NOT_CONVERGED))
    return Search(
        local_search=local_search,
        ascent=ascent,
        polishing=no,
        finished=no,
        screened=screened,
        polished=zeros + xp.nan,
        best=local_search.point,
        status=status,
        score=lowest,
    )


def search(
    evaluate: Callable[[Numbers], Point],
    grid: StartGrid,
    box: Box,
    xp: ModuleType = jnp,
    wanted: Numbers | bool = True,
) -> Search:
    """Run the whole search, on the host if `xp` is NumPy, and otherwise as a traced loop.

    Under `vmap` a loop runs until all members are done, so a search that is not `wanted` takes no
    step.
    """

    def step(state: Search) -> Search:
        return advance(state, evaluate(state.local_search.trial), grid, box)

    return while_loop(xp, lambda state: ~state.finished & wanted, step, begin(grid, xp))


def advance(search: Search, seen: Point, grid: StartGrid, box: Box) -> Search:
    """Take in the evaluation at `search.local_search.trial`, and choose the next trial point."""
    xp = namespace(seen.value, search.local_search.trial)
    ascent, polishing = search.ascent, search.polishing
    ascents = xp.arange(len(grid.node))
    along = grid.sweeps[ascent]
    # Far below the best, a rough value is enough to rule a node out.
    deficit = xp.max(search.screened.value) - xp.fmax(seen.value, search.local_search.point.value)
    rough = 0.1 + 0.1 * xp.where(xp.isfinite(deficit) & (deficit > 0), deficit, 0.0)
    tolerance = xp.where(polishing, TIGHT, rough)
    waiting = grid.active & (ascents > ascent) & ~polishing
    upcoming = xp.argmax(waiting)
    local_search, step, response = newton.advance(
        search.local_search,
        seen,
        box._replace(free=box.free & (polishing | ~grid.holds[ascent])),
        tolerance,
        xp.where(polishing, _POLISH_STEPS, _SCREENING_STEPS),
        xp.where(grid.holds[upcoming] & grid.holds[ascent], grid.starts[upcoming] - seen.x, 0.0),
    )
    point = local_search.point
    retry = (point.value == -xp.inf) & xp.any(point.x != grid.starts[ascent]) & ~polishing
    ended = (local_search.status != RUNNING) & ~retry

    if xp is np and not (ended or retry):
        return search._replace(local_search=local_search)  # what follows would change nothing

    # Record the ascent's end, improved by its last Newton step if that is short.
    settled = (local_search.decrement < tolerance) & (point.value > -xp.inf)
    step = xp.where(settled & (xp.max(xp.abs(step)) < 1), step, 0.0)
    slopes = point.gradient + xp.sum(xp.where(step != 0, point.hessian * step, 0.0), axis=1)
    report = Screened(
        xp.clip(point.x + step, box.lower, box.upper),
        point.value + xp.sum(xp.where(step != 0, point.gradient * step, 0.0)) / 2,
        xp.sum(xp.where(along, slopes, 0.0)),
        settled,
    )
    here = (ascents == ascent) & ended
    screened_x = xp.where((here & ~polishing)[:, None], report.x, search.screened.x)
    screened_value, screened_slope, screened_settled = select(
        here & ~polishing,
        (report.value, report.slope, report.settled),
        (search.screened.value, search.screened.slope, search.screened.settled),
    )
    screened = Screened(screened_x, screened_value, screened_slope, screened_settled)
    polished = xp.where(here & polishing, point.value, search.polished)
    score = _score(local_search, grid, box)
    best, status, score = select(
        ended & polishing & (score > search.score),
        (point, local_search.status, score),
        (search.best, search.status, search.score),
    )

    # Go on with the next point to screen, or else polish the highest that could still win.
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
        local_search=select(ended | retry, fresh, local_search),
        ascent=xp.where(ended, following, ascent),
        polishing=xp.where(ended, ~screening, polishing),
        finished=ended & ~screening & ~xp.any(worthwhile),
        screened=screened,
        polished=polished,
        best=best,
        status=status,
        score=score,
    )


def _score(local_search: LocalSearch, grid: StartGrid, box: Box) -> Numbers:
    """Rank the end of an ascent by its log-likelihood.

    A tie goes to a proper maximum, and then to the simpler model that lies on a bound.
    """
    xp = namespace(local_search.point.x)
    proper = local_search.status <= Status.ON_BOUND.value
    x, slope = local_search.point.x, local_search.point.gradient
    # Still rising this far out, the likelihood is unbounded: a spike, which is no estimate.
    spike = xp.any(box.open_ended() & (x > _SPIKE_BEYOND) & (xp.abs(slope) > 0.1))
    penalty = xp.where(proper, 0.0, xp.where(grid.spiky | spike, 1e12, 1e-8))
    return (
        local_search.point.value - penalty + 1e-7 * (local_search.status == Status.ON_BOUND.value)
    )


def _screening_start(
    grid: StartGrid,
    screened: Screened,
    ascent: Numbers,
    last: Screened,
    response: Numbers,
    box: Box,
) -> Numbers:
    """Return the start of a screening ascent: a warm start where one is usable, or else its own."""
    xp = namespace(response)
    own, source = grid.starts[ascent], grid.source[ascent]
    # Predictor-corrector continuation: the optimum moves with the coordinates that are held.
    predicted = last.x + xp.clip(xp.nan_to_num(response), -0.7, 0.7)
    trusted = xp.where(screened.settled, screened.value, -xp.inf)
    borrowed = xp.where(source == PREVIOUS_ASCENT, predicted, screened.x[xp.argmax(trusted)])
    usable = xp.where(source == PREVIOUS_ASCENT, last.settled, source == BEST_SO_FAR)
    return xp.where(usable & ~grid.holds[ascent], xp.clip(borrowed, box.lower, box.upper), own)


def promise(grid: StartGrid, screened: Screened) -> Numbers:
    """Return an optimistic value of the local maximum next to each screened point.

    A node faces a maximum if its slope points to a neighbour that is no higher, or out of the
    sweep. The others get -inf, and are not polished.
    """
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
    # Derivatives can be singular on a bound, so the local search starts from the next node too.
    for_the_bound = faced(is_end) & (faced(rises_onward) != rises_onward)
    faces_maximum = ~has_neighbour | (faced(screened.value) <= screened.value) | for_the_bound
    rise = xp.abs(xp.nan_to_num(screened.slope) * (faced(grid.node) - grid.node))
    margin = xp.where(screened.settled & xp.any(grid.sweeps, axis=1), 0.2, 3.0)
    optimistic = screened.value + xp.where(has_neighbour, 2 * rise, 0.0) + margin
    return xp.where(faces_maximum & grid.active & grid.polishable, optimistic, -xp.inf)
