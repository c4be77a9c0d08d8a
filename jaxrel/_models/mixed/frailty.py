"""The joint frailty model (Liu, Wolfe and Huang 2004), as a wrapper around a state rule.

The rule gives the failures of a system at a frailty of 1. This module averages over the frailty,
and adds scrapping. Either may be absent. The rule's state has a field `log_frailty`, which
multiplies its intensity unless it is None, and its last maintenance label is that of scrapping.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.arrays import Numbers, Real
from ..._core.errors import ModelError
from ..._core.layout import is_built_in
from ..._data.fleet import COUNTS, FAILURE, FIRST_MAINTENANCE, Fleet
from ..._data.history import History
from ..._data.kinds import Data
from ..._data.names import counted
from ..._parts.mistakes import require_part, verify_frailty
from ..._parts.mixing import AbstractFrailty
from ..columns import name_rows, refuse_rows
from ..likelihood import map_systems
from ..process import AbstractProcess, RowTerms, Spell, State
from ..traits import Recurrence, Traits
from .evidence import FINE_STEP, Evidence, FrailtyAverage, mean_and_deviation
from .terminal import Terminal

# A mean frailty with no closed form is integrated piece by piece along an interval, more closely at
# its start, where a hazard may be infinite. The weights are Richardson's extrapolation of two
# meshes.
_EDGES = np.linspace(0, 1, 13) ** 1.5
_PIECES = np.vstack([np.column_stack([x[:-1], x[1:]]) for x in (_EDGES, _EDGES[::2])])
_PIECE_WEIGHTS = np.repeat([4 / 3, -1 / 3], [12, 6])
_COST_OF_QUADRATURE = 15  # roughly its time over that of a gamma frailty; it only steers compiling
_WORST_QUADRATURE = 1e-3  # in the fleet's log-likelihood: the last digit that a fit prints


def suited(terminal: Terminal | None, frailty: AbstractFrailty | None) -> Terminal | None:
    """The terminal event with a power of the frailty only if there is a frailty."""
    if terminal is None:
        return None
    require_part("terminal", terminal, Terminal, "Terminal(Weibull())")
    return terminal.suited_to(frailty)


@dataclasses.dataclass(frozen=True)
class JointFrailty:
    """What is seen of a process once its frailty is averaged over and scrapping is added."""

    process: AbstractProcess
    frailty: AbstractFrailty | None
    terminal: Terminal | None

    def check_parts(self) -> None:
        if self.frailty is not None:
            require_part("frailty", self.frailty, AbstractFrailty, "GammaFrailty()")
        if self.terminal is None:
            return
        if self.terminal.label.casefold() in map(str.casefold, self.process._planned_labels):
            raise ModelError(f"{self.terminal.label!r} cannot be both maintenance and scrapping.")
        if self.frailty is not None and not self.frailty.has_density:
            raise ModelError(
                f"Scrapping needs the density of the frailty. Give {type(self.frailty).__name__} "
                "the method log_density(self, z)."
            )

    @property
    def average(self) -> FrailtyAverage:
        assert self.frailty is not None
        return FrailtyAverage(self.frailty, None if self.terminal is None else self.terminal.alpha)

    def traits(self, given: Traits) -> Traits:
        """The traits of the whole, from those of the failures at a known frailty."""
        frailty = self.frailty
        scraps = self.terminal is not None
        conjugate = not scraps and (frailty is None or frailty.is_gamma)
        return given._replace(
            additive=given.additive and frailty is None and not scraps,
            latent=given.latent or frailty is not None or scraps,
            frailty=frailty is not None,
            count_law=given.count_law and conjugate,
            retires=given.retires or scraps,
            final_event=given.final_event or scraps,
            fails_once=given.fails_once and not scraps,
            cost=given.cost * (1 if frailty is None or conjugate else _COST_OF_QUADRATURE),
        )

    def describe(self) -> list[tuple[str, str]]:
        parts = {"Frailty": self.frailty, "Terminal": self.terminal}
        return [(name, part.describe()) for name, part in parts.items() if part is not None]

    # Scrapping

    @property
    def _scrapping_kind(self) -> int:
        return FIRST_MAINTENANCE + len(self.process.maintenance) - 1

    def scrapped(self, rows: History) -> Numbers:
        """Flag the rows that are a scrapping: none, if the model has no such event."""
        return rows.kind == (-np.inf if self.terminal is None else self._scrapping_kind)

    def next_scrapping(
        self, state: State, row: History, entered: Array, key: Array
    ) -> list[tuple[Array, int]]:
        """The time to scrapping and its kind, if the model has it. It cannot precede the entry."""
        if self.terminal is None:
            return []
        wait = self.terminal.waiting_time(row, state.log_frailty, jax.random.exponential(key))
        return [(jnp.where(entered, wait, jnp.inf), self._scrapping_kind)]

    def _scrapping(self, history: History) -> Spell:
        """By row at a frailty of 1: the log hazard if scrapped there, and the hazard's integral."""
        assert self.terminal is not None
        log_hazard, exposures = self.terminal.spells(history)
        return Spell(jnp.where(self.scrapped(history), log_hazard, 0.0), exposures)

    def before_entry(self, history: History, planned: History) -> Array:
        """The hazard of scrapping that a system must escape between its history and its entry."""
        early = ~planned.entered & (planned.time > history.time[-1])
        return jnp.sum(jnp.where(early, self._scrapping(planned).integral, 0.0))

    # The likelihood

    def failures_log_likelihood(self, history: History) -> Array:
        """The log-likelihood of the failures alone, where there is no frailty."""
        return self.process._sum_rows(self.process._row_log_likelihood, history)

    def log_likelihood(self, history: History) -> Array:
        """One system's marginal log-likelihood, of its failures and its scrapping together."""
        if self.frailty is None and self.terminal is None:
            return self.failures_log_likelihood(history)
        if self.frailty is None:
            logs, exposures = self._scrapping(history)
            scrapping = jnp.sum(jnp.where(history.entered, logs - exposures, 0.0))
            return self.failures_log_likelihood(history) + scrapping
        events, compensators = self._row_terms(history)
        seen = self.evidence(history, compensators)
        if self.process._traits.unwatched != "listed":
            averaged = self.average.log_moment(seen.total())
            return jnp.sum(events) + averaged + self.scrapping_terms(history)
        # Recorded rows outside observation tell of the frailty, but are conditioned on, not scored.
        terms = jnp.diff(self.average.log_moment(seen.so_far()), prepend=0.0)
        terms += 0.0 if self.terminal is None else self._scrapping(history).log_rate
        scored = history.observed
        if history.outage is not None:  # a system that is down may still be scrapped
            scored = scored | (history.outage & history.entered)
        return jnp.sum(events) + jnp.sum(jnp.where(scored, terms, 0.0))

    def recurrence(self) -> Recurrence | None:
        """`log_likelihood` as one pass over the rows, for a model with no scrapping."""
        process = self.process
        if self.frailty is None:
            return process._sum_along_the_rule()
        if process._traits.unwatched == "listed":
            return None

        def step(
            state: State, totals: list[Array], row: History
        ) -> tuple[State, list[Array], Array]:
            events, compensator = process._row_terms(state, row)
            seen = self.evidence(row, compensator)
            failures, exposure = totals
            totals = [failures + seen.failures, exposure + seen.exposure]
            return process.advance(state, row), totals, events

        def first() -> tuple[State, list[Array]]:
            return process._first_state(), [jnp.zeros(()), jnp.zeros(())]

        return Recurrence(first, step, jax.tree_util.Partial(_log_moment_of_totals, self.frailty))

    def _row_terms(self, history: History) -> RowTerms:
        _, states = self.process._states(history)
        return jax.vmap(self.process._row_terms)(states, history)

    def scrapping_terms(self, history: History) -> Real:
        """The log hazard at scrapping, less the log probability of surviving to the entry."""
        if self.terminal is None:
            return 0.0
        logs, exposures = self._scrapping(history)
        early = jnp.sum(jnp.where(history.entered, 0.0, exposures))
        survived = self.average.log_moment(Evidence(0.0, 0.0, 0.0, early))
        return jnp.sum(logs) - jnp.where(early > 0, survived, 0.0)

    def evidence(self, history: History, compensators: Array) -> Evidence:
        """What each row tells of the frailty."""
        if self.process._traits.unwatched == "listed":
            history = history.replace(observed=history.running)
        seen = Evidence(history.failures, jnp.where(history.observed, compensators, 0.0))
        if self.terminal is None:
            return seen
        return seen._replace(
            scrappings=1.0 * self.scrapped(history),
            scrap_exposure=self._scrapping(history).integral,
        )

    def total_evidence(self, history: History) -> Evidence:
        history = self.process._in_service(history)
        return self.evidence(history, self._row_terms(history).integral).total()

    # Given a history

    def expected_frailty(self, history: History) -> tuple[Array, Array]:
        """The posterior mean and standard deviation of the frailty."""
        seen = self.total_evidence(history)
        return mean_and_deviation(
            lambda power: self.average.log_moment(seen._replace(failures=seen.failures + power))
        )

    def count_distribution(self, history: History, horizon: Real) -> tuple[Array, Array]:
        """The mean and dispersion of the negative binomial count of further failures."""
        state, _ = self.process._states(history)
        last = history.row(-1)

        def mean(length: Array) -> Array:
            return self.process._spell(state, last.after(length)).integral

        means = jnp.vectorize(mean)(horizon)
        if self.frailty is None:
            return means, jnp.zeros(())
        factor, spread = self.expected_frailty(history)
        return factor * means, (spread / factor) ** 2

    def draw_state(self, history: History, scrap_exposure: Real, key: Array) -> State:
        """The state after a history, given that the system escapes this much further scrapping."""
        state, _ = self.process._states(history)
        if self.frailty is None:
            return state
        seen = self.total_evidence(history)
        seen = seen._replace(scrap_exposure=seen.scrap_exposure + scrap_exposure)
        return state._replace(log_frailty=self.average.draw(seen, jax.random.split(key, 3)[0]))

    def compensators(self, history: History) -> Array:
        """The integral of the intensity over each interval, at the mean frailty given the past."""
        process = self.process
        if self.frailty is None:
            return process._spells(history).integral
        _, states = process._states(history)
        _, integrals = jax.vmap(process._row_terms)(states, history)
        before = self.evidence(history, integrals).before()
        start = history.after(-history.gap)

        def reached(share: Real) -> tuple[Array, Array, Real]:
            """The hazards of the counted cause, of all and of scrapping, up to this share."""
            rows = start.after(share * history.gap)
            scrapping = 0.0 if self.terminal is None else self.terminal.spells(rows).integral
            own = jax.vmap(process._spell)(states, rows).integral
            return own, jax.vmap(process._row_terms)(states, rows).integral, scrapping

        def piece(shares: Array) -> Array:
            """The compensator between two shares of each interval, with scrapping at midway."""
            own_from, all_from, scrapping_from = reached(shares[0])
            own_to, all_to, scrapping_to = reached(shares[1])
            midway = (scrapping_from + scrapping_to) / 2
            now = before._replace(scrap_exposure=before.scrap_exposure + midway)
            first, last = (
                self.average.log_moment(now._replace(exposure=now.exposure + exposure))
                for exposure in (all_from, all_to)
            )
            mean = (first - last) / jnp.where(all_to > all_from, all_to - all_from, 1.0)
            if COUNTS in history.marks:  # until it is counted, a quiet interval tells nothing
                more = self.average.log_moment(now._replace(failures=now.failures + 1))
                at_start = jnp.exp(more - self.average.log_moment(now))
                mean = jnp.where(history.counted, at_start, mean)
            return mean * (own_to - own_from)

        if self.terminal is None and process._whole is process:
            return piece(jnp.arange(2.0))
        return _PIECE_WEIGHTS @ lax.map(piece, _PIECES)

    # Checks

    def check_scrappings(self, fleet: Fleet, kind: np.ndarray) -> None:
        if self.terminal is None:
            return
        too_soon = (kind == self._scrapping_kind) & (fleet.time <= fleet.entry[fleet.system_index])
        cause = f"the system is {self.terminal.label!r} before any time was observed. Leave it out."
        refuse_rows(fleet, too_soon, cause)

    def verify(self, fleet: Fleet) -> None:
        """Check a user's frailty over the counts and exposures of these systems."""
        if self.frailty is not None and not is_built_in(self.frailty):
            seen = map_systems(_total_evidence, self.process, self.process._encode(fleet))
            verify_frailty(self.frailty, seen.failures, seen.exposure)

    def inaccuracies(self, data: Data) -> list[str]:
        """A warning if a finer quadrature changes the log-likelihood."""
        if self.terminal is None or self.frailty is None:
            return []
        errors = map_systems(_quadrature_error, self.process, self.process._encode(data))
        error = np.abs(errors).sum()
        if error <= _WORST_QUADRATURE:
            return []
        return [
            f"At these estimates the average over the frailty is off by about {error:.2g} in the "
            "log-likelihood, so they may be off too. That happens when terminal.alpha and the "
            "variance are both large; bound or hold one of them."
        ]

    def skips_pauses(self, data: Data) -> bool:
        """Whether the data have a pause in which scrapping is conditioned on, and not scored.

        Where the failures of a pause are on record, they and scrapping both tell of the frailty as
        it passes, and the term of scrapping alone has no closed form.
        """
        if self.frailty is None or self.terminal is None or not isinstance(data, Fleet):
            return False
        return self.process._traits.unwatched == "listed" and bool(data._paused.any())

    def unused_data(self, fleet: Fleet) -> list[str]:
        """Warnings of events outside observation that the likelihood leaves aside."""
        if self.skips_pauses(fleet):
            return [
                f"Observation has a pause ({name_rows(fleet, fleet._paused, 1)}). With a frailty "
                'and unobserved="recorded", whether a system is scrapped in a pause is conditioned '
                "on, and adds no term. The estimates hold, but the log-likelihood does not compare "
                "with that of a model with no frailty. If all events of the pause are in the "
                "table, count it as observed."
            ]
        # Failures outside observation tell of a frailty only if no other went unlisted.
        listed = (fleet.kind == FAILURE) & ~fleet.observed
        if self.frailty is None or self.process._traits.unwatched == "listed" or not listed.any():
            return []
        return [
            f"{counted(int(listed.sum()), 'failure')} outside observation "
            f"({name_rows(fleet, listed, 1)}) played no part in judging how frail each system is. "
            "If the table lists every failure of that time, say so with "
            'RepairProcess(..., unobserved="recorded"); if not, leave them out.'
        ]


def _log_moment_of_totals(frailty: AbstractFrailty, totals: Array) -> Array:
    failures, exposure = totals
    return frailty.log_moment(failures, exposure)


def _total_evidence(model: Any, history: History) -> Evidence:
    return model._joint.total_evidence(history)


def _quadrature_error(model: Any, history: History) -> Array:
    seen = model._joint.total_evidence(history)
    average = model._joint.average
    return average.log_moment(seen) - average.log_moment(seen, FINE_STEP / 3)
