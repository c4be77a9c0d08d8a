"""Telling a maximum at infinity from a ridge of equal maxima. Both end on level, flat ground."""

import numpy as np

from .._core.results import Status
from .._optimiser.multistart import Search
from .._optimiser.newton import TIGHT
from .flattening import flatten
from .problem import Problem
from .searching import run_climb
from .solvers import MOST_FOR_NEWTON

_PULLS = (1e-4, 2e-6)


def settle(problem: Problem, found: Search) -> Search:
    """Climb again under a faint pull towards the start, and then under a fainter one.

    On a ridge both climbs end at its point nearest the start, which is then the one to report.
    On a slope that flattens for ever, the second gets further.
    """
    if not problem.data.n_failures and problem.coordinates.box.open_ended().any():
        return found._replace(status=np.asarray(float(Status.NO_MAXIMUM)))
    flat = found.status in (Status.NO_MAXIMUM, Status.NOT_IDENTIFIED)
    if not flat or problem.layout.size > MOST_FOR_NEWTON:
        return found
    box, start = problem.coordinates.box, problem.setup.grid.starts[0]
    pulled = box.open_ended()
    x, ends = np.where(pulled, start, found.best.x), []
    for strength in _PULLS:

        def evaluate(x: np.ndarray, stiffness: np.ndarray = strength * pulled) -> np.ndarray:
            _, value, gradient, hessian = problem.point(x)
            force = stiffness * (x - start)
            energy = force @ (x - start) / 2
            return flatten((x, value - energy, gradient - force, hessian - np.diag(stiffness)))

        x = run_climb(evaluate, x, box, TIGHT, 200).point.x
        ends.append(x)
    point = problem.point(x)
    if not point.value > found.best.value - 0.01:
        return found
    level = np.all(np.abs(point.gradient[pulled & ~box.on_bound(x)]) < 1e-3)
    stayed = np.max(np.abs(ends[1] - ends[0]) * pulled) < 0.1
    if level and stayed and point.value > found.best.value - 1e-6:
        return found._replace(best=point, status=np.asarray(float(Status.NOT_IDENTIFIED)))
    return found._replace(status=np.asarray(float(Status.NO_MAXIMUM)))
