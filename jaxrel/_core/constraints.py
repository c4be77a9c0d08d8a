"""Arrays whose elements are tied: shares that add up to 1, and values in ascending order.

The solver knows only boxes, so such an array is a function of "plain" numbers that each have a
range of their own. Shares come by stick-breaking: each takes a fraction of what is left. Ordered
values come as increments, or between two finite ends by stick-breaking too. A tie, or a share of
0, is then a plain number on its bound.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Matrix, Vector, is_traced, namespace
from .errors import ModelError
from .layout import Layout

ROUNDING = 1e-12  # values this close count as tied, and shares this close to 0 or 1 as on a bound


class Constraints(NamedTuple):
    """value = offset + linear @ plain + length x fraction x product of (1 - plain) over `taken`.

    The length of the stick is `stick + stick_slopes @ plain`, since it depends on held values.
    An element outside these arrays, or one that is held, is its own plain number.
    """

    moving: np.ndarray  # the members that the solver moves
    last_share: np.ndarray  # takes what the others leave, so it is estimated but has no coordinate
    is_share: np.ndarray
    offset: np.ndarray
    linear: np.ndarray
    stick: np.ndarray
    stick_slopes: np.ndarray
    taken: np.ndarray
    neighbours: np.ndarray  # among ordered values
    lower: np.ndarray  # of the plain numbers
    upper: np.ndarray

    def values(self, plain: Vector) -> Vector:
        """The natural values, for a vector or for rows of plain numbers."""
        xp = namespace(plain, self.offset)
        rows = plain[..., None, :]
        # Masks, not products with zero, keep an infinite value in its own element.
        linear = xp.where(self.linear != 0, self.linear * rows, 0.0).sum(axis=-1)
        held = xp.where(self.stick_slopes != 0, self.stick_slopes * rows, 0.0).sum(axis=-1)
        left = xp.where(self.taken, 1 - rows, 1.0).prod(axis=-1)
        fraction = xp.where(self.is_share & self.moving, plain, 1.0)
        return self.offset + linear + (self.stick + held) * fraction * left

    def jacobian(self, plain: Vector) -> Matrix:
        """d values / d plain. Each value is linear in each number that moves, so this is exact."""
        xp = namespace(plain, self.offset)
        own = np.eye(plain.size, dtype=bool)
        rises = self.values(xp.where(own, 1.0, plain)) - self.values(xp.where(own, 0.0, plain))
        return xp.where(self.moving, rises.T, own)

    def plain(self, values: Vector) -> Vector:
        """The inverse, with values that break the constraints moved to the nearest that do not."""
        xp = namespace(values, self.offset)
        plain = xp.where(self.moving, 0.0, values)
        # The Jacobian is triangular, so each pass settles at least one more element of each array.
        for _ in range(values.size):
            slopes = xp.diagonal(self.jacobian(plain))
            step = (values - self.values(plain)) / xp.where(slopes == 0, np.inf, slopes)
            plain = xp.where(self.moving, xp.clip(plain + step, self.lower, self.upper), values)
        return plain


def tied_arrays(layout: Layout) -> list[tuple[str, str, np.ndarray]]:
    """The name, the kind of tie and the positions of each such array of a model."""
    arrays: dict[tuple[str, str], list[int]] = {}
    for index, item in enumerate(layout.parameters):
        if item.domain.tie is not None:
            arrays.setdefault((item.name.rpartition("[")[0], item.domain.tie), []).append(index)
    return [(name, tie, np.array(members)) for (name, tie), members in arrays.items()]


def ties_at(layout: Layout, values: np.ndarray) -> np.ndarray:
    """Which ordered values equal a neighbour, and which shares are 0 or 1."""
    flags = np.zeros(layout.size, bool)
    for _, tie, members in tied_arrays(layout):
        own = values[members]
        if tie == "simplex":
            flags[members] = (own < ROUNDING) | (own > 1 - ROUNDING)
        else:
            equal = np.diff(own) <= ROUNDING * np.abs(own).max()
            flags[members] = np.append(equal, False) | np.append(False, equal)
    return flags


def require_ties(layout: Layout, values: np.ndarray) -> None:
    """Refuse values that were set one by one, if they break the tie of their array."""
    for name, _, members in tied_arrays(layout):
        needed = layout.parameters[members[0]].domain.broken_tie(values[members])
        if needed:
            raise ModelError(
                f"{name} must be {needed}, not {values[members]}. Set them all at once."
            )


def make_constraints(
    layout: Layout, free: np.ndarray, held: Vector, lower: np.ndarray, upper: np.ndarray
) -> Constraints | None:
    """Build the constraints of a model whose `free` parameters have these bounds.

    The result is None if the model has no shares and no ordered values.
    """
    arrays = tied_arrays(layout)
    if not arrays:
        return None
    size = layout.size
    result = Constraints(
        moving=np.zeros(size, bool),
        last_share=np.zeros(size, bool),
        is_share=np.zeros(size, bool),
        offset=np.zeros(size),
        linear=np.eye(size),
        stick=np.zeros(size),
        stick_slopes=np.zeros((size, size)),
        taken=np.zeros((size, size), bool),
        neighbours=np.zeros((size, size), bool),
        lower=lower.copy(),
        upper=upper.copy(),
    )
    for name, tie, members in arrays:
        ends = set(zip(lower[members], upper[members], strict=True))
        if len(ends) > 1 or (tie == "simplex" and ends != {(0, 1)}):
            raise ModelError(
                f"The elements of {name} are tied to each other, and cannot have ranges of their "
                "own. Shares take no bounds, and ordered values take one range for all."
            )
        if not is_traced(held):
            _check_held(name, tie, np.asarray(held)[members[~free[members]]], free[members].any())
        result.linear[members[free[members]]] = 0.0
        if tie == "simplex":
            _add_shares(result, members[free[members]], members[~free[members]])
            continue
        result.neighbours[np.ix_(members, members)] = np.abs(members - members[:, None]) == 1
        # Held values cut the array into runs, each between its two neighbours.
        for is_free, run in itertools.groupby(members.tolist(), lambda index: free[index]):
            if is_free:
                _add_run(result, list(run), members, *next(iter(ends)))
    return result


def _check_held(name: str, tie: str, held: np.ndarray, some_are_free: bool) -> None:
    if tie == "ordered" and (np.diff(held) < 0).any():
        raise ModelError(f"The held values of {name} must be in ascending order, not {held}.")
    excess = held.sum() - 1
    if tie == "simplex" and (excess > 1e-9 or (excess < -1e-9 and not some_are_free)):
        raise ModelError(f"The shares {name} must add up to 1, but those held give {held.sum():g}.")


def _add_shares(result: Constraints, free: np.ndarray, held: np.ndarray) -> None:
    """Let the free shares break the stick that the held ones leave."""
    result.moving[free[:-1]] = True
    result.last_share[free[-1:]] = True
    result.is_share[free] = True
    result.stick[free] = 1.0
    result.stick_slopes[np.ix_(free, held)] = -1.0
    result.taken[np.ix_(free, free)] = np.tri(len(free), k=-1, dtype=bool)


def _add_run(
    result: Constraints, run: Sequence[int], members: np.ndarray, lower: float, upper: float
) -> None:
    """Free ordered values that lie side by side. A held neighbour takes the place of a bound."""
    before = run[0] - 1 if run[0] > members[0] else None
    after = run[-1] + 1 if run[-1] < members[-1] else None
    has_floor = before is not None or lower > -np.inf
    has_ceiling = after is not None or upper < np.inf
    block = np.ix_(run, run)
    up_to = np.tri(len(run))

    def add_end(
        constant: np.ndarray, slopes: np.ndarray, index: int | None, end: float, sign: int
    ) -> None:
        if index is None:
            constant[run] += sign * end
        else:
            slopes[run, index] += sign

    result.moving[run] = True
    result.lower[run] = 0.0
    result.upper[run] = np.inf
    if has_ceiling:
        add_end(result.offset, result.linear, after, upper, 1)
    if has_ceiling and has_floor:
        add_end(result.stick, result.stick_slopes, before, lower, 1)
        add_end(result.stick, result.stick_slopes, after, upper, -1)
        result.taken[block] = up_to > 0
        result.upper[run] = 1.0
    elif has_ceiling:
        result.linear[block] = -up_to.T
    else:
        result.linear[block] = up_to
        if has_floor:
            add_end(result.offset, result.linear, before, lower, 1)
        else:
            result.lower[run[0]] = -np.inf
