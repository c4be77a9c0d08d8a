"""Saying in words why a fit ended as it did."""

from typing import Any

import numpy as np

from .._core.errors import ModelError
from .._core.results import Status
from .._execution.problem import Problem
from .._models.model import map_systems
from .._optimiser.newton import FLAT
from .._pure.estimate import Estimate

# Below this many failures for each parameter, Wald intervals fall short of their level.
_FAILURES_FOR_WALD = 15
_RIVAL_WITHIN = 3.0


def probe_point(problem: Problem) -> np.ndarray:
    """Near the start, but off special values such as a shape of 1 that could hide a fault."""
    box, start = problem.coordinates.box, problem.setup.grid.starts[0]
    return np.where(
        box.open_ended(), np.clip(start + 0.1, box.lower, box.upper), (box.lower + box.upper) / 2
    )


def _system_term(model: Any, history: Any) -> Any:
    return model.system_log_likelihood(history)


def no_finite_start(problem: Problem, x: np.ndarray) -> ModelError:
    model = problem.layout.build(problem.coordinates.natural(x))
    terms = map_systems(_system_term, model, problem.records)
    if np.isfinite(terms).all():
        return ModelError(
            f"The log-likelihood of {model!r} is finite, but its derivatives are NaN. The usual "
            "cause is a power or a logarithm of zero, such as an age of 0: put a safe value in "
            "with jnp.where before the operation, not after it."
        )
    first = int(np.argmin(np.isfinite(terms)))
    system = problem.data.ids.tolist()[first] if hasattr(problem.data, "ids") else first + 1
    return ModelError(
        f"The log-likelihood is not finite at any start tried. For system {system!r} it is "
        f"{'NaN' if np.isnan(terms[first]) else terms[first]} at {model!r}. Look for a logarithm "
        "of zero or of a negative number, check what is fixed, or give starting values."
    )


def ran_to_a_bound(problem: Problem, estimate: Estimate) -> bool:
    box, x = problem.coordinates.box, estimate.point.x
    swept = problem.setup.grid.sweeps.any(axis=0)
    room = np.minimum(x - box.lower, box.upper - x)
    return bool(np.any(swept & (room < 1e-6) & (room > 0)))


def why_improper(problem: Problem, estimate: Estimate) -> list[str]:
    status = Status(int(estimate.status))
    if status.is_proper:
        return []
    weak = _weak_parameters(problem, estimate)
    height = f"{estimate.log_likelihood:.10g}"
    if status is Status.NO_MAXIMUM:
        message = (
            "No finite maximum: the likelihood keeps rising as "
            f"{_runaways(problem, estimate, weak)}. The parameters are not estimates; they mark "
            f"where the search stopped, at a log-likelihood of {height}"
            + (", which is the supremum." if _has_levelled(problem, estimate) else ".")
        )
    elif status is Status.NOT_IDENTIFIED:
        names = ", ".join(problem.layout.names[index] for index in weak[:8])
        message = (
            f"Not identified: the likelihood is flat along {names}"
            f"{', ...' if len(weak) > 8 else ''}, so other values fit equally well. Hold a "
            "parameter with fixed=, or simplify the model."
        )
    else:
        message = (
            f"Not converged: the solver stopped at a log-likelihood of {height} that is no "
            "maximum. The likelihood may have a kink there, or fall to zero just beyond. Try "
            "starting values, bounds or another solver."
        )
    return [" ".join([message, *problem.model.likely_causes(problem.data)])]


def spike_passed_over(problem: Problem, estimate: Estimate) -> list[str]:
    higher = problem.search.polished > estimate.log_likelihood + 1e-3
    if problem.cautions or not higher.any():
        return []
    return [
        "The likelihood also rises without limit where a parameter goes to infinity, as when a "
        "hazard piles up on the last failure. That spike is an artefact and was passed over."
    ]


def _moving(problem: Problem, estimate: Estimate) -> np.ndarray:
    pressed = estimate.on_bound & (np.abs(estimate.point.gradient) > 1e-9)
    return np.flatnonzero(problem.coordinates.box.free & ~pressed)


def _has_levelled(problem: Problem, estimate: Estimate) -> bool:
    return bool(np.all(np.abs(estimate.point.gradient[_moving(problem, estimate)]) < 1e-4))


def _weak_parameters(problem: Problem, estimate: Estimate) -> np.ndarray:
    """The parameters that take part in the directions of least curvature."""
    moving = _moving(problem, estimate)
    if not moving.size:
        return moving
    sizes, directions = np.linalg.eigh(-estimate.point.hessian[np.ix_(moving, moving)])
    sizes = np.abs(sizes)
    flat = sizes <= max(sizes.min(), FLAT + 1e-9 * sizes.max())
    return moving[np.linalg.norm(directions[:, flat], axis=1) > 0.02]


def _runaways(problem: Problem, estimate: Estimate, weak: np.ndarray) -> str:
    coordinates = problem.coordinates
    drift = (estimate.point.x - problem.setup.grid.starts[0]) * coordinates.box.open_ended()
    involved = np.isin(np.arange(drift.size), weak) & (np.abs(drift) > 1)
    phrases = []
    for index in np.flatnonzero(involved | (np.abs(drift) >= min(np.abs(drift).max(), 7)))[:8]:
        below = "0" if coordinates.logged[index] else "-infinity"
        phrases.append(
            f"{problem.layout.names[index]} goes to {'infinity' if drift[index] > 0 else below}"
        )
    return " and ".join(phrases)


def notes(problem: Problem, estimate: Estimate) -> list[str]:
    """What a reader of a proper fit should know."""
    if estimate.status > Status.ON_BOUND:
        return []
    coordinates, names, values = problem.coordinates, problem.layout.names, estimate.values
    result = [
        f"{names[index]} is on its bound {values[index]:g}. It has no standard error, and those of "
        "the others take it as known. Use profile intervals."
        for index in np.flatnonzero(estimate.on_bound)
    ]
    result += [
        f"{name} is estimated at the edge of the support. It converges faster than the others, "
        "whose standard errors take it as known."
        for name in problem.setup.edges
    ]
    reasons = []
    lower = np.where(coordinates.box.closed_below, coordinates.lower, -np.inf)
    room = np.minimum(values - lower, coordinates.upper - values)
    near = (room < 2 * np.sqrt(np.abs(np.diagonal(estimate.covariance)))) & ~estimate.on_bound
    if near_names := [names[index] for index in np.flatnonzero(near & coordinates.box.free)]:
        reasons.append(f"a bound is within two standard errors of {', '.join(near_names)}")
    failures, free = problem.data.n_failures, int(coordinates.box.free.sum())
    if failures < _FAILURES_FOR_WALD * free:
        reasons.append(f"there are few failures ({failures}) for the parameters ({free})")
    polished = problem.search.polished
    rivals = polished[polished < estimate.log_likelihood - 1e-4]
    if rivals.size and (gap := estimate.log_likelihood - rivals.max()) < _RIVAL_WITHIN:
        reasons.append(f"a second peak is only {gap:.2g} lower in log-likelihood")
    if reasons:
        result.append(
            f"Wald limits are unreliable here: {'; '.join(reasons)}. Prefer "
            'interval(..., method="profile").'
        )
    return result
