"""Parameter values drawn in proportion to a likelihood that has change points."""

import numpy as np

from ..._core.errors import warn
from ..._core.keys import Key, generator, key_words, whole_number
from ..._pure.change_points import segment_around
from ..surface import Surface
from . import importance
from .laplace import NEGLIGIBLE, inverse

_MOST_SEGMENTS = 200  # components of the proposal; with more, evenly spaced ones stand for all
_FEWEST_PROPOSALS = 4096


class ChangePointSampler:
    """Importance sampling, with a Student proposal at each local maximum that the scan found.

    The prior is flat in the solver's coordinates, and so in each change point.
    """

    def __init__(self, surface: Surface) -> None:
        self.surface = surface
        problem, scanned = surface.problem, surface.problem.search.screened
        coordinates, box = problem.coordinates, problem.coordinates.box
        self.free = np.flatnonzero(box.free)
        plausible = np.flatnonzero(scanned.value > surface.optimum.value - NEGLIGIBLE)
        plausible = plausible[np.argsort(scanned.x[plausible] @ box.kinked)]
        stride = -(-len(plausible) // _MOST_SEGMENTS)
        smooth = np.asarray(box.free & ~box.kinked)
        assert problem.setup.breaks is not None
        masses, covariances = [], []
        for index in plausible[::stride]:
            x = scanned.x[index]
            segment = segment_around(coordinates, problem.setup.breaks, x)
            widths = np.where(box.kinked, stride * (segment.upper - segment.lower), 1.0)
            covariance = np.diag(np.maximum(widths / 2, 1e-6) ** 2)
            both = np.ix_(smooth, smooth)
            ridge = np.eye(int(np.sum(smooth))) / 9  # keeps a flat direction's spread to 3
            covariance[both] = inverse(ridge - problem.point(x).hessian[both])
            covariances.append(covariance[np.ix_(self.free, self.free)])
            masses.append(scanned.value[index] + np.linalg.slogdet(covariances[-1])[1] / 2)
        means = np.asarray(scanned.x)[plausible[::stride]][:, self.free]
        weights = importance.normalised(np.array(masses)) + 1e-6
        self.proposal = importance.student_mixture(weights, means, np.array(covariances)).defended()

    def draws(self, count: int, key: Key) -> np.ndarray:
        random = generator(key_words(key), 0)
        problem = self.surface.problem
        coordinates, box = problem.coordinates, problem.coordinates.box
        size = max(4 * whole_number("count", count), _FEWEST_PROPOSALS)
        proposed = self.proposal.sample(size, random)
        x = np.zeros((size, box.free.size))
        x[:, self.free] = proposed
        inside = np.all(((x >= box.lower) & (x <= box.upper)) | ~box.free, axis=1)
        with np.errstate(all="ignore"):
            values = np.asarray(coordinates.natural(np.clip(x, box.lower, box.upper)))
            log_likelihoods = np.where(
                inside, problem.objective.log_likelihoods(values, size), -np.inf
            )
        parts = np.array_split(proposed, -(-size // _FEWEST_PROPOSALS))
        densities = np.concatenate([self.proposal.log_density(part) for part in parts])
        weights, fault = importance.smoothed(log_likelihoods - densities)
        if fault is not None:
            warn(
                f"The draws of the parameters are poor: {fault}, so intervals from them are rough. "
                "Narrow the range of the change point, so that failures lie on both sides of it."
            )
        return values[importance.resample(weights, count, random)]
