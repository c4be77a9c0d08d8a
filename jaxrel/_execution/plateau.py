"""Where the log-likelihood is flat: a maximum at infinity, or a ridge of equal maxima."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Vector
from .._core.points import Box, Point
from .._core.results import Status
from .._data.units import Units
from .._optimiser.multistart import Search
from .._optimiser.newton import FLAT, TIGHT
from .._pure.search import unless_nothing_happened
from .problem import Problem
from .searching import run_local_search
from .solvers import MOST_FOR_NEWTON

# The weights of the ridge penalties in `settle`. Both exceed `FLAT`, so each gives a maximum.
_STRONGER_PULL = 1e-4
_WEAKER_PULL = 2e-6


class Plateau(NamedTuple):
    """The directions, in the solver's coordinates, along which the likelihood has levelled off."""

    directions: np.ndarray  # (parameters, directions), orthonormal
    covariance: np.ndarray  # the inverse information across them

    @staticmethod
    def at(point: Point, box: Box) -> "Plateau | None":
        """None unless the point is level, and a maximum in every direction that is not flat."""
        moving = moving_at(point, box)
        if not moving.size or not np.all(np.abs(point.gradient[moving]) < 1e-4):
            return None
        sizes, axes = curvatures(point, moving)
        flat = np.abs(sizes) <= FLAT + 1e-9 * np.abs(sizes).max()
        if not flat.any() or (sizes[~flat] < 0).any():
            return None
        return Plateau(axes[:, flat], axes[:, ~flat] / sizes[~flat] @ axes[:, ~flat].T)

    @property
    def involved(self) -> np.ndarray:
        """Which parameters move along it."""
        return np.linalg.norm(self.directions, axis=1) > 1e-3


def moving_at(point: Point, box: Box) -> np.ndarray:
    """Return the positions of the free coordinates that no bound or kink holds."""
    pressed = box.on_bound(point.x) & (np.abs(point.gradient) > 1e-9)
    return np.flatnonzero(box.free & ~pressed & ~box.kinked)


def curvatures(point: Point, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The information's eigenvalues among some coordinates, and its eigenvectors among all."""
    sizes, vectors = np.linalg.eigh(-point.hessian[np.ix_(moving, moving)])
    axes = np.zeros((point.x.size, moving.size))
    axes[moving] = vectors
    return sizes, axes


def pulled_back(problem: Problem, x: Vector, strength: float) -> np.ndarray:
    """Find the local maximum near `x` under a faint ridge penalty that pulls towards the start."""
    box, start = problem.coordinates.box, problem.setup.grid.starts[0]
    box = box._replace(free=box.free & ~box.kinked)
    stiffness = strength * box.open_ended()

    def evaluate(x: Vector) -> Point:
        force = stiffness * (np.asarray(x) - start)
        energy = Point(x, force @ (np.asarray(x) - start) / 2, force, np.diag(stiffness))
        return problem.point(x).less(energy)

    return np.asarray(run_local_search(evaluate, np.asarray(x), box, TIGHT, 200).point.x)


def settle(problem: Problem, found: Search) -> Search:
    """Tell a ridge of equal maxima from a maximum at infinity, by two penalised searches.

    The second has the weaker pull towards the start. On a ridge both end at its point nearest the
    start, which is then the one to report. On a slope that flattens for ever, the second gets
    further.
    """
    if not isinstance(problem.data, Units) and not problem.data.n_failures:
        status = unless_nothing_happened(np.asarray(-1.0), found.best.value, 0, problem.coordinates)
        if status == Status.NO_MAXIMUM:
            return found._replace(status=status)
    flat = found.status in (Status.NO_MAXIMUM, Status.NOT_IDENTIFIED)
    if not flat or problem.layout.size > MOST_FOR_NEWTON:
        return found
    box = problem.coordinates.box
    pulled = box.open_ended()
    start = np.where(pulled, problem.setup.grid.starts[0], found.best.x)
    first = pulled_back(problem, start, _STRONGER_PULL)
    x = pulled_back(problem, first, _WEAKER_PULL)
    point = problem.point(x)
    if not point.value > found.best.value - 0.01:
        return found
    level = np.all(np.abs(point.gradient[pulled & ~box.on_bound(x)]) < 1e-3)
    stayed = np.max(np.abs(x - first) * pulled) < 0.1
    if level and stayed and point.value > found.best.value - 1e-6:
        return found._replace(best=point, status=np.asarray(float(Status.NOT_IDENTIFIED)))
    return found._replace(status=np.asarray(float(Status.NO_MAXIMUM)))
