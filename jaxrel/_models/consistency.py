"""Checks that a user's model is what the library takes it for.

A simulator, a residual or a forecast follows from a log-likelihood only if it is a counting
process's: what a failure adds must be the log of the rate at which it falls while none happens.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import Numbers
from .._core.errors import ModelError, warn
from .._data.fleet import FAILURE, FIRST_MAINTENANCE, NO_EVENT
from .._data.history import History, Records
from .._data.kinds import Data
from .._runtime.programs import Program
from .implied import as_process
from .likelihood import compiled_block
from .model import AbstractModel
from .process import ROUGH_INTENSITY, AbstractProcess
from .tracing import require_traceable

_HISTORIES = 16  # invented for a check; a mistake in a formula shows on nearly every one
_TOLERANCE = 1e-5  # relative; differences of a log-likelihood and quadrature both hold to it
_WORST_SHARE = 1e-3  # of an expected count: the Monte Carlo error of a million failures
_MOST_EXPOSURE = 1e6  # beyond it, differences of a log-likelihood have too few digits


def verify_model(model: AbstractModel, data: Data) -> None:
    """Raise an error that names a mistake which shows at these parameter values."""
    for inner in model._wrapped.values():
        verify_model(inner, data)
    if not model._wrapped:
        model._verify(data)
    if _is_ours(model):
        return
    records = model._encode(data)
    if not isinstance(records.rows, History):
        return
    # A mistake with padding shows on any history, so a few rows and a little padding suffice.
    sample = records.sample(256)
    systems = np.arange(len(sample.lengths))
    rows = int(sample.lengths.max())
    tight, padded = (
        np.asarray(compiled_block(model, sample.block(systems, length, len(systems))))
        for length in (rows, rows + 3)
    )
    if np.isfinite(tight) and not np.isclose(tight, padded, rtol=1e-9):
        raise ModelError(
            f"{type(model).__name__}.system_log_likelihood changes when a history is padded. "
            "Padding rows have a gap of 0 and no event: sum failure terms under "
            "jnp.where(history.failed, ..., 0), and count failures, not rows."
        )
    if model._traits.state_rule and np.isfinite(tight):
        _refuse_faults(model, records)


def require_counting_process(model: AbstractModel, records: Records) -> None:
    """Check a user's model before it is simulated, on histories as long as these."""
    for inner in model._wrapped.values():
        require_counting_process(inner, records)
    if model._wrapped:
        return
    require_traceable(model, records)
    _refuse_faults(model, records)
    if isinstance(model, AbstractProcess) and model._integrates_numerically:
        errors, integrals = map(np.asarray, _errors_over_a_life(model, _trials(model, records)))
        if np.any(errors > _WORST_SHARE * integrals):
            warn(
                f"Over a whole record with no failure, the integral of the intensity of "
                f"{type(model).__name__} is off by {np.nanmax(errors / integrals):.1%}, so results "
                f"may be off too. {ROUGH_INTENSITY}"
            )


def _refuse_faults(model: AbstractModel, records: Records) -> None:
    fault = counting_fault(model, records)
    if fault:
        raise ModelError(fault)


@Program
def _errors_over_a_life(model: AbstractProcess, trials: History) -> tuple[Array, Array]:
    """The quadrature error and the integral over each whole trial history, with no failure."""

    def one(history: History) -> tuple[Array, Array]:
        row = history.row(-1)
        state = model._first_state()
        row = row.replace(gap=row.time)
        return model._quadrature_error(state, row), model._spell(state, row).integral

    return jax.vmap(one)(trials)


def counting_fault(model: AbstractModel, records: Records) -> str | None:
    """Why the model is no counting process on histories like these, if it is none."""
    if _is_ours(model):
        faults = (counting_fault(inner, records) for inner in model._wrapped.values())
        return next(filter(None, faults), None)
    name = type(model).__name__
    trials = _trials(model, records)
    for share in 10.0 ** -np.arange(0, 301, 4):  # a design's horizon may be absurdly far
        shorter = trials.replace(time=share * trials.time, gap=share * trials.gap)
        intensity, slope, whole, parted = map(np.asarray, _rates(model, shorter))
        tried = np.isfinite(intensity) & np.isfinite(slope) & np.isfinite(whole)
        tried &= np.cumsum(np.abs(np.where(tried, whole, 0.0)) / _MOST_EXPOSURE, axis=1) < 1
        if tried[:, -1].any() or (tried.any() and not np.any(np.abs(whole) > _MOST_EXPOSURE)):
            break
    agree = np.isclose(intensity, slope, _TOLERANCE, 1e-9 * np.abs(slope[tried]).max(initial=0))
    sound = tried.any() and agree[tried].all()
    if not model._traits.state_rule and sound:
        return None
    if not model._traits.state_rule:
        return (
            f"{name}.system_log_likelihood is not the full likelihood of a process of recurrent "
            "failures: what a failure adds to it is not the log of the rate at which it falls "
            "while none happens. So no simulation, residual or forecast follows from it. For "
            "lifetimes, counts or other units, fit Units and add the method draw_unit(self, key, "
            "given). For failures with marks, subclass AbstractProcess and add draw_marks. "
            'Profile intervals and bootstrap(method="systems") need neither.'
        )
    splits = np.allclose(whole[tried], parted[tried], _TOLERANCE, 1e-12)
    if not (sound and splits) and _is_rough(model, shorter, tried):
        return f"The integral of the intensity of {name} is inaccurate. {ROUGH_INTENSITY}"
    if not sound:
        return (
            f"The intensity of {name} is not the derivative of its integral over the interval, or "
            "is negative or NaN. Give only one of the two. The intensity is that of any failure: "
            "the chance of its marks belongs in log_density_of_marks."
        )
    if not splits:
        return (
            f"{name} changes when a row with no event splits an interval. On such a row, advance "
            "must let the time pass and do nothing else. Keep the time since the last failure in "
            "the state, as row.gap counts from the last row of any kind."
        )
    return None


def _is_rough(model: AbstractModel, trials: History, tried: np.ndarray) -> bool:
    """Whether quadrature error would explain why the model failed a check."""
    if not (isinstance(model, AbstractProcess) and model._integrates_numerically):
        return False
    errors, integrals = map(np.asarray, _errors_over_a_life(model, trials))
    return bool(tried.any() and np.any(errors > _TOLERANCE * np.abs(integrals)))


def _is_ours(model: AbstractModel) -> bool:
    """A built-in model is a counting process whatever its parts are."""
    return type(model).__module__.startswith("jaxrel.")


def trial_kinds(model: AbstractModel) -> np.ndarray:
    """A history that goes on after failures, after each maintenance, and after a quiet row."""
    maintenance = range(FIRST_MAINTENANCE, FIRST_MAINTENANCE + len(model.maintenance))
    return np.array(
        [FAILURE, FAILURE, *maintenance, FAILURE, NO_EVENT, FAILURE, NO_EVENT], np.int32
    )


def _trials(model: AbstractModel, records: Records) -> History:
    """Invented histories, as (histories, rows), with the lengths and the marks of real ones."""
    random = np.random.default_rng(0)
    kinds = trial_kinds(model)
    shape = (_HISTORIES, len(kinds))
    ends = records.rows.time[records.starts + records.lengths - 1]
    ends = ends[np.isfinite(ends) & (ends > 0)]
    spans = random.choice(ends if ends.size else np.ones(1), (_HISTORIES, 1))
    gaps = spans * random.uniform(0.2, 1.0, shape) / len(kinds)
    source = random.integers(len(records.rows.time), size=shape)
    marks = {name: np.asarray(values)[source] for name, values in records.rows.marks.items()}
    return History(gaps.cumsum(1), gaps, np.broadcast_to(kinds, shape), np.ones(shape, bool), marks)


@Program
def _rates(model: AbstractModel, trials: History) -> tuple[Array, Array, Array, Array]:
    """By row: the intensity, its integral's slope, and that integral whole and in two parts."""
    process = as_process(model, trials.time.shape[1] + 1)

    def step(state: object, row: History) -> tuple[object, tuple[Array, Array, Array, Array]]:
        start = row.after(-row.gap)

        def integral(gap: Numbers) -> Array:
            return process._spell(state, start.after(gap)).integral

        whole, slope = jax.jvp(integral, (row.gap,), (jnp.ones(()),))
        parted = whole
        if model._traits.state_rule:
            first = start.after(0.4 * row.gap)
            rest = process._spell(
                process.advance(state, first), first.after(0.6 * row.gap)
            ).integral
            parted = integral(first.gap) + rest
        found = jnp.exp(process._spell(state, row).log_rate), slope, whole, parted
        return process.advance(state, row), found

    _, rates = jax.vmap(lambda rows: jax.lax.scan(step, process._first_state(), rows))(trials)
    return rates
