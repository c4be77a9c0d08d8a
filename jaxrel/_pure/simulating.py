"""Simulation for a user's own jit and vmap, into arrays of a fixed size."""

import jax
import jax.numpy as jnp
import numpy as np

from .._core.arrays import Numbers, Vector, is_traced
from .._core.backend import double_precision, untraced
from .._core.keys import Key, replicate_keys, system_keys, traced_key_words, whole_number
from .._core.layout import Layout, traced_values_of
from .._data.events import Column, Events, Labels
from .._data.fleet import FAILURE, FIRST_MAINTENANCE
from .._data.units import Units
from .._models.model import AbstractModel, require_model
from .._models.time_units import defaults_of
from .._runtime.programs import fresh_jit
from .._runtime.sharding import shard_by_shard
from .._simulation.design import Design
from .._simulation.plan import Plan, make_plan, prepared_for, require_design
from .._simulation.rows import record_systems
from .._simulation.stepping import Agenda, Outcome
from .._simulation.units import draw_units, given_by


@double_precision
def simulate(
    model: AbstractModel, design: Design | Units, key: Key, rows: int = 64
) -> Events | Units:
    """Draw a data set. It is the one that `jaxrel.simulate` gives for the same key.

    Parameters
    ----------
    model, key
        Any model, and an int or a JAX key. Both may be traced.
    design
        A `Design`, which holds no tracer. For a model of `Units`, it may be the given `Units`.
    rows
        The rows of each system. One that needs more is marked in `overflowed`, and its record
        stops at the last row. The likelihood holds for such a record, but the design is not the
        one asked for. A system whose intensity is NaN or negative gets times of NaN.

    Returns
    -------
    Events
        Or `Units`, for a model that draws units.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Exponential(0.5))
    >>> events = jr.pure.simulate(model, jr.Design(3, failures=4), key=0)
    >>> events.to_fleet().n_failures
    12
    """
    model = require_model(model)
    words = traced_key_words(key)
    if model._traits.draws_units or isinstance(design, Units):
        given = given_by(model, design)
        systems = np.arange(len(given))
        return shard_by_shard(draw_units)(
            Layout.of(model), traced_values_of(model), words, 0 * systems, systems, given
        )
    design = require_design(design)
    layout = Layout.of(model)
    # A plan reads the model's structure, for which any values will do.
    concrete = layout.build(defaults_of(layout)) if is_traced(model) else model
    plan = untraced(make_plan)(concrete, design)
    model = prepared_for(model, plan.schedule, design.fleet)
    return _events(
        Layout.of(model), traced_values_of(model), words, *_arrays(plan), whole_number("rows", rows)
    )


def _arrays(
    plan: Plan,
) -> tuple[Agenda, Numbers, dict[str, Column], tuple[int, ...], tuple[str, ...], bool]:
    """Return what `_events` takes of a plan, in the order of its arguments."""
    columns: dict[str, Column] = {
        name: Labels.of(values) if values.dtype.kind in "OUT" else values
        for name, values in plan.schedule.columns.items()
    }
    all_observed = bool(plan.records.rows.observed.all())
    agenda, starts = plan.agenda(), plan.records.starts
    return agenda, starts, columns, plan.maintenance_kinds, plan.drawn, all_observed


@shard_by_shard
@fresh_jit
def _events(
    layout: Layout,
    values: Vector,
    words: Numbers,
    agenda: Agenda,
    starts: Numbers,
    columns: dict[str, Column],
    kinds: tuple[int, ...],
    drawn: tuple[str, ...],
    all_observed: bool,
    rows: int,
) -> Events:
    model = layout.build(values)
    systems = jnp.arange(starts.size)
    keys = system_keys(words, 0 * systems, systems), replicate_keys(words, 0 * systems)
    found = record_systems(model, agenda, *keys, rows, drawn)
    history = jax.tree.map(jnp.transpose, found.history)
    marks = jax.tree.map(lambda values: values[starts[:, None] + found.source.T], columns)
    marks |= model._as_columns(history.marks, history.kind)
    labels = {x: model.maintenance[x - FIRST_MAINTENANCE].casefold() for x in kinds}
    undefined = (found.outcome == Outcome.UNDEFINED)[:, None]
    return Events(
        jnp.where(undefined, jnp.nan, history.time),
        history.kind == FAILURE,
        (jnp.arange(rows) < found.length[:, None]) | undefined,
        marks=marks,
        maintenance={label: history.kind == kind for kind, label in labels.items()},
        observed=None if all_observed else history.observed,
        overflowed=~found.ended | (found.length > rows),
        down=history.outage,
    )
