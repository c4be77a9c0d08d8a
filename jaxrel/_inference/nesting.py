"""Whether one model is a special case of another, found by matching their likelihoods."""

import itertools
from collections.abc import Container
from typing import NamedTuple

import numpy as np
from jax import Array

from .._core.arrays import Numbers, Vector
from .._core.layout import params_of
from .._core.points import Box
from .._data.history import History, Records
from .._models.likelihood import map_systems
from .._models.model import AbstractModel
from .._models.time_units import declared_units
from .surface import Surface

# Up to this many systems are each cut at this many places or more, for more numbers to match.
_FEW_SYSTEMS, _CUTS = 16, 4
# The relative difference within which two log-likelihoods match. It leaves room for a quadrature in
# either model.
_SAME = 1e-5
# Guesses to evaluate, which is every corner of six parameters, and how many of the best to refine
# by least squares. More would only cost time where the models are not nested.
_MOST_CORNERS = 81
_MOST_SEARCHES = 4


class Embedding(NamedTuple):
    """The point of the wider model at which it is the narrower."""

    bounds_met: int
    identified: bool  # whether every parameter of the wider model still matters there


def typical_member(surface: Surface) -> AbstractModel:
    """The fitted model moved a little, off any special value that its estimate happens to have."""
    coordinates, x = surface.problem.coordinates, surface.optimum.x
    # The steps are arbitrary, and differ so that like parameters do not stay equal.
    moved = x + _inward(coordinates.box, x) * np.linspace(0.03, 0.07, x.size)
    return surface.layout.build(coordinates.natural(moved))


def embed(narrow: AbstractModel, wide: Surface) -> Embedding | None:
    """Values at which the wide model gives every history the narrow one's likelihood, if any do."""
    problem, coordinates = wide.problem, wide.problem.coordinates
    box = coordinates.box
    records = _with_beginnings(problem.records)
    free = np.flatnonzero(box.free)
    wanted = map_systems(system_term, narrow, _with_beginnings(narrow._encode(problem.data)))
    if not np.isfinite(wanted).all():
        return Embedding(0, True)  # the data are impossible under it, whatever else holds

    def excess(own: Numbers) -> np.ndarray:
        x = np.zeros(box.free.size)
        x[free] = own
        with np.errstate(all="ignore"):
            found = map_systems(system_term, wide.layout.build(coordinates.natural(x)), records)
            # Least squares needs finite residuals, and 1e3 is far from any match.
            return np.clip(
                np.nan_to_num((found - wanted) / (1 + np.abs(wanted)), nan=1e3), -1e3, 1e3
            )

    lower, upper = box.lower[free], box.upper[free]
    starts = sorted((x[free] for x in _guesses(narrow, wide)), key=lambda x: np.sum(excess(x) ** 2))
    for start in [*starts[:_MOST_SEARCHES], wide.optimum.x[free]]:
        if np.abs(excess(start)).max() > 1e-3 * _SAME:
            from scipy.optimize import least_squares

            # A match is a zero residual, which Gauss-Newton steps reach in a few evaluations or
            # never.
            options = {"xtol": 1e-12, "gtol": None, "ftol": 1e-6, "max_nfev": 60}
            start = least_squares(
                excess, start, bounds=(lower, upper), method="dogbox", **options
            ).x
        if np.abs(excess(start)).max() < _SAME:
            # A match to `_SAME` places a parameter only to about ten times that.
            near = (box.closed_below[free] & (start - lower < 1e-4)) | (
                box.closed_above[free] & (upper - start < 1e-4)
            )
            # A parameter stops mattering where the Jacobian has a lower rank than at the estimates.
            ranks = []
            for x in (start, wide.optimum.x[free]):
                steps = np.diag(np.where(upper - x < 1e-3, -1e-5, 1e-5))
                slopes = np.array([excess(x + step) for step in steps]) - excess(x)
                ranks.append(np.linalg.matrix_rank(slopes, rtol=1e-5))
            rank_here, usual_rank = ranks
            return Embedding(int(near.sum()), bool(rank_here >= usual_rank))
    return None


def all_matter(wide: Surface, values: Vector, held: Container[str]) -> bool:
    """Whether, at these values, each parameter that is not held changes the likelihood."""
    problem, box = wide.problem, wide.problem.coordinates.box
    x = np.asarray(problem.coordinates.internal(values))
    moving = box.free & np.array([name not in held for name in wide.layout.names])
    # Any step well clear of rounding, and short of the far bound, would do.
    steps = np.diag(0.3 * _inward(box, x))[moving]
    value = problem.point(x).value
    return not any(
        np.abs(problem.point(x + step).value - value) < 1e-9 * (1 + np.abs(value)) for step in steps
    )


def _inward(box: Box, x: Vector) -> np.ndarray:
    """Return, for each free coordinate, a step of at most 1 towards the middle of its range."""
    room = np.minimum(box.upper - box.lower, 1.0) * box.free
    return np.where(x > (box.lower + box.upper) / 2, -room, room)


def _guesses(narrow: AbstractModel, wide: Surface) -> list[np.ndarray]:
    """The narrow model's values by name, with the others neutral or on their bounds."""
    coordinates = wide.problem.coordinates
    shared = params_of(narrow)
    units = declared_units(wide.layout)
    choices = []
    units_free = units.known & (units.shift == 0) & ~units.slopes.any(axis=1)
    for index, item in enumerate(wide.layout.parameters):
        ends = [end[index] for end in (coordinates.lower, coordinates.upper)]
        neutral = [x for x in ends if item.domain.admits(x)] or [item.default or 0.0]
        if item.name in shared and item.domain.admits(shared[item.name]):
            choices.append([shared[item.name]])
        elif item.domain.kind == "positive" and not units_free[index]:
            choices.append([wide.values[index]])
        else:
            choices.append(
                [*map(float, neutral)] if np.ndim(neutral) == 1 else [wide.values[index]]
            )
    corners = itertools.islice(itertools.product(*choices), _MOST_CORNERS)
    return [np.asarray(coordinates.internal(np.array(values, float))) for values in corners]


def _with_beginnings(records: Records) -> Records:
    """A few systems give too few numbers to tell models apart, so their beginnings count too."""
    count = len(records.lengths)
    if not isinstance(records.rows, History) or count > _FEW_SYSTEMS:
        return records
    cuts = max(_CUTS, _FEW_SYSTEMS // count)
    lengths = np.ceil(np.arange(1, cuts + 1)[:, None] / cuts * records.lengths).astype(int)
    return Records(records.rows, np.tile(records.starts, cuts), lengths.ravel())


def system_term(model: AbstractModel, history: History) -> Array:
    return model.system_log_likelihood(history)
