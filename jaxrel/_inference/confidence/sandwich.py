"""The sandwich covariance, and how many systems or clusters it really rests on."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from ..._core.arrays import Vector
from ..._core.coordinates import Coordinates
from ..._core.errors import warn
from ..._core.layout import Layout
from ..._data.history import Block
from ..._models.likelihood import system_terms
from ..._runtime.programs import Program
from ..clusters import Cluster, clusters_of_records, summed_by
from ..surface import Surface

# The sandwich estimator is biased downward with few independent units. Below these numbers of
# units, and of effective ones (Kish), it draws a warning.
FEWEST_SYSTEMS, FEWEST_EFFECTIVE = 20, 8


def checked_sandwich(
    surface: Surface, jacobian: np.ndarray, names: str | list[str], cluster: Cluster = None
) -> np.ndarray:
    """The covariance over all parameters, with a warning if it fails the given targets."""
    problem, inner = surface.problem, surface.inner_covariance
    coordinates = problem.coordinates
    groups = clusters_of_records(problem, cluster)
    count = int(groups.max()) + 1
    what = "systems" if cluster is None and count == problem.data.n_systems else "clusters"
    free = int(coordinates.box.free.sum()) + len(problem.setup.edges)
    if count < FEWEST_SYSTEMS:
        verdict = "does not exist" if count <= free else "is too small"
        warn(f"The sandwich covariance {verdict} with so few {what} ({count}).")
    if count <= free or not surface.has_limits:
        return np.full((surface.layout.size,) * 2, np.nan)
    if count >= FEWEST_SYSTEMS:
        slopes = jacobian.reshape(-1, surface.layout.size) @ coordinates.jacobian(surface.optimum.x)
        effective = _effective_count(surface, slopes @ inner, groups)
        thin = effective < FEWEST_EFFECTIVE
        if thin.any():
            which = names if isinstance(names, str) else ", ".join(np.array(names)[thin])
            warn(
                f"The robust standard error of {which} rests in effect on only "
                f"{effective[thin].min():.2g} of the {count:,} {what}, so it is too small. Use "
                'method="profile", or merge thin levels.'
            )
    if cluster is None and surface.penalty is None:
        products = problem.objective.score_products(coordinates, surface.optimum.x)
    else:
        scores = _by_system(surface, _system_scores, lambda scores: scores)
        if surface.penalty is not None:  # under a penalty the scores do not add up to zero
            scores -= scores.mean(axis=0)
        scores = summed_by(groups, scores)
        products = scores.T @ scores
    return surface.natural_covariance(inner @ products @ inner)


def _effective_count(surface: Surface, directions: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Kish's effective number, with each group's share of the information along a direction.

    The scores cannot tell: that of a system with a parameter to itself is zero.
    """

    def along(hessians: np.ndarray) -> np.ndarray:
        return np.einsum("kp,spq,kq->sk", directions, hessians, directions, optimize=True)

    shares = np.abs(summed_by(groups, _by_system(surface, _system_hessians, along)))
    with np.errstate(all="ignore"):
        return shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0)


def _by_system(
    surface: Surface, derivatives: Program[Array], reduce: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Something of each system's derivatives at the estimates, in the order of the records."""
    problem = surface.problem
    places, parts = [], []
    for block in problem.records.blocks():
        found = derivatives(surface.layout, problem.coordinates, surface.optimum.x, block)
        places.append(block.systems[block.weights > 0])
        parts.append(reduce(np.asarray(found)[block.weights > 0]))
    return np.concatenate(parts)[np.argsort(np.concatenate(places))]


def _terms(layout: Layout, coordinates: Coordinates, block: Block) -> Callable[[Vector], Array]:
    return lambda x: system_terms(layout.build(coordinates.natural(x)), block)


@Program
def _system_scores(layout: Layout, coordinates: Coordinates, x: Vector, block: Block) -> Array:
    return jax.jacfwd(_terms(layout, coordinates, block))(x)


@Program
def _system_hessians(layout: Layout, coordinates: Coordinates, x: Vector, block: Block) -> Array:
    return jax.jacfwd(jax.jacfwd(_terms(layout, coordinates, block)))(x)
