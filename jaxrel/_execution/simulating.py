"""A data set from any model: histories by the simulator, or records that the model draws."""

import functools
from typing import Any

import jax
import numpy as np
from jax import Array

from .._core.backend import double_precision
from .._core.errors import DataError, warn
from .._core.keys import key_words, system_keys, whole_number
from .._core.layout import Layout, values_of
from .._data.history import Records
from .._data.names import counted
from .._models.model import AbstractModel, require_model
from .._simulation.design import NO_LIMIT, Design
from .._simulation.plan import make_plan, require_design
from .._simulation.stepping import Outcome
from .histories import draw

_RECORDS_AT_ONCE = 2048


@double_precision
def simulate(model: AbstractModel, design: Design, key: Any, *, replicate: int = 0) -> Any:
    """Draw a data set from a model, exactly, by inverting its cumulative intensity.

    Parameters
    ----------
    model
        Any model, at the parameter values it holds.
    design
        How the systems are run and watched.
    key
        An int or a JAX key. A system's draws depend only on it and on the system's position.
    replicate
        Which of the data sets of `study(model, design, key=key)` to give.

    Returns
    -------
    Fleet
        Or the model's own kind of data, such as `Pairs`.

    Raises
    ------
    ModelError
        If the process explodes, passes 1,048,576 events in one system, or gives NaN.
    """
    replicates = np.array([whole_number("replicate", replicate, least=0)])
    if draws_records(require_model(model)):
        rows = draw_records(model, design, key_words(key), replicates).rows
        return model.decode(rows)  # type: ignore[attr-defined]
    sample = draw(make_plan(model, design), key_words(key), replicates)
    if exhausted := int(np.sum(sample.outcomes == Outcome.EXHAUSTED)):
        warn(
            f"{counted(exhausted, 'system')} will never fail again, short of the design's end; "
            "each such record stops at its last event. Give the design a horizon to record the "
            "time without failures too."
        )
    return sample.data()


def draws_records(model: Any) -> bool:
    """Whether the model's data are no histories, so that it draws each record itself."""
    return hasattr(model, "draw_record")


def draw_records(model: Any, design: Design, words: np.ndarray, replicates: np.ndarray) -> Records:
    schedule, count = require_design(design).schedule, design.n_systems
    plain = len(schedule.time) == count and (design.failures == NO_LIMIT).all()
    if not plain or design.policies or schedule.columns:
        raise DataError(f"A design for {type(model).__name__} takes only systems and a horizon.")
    layout, values, total = Layout.of(model), values_of(model), count * len(replicates)
    records = np.resize(np.arange(total), (-(-total // _RECORDS_AT_ONCE), _RECORDS_AT_ONCE))
    parts = [
        _draw_records(layout, values, words, replicates[replicate], system, schedule.end[system])
        for replicate, system in zip(*np.divmod(records, count), strict=True)
    ]
    rows = jax.tree.map(lambda *x: np.concatenate(x)[:total, 0], *parts)
    return Records(rows, np.arange(total), np.ones(total, dtype=int))


@functools.partial(jax.jit, static_argnums=0)
def _draw_records(
    layout: Layout, values: Array, words: Array, replicates: Array, systems: Array, horizons: Array
) -> Any:
    keys = system_keys(words, replicates, systems)
    return jax.vmap(layout.build(values).draw_record)(keys, horizons)
