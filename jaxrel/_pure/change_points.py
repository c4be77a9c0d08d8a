"""The search for change points, in which the likelihood is smooth only between the data's times.

Those times are the breaks. Between two of them Newton's method holds, so a local search runs from
each end of each such segment, with the change point kept inside it. Given NumPy arrays this runs
on the host, and given JAX arrays it is traced.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import Numbers, Vector, namespace
from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.numerics import select, while_loop
from .._core.points import Box, Point
from .._core.results import Status
from .._data.history import Block, History
from .._models.process import AbstractProcess
from .._optimiser import multistart, newton
from .._optimiser.multistart import Search
from .._optimiser.screening import Screened
from .._optimiser.start_grid import StartGrid
from .._runtime.programs import Program

Evaluator = Callable[[Vector], Point]

# A scan has two candidates for each segment. If that makes more than this, one scan takes an evenly
# spaced subset, and the next takes all those around the best.
MOST_CANDIDATES = 1024
_BESIDE = 1e-10  # how near a segment comes to a break, relative to it: well clear of rounding
_MOST_ROUNDS = 6  # of the alternation between the search and the scans
# Each candidate starts from its neighbour's maximum, and only has to be ranked.
_STEPS = 25
_TOLERANCE = 1e-6


@Program
def breaks_of(layout: Layout, values: Vector, blocks: tuple[Block, ...]) -> Array:
    """The numbers of a data set that a change point may be compared with: sorted, and then inf.

    For histories they are the ages, the virtual ages and the marks of all rows.
    """
    model = layout.build(values)
    found = []
    for records, weights, _ in blocks:
        numbers = jax.tree.leaves(records)
        if isinstance(records, History):
            numbers = [records.time, *records.marks.values()]
            if isinstance(model, AbstractProcess):
                numbers.append(jax.vmap(_virtual_ages, (None, -1), -1)(model, records))
        reals = [own for own in numbers if jnp.issubdtype(own.dtype, jnp.floating)]
        found += [jnp.where(weights != 0, own, jnp.inf).ravel() for own in reals]
    breaks = jnp.sort(jnp.nan_to_num(jnp.concatenate(found), nan=jnp.inf, posinf=jnp.inf))
    is_repeat = jnp.diff(breaks, prepend=-jnp.inf) <= 4 * _BESIDE * jnp.abs(breaks)
    return jnp.sort(jnp.where(is_repeat, jnp.inf, breaks))


def _virtual_ages(model: AbstractProcess, history: History) -> Numbers:
    _, states = model._states(history)
    return jax.vmap(model._virtual_age)(states, history)


def segment_around(coordinates: Coordinates, breaks: Numbers, x: Vector) -> Box:
    """The box in which each change point stays between the two breaks around it."""
    xp, box = namespace(x, breaks), coordinates.box
    place = xp.searchsorted(breaks, x * coordinates.size)
    below, above = _beside(breaks, place - 1, 1), _beside(breaks, place, -1)
    lower = xp.minimum(xp.maximum(below / coordinates.size, box.lower), x)
    upper = xp.maximum(xp.minimum(above / coordinates.size, box.upper), x)
    return box._replace(
        lower=xp.where(box.kinked, lower, box.lower), upper=xp.where(box.kinked, upper, box.upper)
    )


def _beside(breaks: Numbers, place: Numbers, side: Numbers | int) -> Numbers:
    """Just above or below the break at a place; infinite beyond the first and the last."""
    xp = namespace(breaks, place)
    value = breaks[xp.clip(place, 0, len(breaks) - 1)]
    margin = xp.where(xp.isfinite(value), _BESIDE * xp.abs(value) + 1e-300, 0.0)
    inside = value + side * margin
    return xp.where(place < 0, -np.inf, xp.where(place >= len(breaks), np.inf, inside))


class _Round(NamedTuple):
    """The state of the alternation in `search`."""

    found: Search  # with the change points held
    x: Vector
    scanned: Screened
    to_beat: Numbers
    number: Numbers
    goes_on: Numbers


def search(
    evaluate: Evaluator,
    coordinates: Coordinates,
    grid: StartGrid,
    breaks: Numbers,
    change_points: tuple[int, ...],
) -> Search:
    """Alternate between a global search with the change points held, and a scan of each.

    The result's `screened` points are the local maxima of the last scans.
    """
    xp, box = namespace(grid.starts, breaks), coordinates.box
    held_box = box._replace(free=box.free & ~box.kinked)
    ascents = xp.arange(len(grid.node))

    def one_round(state: _Round) -> _Round:
        starts = xp.where(box.kinked, state.x, grid.starts)
        resumes = (ascents == 1) & (state.number > 0)
        own = grid._replace(
            starts=xp.where(resumes[:, None], state.x, starts), active=grid.active | resumes
        )
        found = multistart.search(evaluate, own, held_box, xp, state.goes_on)
        gained = (state.number == 0) | (found.best.value > state.to_beat + 1e-4)
        goes_on = state.goes_on & gained & (state.number < _MOST_ROUNDS)
        x = xp.where(found.status <= Status.ON_BOUND.value, found.best.x, starts[0])
        scans = []
        log_likelihood = found.best.value
        for index in change_points:
            scans.append(_scan(evaluate, coordinates, breaks, index, x, goes_on))
            best = xp.argmax(scans[-1].value)
            log_likelihood = scans[-1].value[best]
            x = xp.where(log_likelihood > -np.inf, scans[-1].x[best], x)
        scanned = select(goes_on, _joined(scans), state.scanned)
        # One change point is settled by its scan. Several must each be seen to stay.
        to_beat = log_likelihood if len(change_points) == 1 else found.best.value
        return _Round(found, x, scanned, to_beat, state.number + 1, goes_on)

    size = len(change_points) * _candidates(breaks) * _stages(breaks)
    first = _Round(
        multistart.begin(grid, xp),
        grid.starts[0],
        _blank(grid.starts[0], size),
        xp.asarray(-np.inf),
        xp.asarray(0),
        xp.asarray(True),
    )
    last = while_loop(xp, lambda state: state.goes_on, one_round, first)
    found = last.found
    at_an_end = (found.status == Status.CONVERGED.value) & xp.any(box.on_bound(found.best.x))
    return found._replace(
        screened=last.scanned,
        polished=xp.full(size, np.nan),
        status=xp.where(at_an_end, float(Status.ON_BOUND), found.status),
    )


def _candidates(breaks: Numbers) -> int:
    """Count the candidates of one scan: both ends of each segment, up to `MOST_CANDIDATES`."""
    return min(2 * len(breaks) + 2, MOST_CANDIDATES)


def _stages(breaks: Numbers) -> int:
    """Count the scans needed. Each takes its candidates 64 times closer than the last."""
    stages = 1
    while MOST_CANDIDATES * 64 ** (stages - 1) < 2 * len(breaks) + 2:
        stages += 1
    return stages


def _blank(x: Vector, size: int) -> Screened:
    xp = namespace(x)
    return Screened(
        xp.tile(x, (size, 1)),
        xp.full(size, -np.inf),
        xp.zeros((size, x.size)),
        xp.zeros(size, bool),
    )


def _joined(scans: list[Screened]) -> Screened:
    return jax.tree.map(lambda *parts: namespace(*parts).concatenate(parts), *scans)


def _scan(
    evaluate: Evaluator,
    coordinates: Coordinates,
    breaks: Numbers,
    index: int,
    start: Vector,
    wanted: Numbers,
) -> Screened:
    """The local maximum from each end of each segment of one change point's range."""
    xp, size = namespace(start, breaks), _candidates(breaks)
    lower, upper = coordinates.lower[index], coordinates.upper[index]
    # Candidate 2i is the lower end of the segment below break i, and 2i + 1 is its upper end.
    first = 2 * xp.searchsorted(breaks, lower, side="right")
    stop = 2 * xp.searchsorted(breaks, upper, side="left") + 2
    places = xp.arange(size)
    own = xp.arange(start.size) == index

    def from_candidates(candidates: Numbers, count: Numbers) -> Screened:
        def next_one(state: tuple[Numbers, Vector, Screened]) -> tuple[Numbers, Vector, Screened]:
            place, x, found = state
            segment, is_upper = xp.divmod(candidates[place], 2)
            value = xp.clip(
                _beside(breaks, segment - 1 + is_upper, 2 * (1 - is_upper) - 1), lower, upper
            )
            x = xp.where(own, value / coordinates.size, x)
            within = segment_around(coordinates, breaks, x)
            end = newton.local_search(evaluate, x, within, _TOLERANCE, _STEPS, place < count)
            here, point = places == place, end.point
            found = found._replace(
                x=xp.where(here[:, None], point.x, found.x),
                value=xp.where(here, point.value, found.value),
                settled=xp.where(here, point.value > -np.inf, found.settled),
            )
            # A neighbour's maximum is the best start, unless it ran away.
            is_sound = (end.status <= Status.ON_BOUND.value) & (xp.abs(point.x - start).max() < 5)
            return place + 1, xp.where(is_sound, point.x, start), found

        begun = xp.asarray(0), start, _blank(start, size)
        _, _, found = while_loop(xp, lambda state: state[0] < count, next_one, begun)
        return found

    scans = []
    low, high = first, stop
    for _ in range(_stages(breaks)):
        stride = -(-(high - low) // size)
        candidates = low + places * stride
        scans.append(from_candidates(candidates, xp.where(wanted, -(-(high - low) // stride), 0)))
        wanted = wanted & (stride > 1)
        centre = candidates[xp.argmax(scans[-1].value)]
        reach = size // 2 * -(-stride // 64)
        low, high = xp.maximum(centre - reach, first), xp.minimum(centre + reach, stop)
    return _joined(scans)


def drop_for_a_change_point(level: float) -> float:
    """How far the profile log-likelihood may fall within a change point's confidence interval.

    At a jump the likelihood ratio on either side is a martingale, whose log passes c with a chance
    of at most exp(-c). The two sides are independent, so the level is (1 - exp(-c))**2 (Siegmund
    1988). At a kink the chi-squared limit is reached only slowly, and this cut serves there too.
    """
    return float(-np.log1p(-np.sqrt(level)))
