"""Accelerated failure time: covariates that set the speed at which a system ages.

Age grows at the speed exp(-coefficients . covariates), and the intensity is that times the hazard.
"""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from .._core.arrays import Real
from .._core.errors import ModelError
from .._data.fleet import Fleet
from .._data.history import History
from .._parts.baseline import AbstractBaseline
from .._parts.distributions import Exponential, PowerLaw, Weibull
from .covariates import Covariates, Given


def log_speed(accelerated: Covariates | None, row: History) -> Real:
    """The log of the speed of ageing under the row's covariates."""
    return 0.0 if accelerated is None else -accelerated.log_factor(row.marks)


def ageing(accelerated: Covariates | None, row: History, time: Real) -> Real:
    """The age that a time adds under the row's covariates."""
    return time if accelerated is None else time * jnp.exp(log_speed(accelerated, row))


def in_two_roles(
    covariates: Given, accelerated: Given, origin: Mapping[str, float] | None
) -> tuple[Covariates, Covariates | None]:
    """The proportional and the accelerated covariates, each with the origins of its columns."""
    if accelerated is None:
        return Covariates.of(covariates, origin), None
    origin = dict(origin or {})
    multiplying, speeding = Covariates.of(covariates).names, Covariates.of(accelerated).names
    speeds = Covariates.of(accelerated, {x: origin[x] for x in speeding if x in origin})
    rest = {x: at for x, at in origin.items() if x in multiplying or x not in speeding}
    return Covariates.of(covariates, rest), speeds or None


def describe_roles(covariates: Covariates, accelerated: Covariates | None) -> list[tuple[str, str]]:
    lines = [("Covariates", covariates.describe())] if covariates else []
    if accelerated is not None:
        effect = "speed of ageing x exp(-coefficient x value), so above 0 life is longer"
        lines.append(("Accelerated", accelerated.describe(effect)))
    return lines


def refuse_both_roles(
    baseline: AbstractBaseline,
    covariates: Covariates,
    accelerated: Covariates | None,
    fleet: Fleet,
    fixed: tuple[str, ...],
) -> None:
    """Under a power law, proportional hazards and acceleration are one and the same effect."""
    if accelerated is None or not isinstance(baseline, Weibull | PowerLaw | Exponential):
        return
    for name in sorted({*covariates.names} & {*accelerated.names}):
        values = fleet.columns[name]
        steady = np.array_equal(values, values[fleet.offsets[:-1]][fleet.system_index])
        if steady and not any(f"coefficients.{name}" in held for held in fixed):
            raise ModelError(
                f"{name!r} both multiplies the intensity and speeds up ageing. Under a "
                f"{type(baseline).__name__} baseline those are one effect, unless it changes "
                "during a life. Keep it in covariates= or in accelerated=."
            )
