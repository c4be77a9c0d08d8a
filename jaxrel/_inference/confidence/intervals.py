"""The intervals of a fit, and the checks that say where a method does not hold."""

import functools
import math

import numpy as np

from ..._core.arrays import Numbers
from ..._core.errors import warn
from ..._core.keys import Key
from ..._core.results import Interval, Side, Status, open_end, two_sided_level
from ..._core.scales import Scale
from ..._pure import limits as pure_limits
from ..._pure.change_points import drop_for_a_change_point
from ..._pure.targets import (
    Target,
    TargetFunction,
    as_function,
    at_each,
    choose_scale,
    delta_error,
    moves_with_bounds,
    normal_quantile,
    range_of_target,
    value_and_jacobian,
    wald_limits,
)
from ..clusters import Cluster
from ..surface import Surface
from .calibration import Calibration
from .sandwich import checked_sandwich

METHODS = (*pure_limits.METHODS, "calibrated")


def interval(
    surface: Surface,
    target: Target,
    level: float,
    side: Side,
    method: str | None,
    scale: str | None,
    covariance: np.ndarray | None,
    simulation: tuple[int, Key],
    cluster: Cluster,
) -> Interval:
    """Compute what `Fit.interval` returns, choosing the method if none is given.

    `covariance`, over all parameters, stands in for that of the observed information. `simulation`
    is the replicates and the key of a calibration.
    """
    central = two_sided_level(level, side)
    problem = surface.problem
    function = as_function(surface.layout, target)
    value, jacobian = map(np.asarray, value_and_jacobian(function, surface.values))
    result = functools.partial(Interval, level=float(level), side=side)
    if not surface.has_limits:
        warn(f"There is no interval, because the fit's status is '{surface.status}'.")
        unknown_value = value * np.nan
        return result(value, unknown_value, unknown_value, unknown_value, method=method or "wald")
    if target in problem.setup.edges:
        warn(f"{target} is estimated at the edge of the support, where no method here holds.")
        return result(value, np.nan, np.nan, np.nan, method="none")
    span = choose_scale(problem.setup, surface.values, target, scale)
    if scale is not None and np.any((value < span.lower) | (value > span.upper)):
        raise ValueError(f"The estimate {value} is outside the range of the {scale} scale.")

    loose = _is_unidentified(surface, function, value, jacobian, span)
    if method == "robust":
        covariance = checked_sandwich(
            surface, jacobian, target if isinstance(target, str) else "the target", cluster
        )
    given = covariance is not None
    error = delta_error(
        jacobian, surface.natural_covariance() if covariance is None else covariance
    )
    doubt, unknown = _doubt_about_wald(surface, function, value, error, span, loose)
    error = np.where(unknown, np.nan, error)
    method = method or ("profile" if doubt and not given else "wald")
    if method in ("profile", "calibrated"):
        calibration = Calibration(surface, *simulation) if method == "calibrated" else None
        ends = _likelihood_limits(surface, target, central, side, loose, calibration)
        own = span if scale is None else choose_scale(problem.setup, surface.values, target)
        lower, upper = np.clip(
            ends.reshape(2, *value.shape), *range_of_target(problem.setup, target, own)
        )
        if isinstance(target, str):
            ran = function(surface.runaway)
            value = np.where(ran < 0, own.lower, np.where(ran > 0, own.upper, value))
        return result(value, error, lower, upper, method=method)
    if doubt:
        warn(f'{doubt}, so a Wald interval does not hold. Use method="profile".')
    elif np.any(np.isfinite(value) & ~np.isfinite(error)) and method != "robust":
        warn("The target has no finite derivative at the estimates, so no Wald interval.")
    ends_of_range = range_of_target(problem.setup, target, span)
    with np.errstate(all="ignore"):
        below, above = wald_limits(value, error, span, central, method == "wald-linear")
    return result(value, error, *open_end(below, above, side, ends_of_range), method=method)


def _is_unidentified(
    surface: Surface, function: TargetFunction, value: np.ndarray, jacobian: np.ndarray, span: Scale
) -> np.ndarray:
    """Which elements move along the plateau, on the scale where they have no end."""
    if surface.plateau is None:
        return np.zeros(value.shape, bool)
    if isinstance(function.target, str):
        return np.asarray(function(surface.unidentified))
    with np.errstate(all="ignore"):
        slopes = jacobian @ surface.problem.coordinates.jacobian(surface.optimum.x)
        slopes = slopes * np.asarray(span.slope(value))[..., None]
        along = np.linalg.norm(slopes @ surface.plateau.directions, axis=-1)
        return ~(along <= 1e-3 * np.linalg.norm(slopes, axis=-1))


def _doubt_about_wald(
    surface: Surface,
    function: TargetFunction,
    value: np.ndarray,
    error: Numbers,
    span: Scale,
    loose: np.ndarray,
) -> tuple[str | None, np.ndarray]:
    """Why the delta method fails for a target, and the elements that it gives no error for."""
    coordinates, x = surface.problem.coordinates, surface.optimum.x
    named = isinstance(function.target, str)
    pinned = coordinates.pinned(x)
    if loose.any() or (surface.plateau is not None and not named):
        return "The likelihood levels off with no maximum", loose
    if coordinates.box.kinked.any():
        names = ", ".join(np.array(surface.layout.names)[coordinates.box.kinked])
        moves = np.asarray(moves_with_bounds(function, coordinates, x))
        return f"The likelihood is not smooth in the change point {names}", moves
    if pinned.any():
        moves = np.asarray(moves_with_bounds(function, coordinates, x))
        if moves.any():
            names = ", ".join(np.array(surface.layout.names)[pinned])
            # Where the others leave some error, it stands, and takes the bound as known.
            return f"{names} is on a bound", moves & (named | ~(error > 0))
    if not named:
        bent = _is_bent(surface, function, value, error, span)
        if bent.any():
            return "The target is far from linear within a standard error", bent & ~(error > 0)
    return None, loose


def _is_bent(
    surface: Surface, function: TargetFunction, value: np.ndarray, error: Numbers, span: Scale
) -> np.ndarray:
    """Whether curvature moves the target more than its slope, as it does near a turning point."""
    coordinates = surface.problem.coordinates
    variances, axes = np.linalg.eigh(surface.inner_covariance)
    steps = (axes * np.sqrt(np.maximum(variances, 0.0))).T
    # Pairs of axes too, for a product such as (a - 1) (b - 1).
    steps = np.vstack([steps, (steps + np.roll(steps, 1, axis=0)) / np.sqrt(2)])
    box, x = coordinates.box, surface.optimum.x
    with np.errstate(all="ignore"):
        room = np.minimum(x - box.lower, box.upper - x) / np.abs(steps)
        shares = np.minimum(0.9 * np.min(room, axis=1, where=steps != 0, initial=np.inf), 1)
        steps *= shares[:, None]  # so that no step reaches a bound
        seen = span.forward(at_each(function, coordinates.natural(x + np.vstack([steps, -steps]))))
        bend = np.abs((seen[: len(steps)] + seen[len(steps) :]) / 2 - span.forward(value))
        beyond_rounding = 1e-9 * (1 + np.abs(span.forward(value)))
        bent = (
            np.where(np.isfinite(bend), bend, 0.0).max(axis=0)
            > error * span.slope(value) + beyond_rounding
        )
        varies = np.any(np.isfinite(seen), axis=0) & ~np.isfinite(span.forward(value))
    return bent | (varies & (error == 0))


def _likelihood_limits(
    surface: Surface,
    target: Target,
    level: float,
    side: Side,
    loose: np.ndarray,
    calibration: Calibration | None,
) -> np.ndarray:
    """Return the profile or calibrated intervals, as a row of lower and a row of upper limits."""
    score = normal_quantile(level)
    ends = []
    for profile, is_loose in zip(surface.profiles(target), np.ravel(loose), strict=True):
        # Where a rate runs to zero, the likelihood is the chance of seeing no failure. Setting that
        # chance to the tail's gives the exact limit, and the chi-squared cut only half of it.
        exact = is_loose and surface.status is Status.NO_MAXIMUM
        drop = -math.log((1 - level) / 2) if exact else score**2 / 2
        if (
            profile.name
            and surface.layout.index(profile.name) in surface.problem.setup.change_points
        ):
            drop = drop_for_a_change_point(level)
        for sign, skipped in ((-1, "upper"), (1, "lower")):
            if side == skipped:
                ends.append(sign * np.inf)
            elif calibration is None or is_loose:
                ends.append(surface.limit(profile, sign, drop))
            else:
                ends.append(calibration.limit(profile, sign, score))
    return np.reshape(ends, (-1, 2)).T
