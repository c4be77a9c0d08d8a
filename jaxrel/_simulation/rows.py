"""The rows that simulated systems leave in the record, in arrays of a fixed size."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._core.arrays import Numbers
from .._data.fleet import NO_EVENT
from .._data.history import History
from .._models.model import AbstractModel
from .stepping import Agenda, Outcome, run_systems

# Failures before a late entry or between inspections take steps but no rows. This is the room
# allowed for them.
_STEPS_A_ROW_IF_UNLISTED = 4

take_rows = functools.partial(jnp.take_along_axis, axis=0, mode="clip")


class Recorded(NamedTuple):
    """The simulated records of several systems, side by side."""

    history: History  # (rows, systems), padded, with the drawn marks alone
    source: Array  # for each cell, the scheduled row whose columns hold
    length: Array  # by system, like the next; it may pass the rows that there are
    outcome: Array

    @property
    def ended(self) -> Array:
        return (self.outcome == Outcome.FINISHED) | (self.outcome == Outcome.EXHAUSTED)


def record_systems(
    model: AbstractModel,
    agenda: Agenda,
    keys: Array,
    shared_keys: Array,
    rows: int,
    drawn: tuple[str, ...],
) -> Recorded:
    """Simulate each system into `rows` rows: its known past, and then the steps that are listed."""
    unlisted = agenda.rules.unwatched == "unlisted" or agenda.rules.counts
    steps = rows * _STEPS_A_ROW_IF_UNLISTED if unlisted else rows
    path = run_systems(model, agenda, keys, shared_keys, steps)
    position = jnp.arange(rows)[:, None]
    length = agenda.known + path.listed.sum(axis=0)
    row = jnp.clip(position, 0, jnp.maximum(length - 1, 0))
    step = row - agenda.known
    if unlisted:
        step = take_rows(jnp.argsort(~path.listed, axis=0, stable=True), step)

    def joined(past: Numbers, new: Numbers) -> Array:
        if not agenda.rules.resumes:
            return take_rows(new, step)
        return jnp.where(row < agenda.known, take_rows(past, row), take_rows(new, step))

    def with_drawn_marks(history: History) -> History:
        return history.replace(marks={name: history.marks[name] for name in drawn})

    history = jax.tree.map(joined, with_drawn_marks(agenda.rows), with_drawn_marks(path.history))
    real = position < length
    history = history.replace(
        gap=jnp.where(real, history.gap, 0.0), kind=jnp.where(real, history.kind, NO_EVENT)
    )
    source = jnp.where(row < agenda.known, row, take_rows(path.source, step))
    return Recorded(history, source, length, path.outcome)
