"""Wald and profile likelihood confidence intervals, as pure functions."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.arrays import Numbers, Vector
from .._core.coordinates import Coordinates
from .._core.points import Point
from .._core.results import Side, Status
from .._core.scales import Scale
from .._data.history import Block
from .._derivatives.autodiff import differentiate
from .._derivatives.likelihood import score_products
from .._optimiser import multistart
from .._optimiser.start_grid import StartGrid
from .change_points import drop_for_a_change_point
from .maximum import Maximum, inner_covariance, sandwich
from .profile import AbstractProfile, Linked, every_parameter, seeds_in_region
from .search import evaluator, with_edges
from .setup import Setup
from .targets import (
    Target,
    as_function,
    delta_error,
    moves_with_bounds,
    normal_quantile,
    value_and_jacobian,
    wald_limits,
)

METHODS = ("wald", "wald-linear", "robust", "profile")
# The host calls a data set small up to 1,024 cells. A chunk's padding may be four times that.
_CELLS_OF_A_SMALL_DATA_SET = 4096


def delta_limits(
    setup: Setup,
    blocks: tuple[Block, ...],
    maximum: Maximum,
    target: Target,
    scale: Scale,
    level: float,
    method: str,
) -> tuple[Numbers, Numbers, Numbers, Numbers]:
    """Return a target's estimate, standard error and Wald interval, by the delta method.

    They are NaN where there are none, as for a target that depends on an estimate on its bound.
    """
    setup = with_edges(setup, blocks) if blocks else setup
    function = as_function(setup.layout, target)
    covariance = maximum.covariance
    if method == "robust":
        x = maximum.point.x
        products = sum(score_products(setup.layout, setup.coordinates, x, b) for b in blocks)
        # Adding 0 * covariance carries over the NaNs of an improper maximum.
        covariance = (
            sandwich(maximum.point, setup.coordinates, jnp.asarray(products)) + 0 * covariance
        )
    value, jacobian = value_and_jacobian(function, maximum.values)
    if target in setup.edges:
        return value, value * jnp.nan, value * jnp.nan, value * jnp.nan
    pinned = moves_with_bounds(function, setup.coordinates, maximum.point.x)
    error = jnp.where(pinned, jnp.nan, delta_error(jacobian, covariance))
    return value, error, *wald_limits(value, error, scale, level, method == "wald-linear")


class _TracedProfile(AbstractProfile):
    """A profile likelihood whose evaluations are traced into the caller's program."""

    def __init__(
        self, setup: Setup, blocks: tuple[Block, ...], maximum: Maximum, linked: Linked
    ) -> None:
        self.blocks = blocks
        proper = maximum.status <= Status.ON_BOUND.value
        covariance = inner_covariance(maximum.point, setup.coordinates, proper)
        cells = sum(np.size(getattr(x.records, "time", x.weights)) for x in blocks)
        super().__init__(
            setup, maximum.point, covariance, linked, cells <= _CELLS_OF_A_SMALL_DATA_SET
        )

    def at(self, x: Vector) -> Point:
        return differentiate(self.linked.__call__, x, forward=True)

    def likelihood(self, x: Vector) -> Point:
        setup = self.setup
        return evaluator(setup.layout, setup.coordinates, self.blocks, setup.penalty)(x)

    def maximum_under(self, coordinates: Coordinates, grid: StartGrid, wanted: Numbers) -> Point:
        at = evaluator(self.setup.layout, coordinates, self.blocks, self.setup.penalty)
        return multistart.search(at, grid, coordinates.box, jnp, wanted).best


def profile_limits(
    setup: Setup,
    blocks: tuple[Block, ...],
    maximum: Maximum,
    target: Target | list[str],
    is_positive: Numbers | bool,
    level: float,
    side: Side,
) -> tuple[Array, Array]:
    """Return both ends of the profile likelihood interval of a target, or of a list of parameters.

    `is_positive` says of a function that it is never negative. An end that was not asked for is
    infinite, and both are NaN without a proper maximum.
    """
    setup = with_edges(setup, blocks)
    layout = setup.layout
    proper = maximum.status <= Status.ON_BOUND.value
    if isinstance(target, list | str):
        function = every_parameter
        if isinstance(target, list):
            elements = np.array([layout.index(name) for name in target])
        else:
            elements = np.asarray(as_function(layout, target)(np.arange(layout.size)))
        logged = np.array([item.domain.kind == "positive" for item in layout.parameters])[elements]
        has_limits = proper & ~np.isin(layout.names, setup.edges)[elements]
    else:
        function = as_function(layout, target)
        value = function(maximum.values)
        elements = np.arange(value.size).reshape(value.shape)
        logged = is_positive & (value > 0)
        has_limits = proper

    drops = np.full(elements.shape, normal_quantile(level) ** 2 / 2)
    if function is every_parameter:
        drops[np.isin(elements, setup.change_points)] = drop_for_a_change_point(level)
    threshold = maximum.point.value - drops.max()
    likelihood = evaluator(layout, setup.coordinates, blocks, setup.penalty)
    seeds = seeds_in_region(
        setup, likelihood, maximum.point, maximum.screened, maximum.polished, threshold, proper
    )

    def limit(task: tuple[Array, ...]) -> Array:
        sign, element, on_log_scale, wanted, drop = task
        linked = Linked(function, setup.coordinates, element, on_log_scale)
        own_threshold = maximum.point.value - drop
        if seeds.log_likelihoods is not None:
            wanted = wanted & (seeds.log_likelihoods > own_threshold)
        own_seeds = seeds._replace(pending=seeds.pending & wanted)
        profile = _TracedProfile(setup, blocks, maximum, linked)
        return jnp.asarray(profile.extreme(sign, own_threshold, own_seeds).value)

    signs = np.array({"two-sided": [-1.0, 1.0], "lower": [-1.0], "upper": [1.0]}[side])
    tasks = jnp.broadcast_arrays(
        signs.reshape(-1, *[1] * elements.ndim), elements, logged, has_limits, drops
    )
    ends = lax.map(limit, tuple(map(jnp.ravel, tasks))).reshape(tasks[0].shape)
    endless = jnp.where(jnp.isnan(ends[0]), jnp.nan, jnp.inf)
    lower = -endless if side == "upper" else ends[0]
    upper = endless if side == "lower" else ends[-1]
    return lower, upper
