"""Goodness of fit, with p-values from the parametric bootstrap."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._calendar.confounding import fit_doubt
from .._calendar.result import effects_of
from .._core.backend import on_host
from .._core.errors import DataError, ModelError, warn
from .._core.keys import Key
from .._core.messages import InPython, Message
from .._core.results import TestResult
from .._data.fleet import FAILURE, Fleet
from .._data.history import Block
from .._inference import Fit
from .._inference.arguments import model_and_fleet, require_choice
from .._models.model import AbstractModel
from .._runtime.programs import Program
from .._studies.bootstrapping import parametric_replicates
from .._studies.results import is_proper
from .pearson import by_chi_squared, pearson
from .rescaling import observed_compensators

_METHODS = {"cramer-von-mises": "Cramer-von Mises", "kolmogorov-smirnov": "Kolmogorov-Smirnov"}
_CLOCKS = ("gaps", "ages")
_MOST_LOST = 0.05  # a larger share of replicates with no proper fit draws a warning


@on_host
def goodness_of_fit(
    fit: Fit,
    *,
    method: Literal["cramer-von-mises", "kolmogorov-smirnov"] = "cramer-von-mises",
    clock: Literal["gaps", "ages"] = "gaps",
    replicates: int = 999,
    key: Any = 0,
) -> TestResult:
    """Test whether a fitted model could have produced its data.

    In rescaled time a true model fails at rate 1. The statistic is the distance between the
    failures seen and those expected, summed over the fleet, and allows for censoring. Its null
    distribution comes from simulating the fit under the observed design and fitting each replicate
    again.

    Counts per interval get Pearson's test in place of these. Its null distribution is chi-squared
    where the counts are Poisson and large enough, and is simulated otherwise.

    Parameters
    ----------
    fit
        A fit to a fleet.
    method
        "cramer-von-mises" integrates the squared distance; "kolmogorov-smirnov" takes the largest.
    clock
        "gaps" restarts rescaled time at each failure, and finds a wrong repair effect or a missed
        frailty. "ages" lets it run on, and finds a baseline of the wrong shape.
    replicates
        The number of simulated fleets. The least p-value is 1 / (replicates + 1).
    key
        An int or a JAX key.

    Returns
    -------
    A result with `statistic` and `p_value`. A small p-value speaks against the model.

    Examples
    --------
    >>> fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> jr.goodness_of_fit(fit, replicates=99).method
    'Cramer-von Mises test of the rescaled gaps, 99 bootstrap replicates'
    """
    require_choice("method", method, _METHODS)
    require_choice("clock", clock, _CLOCKS)
    if not isinstance(fit, Fit):
        raise ModelError(f"goodness_of_fit needs a fit, not {type(fit).__name__}.")
    _, fleet = model_and_fleet(fit, None, "goodness_of_fit")
    if not fleet.n_failures:
        raise DataError("No failure was observed, so there is nothing to test.")
    if not fit.status.is_proper:
        raise ModelError(f"A fit with no proper maximum ({fit.status}) cannot be tested.")
    if fleet.counts is not None:
        if (method, clock) != ("cramer-von-mises", "gaps"):
            raise DataError("Counts per interval have one test. Leave out method= and clock=.")
        result = by_chi_squared(fit, fleet) or _simulated(
            fit, pearson, (), "Pearson test of the counts", replicates, key
        )
        return with_calendar(result, fit, fleet)
    if clock == "gaps" and _is_coarse(fleet):
        warn(
            Message(
                "Many gaps between failures are zero or one step of the records' clock. Rounding "
                "this coarse fails a test of the gaps under any model",
                InPython('; clock="ages" suffers less from it'),
                ".",
            )
        )
    which = _CLOCKS.index(clock), list(_METHODS).index(method)
    name = f"{_METHODS[method]} test of the rescaled {clock}"
    return with_calendar(_simulated(fit, distances, which, name, replicates, key), fit, fleet)


def with_calendar(result: TestResult, fit: Fit, fleet: Fleet) -> TestResult:
    """The result of a test of fit, with a warning if the calendar may be why it rejects."""
    if fleet.calendar is None or result.p_value > 0.05:
        return result
    doubt = fit_doubt(effects_of(fit, fit.model, fleet))
    if doubt is None:
        return result
    warn(doubt)
    return dataclasses.replace(result, method=f"{result.method} (the calendar may be what it sees)")


def _simulated(
    fit: Fit,
    statistics: Callable[[AbstractModel, tuple[Block, ...]], Array],
    which: tuple[int, ...],
    name: str,
    replicates: int,
    key: Key = 0,
) -> TestResult:
    """The parametric bootstrap test of the statistic at the index `which` among `statistics`."""
    blocks = tuple(fit.model._encode(fit.data).blocks())
    observed = float(np.asarray(Program(statistics)(fit.model, blocks))[which])
    status, drawn = parametric_replicates(fit, statistics, replicates=replicates, key=key)
    drawn = np.moveaxis(drawn, 0, -1)[which]
    proper = is_proper(status) & np.isfinite(drawn)
    name += f", {proper.sum():,} bootstrap replicates"
    lost = replicates - int(proper.sum())
    if lost:
        name += f" ({lost:,} more had no proper fit)"
    if lost > _MOST_LOST * replicates:
        warn(
            f"{lost:,} of {replicates:,} replicates had no proper fit. The p-value compares the "
            "data with the rest, which like the data had one.",
        )
    as_far = np.count_nonzero(drawn[proper] >= observed * (1 - 1e-6))
    return TestResult(observed, (1 + as_far) / (1 + int(proper.sum())), name)


def _is_coarse(fleet: Fleet) -> bool:
    """Whether the gaps piled on the shortest length would alone move the statistics."""
    gaps = fleet.gap[(fleet.kind == FAILURE) & fleet.observed]
    shortest = np.min(gaps, where=gaps > 0, initial=np.inf)
    return bool(np.count_nonzero(gaps <= shortest * (1 + 1e-6)) > 2 + np.sqrt(gaps.size) / 2)


def distances(model: AbstractModel, blocks: tuple[Block, ...]) -> Array:
    """The statistics, by clock and method."""
    points = jnp.concatenate([_rescaled(model, block) for block in blocks], axis=-1)
    return jax.vmap(_distances)(points)


def _rescaled(model: AbstractModel, block: Block) -> Array:
    """For each clock and row: its reading, whether a failure falls there, and whether it stops."""
    real = block.weights > 0
    steps = jax.vmap(observed_compensators, (None, -1), -1)(model, block.records)
    ages = jnp.cumsum(jnp.where(real, steps, 0.0), axis=0)
    failed = block.records.failed & real
    restarts = lax.cummax(jnp.where(failed, ages, 0.0), axis=0)
    gaps = ages - jnp.pad(restarts[:-1], ((1, 0), (0, 0)))
    last = real & (jnp.arange(len(ages)) == len(ages) - 1)[:, None]
    return jnp.array([[gaps, failed, failed | last], [ages, failed, last]]).reshape(2, 3, -1)


def _distances(points: Array) -> Array:
    """The Cramer-von Mises and Kolmogorov-Smirnov distances on one clock.

    They set the failures against the total time on test, which is what the model expects of them.
    """
    reading, failed, stops = points[:, jnp.argsort(points[0])]
    running = lax.cumsum(stops, reverse=True)
    widths = running * jnp.diff(reading, prepend=0.0)
    after = jnp.cumsum(failed - widths)
    before = after - failed
    total = jnp.sum(widths)
    squares = jnp.sum((before + widths) ** 3 - before**3) / 3
    largest = jnp.maximum(jnp.max(jnp.abs(before)), jnp.max(jnp.abs(after)))
    return jnp.stack([squares / total**2, largest / jnp.sqrt(total)])
