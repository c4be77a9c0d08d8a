"""The screened points of a search: where the next one starts, and which are worth polishing."""

from typing import NamedTuple

from .._core.arrays import Numbers, along_first, namespace
from .._core.points import Box
from .lanes import changed_where
from .start_grid import BEST_SO_FAR, PREVIOUS_ASCENT, StartGrid

# How far, in log-likelihood, a maximum is taken to lie at most above the point that leads to it.
# With these, the searches of benchmarks/bounded_parameters.py and global_maximum.py miss none.
_MARGIN_OF_A_START, _MARGIN_BELOW_A_NEIGHBOUR, _MARGIN_OF_A_NODE = 3.0, 0.5, 0.2
_LONGEST_PREDICTION = 0.7  # in the solver's coordinates: a factor of two in a positive parameter


class Screened(NamedTuple):
    """Where each screening ascent ended."""

    x: Numbers
    value: Numbers
    gradient: Numbers  # of the profile log-likelihood, in the coordinates that were held
    settled: Numbers  # whether the ascent converged to its rough tolerance


def highest(points: Numbers, values: Numbers, among: Numbers) -> tuple[Numbers, Numbers]:
    """The ascent that was screened highest `among` some, and its point."""
    xp = namespace(values)
    ascent = xp.where(among, values, -xp.inf).argmax(axis=0)
    return ascent, xp.take_along_axis(points, xp.asarray(ascent)[None, None], axis=0)[0]


def warm_start(
    grid: StartGrid,
    screened: Screened,
    ascent: Numbers,
    last: Screened,
    response: Numbers,
    box: Box,
) -> Numbers:
    """Return the start of a screening ascent: a warm start where one is usable, or else its own."""
    xp = namespace(response)
    own, holds, source = grid.starts[ascent].T, grid.holds[ascent].T, grid.source[ascent]
    # Predictor-corrector continuation: the optimum moves with the coordinates that are held.
    move = xp.where(
        xp.isnan(response), 0.0, xp.clip(response, -_LONGEST_PREDICTION, _LONGEST_PREDICTION)
    )
    borrowed = changed_where(
        source == BEST_SO_FAR,
        last.x + move,
        lambda *given: box.a_little_inside(_best_beside(*given)),
        (screened, own, holds),
    )
    usable = xp.where(source == PREVIOUS_ASCENT, last.settled, source == BEST_SO_FAR)
    return xp.where(usable & ~holds, box.nearest(borrowed), own)


def _best_beside(screened: Screened, start: Numbers, holds: Numbers) -> Numbers:
    """The best screened point that agrees with a start where that is held, or else the best."""
    agrees = screened.settled & ((screened.x == start) | ~holds).all(axis=1)
    _, point = highest(
        screened.x, screened.value, agrees | (screened.settled & ~agrees.any(axis=0))
    )
    return point


def promise(grid: StartGrid, screened: Screened) -> Numbers:
    """Return an optimistic value of the local maximum next to each screened point.

    A node faces a maximum if its slope points to a neighbour that is no higher, or out of the
    sweep. The others get -inf, and are not polished.
    """
    xp = namespace(screened.value)
    follows, node, is_swept, is_candidate = (
        along_first(xp.asarray(values), screened.value)
        for values in (
            grid.follows,
            grid.node,
            grid.sweeps.any(axis=1),
            grid.active & grid.polishable,
        )
    )

    def next_of(values: Numbers) -> Numbers:
        return xp.roll(values, -1, axis=0)

    def previous_of(values: Numbers) -> Numbers:
        return xp.roll(values, 1, axis=0)

    slope = slopes_along(grid, screened)
    has_next = next_of(follows)
    is_end = ~(follows & has_next)
    onward = xp.where(has_next, next_of(node) - node, node - previous_of(node))
    rises_onward = slope * onward > 0

    def faced(values: Numbers) -> Numbers:
        return xp.where(rises_onward, next_of(values), previous_of(values))

    has_neighbour = xp.where(rises_onward, has_next, follows)
    # Derivatives can be singular on a bound, so the local search starts from the next node too.
    for_the_bound = faced(is_end) & (faced(rises_onward) != rises_onward)
    faces_maximum = ~has_neighbour | (faced(screened.value) <= screened.value) | for_the_bound
    rise = xp.abs(xp.nan_to_num(slope) * (faced(node) - node))
    margin = xp.where(screened.settled & is_swept, _MARGIN_OF_A_NODE, _MARGIN_OF_A_START)
    margin = xp.where(_has_higher_neighbour(grid, screened), _MARGIN_BELOW_A_NEIGHBOUR, margin)
    optimistic = screened.value + xp.where(has_neighbour, 2 * rise, 0.0) + margin
    return xp.where(is_candidate & faces_maximum, optimistic, -xp.inf)


def slopes_along(grid: StartGrid, screened: Screened) -> Numbers:
    """The slope of the profile log-likelihood at each node of a sweep, and 0 at other points."""
    sweeps = grid.sweeps.reshape(*grid.sweeps.shape, *screened.value[0].ndim * [1])
    return namespace(screened.value).where(sweeps, screened.gradient, 0.0).sum(axis=1)


def _has_higher_neighbour(grid: StartGrid, screened: Screened) -> Numbers:
    """Whether a node of the lattice slopes up to a higher one, which can then climb for it."""
    below, above = screened.value[grid.neighbours[..., 0]], screened.value[grid.neighbours[..., 1]]
    value, gradient = screened.value[:, None], screened.gradient
    rises = ((gradient < 0) & (below > value)) | ((gradient > 0) & (above > value))
    return namespace(rises).any(rises, axis=1)
