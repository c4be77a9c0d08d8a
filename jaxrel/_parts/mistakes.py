"""Finding the mistakes in a user's baseline or frailty, and saying them in plain words."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.backend import double_precision
from .._core.errors import ModelError
from .._core.numerics import integrate
from .._runtime.programs import Program
from .baseline import AbstractBaseline
from .mixing import AbstractFrailty


@Program
def _curves(baseline: AbstractBaseline, ages: np.ndarray) -> tuple[Array, Array, Array, Array]:
    """The hazard, its integral, that integral's derivative, and the integral by a finer rule."""
    cumulative, slope = jax.jvp(baseline.cumulative_hazard, (ages,), (ages * 0 + 1,))
    # About a quarter of the usual step, and no divisor of it, so the nodes differ.
    finer = integrate(baseline.hazard, 0.0, ages, step=0.023)
    return baseline.hazard(ages) + 0 * ages, cumulative, slope, finer


@double_precision
def verify_baseline(baseline: AbstractBaseline, reached: np.ndarray) -> None:
    """Raise a ModelError if the baseline is no hazard over the ages reached."""
    reached = reached[np.isfinite(reached) & (reached > 0)]
    if not reached.size:
        return
    # Ages spread on the log scale show faults near 0, and those spread evenly show the rest. The
    # tolerances below pass rounding and a sound quadrature, and little else.
    low, high = reached.min() / 100, reached.max()
    ages = np.sort(np.concatenate([np.geomspace(low, high, 32), np.linspace(high / 96, high, 96)]))
    hazard, cumulative, slope, finer = map(np.asarray, _curves(baseline, ages))
    by_quadrature = not baseline.gives("cumulative_hazard")

    def refuse(wrong: np.ndarray, fault: str, remedy: str) -> None:
        if wrong.any():
            raise ModelError(f"{baseline!r}: {fault} at age {ages[wrong][0]:.6g}. {remedy}")

    refuse(
        np.isnan(hazard) | np.isnan(cumulative),
        "the hazard or the cumulative hazard is NaN",
        "Look for a log, a root or a power of a negative number, or for 0/0.",
    )
    refuse(
        hazard < -1e-12 * np.abs(hazard).max(),
        "the hazard is negative" + ("" if by_quadrature else " (the cumulative hazard decreases)"),
        "Check its sign, declare parameters with positive(), or limit them with bounds=.",
    )
    if by_quadrature:
        refuse(
            ~np.isclose(cumulative, finer, rtol=1e-5),
            "the hazard has a jump, a kink or a narrow peak, and its integral is inaccurate",
            "Give cumulative_hazard instead.",
        )
    else:
        refuse(
            ~np.isclose(hazard, slope, rtol=1e-6, atol=1e-9 * np.abs(slope).max()),
            "the hazard is not the derivative of the cumulative hazard",
            "Correct one of them, or give only one.",
        )


@Program
def _moments(frailty: AbstractFrailty, counts: np.ndarray, exposures: np.ndarray) -> list[Array]:
    """The log moments by the usual and by a finer rule, and the log Laplace transform."""
    found = [frailty.numerical_log_moment(counts, exposures, refinement) for refinement in (1, 3)]
    return [*found, jnp.log(frailty.laplace_transform(exposures))]


@double_precision
def verify_frailty(frailty: AbstractFrailty, counts: np.ndarray, exposures: np.ndarray) -> None:
    """Raise a ModelError if the frailty is no distribution, or is integrated badly here."""
    if frailty.overrides("log_moment", AbstractFrailty):
        return
    extremes = [
        pick(x) for x in (counts, exposures, counts - exposures) for pick in (np.argmin, np.argmax)
    ]
    counts = np.append([0.0, 0.0], counts[extremes])
    exposures = np.append([0.0, 1.0], exposures[extremes])
    usual, finer, transform = map(np.asarray, _moments(frailty, counts, exposures))
    # These are errors in one system's log-likelihood, of which a fit prints three decimals.
    if not np.allclose(usual[1:], finer[1:], rtol=0, atol=1e-5):
        raise ModelError(
            f"{frailty!r} cannot be integrated accurately over these systems. A density must be "
            "smooth, with one mode. A Laplace transform must hold for a complex argument, and "
            "serves up to about 200 failures a system; beyond that give log_density."
        )
    if not abs(finer[0]) < 1e-3:
        raise ModelError(f"{frailty!r} has a total probability of {np.exp(finer[0]):.6g}, not 1.")
    if not abs(finer[1] - transform[1]) < 1e-4:
        raise ModelError(f"The Laplace transform of {frailty!r} is not that of its density.")


def require_part(role: str, part: object, interface: type, example: str) -> None:
    """Raise a ModelError unless `part` is an instance of the interface that its role needs."""
    if isinstance(part, type) and issubclass(part, interface):
        raise ModelError(f"The {role} is a class; call it: {part.__name__}().")
    if not isinstance(part, interface):
        raise ModelError(f"The {role} must be a part such as {example}, not {part!r}.")
