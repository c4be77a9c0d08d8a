"""A study's chunk as one program for an accelerator, which simulates, packs and fits."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import Numbers, Vector
from .._core.keys import replicate_keys, system_keys
from .._core.layout import Layout, values_of
from .._data.fleet import NO_EVENT
from .._data.history import Block
from .._data.units import Units
from .._models.model import AbstractModel
from .._simulation.plan import Plan
from .._simulation.rows import Recorded, record_systems, take_rows
from .._simulation.stepping import Agenda, Outcome
from .._simulation.units import HORIZON, draw_units, has_open_horizon
from .tasks import Replicates, Statistic, Task


class _Reading(NamedTuple):
    """How the model of a task reads the simulated rows."""

    kinds: Numbers
    marks: dict[str, Numbers]  # of the scheduled rows, as (rows, systems)
    drawn: tuple[str, ...]


class Pipeline(eqx.Module):
    """Called with the numbers of some replicates, it gives their results, and which overflowed."""

    layout: Layout = eqx.field(static=True)
    rows: int = eqx.field(static=True)
    drawn: tuple[str, ...] = eqx.field(static=True)
    values: Vector
    words: Numbers
    agenda: Agenda
    readings: tuple[_Reading, ...]
    functions: tuple[Callable[..., Any], ...]

    def __call__(self, replicates: Numbers) -> tuple[Replicates, Array]:
        found = self._simulate(replicates)
        waiting = (found.outcome == Outcome.UNFINISHED) | (found.length > self.rows)
        simulated = jnp.all(found.ended & ~waiting, axis=1)
        failures = jnp.sum(found.history.failures, axis=(1, 2))

        # A data set that went wrong is emptied, or its search might hold up all the others.
        kept = simulated[:, None, None]
        history = found.history.replace(
            time=jnp.where(kept, found.history.time, 0.0),
            gap=jnp.where(kept, found.history.gap, 0.0),
            kind=jnp.where(kept, found.history.kind, NO_EVENT),
        )
        weights = jnp.ones(found.length.shape)
        systems = jnp.broadcast_to(jnp.arange(weights.shape[1]), weights.shape)
        results = []
        for (kinds, scheduled, drawn), function in zip(self.readings, self.functions, strict=True):
            marks: dict[str, Numbers] = {
                x: jax.vmap(take_rows, (None, 0))(scheduled[x], found.source) for x in scheduled
            }
            marks |= {name: history.marks[name] for name in drawn}
            own = history.replace(kind=jnp.asarray(kinds)[history.kind], marks=marks)
            results.append(_of_each(function, Block(own, weights, systems)))
        run = Replicates(simulated, jnp.where(simulated, failures, jnp.nan), results)
        return run, jnp.any(waiting, axis=1)

    def _simulate(self, replicates: Numbers) -> Recorded:
        """Simulate into arrays of (replicates, ..., systems)."""
        shape = len(replicates), len(self.agenda.length)
        owners, systems = jnp.repeat(replicates, shape[1]), jnp.tile(jnp.arange(shape[1]), shape[0])
        agenda = jax.tree.map(lambda values: values[..., systems], self.agenda)
        keys = system_keys(self.words, owners, systems), replicate_keys(self.words, owners)
        model = self.layout.build(self.values)
        found = record_systems(model, agenda, *keys, self.rows, self.drawn)
        return jax.tree.map(lambda x: jnp.moveaxis(x.reshape(*x.shape[:-1], *shape), -2, 0), found)


def _of_each(function: Statistic, block: Block) -> Any:
    """Apply a task's function to data sets of one block each."""
    return jax.vmap(lambda own: function((own,)))(block)


class UnitsPipeline(eqx.Module):
    """A `Pipeline` for data that are not histories, and so never overflow."""

    layouts: tuple[Layout, ...] = eqx.field(static=True)  # of the truth, and then of each task
    hidden: tuple[str, ...] = eqx.field(static=True)  # given, but no part of the data
    values: Vector
    words: Numbers
    given: Units
    functions: tuple[Callable[..., Any], ...]

    @staticmethod
    def of(
        model: AbstractModel, given: Units, tasks: Sequence[Task], words: np.ndarray
    ) -> "UnitsPipeline":
        layouts = tuple(Layout.of(x) for x in (model, *(task.model for task in tasks)))
        hidden = (HORIZON,) if has_open_horizon(given) else ()
        functions = tuple(task.function for task in tasks)
        return UnitsPipeline(layouts, hidden, values_of(model), words, given, functions)

    def __call__(self, replicates: Array) -> tuple[Replicates, Array]:
        count, size = len(replicates), len(self.given)
        owners, systems = jnp.broadcast_arrays(replicates[:, None], jnp.arange(size))
        places = owners.ravel(), systems.ravel()
        drawn = draw_units(self.layouts[0], self.values, self.words, *places, self.given).columns
        units = Units(**{name: drawn[name] for name in drawn if name not in self.hidden})
        results = []
        for layout, function in zip(self.layouts[1:], self.functions, strict=True):
            rows = layout.build(np.ones(layout.size))._unit_rows(units)
            # An entry of a dict keeps its own axes, in the place of a history's rows.
            own = () if isinstance(rows, dict) else (1,)
            rows = jax.tree.map(
                lambda x, own=own: jnp.moveaxis(x.reshape(count, size, *own, *x.shape[1:]), 1, -1),
                rows,
            )
            results.append(_of_each(function, Block(rows, jnp.ones((count, size)), systems)))
        yes = jnp.ones(count, bool)
        return Replicates(yes, jnp.full(count, jnp.nan), results), ~yes


def pipeline_for(
    plan: Plan, tasks: Sequence[Task], words: np.ndarray, rows: int
) -> Pipeline | None:
    """Build the pipeline of a study.

    It is None if a model makes its marks from drawn columns, which only the host can do.
    """
    systems = np.arange(len(plan.known))
    agenda = plan.agenda(systems)
    readings = [_reading(plan, task.model, systems, len(agenda.rows.time)) for task in tasks]
    if not all(readings):
        return None
    layout, values = Layout.of(plan.model), values_of(plan.model)
    functions = tuple(task.function for task in tasks)
    return Pipeline(
        layout,
        rows,
        plan.drawn,
        values,
        words,
        agenda,
        tuple(filter(None, readings)),
        functions,
    )


def _reading(plan: Plan, model: AbstractModel, systems: np.ndarray, rows: int) -> _Reading | None:
    """Work out how a model reads the simulated rows; None if it transforms a drawn column.

    To tell, the drawn columns are filled with 1 and then with 2, and the marks compared.
    """

    def marks_if_drawn(value: float) -> dict[str, Numbers]:
        drawn = dict.fromkeys(plan.drawn, np.full(len(plan.schedule.time), value))
        return model._marks({**plan.schedule.columns, **drawn})

    marks, other = marks_if_drawn(1.0), marks_if_drawn(2.0)
    same = functools.partial(np.array_equal, equal_nan=True)
    # A drawn label is a code, which a model can take as it is only if it has the same labels.
    coded = tuple(name for name in plan.model._drawn_levels if name in model.columns)
    if any(model._drawn_levels.get(name) != plan.model._drawn_levels[name] for name in coded):
        return None
    drawn = tuple(x for x in marks if x not in coded and not same(marks[x], other[x]))
    if not all(x in plan.drawn and (marks[x] == 1).all() and (other[x] == 2).all() for x in drawn):
        return None
    records = plan.records
    source = records.starts[systems] + np.minimum(
        np.arange(rows)[:, None], records.lengths[systems] - 1
    )
    drawn += coded
    scheduled = {name: values[source] for name, values in marks.items() if name not in drawn}
    return _Reading(plan.kinds_for(model), scheduled, drawn)
