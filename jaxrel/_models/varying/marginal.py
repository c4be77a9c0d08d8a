"""The marginal likelihood of a `Varying`, and the check of its integral.

`model` is a `Varying` throughout. Rows are those of one system, or of a block of whole groups.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.arrays import Numbers, Real
from ..._core.backend import double_precision
from ..._data.history import Block, History, Records
from ..._runtime.programs import Effort, Program
from ..mixed.wrapper import before_entry, from_new
from .columns import group_mark, own_values
from .quadrature import Conditional, Grouping, Posterior, Rule, integrate_effects
from .structure import Nodes, method_name

_MOST_POINTS_IN_A_CHECK = 5000  # about the work of one Hessian on the largest usual grid
# In the log-likelihood. An error that changes by this much over a standard error moves the estimate
# by a twentieth of that standard error.
_WORST_ERROR = 0.05
_SECONDS_A_ROW = 1e-7  # for one unoptimised evaluation, as the engine reckons it
_ROWS_OF_A_HISTORY = 16  # with its padding, in the usual block


def cost(model: Any, nodes: Nodes) -> int:
    """What an integral costs in evaluations of a history: its grid and three Newton steps."""
    points = math.prod(nodes) + 3 * (len(nodes) ** 2 + len(nodes) + 1)
    if model._is_proportional:
        return 1 + points // _ROWS_OF_A_HISTORY
    return points * model.model._traits.cost


def compiled(function: Callable[..., Array], times: float, records: Records) -> Program[Array]:
    """A program that will evaluate the likelihood of each row so many `times`."""
    padding = 4  # blocks hold whole groups, of which the longest history sets the length
    return Program(
        function, Effort.for_seconds(_SECONDS_A_ROW * times * padding * records.lengths.sum())
    )


def groupings(model: Any, rows: Any, weights: Numbers | None) -> list[Grouping]:
    """For each effect, who shares it. Systems with no weight are padding, or were not resampled."""
    by_level = dict.fromkeys(model._structure.levels, Grouping())
    if weights is not None:
        marks = own_values(rows)
        codes = []
        for level in model._structure.group_levels:
            codes.append(jnp.asarray(marks[group_mark(level)]))
            by_level[level] = Grouping.of(codes, jnp.asarray(weights != 0))
    return [by_level[level] for level, _ in model._structure.effects]


def given_effects(model: Any, rows: Any, in_block: bool = False) -> Conditional:
    """Each system's log-likelihood, as a function of the standard normals behind its effects."""

    def each(function: Callable[..., Any]) -> Callable[..., Any]:
        return jax.vmap(function, in_axes=-1) if in_block else function

    def in_general(standard: Array, own: Any) -> Array:
        inner = model._given(own_values(own), model._shifts(list(standard)))
        return jnp.asarray(inner.system_log_likelihood(own), float)

    if not model._is_proportional:
        return lambda standard: each(in_general)(standard, rows)

    # Effects that only multiply the intensity need three sums of a history, and none of its rows.
    def sufficient(own: History) -> tuple[Array, Array, Array, dict[str, Array]]:
        inner = model._given(own_values(own), {})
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


def posterior_of(
    model: Any,
    rows: Any,
    weights: Numbers | None,
    rules: Sequence[Rule],
    differentiable: bool = True,
) -> Posterior:
    """Integrate over the effects of one system or, given `weights`, of a block."""
    conditional = given_effects(model, rows, in_block=weights is not None)
    systems = () if weights is None else weights.shape
    sharing = groupings(model, rows, weights)
    return integrate_effects(conditional, sharing, rules, systems, differentiable)


def _conditions_on_entry(model: Any) -> bool:
    """Lifetimes in groups never enter late, which spares them a second integral."""
    return model._conditions_on_entry and not (model._traits.grouped and model._traits.fails_once)


def all_that_is_known(model: Any, rows: Any, weights: Numbers | None) -> Any:
    """The rows that tell of the effects, with those before the entry where they are known."""
    if not _conditions_on_entry(model):
        return rows
    return from_new(rows) if weights is None else jax.vmap(from_new, -1, -1)(rows)


def log_likelihood(
    model: Any, rows: Any, weights: Numbers | None, rules: Sequence[Rule] | None = None
) -> Array:
    """The marginal log-likelihood of one system or, given `weights`, each one's share of its
    group's. By default the `rules` are the model's own.
    """
    if rules is None:
        rules = list(map(Rule.gauss_hermite, model._structure.nodes))
    if not rules:
        terms = given_effects(model, rows)(jnp.zeros(0))
    elif _conditions_on_entry(model):
        early = before_entry(rows) if weights is None else jax.vmap(before_entry, -1, -1)(rows)
        both = jax.tree.map(lambda *x: jnp.stack(x), all_that_is_known(model, rows, weights), early)
        whole, given = lax.map(
            lambda x: posterior_of(model, x, weights, rules).log_likelihood, both
        )
        terms = whole - given
    else:
        terms = posterior_of(model, rows, weights, rules).log_likelihood
    return jnp.where(_is_sound(model, rows, weights), terms, jnp.nan)


def _is_sound(model: Any, rows: Any, weights: Numbers | None) -> Array:
    """False for what the host would refuse, were the events not traced.

    That is a column that changes within a system, a late entry that the model cannot allow for, or
    weights that differ within a group.
    """
    sound = jnp.asarray(True)
    if isinstance(rows, History):
        for name, first in own_values(rows).items():
            sound &= jnp.all(rows.marks[name] == first, axis=0)
        if model._is_random and model._traits.final_event and not _conditions_on_entry(model):
            sound &= ~jnp.any(rows.unseen & (rows.gap > 0), axis=0)
    if weights is not None and model._structure.group_levels:
        outermost = groupings(model, rows, weights)[0]
        sound &= jnp.isclose(outermost.total(jnp.asarray(weights, float)) / outermost.size, weights)
    return sound


def proportional_compensators(model: Any, history: History) -> Array:
    """`_compensators` in linear time, for effects that only multiply the intensity."""
    rows = all_that_is_known(model, history, None)
    inner = model._given(own_values(rows), {})
    exposures = jnp.where(rows.observed, inner._spells(rows).integral, 0.0)
    failures = jnp.cumsum(rows.failures) - rows.failures  # before each row
    exposure = jnp.cumsum(exposures)
    ends = jnp.stack([exposure - exposures, exposure])
    conditional = _in_proportion(model, inner._proportional_powers, 0.0, failures, ends)
    rules = list(map(Rule.gauss_hermite, more_nodes(model._structure.nodes)))
    posterior = integrate_effects(conditional, [Grouping()] * len(rules), rules, ends.shape)
    start, end = posterior.log_likelihood
    return start - end


# The check at the estimate


def more_nodes(nodes: Nodes) -> Nodes:
    """Four more nodes for each effect, or as many more as a check can afford, but at least one."""
    most = int(_MOST_POINTS_IN_A_CHECK ** (1 / len(nodes)))
    return tuple(max(min(count + 4, most), count + 1) for count in nodes)


def _block_total(model: Any, block: Block, rules: Sequence[Rule]) -> Array:
    terms = log_likelihood(model, block.records, block.weights, rules)
    return jnp.sum(jnp.where(block.weights == 0, 0.0, terms))


@double_precision
def check_integral(model: Any, records: Records) -> list[str]:
    """A warning if more nodes change the log-likelihood."""
    nodes, finer = model._structure.nodes, more_nodes(model._structure.nodes)
    total = compiled(_block_total, cost(model, finer), records)
    # With both sets of rules in one shape, they share a compilation.
    fine = list(map(Rule.gauss_hermite, finer))
    usual = [Rule.gauss_hermite(own).padded(most) for own, most in zip(nodes, finer, strict=True)]
    error = abs(
        sum(float(total(model, x, usual) - total(model, x, fine)) for x in records.blocks())
    )
    if not error > _WORST_ERROR:
        return []
    return [
        f"The integral over the random effects, by {method_name(nodes)}, is off by about "
        f"{error:.2g} in the log-likelihood, so the estimates may be off too. That happens where "
        f"effects are large and groups have few failures. Fit with "
        f"Varying(..., nodes={max(finer)})."
    ]
