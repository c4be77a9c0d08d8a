"""The random effects of a `Varying` given the data: the marginal likelihood, predictions, draws.

`model` is a `Varying` throughout. Rows are those of one system, or of a block of whole groups.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.arrays import Numbers, Real
from ..._core.backend import double_precision
from ..._core.layout import Layout
from ..._data.fleet import Fleet
from ..._data.history import Block, History, Records
from ..._data.kinds import Data
from ..._data.names import cell_text
from ..._runtime.programs import Effort, Program
from . import groups
from .effects import SYSTEM
from .quadrature import Conditional, Grouping, Posterior, Rule, integrate_effects
from .wrapper import before_entry, from_new

if TYPE_CHECKING:
    import pandas as pd

Nodes: TypeAlias = tuple[int, ...]  # how many each effect has

# By the number of effects on a system. Each grid has at most 125 points.
_NODES = {1: 15, 2: 7, 3: 5, 4: 3}
_MOST_POINTS_IN_A_CHECK = 5000  # about the work of one Hessian on the largest usual grid
# In the log-likelihood. An error that changes by this much over a standard error moves the estimate
# by a twentieth of that standard error.
_WORST_ERROR = 0.05
_SECONDS_A_ROW = 1e-7  # for one unoptimised evaluation, as the engine reckons it
_ROWS_OF_A_HISTORY = 16  # with its padding, in the usual block
_RUNS_AT_ONCE = 64  # in one compiled call, which every number of paths then shares


def default_nodes(levels: Sequence[str]) -> Nodes:
    """The nodes of effects at these levels, from the outermost inwards."""
    if len(levels) == 2 and levels[0] != SYSTEM == levels[1]:
        return 5, 9  # a group has more failures than a system, and so a more normal posterior
    return (_NODES.get(len(levels), 1),) * len(levels)


def method_name(nodes: Nodes) -> str:
    if max(nodes) == 1:
        return "Laplace's method"
    return f"adaptive Gauss-Hermite quadrature with {' x '.join(map(str, nodes))} nodes"


def cost(model: Any, nodes: Nodes) -> int:
    """What an integral costs in evaluations of a history: its grid and three Newton steps."""
    points = math.prod(nodes) + 3 * (len(nodes) ** 2 + len(nodes) + 1)
    if model._is_proportional:
        return 1 + points // _ROWS_OF_A_HISTORY
    return points * model.model._traits.cost


def _compiled(function: Callable[..., Array], times: float, records: Records) -> Program[Array]:
    """A program that will evaluate the likelihood of each row so many `times`."""
    padding = 4  # blocks hold whole groups, of which the longest history sets the length
    return Program(
        function, Effort.for_seconds(_SECONDS_A_ROW * times * padding * records.lengths.sum())
    )


def groupings(model: Any, rows: Any, weights: Numbers | None) -> list[Grouping]:
    """For each effect, who shares it. Systems with no weight are padding, or were not resampled."""
    by_level = dict.fromkeys(model._levels, Grouping())
    if weights is not None:
        marks = groups.own_values(rows)
        codes = []
        for level in model._group_levels:
            codes.append(jnp.asarray(marks[groups.group_mark(level)]))
            by_level[level] = Grouping.of(codes, jnp.asarray(weights != 0))
    return [by_level[level] for level, _ in model._effects]


def _given_effects(model: Any, rows: Any, in_block: bool = False) -> Conditional:
    """Each system's log-likelihood, as a function of the standard normals behind its effects."""

    def each(function: Callable[..., Any]) -> Callable[..., Any]:
        return jax.vmap(function, in_axes=-1) if in_block else function

    def in_general(standard: Array, own: Any) -> Array:
        inner = model._given(groups.own_values(own), model._shifts(list(standard)))
        return jnp.asarray(inner.system_log_likelihood(own), float)

    if not model._is_proportional:
        return lambda standard: each(in_general)(standard, rows)

    # Effects that only multiply the intensity need three sums of a history, and none of its rows.
    def sufficient(own: History) -> tuple[Array, Array, Array, dict[str, Array]]:
        inner = model._given(groups.own_values(own), {})
        _, states = inner._states(own)
        events, compensators = jax.vmap(inner._row_terms)(states, own)
        exposure = jnp.sum(jnp.where(own.observed, compensators, 0.0))
        return jnp.sum(events), jnp.sum(own.failures), exposure, inner._proportional_powers

    events, failures, exposure, powers = each(sufficient)(rows)
    return _in_proportion(model, powers, events, failures, exposure)


def _in_proportion(
    model: Any, powers: Mapping[str, Real], events: Real, failures: Array, exposure: Array
) -> Conditional:
    """The conditional log-likelihood under effects that only multiply the intensity."""

    def conditional(standard: Array) -> Array:
        log_factor = sum(powers[name] * x for name, x in model._shifts(list(standard)).items())
        return events + failures * log_factor - exposure * jnp.exp(log_factor)

    return conditional


def _posterior(
    model: Any,
    rows: Any,
    weights: Numbers | None,
    rules: Sequence[Rule],
    differentiable: bool = True,
) -> Posterior:
    """Integrate over the effects of one system or, given `weights`, of a block."""
    conditional = _given_effects(model, rows, in_block=weights is not None)
    systems = () if weights is None else weights.shape
    sharing = groupings(model, rows, weights)
    return integrate_effects(conditional, sharing, rules, systems, differentiable)


def _conditions_on_entry(model: Any) -> bool:
    """Lifetimes in groups never enter late, which spares them a second integral."""
    return model._conditions_on_entry and not (model._traits.grouped and model._traits.fails_once)


def _all_that_is_known(model: Any, rows: Any, weights: Numbers | None) -> Any:
    """The rows that tell of the effects, with those before the entry where they are known."""
    if not _conditions_on_entry(model):
        return rows
    return from_new(rows) if weights is None else jax.vmap(from_new, -1, -1)(rows)


def log_likelihood(model: Any, rows: Any, weights: Numbers | None, nodes: Nodes) -> Array:
    """The marginal log-likelihood of one system or, given `weights`, each one's share of its
    group's.
    """
    rules = list(map(Rule.gauss_hermite, nodes))
    if not rules:
        terms = _given_effects(model, rows)(jnp.zeros(0))
    elif _conditions_on_entry(model):
        early = before_entry(rows) if weights is None else jax.vmap(before_entry, -1, -1)(rows)
        both = jax.tree.map(
            lambda *x: jnp.stack(x), _all_that_is_known(model, rows, weights), early
        )
        whole, given = lax.map(lambda x: _posterior(model, x, weights, rules).log_likelihood, both)
        terms = whole - given
    else:
        terms = _posterior(model, rows, weights, rules).log_likelihood
    return jnp.where(_is_sound(model, rows, weights), terms, jnp.nan)


def _is_sound(model: Any, rows: Any, weights: Numbers | None) -> Array:
    """False for what the host would refuse, were the events not traced.

    That is a column that changes within a system, a late entry that the model cannot allow for, or
    weights that differ within a group.
    """
    sound = jnp.asarray(True)
    if isinstance(rows, History):
        for name, first in groups.own_values(rows).items():
            sound &= jnp.all(rows.marks[name] == first, axis=0)
        if model._is_random and model._traits.final_event and not _conditions_on_entry(model):
            sound &= ~jnp.any(rows.unseen & (rows.gap > 0), axis=0)
    if weights is not None and model._group_levels:
        outermost = groupings(model, rows, weights)[0]
        sound &= jnp.isclose(outermost.total(jnp.asarray(weights, float)) / outermost.size, weights)
    return sound


def proportional_compensators(model: Any, history: History) -> Array:
    """`_compensators` in linear time, for effects that only multiply the intensity."""
    rows = _all_that_is_known(model, history, None)
    inner = model._given(groups.own_values(rows), {})
    exposures = jnp.where(rows.observed, inner._spells(rows)[1], 0.0)
    failures = jnp.cumsum(rows.failures) - rows.failures  # before each row
    exposure = jnp.cumsum(exposures)
    ends = jnp.stack([exposure - exposures, exposure])
    conditional = _in_proportion(model, inner._proportional_powers, 0.0, failures, ends)
    rules = list(map(Rule.gauss_hermite, _finer(model._nodes)))
    posterior = integrate_effects(conditional, [Grouping()] * len(rules), rules, ends.shape)
    start, end = posterior.log_likelihood
    return start - end


# The check at the estimate


def _finer(nodes: Nodes) -> Nodes:
    """Four more nodes for each effect, or as many more as a check can afford, but at least one."""
    most = int(_MOST_POINTS_IN_A_CHECK ** (1 / len(nodes)))
    return tuple(max(min(count + 4, most), count + 1) for count in nodes)


def _block_total(model: Any, block: Block, nodes: Nodes) -> Array:
    terms = log_likelihood(model, block.records, block.weights, nodes)
    return jnp.sum(jnp.where(block.weights == 0, 0.0, terms))


@double_precision
def check_integral(model: Any, records: Records) -> list[str]:
    """A warning if more nodes change the log-likelihood."""
    nodes, finer = model._nodes, _finer(model._nodes)
    total = _compiled(_block_total, cost(model, finer), records)
    error = abs(
        sum(float(total(model, x, nodes) - total(model, x, finer)) for x in records.blocks())
    )
    if not error > _WORST_ERROR:
        return []
    return [
        f"The integral over the random effects, by {method_name(nodes)}, is off by about "
        f"{error:.2g} in the log-likelihood, so the estimates may be off too. That happens where "
        f"effects are large and groups have few failures. Fit with "
        f"Varying(..., nodes={max(finer)})."
    ]


# Predicted effects


def _moments(model: Any, block: Block) -> Array:
    """The posterior mean and standard deviation of each effect of each system of a block."""
    count = len(model._effects)
    rules = list(map(Rule.gauss_hermite, _finer(model._nodes)))
    rows = _all_that_is_known(model, block.records, block.weights)
    posterior = _posterior(model, rows, block.weights, rules)
    return jnp.array(
        [posterior.moments(lambda u, k=k: model._each_effect(u)[k]) for k in range(count)]  # type: ignore[misc]
    )


@double_precision
def predicted_effects(model: Any, records: Records, data: Data) -> "pd.DataFrame":
    """The empirical Bayes predictions, as the table that `Varying.random_effects` gives."""
    import pandas as pd

    moments = np.empty((len(model._effects), 2, len(records.lengths)))
    program = _compiled(_moments, cost(model, _finer(model._nodes)), records)
    for block in records.blocks():
        real = block.weights > 0
        moments[..., block.systems[real]] = np.asarray(program(model, block))[..., real]
    table: Fleet = groups.as_table(data, model._own_columns)
    labels = {
        level: [cell_text(label) for label in table.columns[level][table.offsets[:-1]]]
        for level in model._group_levels
    }
    parts = []
    for (level, parameter), (means, deviations) in zip(model._effects, moments, strict=True):
        names: Any = table.ids
        if level != SYSTEM:
            outer = model._group_levels[: model._group_levels.index(level) + 1]
            names = ["/".join(path) for path in zip(*(labels[x] for x in outer), strict=True)]
        columns = {"parameter": parameter, "level": level, "group": names, "effect": means}
        part = pd.DataFrame(columns | {"standard_deviation": deviations})
        parts.append(part if level == SYSTEM else part.drop_duplicates("group"))
    # Sorted names let pandas select from the index; the groups keep the order of the data.
    effects = pd.concat(parts).sort_values(["parameter", "level"], kind="stable")
    return effects.set_index(["parameter", "level", "group"])


# Draws given the histories


def draw_own_effects(
    model: Any, known: Sequence[Array], history: History, planned: History, key: Array
) -> list[Array]:
    """The standard normals of a system's own effects, given its history and its groups' effects."""
    count = len(model._effects) - len(known)
    fails_once = model._traits.fails_once
    if not count:
        return []
    if history.time.size == 1 and history is not planned and not fails_once:
        # The simulator passes one row of padding for a new system, which needs no integral.
        return list(jax.random.normal(key, (count,), float))

    seen = _given_effects(model, _all_that_is_known(model, history, None))

    def conditional(own: Array) -> Array:
        standard = jnp.stack([*known, *own])
        if not fails_once:
            return seen(standard)
        # The part is known to last from its history to its entry.
        lasts, lasted = (_given_effects(model, before_entry(rows)) for rows in (planned, history))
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
        rows = _all_that_is_known(model, block.records, block.weights)
        shared = [x.number for x in groupings(model, rows, block.weights) if x.number is not None]
        count = len(shared)
        uniforms = jax.random.uniform(key, (2, count, block.weights.size), float)
        offsets, choices = jnp.take_along_axis(uniforms, jnp.stack(shared)[None], axis=2)
        rules = [Rule.shifted_lattice(count, offset) for offset in offsets]
        rules += map(Rule.gauss_hermite, model._nodes[count:])
        return _posterior(model, rows, block.weights, rules, False).draw(choices)

    return lax.map(one, (values, keys))


@double_precision
def draw_group_effects(
    model: Any, past: Records, values: np.ndarray, keys: Array
) -> tuple[groups.FromPosterior, np.ndarray]:
    """The groups, and their effects drawn given all histories for each row of parameter values."""
    marks = [past.rows.marks[groups.group_mark(level)] for level in model._group_levels]
    by_system = np.stack(marks, axis=1)[past.starts].astype(int)
    codes, members = np.unique(by_system, axis=0, return_index=True)
    count = sum(level != SYSTEM for level, _ in model._effects)
    layout = Layout.of(model)
    runs = np.arange(len(values))
    program = _compiled(_group_draws, model._traits.cost * len(runs), past)
    effects = np.empty((len(runs), len(codes), count))
    for number, block in enumerate(past._replace(groups=by_system[:, 0]).blocks(snug=True)):
        own_keys = jax.vmap(jax.random.fold_in, (0, None))(keys, number)
        held = np.flatnonzero((block.weights > 0) & np.isin(block.systems, members))
        places = np.argsort(members)[np.searchsorted(np.sort(members), block.systems[held])]
        for first in range(0, len(runs), _RUNS_AT_ONCE):
            chosen = np.minimum(np.arange(first, first + _RUNS_AT_ONCE), len(runs) - 1)
            drawn = np.asarray(program(layout, values[chosen], own_keys[chosen], block))
            effects[chosen[:, None], places] = drawn[..., held].swapaxes(1, 2)
    return groups.FromPosterior(codes, effects[0]), effects.reshape(len(runs), -1)
