"""The Brown-Proschan likelihood: a hidden Markov model over the last unseen renewal."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logsumexp

from ..._core.arrays import Real
from ..._core.errors import ModelError
from ..._core.numerics import select
from ..._core.special import safe_log
from ..._data.history import History
from ..._parts.repairs import RENEWED, BrownProschan
from ..._parts.state import RepairState
from ..mixed.evidence import Evidence, mean_and_deviation
from ..mixed.frailty import JointFrailty
from ..process import counting_terms
from .rule import RepairRule

_CANDIDATE_FRAILTIES = 64  # the bias of resampling falls as one over this


@dataclasses.dataclass(frozen=True)
class HiddenRenewals(JointFrailty):
    """A `JointFrailty` whose failures have no one state, since repairs renew by chance."""

    rule: RepairRule

    def recurrence(self) -> None:
        return None

    def failures_log_likelihood(self, history: History) -> Array:
        return _filter(self, history).total

    def log_likelihood(self, history: History) -> Array:
        if self.frailty is None:
            return super().log_likelihood(history)
        return self._log_moment(history) + self.scrapping_terms(history)

    def _log_moment(self, history: History, power: Real = 0.0) -> Array:
        """The log of the mean, over the frailty z, of the likelihood times z**power."""
        return self.average.log_average(
            lambda log_z: _filter(self, history, log_z).total + power * log_z,
            self._evidence_of(history),
        )

    def _evidence_of(self, history: History) -> Evidence:
        compensator = -lax.stop_gradient(_filter(self, history).log_survival)
        return self.evidence(history, compensator).total()

    def total_evidence(self, history: History) -> Evidence:
        return self._evidence_of(self.process._in_service(history))

    def expected_frailty(self, history: History) -> tuple[Array, Array]:
        history = self.process._in_service(history)
        return mean_and_deviation(lambda power: self._log_moment(history, power))

    def compensators(self, history: History) -> Array:
        if self.frailty is None:
            return -_filter(self, history).log_survival
        if self.terminal is not None:
            raise ModelError(
                "There are no residuals under BrownProschan with both a frailty and scrapping: "
                "every moment of every interval would need its own sum over renewals and "
                "frailties. Check the model without terminal=."
            )

        # No one set of nodes suits every beginning of a history, so each row gets its own average.
        def survival(k: Array) -> Array:
            before = history.first(k)
            quiet = history.first(k + 1).replace(kind=before.kind)
            return self._log_moment(before) - self._log_moment(quiet)

        return lax.map(survival, jnp.arange(history.time.size))

    def draw_state(self, history: History, scrap_exposure: Real, key: Array) -> RepairState:
        frailty_key, choice_key, renewal_key = jax.random.split(key, 3)
        log_z = None
        if self.frailty is not None:
            seen = self._evidence_of(history)
            seen = seen._replace(scrap_exposure=seen.scrap_exposure + scrap_exposure)
            # Sampling-importance-resampling, since the conjugate posterior is only close here.
            keys = jax.random.split(frailty_key, _CANDIDATE_FRAILTIES)
            tried = jax.vmap(lambda key: self.average.draw(seen, key))(keys)
            exact = jax.vmap(lambda log_z: _filter(self, history, log_z).total)(tried)
            weights = exact - seen.failures * tried + seen.exposure * jnp.exp(tried)
            log_z = tried[jax.random.categorical(choice_key, weights)]
        filtered = _filter(self, history, log_z)
        chosen = jax.random.categorical(renewal_key, jnp.log(filtered.weights))
        return jax.tree.map(lambda values: values[chosen], filtered.states)


class _Filtered(NamedTuple):
    total: Array
    log_survival: Array  # by row, given the rows before
    states: RepairState  # by hypothesis, after the last row
    weights: Array


def _filter(hidden: HiddenRenewals, history: History, log_z: Array | None = None) -> _Filtered:
    """The forward algorithm. Hypothesis j says that the last unseen renewal was at row j - 1."""
    model, rule = hidden.process, hidden.rule
    rows = history.time.size
    hypotheses = jnp.arange(rows + 1)
    new = model.initial_state()
    new = new if log_z is None else new._replace(log_frailty=log_z)

    def step(carry: tuple[RepairState, Array], item: tuple[Array, History]) -> tuple[Any, Any]:
        states, weights = carry
        k, row = item
        log_intensity, compensator = jax.vmap(model._spell, (0, None))(states, row)
        possible = hypotheses <= k
        terms = counting_terms(
            row.replace(observed=row.running if rule.unobserved == "recorded" else row.observed),
            log_intensity,
            compensator,
        )
        log_survival = logsumexp(-compensator, b=jnp.where(possible, weights, 0.0))
        term, weights = _condition(weights, jnp.where(possible, terms, -jnp.inf))

        renews = _renewal_chance(rule, row)
        weights = jnp.where(hypotheses == k + 1, renews, weights * (1 - renews))
        minimal = row.replace(marks={**row.marks, RENEWED: 0.0})

        def advance(state: RepairState, hypothesis: Array) -> RepairState:
            return select(hypothesis > k, new, model.advance(state, minimal))

        advanced = jax.vmap(advance)(states, hypotheses)
        return (advanced, weights), (jnp.where(row.observed, term, 0.0), log_survival)

    start = jax.vmap(lambda _: new)(hypotheses), (hypotheses == 0).astype(float)
    (states, weights), (terms, log_survival) = lax.scan(step, start, (jnp.arange(rows), history))
    return _Filtered(jnp.sum(terms), log_survival, states, weights)


def _condition(weights: Array, log_likelihoods: Array) -> tuple[Array, Array]:
    """Bayes' rule. Weights stay linear, so that derivatives exist where p is 0 or 1."""
    shift = lax.stop_gradient(jnp.max(jnp.where(weights > 0, log_likelihoods, -jnp.inf)))
    # The cap is on hypotheses with no weight, and only keeps their derivatives finite.
    joint = weights * jnp.exp(jnp.minimum(log_likelihoods - shift, 30.0))
    total = jnp.sum(joint)
    return jnp.where(jnp.isfinite(shift), safe_log(total) + shift, shift), joint / total


def _renewal_chance(rule: RepairRule, row: History) -> Array:
    """The probability that the row's event renews the system."""
    chance = jnp.zeros(())
    for effect, kinds in rule.effects:
        if isinstance(effect, BrownProschan):
            chance = jnp.where(jnp.isin(row.kind, jnp.asarray(kinds)), effect.p, chance)
    return chance
