"""The fit and its intervals for a user's own jit, vmap and grad."""

import itertools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from .._core.arrays import Numbers
from .._core.backend import double_precision
from .._core.coordinates import Bounds, natural_bounds
from .._core.layout import Layout, traced_values_of
from .._core.parameters import TimeScales
from .._core.results import Side, Status, open_end, two_sided_level
from .._core.scales import LINEAR, SCALES, Scale
from .._data.events import Events
from .._data.history import Block
from .._data.kinds import Data
from .._models.likelihood import bind
from .._models.model import AbstractModel, require_model
from .._runtime.programs import fresh_jit
from .._runtime.sharding import shard_by_shard
from .implicit import follow
from .limits import METHODS, delta_limits, profile_limits
from .maximum import Maximum, maximum_at
from .search import maximise, with_edges
from .setup import Fixed, Overview, Setup, hold, plan_search
from .targets import (
    Target,
    as_function,
    range_of_parameter,
    range_seen,
    scale_named,
    scale_of_parameter,
)

_FrozenBounds = tuple[tuple[str, tuple[float | None, float | None]], ...]


class Estimate(eqx.Module):
    """The result of `pure.fit`: a pytree, to which `vmap` adds leading axes.

    Attributes
    ----------
    model
        The model with the estimates in it.
    log_likelihood
        At the estimates. It is NaN, as they are, for arrays that are no histories or that the
        model cannot take.
    covariance
        In the order of `free`. It is NaN for an estimate on its bound, and throughout without a
        proper maximum.
    status
        A `Status` as an integer. The maximum is proper if it is at most `Status.ON_BOUND`.
    free
        The names of the parameters that were estimated.

    Examples
    --------
    >>> estimate = jr.pure.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> estimate.covariance.shape
    (2, 2)
    """

    model: AbstractModel
    log_likelihood: Float[Array, ""]
    covariance: Float[Array, "free free"]
    status: Int[Array, ""]
    free: tuple[str, ...] = eqx.field(static=True)
    _setup: Setup = eqx.field(repr=False)
    _maximum: Maximum = eqx.field(repr=False)
    _ranges: tuple[tuple[float, float], ...] = eqx.field(static=True, repr=False)

    @property
    def params(self) -> dict[str, Array]:
        """Every parameter by name, fixed ones included."""
        names, values = self._setup.layout.names, jnp.asarray(self._maximum.values)
        return {name: values[..., index] for index, name in enumerate(names)}

    @property
    def standard_errors(self) -> dict[str, Array]:
        """The standard error of each free parameter, by name."""
        return {name: jnp.sqrt(self.covariance[..., i, i]) for i, name in enumerate(self.free)}


class Interval(NamedTuple):
    """The result of `pure.interval`: arrays of the target's shape, NaN where there is none.

    It is a tuple of all four fields, where `jaxrel.Interval` unpacks to its two ends. Code that
    reads `lower` and `upper` by name suits both.

    Attributes
    ----------
    estimate, standard_error
        The target at the estimates, and its standard error by the delta method.
    lower, upper
        The ends of the confidence interval.

    Examples
    --------
    >>> estimate = jr.pure.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> jr.pure.interval(estimate, "shape")._fields
    ('estimate', 'standard_error', 'lower', 'upper')
    """

    estimate: Numbers
    standard_error: Numbers
    lower: Numbers
    upper: Array


@double_precision
def fit(
    model: AbstractModel, events: Events | Data, fixed: Fixed = (), bounds: Bounds | None = None
) -> Estimate:
    """Maximum likelihood, by the global search of `jaxrel.fit`, with the status as a value.

    The estimates, the log-likelihood and the covariance can be differentiated in the times, the
    marks, the weights and the held values. Nothing here warns: read `status`.

    Parameters
    ----------
    model
        No starting values are needed. Covariates are measured from its `origin`, or from 0.
    events
        `Events`; or `Units`, or any other data set.
    fixed
        Names to hold at the model's values, or a dict of values, which may be traced.
    bounds
        As in `jaxrel.fit`. They cannot be traced.

    Returns
    -------
    Estimate
        The fitted model, its log-likelihood, the covariance and the status, as a pytree.

    Examples
    --------
    >>> estimate = jr.pure.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> jr.Status(int(estimate.status)).name
    'CONVERGED'
    """
    model, blocks = bind(require_model(model), events)
    model, held = hold(model, fixed)
    scales = TimeScales(*map(jnp.asarray, model._time_scales(events)))
    natural_bounds(Layout.of(model), bounds or {})
    frozen = tuple((name, (pair[0], pair[1])) for name, pair in (bounds or {}).items())
    # Plain floats would be static, and each new value a new compilation.
    model = Layout.of(model).build(traced_values_of(model))
    return _fit(model, blocks, scales, held, frozen)


@shard_by_shard
@fresh_jit
def _fit(
    model: AbstractModel,
    blocks: tuple[Block, ...],
    scales: TimeScales,
    held: tuple[str, ...],
    bounds: _FrozenBounds,
) -> Estimate:
    """Search with gradients stopped, and then attach those of the implicit function theorem."""
    arrays, structure = eqx.partition((model, blocks, scales), eqx.is_array)
    still_model, still, scales = eqx.combine(lax.stop_gradient(arrays), structure)
    overview = Overview.of_blocks(still_model, scales, still)
    planned = plan_search(still_model, overview, held, dict(bounds))
    setup = with_edges(planned, still)
    names = planned.layout.names
    found = maximise(setup, still)

    is_held = np.isin(names, held)
    values = jnp.where(is_held, traced_values_of(model), with_edges(setup, blocks).coordinates.held)
    proper = found.status <= Status.ON_BOUND.value
    optimum = follow(setup.layout, (values, blocks), setup.coordinates, found.point, proper)
    coordinates = setup.coordinates._replace(held=values)
    maximum = maximum_at(optimum, found.status, found.screened, found.polished, coordinates)
    lost = jnp.where(jnp.isfinite(optimum.value), 0.0, jnp.nan)
    maximum = maximum._replace(values=maximum.values + lost, log_likelihood=optimum.value + lost)

    edges = np.isin(names, setup.edges)
    free = planned.coordinates.estimated | edges
    irregular = maximum.on_bound | edges | planned.coordinates.box.kinked
    covariance = jnp.where(irregular[:, None] | irregular, jnp.nan, maximum.covariance)
    ends = zip(planned.coordinates.lower.tolist(), planned.coordinates.upper.tolist(), strict=True)
    return Estimate(
        setup.layout.build(maximum.values),
        jnp.asarray(maximum.log_likelihood),
        covariance[np.ix_(free, free)],
        jnp.asarray(maximum.status),
        tuple(itertools.compress(names, free)),
        eqx.tree_at(lambda setup: setup.coordinates, setup, coordinates),
        maximum,
        tuple(ends),
    )


@double_precision
def interval(
    estimate: Estimate,
    target: Target,
    level: float = 0.95,
    *,
    side: Side = "two-sided",
    method: str = "wald",
    scale: str | None = None,
    events: Events | Data | None = None,
) -> Interval:
    """Compute a confidence interval for a parameter, or for any JAX function of the model.

    Parameters
    ----------
    estimate, target, level, side, scale
        The result of `pure.fit`, and the rest as in `Fit.interval`.
    method
        "wald", "wald-linear", "robust" or "profile". A target that depends on an estimate on its
        bound has only a profile likelihood interval, which cannot be differentiated.
    events
        The data that were fitted, which "robust" and "profile" need.

    Returns
    -------
    Interval
        The estimate, its standard error and both ends, as arrays of the target's shape.

    Examples
    --------
    >>> estimate = jr.pure.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> shape = jr.pure.interval(estimate, "shape")
    >>> float(shape.lower) < float(shape.estimate) < float(shape.upper)
    True
    """
    if not isinstance(estimate, Estimate):
        raise TypeError(f"Expected the result of pure.fit, not {type(estimate).__name__}.")
    batch = jnp.shape(estimate.status)
    if batch:
        raise TypeError(f"This estimate is a batch of shape {batch}. Map over it with jax.vmap.")
    if method not in METHODS:
        raise ValueError(f"method must be one of {list(METHODS)}, not {method!r}.")
    if events is None and method in ("robust", "profile"):
        raise ValueError(f"method={method!r} needs the data: pass events=.")
    as_function(estimate._setup.layout, target)
    if scale is not None:
        scale_named(scale)
    blocks: tuple[Block, ...] = ()
    if events is not None:
        _, blocks = bind(estimate.model, events)
    return _interval(estimate, blocks, target, two_sided_level(level, side), side, method, scale)


@shard_by_shard
@fresh_jit
def _interval(
    estimate: Estimate,
    blocks: tuple[Block, ...],
    target: Target,
    level: float,
    side: Side,
    method: str,
    scale: str | None,
) -> Interval:
    setup, maximum = estimate._setup, estimate._maximum

    def by_delta_method(span: Scale) -> Interval:
        found = delta_limits(setup, blocks, maximum, target, span, level, method)
        return Interval(*map(jnp.asarray, found))

    # The range of a function is found by trying it, and so is known only when the program runs.
    spans = [*SCALES.values()]
    ends: Any
    seen: Numbers | int
    if isinstance(target, str):
        lower, upper = np.transpose(estimate._ranges)
        spans = [scale_of_parameter(setup.layout, target, lower, upper)]
        seen = 0
        ends = range_of_parameter(setup.layout, target, lower, upper)
    else:
        still = lax.stop_gradient((setup.coordinates, maximum.values))
        seen = range_seen(as_function(setup.layout, target), *still)
        ends = jnp.array(spans)[seen]
    if method == "profile":
        found = by_delta_method(LINEAR)
        limits = profile_limits(setup, blocks, maximum, target, ends[0] == 0, level, side)
        below, above = (jnp.clip(limit, *ends) for limit in limits)
        return found._replace(lower=below, upper=above)
    if scale is not None:
        ends = scale_named(scale)
        found = by_delta_method(ends)
    else:
        found = jax.tree.map(lambda *each: jnp.stack(each)[seen], *map(by_delta_method, spans))
    below, above = map(jnp.asarray, open_end(found.lower, found.upper, side, ends))
    return found._replace(lower=below, upper=above)
