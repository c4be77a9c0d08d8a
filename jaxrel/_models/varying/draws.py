"""Drawing the random effects of a `Varying`: afresh in a simulation, or given the histories."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.arrays import Numbers
from ..._core.backend import double_precision
from ..._core.errors import ModelError
from ..._core.layout import Layout
from ..._data.history import Block, History, Records
from ..._data.names import listed
from ..mixed.wrapper import before_entry
from .columns import group_mark
from .marginal import (
    all_that_is_known,
    compiled,
    given_effects,
    groupings,
    posterior_of,
)
from .quadrature import Grouping, Rule, integrate_effects
from .structure import SYSTEM

_RUNS_AT_ONCE = 64  # in one compiled call, which every number of paths then shares


class FromPrior(eqx.Module):
    """In a simulation, a group's effects follow from its labels and the key of the replicate."""

    key: Array

    def of(self, codes: Sequence[Numbers], depths: Sequence[int]) -> Array:
        """A standard normal for each effect, whose level is at the given depth among the codes."""

        def fold_in(key: Array, code: Numbers) -> Array:
            low, high = lax.bitcast_convert_type(jnp.asarray(code, float) + 0.0, jnp.uint32)
            return jax.random.fold_in(jax.random.fold_in(key, low), high)

        keys = [
            functools.reduce(fold_in, codes[: depth + 1], jax.random.fold_in(self.key, effect))
            for effect, depth in enumerate(depths)
        ]
        return jnp.stack([jax.random.normal(key, dtype=float) for key in keys])


class FromPosterior(eqx.Module):
    """In a forecast, the effects of each innermost group were drawn given all the histories."""

    codes: Numbers  # (groups, levels), whole numbers
    effects: Numbers  # (groups, effects)

    def of(self, codes: Sequence[Numbers], depths: Sequence[int]) -> Array:
        group = jnp.argmax(jnp.all(self.codes == jnp.stack(codes), axis=1))
        return jnp.asarray(self.effects)[group]


Draws: TypeAlias = FromPrior | FromPosterior


def group_effects(model: Any, marks: Mapping[str, Numbers]) -> list[Array]:
    """The standard normals of the groups of one system, in this simulated path."""
    structure = model._structure
    if not structure.group_levels:
        return []
    if model.group_draws is None:
        raise ModelError(
            f"This is not offered for effects of {listed(structure.group_levels)}. Use the model "
            "of one kind of system, model.at(covariates), or simulate a whole Design."
        )
    structure.require_nesting()
    codes = [marks[group_mark(level)] for level in structure.group_levels]
    depths = [structure.levels.index(level) for level, _ in structure.effects if level != SYSTEM]
    return list(model.group_draws.of(codes, depths))


def draw_own_effects(
    model: Any, known: Sequence[Array], history: History, planned: History, key: Array
) -> list[Array]:
    """The standard normals of a system's own effects, given its history and its groups' effects."""
    count = len(model._structure.effects) - len(known)
    fails_once = model._traits.fails_once
    if not count:
        return []
    if history.time.size == 1 and history is not planned and not fails_once:
        # The simulator passes one row of padding for a new system, which needs no integral.
        return list(jax.random.normal(key, (count,), float))

    seen = given_effects(model, all_that_is_known(model, history, None))

    def conditional(own: Array) -> Array:
        standard = jnp.stack([*known, *own])
        if not fails_once:
            return seen(standard)
        # The part is known to last from its history to its entry.
        lasts, lasted = (given_effects(model, before_entry(rows)) for rows in (planned, history))
        return seen(standard) + lasts(standard) - lasted(standard)

    offsets, choices = jax.random.uniform(key, (2, count), float)
    rules = [Rule.shifted_lattice(count, offset) for offset in offsets]
    return list(
        integrate_effects(conditional, [Grouping()] * count, rules, (), False).draw(choices)
    )


def _group_draws(layout: Layout, values: Array, keys: Array, block: Block) -> Array:
    """For each row of values, the standard normals of the groups of each system of a block."""

    def one(run: tuple[Array, Array]) -> Array:
        own_values, key = run
        model = layout.build(own_values)
        rows = all_that_is_known(model, block.records, block.weights)
        shared = [x.number for x in groupings(model, rows, block.weights) if x.number is not None]
        count = len(shared)
        uniforms = jax.random.uniform(key, (2, count, block.weights.size), float)
        offsets, choices = jnp.take_along_axis(uniforms, jnp.stack(shared)[None], axis=2)
        rules = [Rule.shifted_lattice(count, offset) for offset in offsets]
        rules += map(Rule.gauss_hermite, model._structure.nodes[count:])
        return posterior_of(model, rows, block.weights, rules, False).draw(choices)

    return lax.map(one, (values, keys))


@double_precision
def draw_group_effects(
    model: Any, past: Records, values: np.ndarray, keys: Array
) -> tuple[FromPosterior, np.ndarray]:
    """The groups, and their effects drawn given all histories for each row of parameter values."""
    marks = [past.rows.marks[group_mark(level)] for level in model._structure.group_levels]
    by_system = np.stack(marks, axis=1)[past.starts].astype(int)
    codes, members = np.unique(by_system, axis=0, return_index=True)
    count = sum(level != SYSTEM for level, _ in model._structure.effects)
    layout = Layout.of(model)
    runs = np.arange(len(values))
    program = compiled(_group_draws, model._traits.cost * len(runs), past)
    effects = np.empty((len(runs), len(codes), count))
    for number, block in enumerate(past._replace(groups=by_system[:, 0]).blocks(snug=True)):
        own_keys = jax.vmap(jax.random.fold_in, (0, None))(keys, number)
        held = np.flatnonzero((block.weights > 0) & np.isin(block.systems, members))
        places = np.argsort(members)[np.searchsorted(np.sort(members), block.systems[held])]
        for first in range(0, len(runs), _RUNS_AT_ONCE):
            chosen = np.minimum(np.arange(first, first + _RUNS_AT_ONCE), len(runs) - 1)
            drawn = np.asarray(program(layout, values[chosen], own_keys[chosen], block))
            effects[chosen[:, None], places] = drawn[..., held].swapaxes(1, 2)
    return FromPosterior(codes, effects[0]), effects.reshape(len(runs), -1)
