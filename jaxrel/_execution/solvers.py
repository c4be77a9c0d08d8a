"""Optimisation by an Optax or a JAXopt solver, in place of Newton's method.

The screening and the verdict stay the same, so a solver's own flag is never taken on trust.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.arrays import Numbers
from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.numerics import select
from .._core.points import Box
from .._core.results import Status
from .._data.kinds import sample_size
from .._models.likelihood import block_log_likelihood
from .._optimiser import multistart
from .._optimiser.multistart import Search
from .._optimiser.newton import TIGHT
from .problem import Problem
from .searching import run_local_search, run_search

MOST_FOR_NEWTON = 60  # parameters; a Hessian grows with their square, so L-BFGS takes over
_STEPS = 5000  # the most that an Optax solver takes
_MOST_STARTS = 3  # how many of the screening's local maxima the solver starts from
# A solver that ends this close to a maximum, in log-likelihood, has found it. Newton steps then
# supply the last digits, which the information needs, and settle it on any bound.
_CLOSE = 0.01


def solve(problem: Problem, solver: Any) -> Search:
    """Find the maximum with the given solver. None chooses Newton's method, or L-BFGS if large."""
    box, grid = problem.coordinates.box, problem.setup.grid
    if problem.setup.change_points and solver is not None:
        raise ValueError("A change point is searched by Newton's method alone. Leave out solver=.")
    if solver is None and (box.free.sum() <= MOST_FOR_NEWTON or problem.setup.change_points):
        return problem.search
    minimise = _minimiser(_default_solver() if solver is None else solver)
    found = multistart.begin(grid, np)
    if problem.setup.swept:
        found = run_search(problem.point, grid._replace(polishable=grid.active & False), box)
        values = found.screened.value
        maxima = np.flatnonzero((values >= np.roll(values, 1)) & (values >= np.roll(values, -1)))
        starts = found.screened.x[maxima[np.argsort(-values[maxima])[:_MOST_STARTS]]]
    else:
        starts = grid.starts[grid.active]

    blocks = tuple(problem.objective.blocks)
    size = sample_size(problem.data)
    given = problem.coordinates, blocks, size, problem.setup.penalty
    loss = _Loss(problem.layout)
    ends = [
        _from_free(np.asarray(minimise(loss, _to_free(x, box), given)), box, np) for x in starts
    ]
    end = max(
        ends, key=lambda x: np.nan_to_num(-loss.compiled(_to_free(x, box, 0), given), nan=-np.inf)
    )
    # A search of no steps only judges the solver's end.
    local_search = run_local_search(problem.point, end, box, TIGHT, 0)
    steps = 25 if end.size <= MOST_FOR_NEWTON else 0
    finished = run_local_search(problem.point, end, box, TIGHT, steps)
    if finished.point.value <= local_search.point.value + _CLOSE:
        local_search = finished
    elif local_search.status == Status.NO_MAXIMUM:
        local_search = local_search._replace(status=np.asarray(float(Status.NOT_CONVERGED)))
    found = found._replace(best=local_search.point, status=local_search.status)
    return problem.in_order(found)


@functools.cache
def _default_solver() -> Any:
    import optax

    return optax.lbfgs()


def _from_free(u: Any, box: Box, xp: Any = jnp) -> Any:
    """Map all of space onto the box, smoothly and so that a bound is reached at a finite point."""
    between = box.lower + (box.upper - box.lower) * xp.sin(u) ** 2
    one_sided = xp.where(box.closed_below, box.lower + u * u, box.upper - u * u)
    x = xp.where(box.closed_below & box.closed_above, between, one_sided)
    return xp.where(box.closed_below | box.closed_above, x, u)


def _to_free(x: np.ndarray, box: Box, margin: float = 1e-4) -> np.ndarray:
    """The inverse, kept off the bounds, where the map is flat and would hold a solver."""
    with np.errstate(all="ignore"):
        share = np.nan_to_num((x - box.lower) / (box.upper - box.lower))
    between = np.arcsin(np.sqrt(np.clip(share, margin, 1 - margin)))
    one_sided = np.sqrt(
        np.maximum(np.where(box.closed_below, x - box.lower, box.upper - x), margin)
    )
    u = np.where(box.closed_below & box.closed_above, between, one_sided)
    return np.where(box.closed_below | box.closed_above, u, x)


@dataclasses.dataclass(frozen=True)
class _Loss:
    """Minus the log-likelihood per failure, so that a learning rate suits any amount of data."""

    layout: Layout

    def __call__(self, u: Numbers, given: tuple[Coordinates, Any, Any, Any]) -> Array:
        coordinates, blocks, failures, penalty = given
        values = coordinates.natural(_from_free(u, coordinates.box))
        log_likelihood = sum(
            block_log_likelihood(self.layout.build(values), block) for block in blocks
        )
        return ((0.0 if penalty is None else penalty(values)) - log_likelihood) / failures

    compiled = jax.jit(__call__, static_argnums=0)


def _minimiser(solver: Any) -> Callable[[_Loss, Any, Any], Array]:
    """Tell Optax from JAXopt by their methods, so that neither has to be imported."""
    if hasattr(solver, "init") and isinstance(solver, tuple):
        return _optax_runner(solver)
    if hasattr(getattr(solver, "func", solver), "run"):
        return functools.partial(_run_jaxopt, solver)
    raise TypeError(
        "solver must be an Optax optimiser, such as optax.lbfgs(), or a JAXopt solver, such as "
        f"jaxopt.BFGS, not {solver!r}."
    )


@functools.lru_cache(maxsize=4)
def _optax_runner(solver: Any) -> Callable[[_Loss, Any, Any], Array]:
    """Each new optimiser is a new program of many megabytes, so only the latest are kept."""
    return jax.jit(functools.partial(_run_optax, solver), static_argnums=0)


def _run_optax(solver: Any, loss: _Loss, start: Array, given: Any) -> Array:
    """Return the best point seen. Stop when the gradient vanishes, or 300 steps gain nothing."""
    import optax

    solver = optax.with_extra_args_support(solver)

    def function(u: Array) -> Array:
        return loss(u, given)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        u, state, best, count, _ = carry
        value, gradient = jax.value_and_grad(function)(u)
        change, state = solver.update(
            gradient, state, u, value=value, grad=gradient, value_fn=function
        )
        _, best_value, _ = best
        best = select(value < best_value, (u, value, count), best)
        _, _, best_count = best
        is_sloping = jnp.max(jnp.abs(gradient)) > 1e-9
        going = is_sloping & (count < jnp.minimum(best_count + 300, _STEPS))
        return u + change, state, best, count + 1, going

    first = start, solver.init(start), (start, jnp.inf, 0), 0, True
    _, _, (best_point, _, _), _, _ = lax.while_loop(lambda carry: carry[-1], step, first)
    return best_point


def _run_jaxopt(solver: Any, loss: _Loss, start: Array, given: Any) -> Array:
    return _jaxopt_runner(_ByIdentity(solver), loss)(start, given)


class _ByIdentity:
    """A cache key for an object that may not be hashable."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.value is self.value


@functools.lru_cache(maxsize=8)
def _jaxopt_runner(key: _ByIdentity, loss: _Loss) -> Callable[[Any, Any], Array]:
    """Bind a JAXopt solver to the loss, whether it is a class, a partial or an instance."""
    solver = key.value

    def function(u: Array, given: Any) -> Array:
        return loss(u, given)

    if isinstance(solver, type):
        solver = solver(fun=function, tol=1e-8)
    elif isinstance(solver, functools.partial):
        solver = solver(fun=function)
    else:
        changes: dict[str, Any] = {"fun": function}
        # A SciPy wrapper copies maxiter into its options, and then refuses to find it there.
        options = getattr(solver, "options", None)
        if options:
            changes["options"] = {name: x for name, x in options.items() if name != "maxiter"}
        solver = dataclasses.replace(solver, **changes)
    entry = getattr(type(solver), "init_state", type(solver).run)
    wants_bounds = "bounds" in inspect.signature(entry).parameters

    def run(start: Any, given: Any) -> Array:
        endless = jnp.full_like(start, jnp.inf)
        extra = [(-endless, endless)] if wants_bounds else []
        return solver.run(start, *extra, given).params

    return jax.jit(run) if hasattr(solver, "init_state") else run
