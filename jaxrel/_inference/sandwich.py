"""The sandwich covariance, and how many systems it really rests on."""

import jax
import numpy as np
from jax import Array

from .._core.arrays import Vector
from .._core.coordinates import Coordinates
from .._core.errors import warn
from .._core.layout import Layout
from .._core.programs import Program
from .._data.history import Block
from .._models.likelihood import system_terms
from .surface import Surface

FEWEST_SYSTEMS, FEWEST_EFFECTIVE = 20, 8


def checked_sandwich(surface: Surface, jacobian: np.ndarray, names: str | list[str]) -> np.ndarray:
    """The covariance over all parameters, with a warning if it fails the given targets."""
    problem = surface.problem
    coordinates, systems = problem.coordinates, problem.data.n_systems
    free = int(coordinates.box.free.sum()) + len(problem.setup.edges)
    if systems < FEWEST_SYSTEMS:
        verdict = "does not exist" if systems <= free else "is too small"
        warn(f"The sandwich covariance {verdict} with so few systems ({systems}).")
    if systems <= free or not surface.has_limits:
        return np.full((surface.layout.size,) * 2, np.nan)
    if systems >= FEWEST_SYSTEMS:
        slopes = jacobian.reshape(-1, surface.layout.size) @ coordinates.jacobian(surface.peak.x)
        effective = _effective_systems(surface, slopes @ surface.inner_covariance)
        if (thin := effective < FEWEST_EFFECTIVE).any():
            which = names if isinstance(names, str) else ", ".join(np.array(names)[thin])
            warn(
                f"The robust standard error of {which} rests in effect on only "
                f"{effective[thin].min():.2g} of the {systems:,} systems, so it is too small. Use "
                'method="profile", or merge thin levels.'
            )
    inner = surface.inner_covariance
    products = problem.objective.score_products(coordinates, surface.peak.x)
    return surface.natural_covariance(inner @ products @ inner)


def _effective_systems(surface: Surface, directions: np.ndarray) -> np.ndarray:
    """Kish's effective number, with each system's share of the information along a direction.

    The scores cannot tell: that of a system with a parameter to itself is zero.
    """
    problem, sums = surface.problem, np.zeros((2, len(directions)))
    for block in problem.records.blocks():
        hessians = np.asarray(
            _system_hessians(surface.layout, problem.coordinates, surface.peak.x, block)
        )
        shares = np.abs(
            np.einsum(
                "kp,spq,kq->ks", directions, hessians[block.weights > 0], directions, optimize=True
            )
        )
        sums += shares.sum(axis=1), (shares**2).sum(axis=1)
    with np.errstate(all="ignore"):
        return sums[0] ** 2 / sums[1]


@Program
def _system_hessians(layout: Layout, coordinates: Coordinates, x: Vector, block: Block) -> Array:
    def terms(x: Vector) -> Array:
        return system_terms(layout.build(coordinates.natural(x)), block)

    return jax.jacfwd(jax.jacfwd(terms))(x)
