"""Saying in words why a fit ended as it did."""

import collections
import itertools
from collections.abc import Sequence

import numpy as np

from .._core.errors import ModelError
from .._core.layout import parts_of
from .._core.messages import InPython, Message, option
from .._core.part import Part
from .._core.points import Point
from .._core.results import Status
from .._data.fleet import Fleet
from .._data.kinds import sample_size
from .._data.names import listed
from .._data.units import Units
from .._execution.plateau import curvatures, moving_at
from .._execution.problem import Problem
from .._execution.searching import run_local_search
from .._models.likelihood import map_systems
from .._models.time_units import declared_units, is_users, time_units
from .._optimiser.newton import FLAT, TIGHT
from .._pure.label_order import LabelOrder
from .._pure.maximum import Maximum
from .nesting import system_term
from .surface import Surface

# Below this many failures for each parameter, Wald intervals fall short of their level. It is a
# rule of thumb, within the 10 to 20 events a parameter that is usual in regression.
_FAILURES_FOR_WALD = 15
_RIVAL_WITHIN = 3.0  # a local maximum this close in log-likelihood lies in a 98% confidence region
_MOST_SWAPS = 10  # pairs of parameters to try, each of which costs local searches
_VAGUE = 0.2  # the variance of a log rate that rests on five failures


def probe_point(problem: Problem) -> np.ndarray:
    """Near the start, but off special values such as a shape of 1 that could hide a fault."""
    box, start = problem.coordinates.box, problem.setup.grid.starts[0]
    return np.where(
        box.open_ended(), np.clip(start + 0.1, box.lower, box.upper), (box.lower + box.upper) / 2
    )


def no_finite_start(problem: Problem, x: np.ndarray) -> ModelError:
    """Return the error that explains why no start had a finite log-likelihood and derivatives."""
    model = problem.layout.build(problem.coordinates.natural(x))
    if problem.setup.penalty is not None:
        _, *derivatives = problem.setup.penalty.at(problem.coordinates, x)
        if not all(np.isfinite(part).all() for part in derivatives):
            return ModelError(f"The penalty, or a derivative of it, is not finite at {model!r}.")
    terms = map_systems(system_term, model, problem.records)
    if np.isfinite(terms).all():
        return ModelError(
            f"The log-likelihood of {model!r} is finite, but its derivatives are NaN. The usual "
            "cause is a power or a logarithm of zero, such as an age of 0: put a safe value in "
            "with jnp.where before the operation, not after it."
        )
    first = int(np.argmin(np.isfinite(terms)))
    system = problem.data.ids.tolist()[first] if isinstance(problem.data, Fleet) else first + 1
    return ModelError(
        f"The log-likelihood is not finite at any start tried. For system {system!r} it is "
        f"{'NaN' if np.isnan(terms[first]) else terms[first]} at {model!r}. Look for a logarithm "
        "of zero or of a negative number, check what is fixed, or give starting values."
    )


def ran_to_a_bound(problem: Problem, estimate: Maximum) -> bool:
    """Whether a swept parameter stopped just short of its bound, as it does on a spike."""
    box, x = problem.coordinates.box, estimate.point.x
    swept = problem.setup.grid.sweeps.any(axis=0)
    room = np.minimum(x - box.lower, box.upper - x)
    # Swept ranges are about 1 wide, and their nearest nodes lie 1e-5 from a bound.
    return bool(np.any(swept & (room < 1e-6) & (room > 0)))


def why_improper(surface: Surface) -> list[str]:
    """Explain a status that is not a proper maximum; nothing for one that is."""
    problem, status = surface.problem, surface.status
    if status.is_proper:
        return []
    weak = _weak_parameters(surface)
    value = f"{surface.optimum.value:.10g}"
    if status is Status.NO_MAXIMUM and surface.plateau is not None:
        identified = (problem.coordinates.box.free & ~surface.unidentified).any()
        message = (
            f"No finite maximum: the likelihood keeps rising as {_runaways(surface, weak)}, to a "
            f"log-likelihood of {value}, which is the supremum. A value that runs away only marks "
            "where the search stopped, and has a limit on one side at most."
        )
        if identified:
            message += " The other estimates and their intervals hold in that limit."
    elif status is Status.NO_MAXIMUM:
        message = (
            f"No finite maximum: the likelihood keeps rising as {_runaways(surface, weak)}. The "
            "parameters are not estimates; they mark where the search stopped, at a log-likelihood "
            f"of {value}."
        )
    elif status is Status.NOT_IDENTIFIED:
        names = listed(np.array(problem.layout.names)[weak], show=str)
        message = (
            f"Not identified: the likelihood is flat along {names}, so other values fit equally "
            "well. Hold a parameter with fixed=, or simplify the model."
        )
    else:
        message = (
            f"Not converged: the solver stopped at a log-likelihood of {value} that is no "
            "maximum. The likelihood may have a kink there, or fall to zero just beyond. Try "
            "starting values, bounds or another solver."
        )
    return [" ".join([message, *problem.model._likely_causes(problem.data)])]


def spike_passed_over(problem: Problem, estimate: Maximum) -> list[str]:
    """Warn if the search passed over a higher point at which the likelihood is unbounded."""
    # A gain counts if it would show in the printed log-likelihood.
    higher = problem.search.polished > estimate.log_likelihood + 1e-3
    if problem.cautions or not higher.any():
        return []
    return [
        "The likelihood also rises without limit where a parameter goes to infinity, as when a "
        "hazard piles up on the last failure. That spike is an artefact and was passed over."
    ]


def mirror_maxima(surface: Surface) -> list[str]:
    """Warn of label switching: swap a user's like parameters, and look for an equal maximum."""
    problem, optimum = surface.problem, surface.optimum
    box = problem.coordinates.box
    if problem.setup.order:
        return _out_of_order(problem, problem.setup.order, optimum)
    if not (surface.status.is_proper and surface.layout.has_user_code):
        return []
    box = box._replace(free=box.free & ~box.kinked)
    units = (time_units if problem.overview.are_histories else declared_units)(problem.layout)
    alike = collections.defaultdict(list)
    for i, item in enumerate(problem.layout.parameters):
        if box.free[i] and is_users(item) and not item.domain.tie:
            traits = item.domain.bounds, units.power[i], units.shift[i], units.slopes[i].any()
            alike[traits].append(i)
    pairs = [pair for kind in alike.values() for pair in itertools.combinations(kind, 2)]
    # One pair at a time, and then a pair of each kind at once.
    swaps: list[list[Sequence[int]]] = [[pair] for pair in pairs[:_MOST_SWAPS]]
    swaps.append([members[:2] for members in alike.values() if len(members) > 1])
    starts = []
    for swap in filter(None, swaps):
        values = surface.values.copy()
        for pair in map(list, swap):
            values[pair] = values[pair[::-1]]
        x = problem.coordinates.internal(values)
        starts += [x, np.where(box.open_ended(), x, box.lower + box.upper - x)]
    tops = (
        run_local_search(problem.point, x, box, TIGHT, 20).point
        for x in starts
        if problem.point(x).value > optimum.value - _RIVAL_WITHIN
    )
    for top in tops:
        # Equal to within the tolerance of the search, and a tenth of a standard error apart.
        apart = (top.x - optimum.x) ** 2 > 0.01 * np.diagonal(surface.inner_covariance) + 1e-8
        if np.abs(top.value - optimum.value) < 1e-7 and apart.any():
            names = listed(np.array(surface.layout.names)[apart], show=str)
            return [
                f"Other values of {names} fit just as well, as when like terms swap. A bootstrap, "
                "a study or a profile would mix the two. Give the model the method in_order, or "
                "bounds that leave only one."
            ]
    return []


def _out_of_order(problem: Problem, order: LabelOrder, optimum: Point) -> list[str]:
    """Warn of like terms that were left out of order, or refuse the `in_order` at fault."""
    (x,) = np.asarray(order.ordered(problem.coordinates, optimum.x[None]))
    if np.allclose(x, optimum.x):
        return []
    mirrored = problem.point(x).value
    if np.isclose(mirrored, optimum.value, rtol=1e-6, atol=1e-6):  # the terms tie
        return []
    parts = parts_of(problem.model)
    is_symmetric = not any(part.overrides("_following", Part) for part in parts)
    own_order = any(not part.in_order.__module__.startswith("jaxrel.") for part in parts)
    if own_order and is_symmetric and problem.setup.penalty is None:
        raise ModelError(
            f"in_order changes the log-likelihood from {optimum.value:.8g} to {mirrored:.8g}. It "
            "must give the same distribution: swap every parameter of the terms, and their "
            "weights too."
        )
    return [
        "Like classes or terms are not in their usual order. A covariate, a random effect or the "
        "penalty treats them differently, and they fit best the other way round. Check which is "
        "which; to keep each to its name, give bounds that set them apart."
    ]


def _weak_parameters(surface: Surface) -> np.ndarray:
    """The parameters that take part in the directions of least curvature."""
    moving = moving_at(surface.optimum, surface.problem.coordinates.box)
    if not moving.size:
        return moving
    sizes, directions = curvatures(surface.optimum, moving)
    sizes = np.abs(sizes)
    # The second term allows for rounding. A parameter takes part if it makes up 2% of a direction.
    flat = sizes <= max(sizes.min(), FLAT + 1e-9 * sizes.max())
    return np.flatnonzero(np.linalg.norm(directions[:, flat], axis=1) > 0.02)


def _runaways(surface: Surface, weak: np.ndarray) -> str:
    """Say in words which parameters run away, and towards which end."""
    problem, coordinates = surface.problem, surface.problem.coordinates
    drift = (surface.optimum.x - problem.setup.grid.starts[0]) * coordinates.box.open_ended()
    # A parameter may end far from its start and yet be well determined. Along a plateau, the flat
    # directions tell which run away; on a slope that never levels, so does the gradient.
    leaving = surface.runaway != 0
    if not leaving.any():
        loose = np.isin(np.arange(drift.size), weak) | (np.abs(surface.optimum.gradient) > 1e-3)
        leaving = loose & (np.abs(drift) > 1)
    if not leaving.any():
        leaving = np.abs(drift) == np.abs(drift).max()
    phrases = []
    for index in np.flatnonzero(leaving)[:8]:
        below = "0" if coordinates.logged[index] else "-infinity"
        phrases.append(
            f"{problem.layout.names[index]} goes to {'infinity' if drift[index] > 0 else below}"
        )
    return " and ".join(phrases)


def notes(surface: Surface, estimate: Maximum) -> list[str]:
    """What a reader of a proper fit should know."""
    if estimate.status > Status.ON_BOUND:
        return []
    problem = surface.problem
    coordinates = problem.coordinates
    names = problem.layout.names
    values = estimate.values
    result = [
        f"{names[index]} is on its bound {values[index]:g}. It has no standard error, and those of "
        "the others take it as known. Use profile intervals, or calibrated ones."
        for index in np.flatnonzero(estimate.on_bound)
    ]
    result += [
        f"{name} is estimated at the edge of the support. It converges faster than the others, "
        "whose standard errors take it as known."
        for name in problem.setup.edges
    ]
    changes = [names[index] for index in problem.setup.change_points]
    if changes:
        result.append(
            f"The likelihood is not smooth in {', '.join(changes)}. A change point has no standard "
            "error, and those of the others take it as known. The profile intervals allow for it."
        )
        if len(changes) > 1:
            result.append(
                "Each change point was searched in turn, so a higher maximum may lie where several "
                "move at once, and the intervals may be too short. Keep their ranges apart."
            )
        return result
    reasons = []
    lower = np.where(coordinates.box.closed_below, coordinates.lower, -np.inf)
    room = np.minimum(values - lower, coordinates.upper - values)
    near = (room < 2 * np.sqrt(np.abs(np.diagonal(estimate.covariance)))) & ~estimate.on_bound
    near_names = [names[index] for index in np.flatnonzero(near & coordinates.estimated)]
    if near_names:
        reasons.append(f"a bound is within two standard errors of {', '.join(near_names)}")
    size = sample_size(problem.data)
    free = round(surface.effective_parameters)
    vague = coordinates.box.open_ended() & (np.diagonal(surface.inner_covariance) > _VAGUE)
    if size < _FAILURES_FOR_WALD * free:
        what = "units" if isinstance(problem.data, Units) else "failures"
        reasons.append(f"there are few {what} ({size}) for the parameters ({free})")
    elif vague.any():
        reasons.append(f"the data say little of {listed(np.array(names)[vague], show=str)}")
    polished = problem.search.polished
    # Searches that end within 1e-4 of the maximum found that same one.
    rivals = polished[polished < estimate.log_likelihood - 1e-4]
    gap = estimate.log_likelihood - rivals.max() if rivals.size else np.inf
    if gap < _RIVAL_WITHIN:
        reasons.append(f"a second local maximum is only {gap:.2g} lower in log-likelihood")
    if reasons:
        result.append(
            Message(
                f"Wald intervals are unreliable here: {'; '.join(reasons)}. Prefer ",
                InPython('interval(..., method="calibrated")', option(method="calibrated")),
                ", which keeps its level, or the quicker ",
                InPython('method="profile"', option(method="profile")),
                ".",
            )
        )
    return result
