"""Laplace approximations of a density over all of space: at its modes, and along its ridges."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Numbers, Real
from ..._core.points import Point
from .importance import Mixture, normalised, student_mixture

Density = Callable[[np.ndarray], Point]  # the log density, with its derivatives

LEAST_CURVATURE = 1e-4  # that of a standard deviation of 100, which counts as flat
NEGLIGIBLE = 8.0  # this far below the mode, in log density
_MOST_NODES = 24  # on each side of each axis


class SkewedNormal(NamedTuple):
    """Standard normal noise, bent so as to match a density's third derivatives too.

    This is the first term of the Cornish-Fisher expansion.
    """

    centre: Numbers
    root: np.ndarray  # of the covariance
    skew: np.ndarray | None = None  # the third derivatives, in standard errors

    def skewed_like(self, density: Density) -> "SkewedNormal":
        """Add the density's third derivatives, by central differences of its Hessian."""
        root = self.root
        changes = [
            np.asarray(density(self.centre + step).hessian - density(self.centre - step).hessian)
            for step in root.T
        ]
        skew = root.T @ np.array(changes) @ root / 2
        return self._replace(skew=(skew + skew.transpose(1, 2, 0) + skew.transpose(2, 0, 1)) / 3)

    def points(self, noise: np.ndarray) -> np.ndarray:
        if self.skew is not None:
            bend = np.einsum("nij,nj->ni", np.tensordot(noise, self.skew, 1), noise)
            noise = noise + bend / 6 + np.trace(self.skew) / 3
        return np.asarray(self.centre) + noise @ self.root.T

    def log_density(self, noise: np.ndarray) -> np.ndarray:
        """At `points(noise)`, but for a constant. NaN where the bend folds space over."""
        plain = -np.sum(noise**2, axis=1) / 2
        if self.skew is None:
            return plain
        jacobians = np.eye(len(self.root)) + np.tensordot(noise, self.skew, 1) / 3
        with np.errstate(all="ignore"):
            return plain - np.log(np.linalg.det(jacobians))


def local_search(
    density: Density, y: np.ndarray, held: int | None = None, tolerance: float = 1e-4
) -> Point:
    """Find a local maximum from `y` by damped Newton steps, with one axis `held` or none."""
    point = density(y)
    moving = np.arange(y.size) != held
    for _ in range(60 if held is None else 8):
        if not (np.isfinite(point.value) and np.isfinite(point.hessian).all()):
            return point._replace(value=np.asarray(-np.inf))
        step = np.zeros(y.size)
        step[moving] = inverse(-point.hessian[np.ix_(moving, moving)]) @ point.gradient[moving]
        if step @ point.gradient < tolerance:
            break
        step /= max(np.abs(step).max() / 2, 1.0)
        trials = (density(np.asarray(point.x + step / 2**halvings)) for halvings in range(12))
        higher = next((trial for trial in trials if trial.value > point.value), None)
        if higher is None:
            break
        point = higher
    return point


def inverse(curvature: Numbers) -> np.ndarray:
    """Invert a curvature matrix, with its eigenvalues made positive and kept from zero."""
    sizes, axes = np.linalg.eigh(curvature)
    return axes / np.maximum(np.abs(sizes), LEAST_CURVATURE) @ axes.T


def laplace_mixture(density: Density, modes: list[Point], reach: np.ndarray) -> Mixture:
    """A component at each mode, and a chain of them along each profile that is not normal.

    Sampling alone finds the far end of a narrow, curved ridge too seldom to learn of it.
    """
    means, covariances, masses = [], [], []
    for mode in modes:
        floor = modes[0].value - NEGLIGIBLE
        chains = [[(mode, inverse(-mode.hessian))]]
        for axis in range(mode.x.size):
            if not _is_straight(density, mode, axis):
                below = list(_profile(density, mode, axis, -1, floor, reach[axis]))
                above = list(_profile(density, mode, axis, 1, floor, reach[axis]))
                chains.append(below + above)
        for chain in filter(None, chains):
            own = np.array([x.value + np.linalg.slogdet(spread)[1] / 2 for x, spread in chain])
            share = np.logaddexp.reduce(own) - np.log(len(chains))
            # The far nodes get more than their due, as they are there for the tails.
            masses += list(share + np.log(normalised(0.6 * own) + 1e-6))
            means += [x.x for x, _ in chain]
            covariances += [spread for _, spread in chain]
    return student_mixture(
        normalised(np.array(masses)) + 1e-4, np.array(means), np.array(covariances)
    )


def _is_straight(density: Density, mode: Point, axis: int) -> bool:
    """Whether the density falls as a normal one does, 2.5 standard errors along an axis."""
    covariance = inverse(-mode.hessian)
    step = 2.5 * covariance[axis] / np.sqrt(covariance[axis, axis])
    return all(
        abs(mode.value - density(mode.x + sign * step).value - 2.5**2 / 2) < 0.7 for sign in (-1, 1)
    )


def _profile(
    density: Density, mode: Point, axis: int, sign: int, floor: Real, reach: float
) -> Iterator[tuple[Point, np.ndarray]]:
    """Nodes along the profile of an axis, as close together as its curvature needs."""
    node = mode
    own = np.arange(mode.x.size) == axis
    length = 0.4 * np.sqrt(inverse(-mode.hessian)[axis, axis])
    for _ in range(_MOST_NODES):
        tangent = own.astype(float)
        tangent[~own] = inverse(-node.hessian[np.ix_(~own, ~own)]) @ node.hessian[~own, axis]
        ahead = np.asarray(node.x + sign * length * tangent)
        following = local_search(density, ahead, axis, tolerance=0.05)
        stray = following.value - density(ahead).value if following.value > -np.inf else np.inf
        if not stray < 2:
            length /= 2
            continue
        curvature = np.linalg.inv(inverse(-following.hessian)) + np.diag(own / (0.8 * length) ** 2)
        yield following, inverse(curvature)
        if following.value < floor or abs(following.x[axis] - mode.x[axis]) > reach:
            return
        gentle = stray < 0.3 and np.abs(following.value - node.value) < 1
        node = following
        length = length * (1.4 if gentle else 1.0)
