"""A multistart search for the global maximum, as a state machine around the Newton step.

An *ascent* is one local search. The search has two phases:

1. Screening. A rough ascent runs from each start, and from each point of a coarse lattice if there
   are several bounded parameters. Then each of those is *swept*: it is held at a sequence of
   values, its *nodes*, while the others are maximised. That gives the profile log-likelihood and
   its slope at every node.
2. Polishing. Each screened point next to which a local maximum may lie is refined to full
   precision, with all parameters free, unless it turns out to lead to the best so far. The highest
   local maximum wins.

The state's arrays may have one more axis at the end, with a *lane* for each of many data sets.
"""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._core.arrays import Numbers, namespace
from .._core.numerics import select, while_loop
from .._core.points import Box, Point
from .._core.results import Status
from . import newton
from .lanes import changed_where, of_lanes, recorded
from .newton import RUNNING, TIGHT, LocalSearch
from .screening import Screened, highest, promise, warm_start
from .start_grid import StartGrid

# The most Newton steps in an ascent. Screening needs only a rough value.
_SCREENING_STEPS = 30
_POLISH_STEPS = 200
# Screening stops at a Newton decrement of this much, plus a share of the distance below the best.
_ROUGH, _ROUGH_SHARE = 0.1, 0.1
_SPIKE_BEYOND = 9.0  # on the log scale, so about 8,000 times a parameter's start
_LAST_RESORT = 1e12  # taken off the score of a spike, so that any proper maximum beats it
# For `_leads_to`: the share of the way that may be left, and a distance in standard errors.
_CONTRACTION, _AGREES = 0.25, 0.1
# Finished lanes are dropped once they are this share of all. Repacking costs about one evaluation.
_FINISHED_SHARE = 0.25


class Search(NamedTuple):
    """The state of a search. Once it is `finished`, `best` and `status` are its result."""

    local_search: LocalSearch  # the one in progress
    ascent: Numbers  # its position in the grid
    polishing: Numbers
    finished: Numbers
    screened: Screened
    promised: Numbers  # what `promise` gives, once screening is over
    polished: Numbers  # the value reached from each ascent: NaN until then, -inf if nothing new
    best: Point
    status: Numbers
    score: Numbers  # of the best point, as `_score` gives it


def begin(grid: StartGrid, xp: ModuleType = jnp, lanes: tuple[int, ...] = ()) -> Search:
    """Return the state before the first evaluation. `lanes` is the shape of the last axis."""
    ascent = xp.argmax(grid.active) + xp.zeros(lanes, int)
    local_search = newton.begin(grid.starts[ascent].T, xp)
    zero, zeros = xp.zeros(lanes), xp.zeros((len(grid.node), *lanes))
    starts = grid.starts.reshape(*grid.starts.shape, *[1] * len(lanes)) + zero
    return Search(
        local_search=local_search,
        ascent=ascent,
        polishing=zero > 0,
        finished=zero > 0,
        screened=Screened(starts, zeros - xp.inf, xp.zeros_like(starts), settled=zeros > 0),
        promised=zeros - xp.inf,
        polished=zeros + xp.nan,
        best=local_search.point,
        status=zero + float(Status.NOT_CONVERGED),
        score=zero - xp.inf,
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
    grid = jax.tree.map(xp.asarray, grid)
    successors = _successors(grid)

    def step(state: Search) -> Search:
        return _advance(state, evaluate(state.local_search.trial), grid, successors, box)

    return while_loop(xp, lambda state: ~state.finished & wanted, step, begin(grid, xp))


def search_many(
    evaluator_of: Callable[[np.ndarray], Callable[[Numbers], Point]],
    grid: StartGrid,
    box: Box,
    count: int,
) -> Search:
    """Search `count` data sets side by side on the host. Those that have finished leave the batch.

    `evaluator_of` takes the numbers of some data sets, and gives the function that evaluates them.
    """
    successors, box = _successors(grid), Box(*(field[:, None] for field in box))
    results = jax.tree.map(np.array, begin(grid, np, (count,)))
    lanes, going_on = np.arange(count), np.ones(count, bool)
    state = results
    while going_on.any():
        lanes, state = of_lanes(going_on, (lanes, state))
        evaluate = evaluator_of(lanes)
        with np.errstate(all="ignore"):
            while state.finished.mean() < _FINISHED_SHARE:
                state = _advance(state, evaluate(state.local_search.trial), grid, successors, box)
        going_on = ~state.finished
        for result, values in zip(*map(jax.tree.leaves, (results, state)), strict=True):
            result[..., lanes[state.finished]] = values[..., state.finished]
    return results


def _successors(grid: StartGrid) -> Numbers:
    """For each ascent, the next one that is active, or 0 if there is none."""
    ascents = np.arange(len(grid.node))
    return (grid.active & (ascents > ascents[:, None])).argmax(axis=1)


def _advance(search: Search, seen: Point, grid: StartGrid, successors: Numbers, box: Box) -> Search:
    """Take in the evaluation at `search.local_search.trial`, and choose the next trial point."""
    xp = namespace(seen.value, search.local_search.trial)
    ascent, polishing = search.ascent, search.polishing
    upcoming = successors[ascent]
    own_start, holds = grid.starts[ascent].T, grid.holds[ascent].T
    # Far below the best, a rough value is enough to rule a node out.
    reached = xp.fmax(seen.value, search.local_search.point.value)
    deficit = search.screened.value.max(axis=0) - reached
    rough = _ROUGH + _ROUGH_SHARE * xp.where(xp.isfinite(deficit) & (deficit > 0), deficit, 0.0)
    tolerance = xp.where(polishing, TIGHT, rough)
    local_search, step, response = newton.advance(
        search.local_search,
        seen,
        box._replace(free=box.free & (polishing | ~holds)),
        tolerance,
        xp.where(polishing, _POLISH_STEPS, _SCREENING_STEPS),
        xp.where(grid.holds[upcoming].T & holds, grid.starts[upcoming].T - seen.x, 0.0),
    )
    point = local_search.point
    retry = (point.value == -xp.inf) & (point.x != own_start).any(axis=0) & ~polishing
    rejoins = (
        polishing & _leads_to(search.best, local_search, box) & (search.score > -_LAST_RESORT / 2)
    )
    ended = ((local_search.status != RUNNING) | rejoins) & ~retry & ~search.finished

    if xp is np and not (ended | retry).any():
        return search._replace(local_search=local_search)  # what follows would change nothing

    # Record the ascent's end, improved by its last Newton step if that is short.
    settled = (local_search.decrement < tolerance) & (point.value > -xp.inf)
    step = xp.where(settled & (xp.abs(step).max(axis=0) < 1), step, 0.0)
    slopes = point.gradient + xp.where(step != 0, point.hessian * step, 0.0).sum(axis=1)
    report = Screened(
        box.nearest(point.x + step),
        point.value + xp.where(step != 0, point.gradient * step, 0.0).sum(axis=0) / 2,
        xp.where(holds, slopes, 0.0),
        settled,
    )
    screened = recorded(search.screened, ascent, ended & ~polishing, report)
    polished = recorded(
        search.polished,
        ascent,
        ended & polishing,
        xp.where(rejoins, -xp.inf, point.value),
    )
    score = _score(local_search, grid, box)
    best, status, score = select(
        ended & polishing & ~rejoins & (score > search.score),
        (point, local_search.status, score),
        (search.best, search.status, search.score),
    )

    # Go on with the next point to screen, or else polish the highest that could still win.
    screening = (upcoming > 0) & ~polishing
    promised = changed_where(
        ended & ~screening & ~polishing,
        search.promised,
        lambda own: promise(grid, own),
        (screened,),
    )
    following, start, goes_on = changed_where(
        ended & ~screening,
        (upcoming, warm_start(grid, screened, upcoming, report, response, box), screening),
        _next_to_polish,
        (screened.x, screened.value, promised, polished, score),
    )
    fresh = newton.begin(xp.where(retry, own_start, start), xp)
    return Search(
        local_search=select(ended | retry, fresh, local_search),
        ascent=xp.where(ended, following, ascent),
        polishing=xp.where(ended, ~screening, polishing),
        finished=search.finished | (ended & ~goes_on),
        screened=screened,
        promised=promised,
        polished=polished,
        best=best,
        status=status,
        score=score,
    )


def _next_to_polish(
    points: Numbers, values: Numbers, promised: Numbers, polished: Numbers, score: Numbers
) -> tuple[Numbers, Numbers, Numbers]:
    """The highest ascent that may lead above the best `score`, its point, and whether any does."""
    worthwhile = namespace(polished).isnan(polished) & (promised > score)
    return *highest(points, values, worthwhile), worthwhile.any(axis=0)


def _leads_to(best: Point, local_search: LocalSearch, box: Box) -> Numbers:
    """Whether an ascent is bound for the best maximum so far, and so need not go on.

    Its next Newton step must take it most of the way there, as the curvature at both ends measures
    the way. Where the maximum is flat, as at infinity, a step towards it will do once all else
    agrees. In both cases the step must promise no more than that maximum.
    """
    xp, point = namespace(best.x), local_search.point
    there, here = (xp.abs(xp.diagonal(one.hessian).T) for one in (best, point))

    def squared_distance(x: Numbers, curvature: Numbers) -> Numbers:
        return xp.where(box.free, curvature * (x - best.x) ** 2, 0.0).sum(axis=0)

    before, after = (squared_distance(x, here + there) for x in (point.x, local_search.trial))
    agrees = squared_distance(local_search.trial, there) < _AGREES**2
    approaches = after < xp.where(agrees, 1.0, _CONTRACTION**2) * before
    # A maximum at or near a bound can be a cusp, with a higher one just beside it.
    is_clear = (box.a_little_inside(best.x) == best.x) | (point.x == best.x) | ~box.free
    approaches &= is_clear.all(axis=0)
    return approaches & (local_search.expected < 1.5 * (best.value - point.value))


def _score(local_search: LocalSearch, grid: StartGrid, box: Box) -> Numbers:
    """Rank the end of an ascent by its log-likelihood.

    A tie goes to a proper maximum, and then to the simpler model that lies on a bound.
    """
    xp = namespace(local_search.point.x)
    proper = local_search.status <= Status.ON_BOUND.value
    x, slope = local_search.point.x, local_search.point.gradient
    # Still rising this far out, the likelihood is unbounded: a spike, which is no estimate.
    spike = (box.open_ended() & (x > _SPIKE_BEYOND) & (xp.abs(slope) > 0.1)).any(axis=0)
    penalty = xp.where(proper, 0.0, xp.where(grid.spiky | spike, _LAST_RESORT, 1e-8))
    return (
        local_search.point.value - penalty + 1e-7 * (local_search.status == Status.ON_BOUND.value)
    )
