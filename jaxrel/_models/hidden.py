"""The likelihood of a repair process, averaged over its frailty and its unseen renewals."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logsumexp

from .._core.arrays import Numbers
from .._core.numerics import select
from .._core.special import safe_log
from .._data.history import History
from .._parts.repairs import RENEWED, BrownProschan
from .._parts.state import RepairState
from .process import counting_terms
from .repair_rule import AbstractRepairRule

_CANDIDATE_FRAILTIES = 64


def log_likelihood(model: AbstractRepairRule, history: History) -> Array:
    if model.hides_renewals:
        return _renewal_log_likelihood(model, history)
    if model.frailty is None:
        return model.sum_rows(model.row_log_likelihood, history)
    states = model.states(history)[1]
    log_intensity, compensator = jax.vmap(model.spell)(states, history)
    marks = jax.vmap(model.log_density_of_marks)(states, history)
    at_failures = jnp.sum(jnp.where(history.failed, log_intensity, 0.0) + marks)
    counts, exposures = _evidence(model, history, compensator)
    if model.unobserved != "recorded":
        return at_failures + model.frailty.log_moment(jnp.sum(counts), jnp.sum(exposures))
    # Recorded rows outside observation tell of the frailty, but are conditioned on, not scored.
    moments = model.frailty.log_moment(jnp.cumsum(counts), jnp.cumsum(exposures))
    return at_failures + jnp.sum(jnp.where(history.observed, jnp.diff(moments, prepend=0.0), 0.0))


def compensators(model: AbstractRepairRule, history: History) -> Array:
    frailty = model.frailty
    if model.hides_renewals and frailty is None:
        return -_filter(model, history).log_survival
    if frailty is None:
        return model.spells(history)[1]
    if model.hides_renewals:
        # No one set of nodes suits every prefix, so each row gets its own average.
        def survival(k: Array) -> Array:
            before = history.first(k)
            quiet = history.first(k + 1).replace(kind=before.kind)
            return log_likelihood(model, before) - log_likelihood(model, quiet)

        return lax.map(survival, jnp.arange(history.time.size))
    compensator = model.spells(history)[1]
    counts, exposures = (jnp.cumsum(x) - x for x in _evidence(model, history, compensator))
    return frailty.log_moment(counts, exposures) - frailty.log_moment(
        counts, exposures + compensator
    )


def expected_frailty(model: AbstractRepairRule, history: History) -> tuple[Array, Array]:
    """The mean and the standard deviation of a system's frailty, given its history."""
    frailty = model.frailty
    assert frailty is not None
    count, exposure = total_evidence(model, history)

    def log_moment(power: Array) -> Array:
        if not model.hides_renewals:
            return frailty.log_moment(count + power, exposure)
        return frailty.log_average(
            lambda log_z: _filter(model, history, log_z).total + power * log_z, count, exposure
        )

    zeroth, first, second = jax.vmap(log_moment)(jnp.arange(3.0))
    mean = jnp.exp(first - zeroth)
    return mean, mean * jnp.sqrt(jnp.maximum(jnp.expm1(second + zeroth - 2 * first), 0.0))


def draw_state(model: AbstractRepairRule, history: History, key: Array) -> RepairState:
    frailty = model.frailty
    frailty_key, choice_key, renewal_key = jax.random.split(key, 3)
    log_z = None
    if frailty is not None:
        count, exposure = total_evidence(model, history)
        log_z = frailty.draw(count, exposure, frailty_key)
        if model.hides_renewals:
            # The tilted law is only close here, so resample candidates by their true weight.
            keys = jax.random.split(frailty_key, _CANDIDATE_FRAILTIES)
            tried = jax.vmap(lambda key: frailty.draw(count, exposure, key))(keys)
            exact = jax.vmap(lambda log_z: _filter(model, history, log_z).total)(tried)
            weights = exact - count * tried + exposure * jnp.exp(tried)
            log_z = tried[jax.random.categorical(choice_key, weights)]
    if not model.hides_renewals:
        return model.states(history)[0]._replace(log_frailty=log_z)
    filtered = _filter(model, history, log_z)
    chosen = jax.random.categorical(renewal_key, jnp.log(filtered.weights))
    return jax.tree.map(lambda values: values[chosen], filtered.states)


def _evidence(
    model: AbstractRepairRule, history: History, compensator: Array
) -> tuple[Numbers, Numbers]:
    """What each row tells of the frailty: its failures, and its compensator at a frailty of 1."""
    if model.unobserved == "recorded":
        history = history.replace(observed=jnp.ones_like(history.observed))
    return history.failed.astype(float), jnp.where(history.observed, compensator, 0.0)


def total_evidence(model: AbstractRepairRule, history: History) -> tuple[Array, Array]:
    if model.hides_renewals:
        compensator = -lax.stop_gradient(_filter(model, history).log_survival)
    else:
        compensator = model.spells(history)[1]
    counts, exposures = _evidence(model, history, compensator)
    return jnp.sum(counts), jnp.sum(exposures)


def _renewal_log_likelihood(model: AbstractRepairRule, history: History) -> Array:
    if model.frailty is None:
        return _filter(model, history).total
    return model.frailty.log_average(
        lambda log_z: _filter(model, history, log_z).total, *total_evidence(model, history)
    )


class _Filtered(NamedTuple):
    total: Array
    log_survival: Array  # by row, given the rows before
    states: RepairState  # by hypothesis, after the last row
    weights: Array


def _filter(model: AbstractRepairRule, history: History, log_z: Array | None = None) -> _Filtered:
    """The forward recursion. Hypothesis j says that the last unseen renewal was at row j - 1."""
    rows = history.time.size
    hypotheses = jnp.arange(rows + 1)
    new = model.initial_state()
    new = new if log_z is None else new._replace(log_frailty=log_z)

    def step(carry: tuple[RepairState, Array], item: tuple[Array, History]) -> tuple[Any, Any]:
        (states, weights), (k, row) = carry, item
        log_intensity, compensator = jax.vmap(model.spell, (0, None))(states, row)
        possible = hypotheses <= k
        terms = counting_terms(
            row.replace(observed=row.observed | (model.unobserved == "recorded")),
            log_intensity,
            compensator,
        )
        log_survival = logsumexp(-compensator, b=jnp.where(possible, weights, 0.0))
        term, weights = _condition(weights, jnp.where(possible, terms, -jnp.inf))

        renews = _renewal_chance(model, row)
        weights = jnp.where(hypotheses == k + 1, renews, weights * (1 - renews))
        advanced = jax.vmap(
            lambda state, j: select(
                j > k, new, model.advance(state, row.replace(marks={**row.marks, RENEWED: 0.0}))
            )
        )(states, hypotheses)
        return (advanced, weights), (jnp.where(row.observed, term, 0.0), log_survival)

    start = jax.vmap(lambda _: new)(hypotheses), (hypotheses == 0).astype(float)
    (states, weights), (terms, log_survival) = lax.scan(step, start, (jnp.arange(rows), history))
    return _Filtered(jnp.sum(terms), log_survival, states, weights)


def _condition(weights: Array, log_likelihoods: Array) -> tuple[Array, Array]:
    """Bayes' rule. Weights stay linear, so that derivatives exist where p is 0 or 1."""
    shift = lax.stop_gradient(jnp.max(jnp.where(weights > 0, log_likelihoods, -jnp.inf)))
    joint = weights * jnp.exp(jnp.minimum(log_likelihoods - shift, 30.0))
    total = jnp.sum(joint)
    return jnp.where(jnp.isfinite(shift), safe_log(total) + shift, shift), joint / total


def _renewal_chance(model: AbstractRepairRule, row: History) -> Array:
    chance = jnp.zeros(())
    for effect, kinds in model.effects:
        if isinstance(effect, BrownProschan):
            chance = jnp.where(jnp.isin(row.kind, jnp.asarray(kinds)), effect.p, chance)
    return chance
