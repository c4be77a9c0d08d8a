"""A trust-region Newton method with bounds, as a pure step from an evaluation to a trial point.

Bounds are kept by an active set. An indefinite Hessian is modified as Gill and Murray do. The
caller owns the loop, so one step serves both compiled code and NumPy on the host. Every array may
have one more axis at the end, for the searches of many data sets at once.
"""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from .._core.arrays import Numbers, Real, Vector, along_first, namespace
from .._core.numerics import select, while_loop
from .._core.points import Box, Point
from .._core.results import Status

RUNNING = -1  # the status of a search that has not ended
TIGHT = 1e-14  # of the Newton decrement: estimates are within 1e-7 standard errors

# Both are in the solver's coordinates, where a positive parameter is a logarithm.
_LONGEST_STEP = 8.0  # the pivots are raised to keep a step about this short
_FAR = 7.0  # a thousandfold from the start
# Curvature below this, or below a billionth of the diagonal's, counts as none.
FLAT = 1e-6


class LocalSearch(NamedTuple):
    """The state of one local search."""

    point: Point  # the highest so far
    trial: Numbers  # where to evaluate next
    radius: Numbers  # of the trust region, in the maximum norm
    expected: Numbers  # the gain that the quadratic model promises at the trial
    steps: Numbers
    creeps: Numbers  # long steps for next to no gain: the mark of a maximum at infinity
    status: Numbers  # RUNNING, or a `Status`
    decrement: Numbers  # the Newton decrement: twice the gain that a full step promises


def begin(x: Vector, xp: ModuleType = jnp) -> LocalSearch:
    """Return the state before the first evaluation, which is at `x`."""
    zero = xp.zeros(x.shape[1:])
    point = Point(x, zero - xp.inf, xp.zeros_like(x), xp.zeros((len(x), *x.shape)))
    return LocalSearch(
        point=point,
        trial=x,
        radius=zero + 1,
        expected=zero,
        steps=zero,
        creeps=zero,
        status=zero + RUNNING,
        decrement=zero + xp.inf,
    )


def local_search(
    evaluate: Callable[[Vector], Point],
    x: Vector,
    box: Box,
    tolerance: Real,
    most_steps: int,
    wanted: Numbers | bool = True,
) -> LocalSearch:
    """Find a local maximum from `x`: on the host for a NumPy vector, or else as a traced loop."""

    def step(state: LocalSearch) -> LocalSearch:
        advanced, _, _ = advance(state, evaluate(state.trial), box, tolerance, most_steps)
        return advanced

    xp = namespace(x)
    return while_loop(xp, lambda state: (state.status == RUNNING) & wanted, step, begin(x, xp))


def advance(
    local_search: LocalSearch,
    seen: Point,
    box: Box,
    tolerance: Real,
    most_steps: Real,
    pushed: Vector | None = None,
) -> tuple[LocalSearch, Numbers, Numbers]:
    """Take in the evaluation at the trial point.

    Also returns the Newton step, and how the optimum of the free coordinates moves when the held
    ones move by `pushed`.
    """
    xp = namespace(seen.value, local_search.trial)
    old, move = local_search.point, seen.x - local_search.point.x
    both_free = box.free[:, None] & box.free[None, :]
    finite = xp.isfinite(
        seen.value
        + xp.where(box.free, seen.gradient, 0.0).sum(axis=0)
        + xp.where(both_free, seen.hessian, 0.0).sum(axis=(0, 1))
    )
    gain = seen.value - old.value
    # Armijo's condition of sufficient increase, with an allowance for rounding.
    rose = finite & (gain >= 1e-4 * local_search.expected - 1e-13 * (10 + xp.abs(seen.value)))
    # Derivatives can be singular on a bound and trap the search, so a step onto a bound is accepted
    # only if the gradient still points outward there.
    overshot = rose & (box.on_bound(seen.x) & (seen.gradient * move < -1e-7)).any(axis=0)
    accepted = rose & ~overshot
    point = select(accepted, seen, old)

    # The trust region grows after a step that kept its promise, and shrinks after a rejection.
    length = xp.abs(move).max(axis=0)
    grown = xp.where(gain > 0.5 * local_search.expected, 2.5 * length, 0.0)
    radius = xp.where(
        accepted,
        xp.minimum(xp.maximum(grown, local_search.radius), 4 * _LONGEST_STEP),
        length * xp.where(overshot, 0.9, 0.25),
    )

    pushed = xp.zeros_like(point.x) if pushed is None else pushed
    step, response, curvature = _direction(point, box, pushed)
    # At a cusp the step can be too short to change its coordinate, and then promises nothing.
    decrement = xp.where(point.x + step != point.x, point.gradient * step, 0.0).sum(axis=0)
    # Where an exponential term dominates, a Newton step lowers its exponent by only 1. So take a
    # longer step while the gains exceed what the quadratic model promises.
    stride = xp.where(accepted & (decrement > 200) & (gain > 1.2 * local_search.expected), 3.0, 1.0)
    trial, share = _bounded_trial(
        point.x, step, box, radius, xp.where(local_search.steps > 0, stride, 1)
    )

    reach = xp.where(box.open_ended(), xp.abs(step), 0.0).max(axis=0)
    creeps = local_search.creeps + (
        accepted & (decrement < 1e-3) & (decrement > 1e-12) & (reach > 0.01)
    )
    flat = curvature < 1
    stalled = (radius < 1e-13 * xp.abs(point.x).min(axis=0)) | (local_search.steps >= most_steps)
    stalled |= (trial == point.x).all(axis=0) | (~accepted & (decrement * share < TIGHT))
    level = decrement < xp.where(stalled, xp.maximum(tolerance, 1e-6), tolerance)
    level |= flat & (decrement < 1e-11)
    level &= point.value > -xp.inf
    status = _judge(point, box, level, curvature, creeps)
    return (
        LocalSearch(
            point=point,
            trial=trial,
            radius=radius,
            expected=decrement * xp.where(share > 1, 0.6, share * (1 - share / 2)),
            steps=local_search.steps + 1,
            creeps=creeps,
            status=xp.where(level | stalled, status, RUNNING).astype(float),
            decrement=decrement,
        ),
        step,
        response,
    )


def _judge(point: Point, box: Box, level: Numbers, curvature: Numbers, creeps: Numbers) -> Numbers:
    """Return the `Status` of a search that ends here. It is `level` if the gradient vanishes."""
    x, xp = point.x, namespace(point.x)
    walled = ((x <= box.lower) & ~box.closed_below) | ((x >= box.upper) & ~box.closed_above)
    far = (box.open_ended() & (xp.abs(x) > _FAR)).any(axis=0) & (point.value > -xp.inf)
    on_bound = box.on_bound(x).any(axis=0)
    proper = xp.where(on_bound, Status.ON_BOUND.value, Status.CONVERGED.value)
    status = xp.where(curvature < 1, Status.NOT_IDENTIFIED.value, proper)
    status = xp.where(level & (curvature > -1), status, Status.NOT_CONVERGED.value)
    ran_away = (status > Status.ON_BOUND.value) & (far | (creeps >= 5))
    return xp.where(ran_away | (walled & box.free).any(axis=0), Status.NO_MAXIMUM.value, status)


def _direction(point: Point, box: Box, pushed: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """Return the Newton step among the coordinates that no bound holds (the active-set step).

    Also returns the optimum's response to `pushed`, and the curvature of `_solve`.
    """
    xp = namespace(point.x)
    below, above = point.x <= box.lower, point.x >= box.upper
    pull = xp.where(pushed != 0, point.hessian * pushed, 0.0).sum(axis=1)
    targets = xp.stack([point.gradient, pull], axis=1)

    def leaves(direction: Numbers, margin: float) -> Numbers:
        return (below & (direction < -margin)) | (above & (direction > margin))

    moving = box.free & ~leaves(point.gradient, 1e-9)
    first, curvature = _solve(-point.hessian, targets, moving)
    blocked = leaves(first[:, 0], 0.0)
    settled = xp is np and not blocked.any()
    second = first if settled else _solve(-point.hessian, targets, moving & ~blocked)[0]
    step = xp.where(leaves(second[:, 0], 0.0), 0.0, second[:, 0])
    return step, second[:, 1], curvature


def _solve(matrix: Numbers, targets: Numbers, among: Numbers) -> tuple[Numbers, Numbers]:
    """Solve the Newton equations `among` some coordinates, by modified Gauss-Jordan elimination.

    Pivots are raised as far as an uphill step of moderate length needs, as in the modified Cholesky
    factorisation of Gill and Murray. The second result is the least pivot divided by the threshold
    of flatness, which is above 1 at a proper maximum.
    """
    size, xp = len(matrix), namespace(matrix)
    position = along_first(np.arange(size), among)
    matrix = xp.where(among[:, None] & among[None, :], matrix, position[:, None] == position)
    diagonal = xp.abs(xp.diagonal(matrix).T)
    table = xp.concatenate([matrix, xp.where(among[:, None], targets, 0.0)], axis=1)

    def eliminate(k: Numbers | int, carry: tuple[Numbers, Numbers]) -> tuple[Numbers, Numbers]:
        table, curvature = carry
        row, column = table[k], table[:, k]
        links = xp.where(position > k, xp.abs(column), 0.0)
        # Gill and Murray's bound. It leaves a definite matrix as it is.
        steadying = (links * links / xp.maximum(xp.maximum(diagonal, links), 1e-300)).max(axis=0)
        least = xp.maximum(xp.abs(row[size]) / _LONGEST_STEP, 1e-13 * (1 + diagonal[k]))
        scaled = row / xp.maximum(xp.maximum(xp.abs(row[k]), steadying), least)
        table = xp.where((position == k)[:, None], scaled, table - column[:, None] * scaled)
        return table, xp.minimum(curvature, row[k] / (FLAT + 1e-9 * diagonal[k]))

    carry = table, xp.full(among.shape[1:], xp.inf)
    if size <= 4 or xp is np:
        for k in range(size):
            carry = eliminate(k, carry)
    else:
        carry = lax.fori_loop(0, size, eliminate, carry)
    table, curvature = carry
    return table[:, size:], curvature


def _bounded_trial(
    x: Numbers, step: Numbers, box: Box, radius: Numbers, most: Numbers
) -> tuple[Numbers, Numbers]:
    """Go along the step as far as the trust region and the first bound allow.

    Returns the trial point, which lands exactly on such a bound, and the share of the step taken.
    """
    xp = namespace(x)
    edge = xp.where(step > 0, box.upper, box.lower)
    room = xp.where(step != 0, (edge - x) / xp.where(step != 0, step, 1.0), xp.inf)
    share = xp.minimum(xp.minimum(most, radius / xp.abs(step).max(axis=0)), room.min(axis=0))
    return xp.where(room <= share, edge, x + share * step), share
