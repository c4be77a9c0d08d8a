"""A process whose intensity a frailty may multiply, and whose life scrapping may end."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.arrays import Numbers, Real
from ..._core.errors import ModelError
from ..._core.layout import is_built_in
from ..._data.fleet import COUNTS, FIRST_MAINTENANCE, Fleet
from ..._data.history import History
from ..._data.kinds import Data, as_fleet
from ..._parts.mistakes import require_part, verify_frailty
from ..._parts.mixing import AbstractFrailty
from ..columns import refuse_rows
from ..covariates import Covariates
from ..likelihood import map_systems
from ..model import AbstractModel
from ..process import State, event_terms
from ..proportional import AbstractCovariateProcess, Change
from ..traits import Traits
from .evidence import FINE_STEP, Evidence, Mixture, mean_and_deviation
from .terminal import Terminal

# A mean frailty with no closed form is read piece by piece along a spell, more closely at its
# start, where a hazard may be infinite. Two meshes cancel the leading error (Richardson).
_EDGES = np.linspace(0, 1, 13) ** 1.5
_PIECES = np.vstack([np.column_stack([x[:-1], x[1:]]) for x in (_EDGES, _EDGES[::2])])
_PIECE_WEIGHTS = np.repeat([4 / 3, -1 / 3], [12, 6])
_COST_OF_QUADRATURE = 15
_WORST_QUADRATURE = 1e-3  # in the log-likelihood of the whole fleet


def suited(terminal: Terminal | None, frailty: AbstractFrailty | None) -> Terminal | None:
    if terminal is not None:
        require_part("terminal", terminal, Terminal, "Terminal(Weibull())")
    return terminal and terminal.suited_to(frailty)


class AbstractJointProcess(AbstractCovariateProcess):
    """Its state has a field `log_frailty`, which `spell` applies unless it is None.

    The last of its `maintenance` labels is that of scrapping, if it has a terminal event.
    """

    frailty: eqx.AbstractVar[AbstractFrailty | None]
    terminal: eqx.AbstractVar[Terminal | None]

    def __check_init__(self) -> None:
        if self.frailty is not None:
            require_part("frailty", self.frailty, AbstractFrailty, "GammaFrailty()")
        if self.terminal is None:
            return
        if self.terminal.label.casefold() in map(str.casefold, self.maintenance[:-1]):
            raise ModelError(f"{self.terminal.label!r} cannot be both maintenance and scrapping.")
        if self.frailty is not None and not self.frailty.has_density:
            raise ModelError(
                f"Scrapping needs the density of the frailty. Give {type(self.frailty).__name__} "
                "the method log_density(self, z)."
            )

    @property
    def _terminal_labels(self) -> tuple[str, ...]:
        return () if self.terminal is None else (self.terminal.label,)

    @property
    def mixture(self) -> Mixture:
        assert self.frailty is not None
        return Mixture(self.frailty, None if self.terminal is None else self.terminal.alpha)

    def joint_traits(self, given: Traits) -> Traits:
        """The traits of the whole, from those of the failures at a known frailty."""
        frailty, scraps = self.frailty, self.terminal is not None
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

    def describe_joint(self) -> list[tuple[str, str]]:
        parts = {"Frailty": self.frailty, "Terminal": self.terminal}
        return [(name, part.describe()) for name, part in parts.items() if part is not None]

    @property
    def _covariate_sets(self) -> dict[str, Covariates]:
        own = {} if self.terminal is None else {"terminal.covariates": self.terminal.covariates}
        return super()._covariate_sets | own

    def _with_covariates(self, change: Change) -> Self:
        model, terminal = super()._with_covariates(change), self.terminal
        if terminal is None:
            return model
        return model.replaced(terminal=terminal.replaced(covariates=change(terminal.covariates)))

    # Scrapping

    def scrapped(self, rows: History) -> Numbers:
        last = FIRST_MAINTENANCE + len(self.maintenance) - 1
        return rows.kind == (-np.inf if self.terminal is None else last)

    def _ends_service(self, rows: History) -> Numbers:
        return self.scrapped(rows)

    def _other_events(
        self, state: State, row: History, entered: Array, key: Array
    ) -> list[tuple[Array, int]]:
        if self.terminal is None:
            return []
        wait = self.terminal.waiting_time(row, state.log_frailty, jax.random.exponential(key))
        return [(jnp.where(entered, wait, jnp.inf), FIRST_MAINTENANCE + len(self.maintenance) - 1)]

    def _kept_in_service(self) -> AbstractModel:
        if self._traits.final_event:
            raise ModelError(
                "Under this model an event ends the life of a system, and no cost is known for "
                "that. Plan with a model that has no such event, or compare plans with forecast."
            )
        return self

    # The likelihood

    def row_terms(self, state: State, row: History) -> tuple[Array, Array]:
        """What the row's failures add to the log-likelihood, and the integral of the intensity."""
        log_intensity, compensator = self._spell(state, row)
        marks = self.log_density_of_marks(state, row)
        return event_terms(row, log_intensity, compensator) + marks, compensator

    def failures_log_likelihood(self, history: History) -> Array:
        """Of the failures alone, where there is no frailty."""
        return self._sum_rows(self._row_log_likelihood, history)

    def system_log_likelihood(self, history: History) -> Array:
        history = self._in_service(history)
        if self.frailty is None and self.terminal is None:
            return self.failures_log_likelihood(history)
        if self.frailty is None:
            logs, exposures = self._scrapping(history)
            scrapping = jnp.sum(jnp.where(history.entered, logs - exposures, 0.0))
            return self.failures_log_likelihood(history) + scrapping
        events, compensators = jax.vmap(self.row_terms)(self._states(history)[1], history)
        seen = self.evidence(history, compensators)
        if self._traits.unwatched != "listed":
            return jnp.sum(events) + self.mixture.log_moment(seen.total()) + self.rest(history)
        # Recorded rows outside observation tell of the frailty, but are conditioned on, not scored.
        terms = jnp.diff(self.mixture.log_moment(seen.so_far()), prepend=0.0)
        terms += 0.0 if self.terminal is None else self._scrapping(history)[0]
        scored = history.observed
        if history.outage is not None:  # a system that is down may still be scrapped
            scored = scored | (history.outage & history.entered)
        return jnp.sum(events) + jnp.sum(jnp.where(scored, terms, 0.0))

    def rest(self, history: History) -> Real:
        """The log hazard at scrapping, less the log of the chance of lasting to the entry."""
        if self.terminal is None:
            return 0.0
        logs, exposures = self._scrapping(history)
        early = jnp.sum(jnp.where(history.entered, 0.0, exposures))
        lasted = self.mixture.log_moment(Evidence(0.0, 0.0, 0.0, early))
        return jnp.sum(logs) - jnp.where(early > 0, lasted, 0.0)

    def _scrapping(self, history: History) -> tuple[Array, Array]:
        assert self.terminal is not None
        log_hazard, exposures = self.terminal.spells(history)
        return jnp.where(self.scrapped(history), log_hazard, 0.0), exposures

    def evidence(self, history: History, compensators: Array) -> Evidence:
        """What each row tells of the frailty."""
        if self._traits.unwatched == "listed":
            history = history.replace(observed=history.running)
        seen = Evidence(history.failures, jnp.where(history.observed, compensators, 0.0))
        if self.terminal is None:
            return seen
        return Evidence(*seen[:2], 1.0 * self.scrapped(history), self._scrapping(history)[1])

    def total_evidence(self, history: History) -> Evidence:
        history = self._in_service(history)
        compensators = jax.vmap(self.row_terms)(self._states(history)[1], history)[1]
        return self.evidence(history, compensators).total()

    # Given a history

    def _expected_frailty(self, history: History) -> tuple[Array, Array]:
        seen = self.total_evidence(history)
        return mean_and_deviation(
            lambda power: self.mixture.log_moment(seen._replace(failures=seen.failures + power))
        )

    def _count_law(self, history: History, horizon: Real) -> tuple[Array, Array]:
        state, last = self._states(history)[0], history.row(-1)
        means = jnp.vectorize(lambda length: self._spell(state, last.after(length))[1])(horizon)
        if self.frailty is None:
            return means, jnp.zeros(())
        factor, spread = self._expected_frailty(history)
        return factor * means, (spread / factor) ** 2

    def _resume(self, history: History, key: Array) -> State:
        return self.given_survival(history, 0.0, key)

    def _resume_before(self, history: History, planned: History, key: Array) -> State:
        if self.terminal is None or self.frailty is None:
            return self._resume(history, key)
        # Only a system that lasts to its entry is in the data, and those are the less frail.
        early = ~planned.entered & (planned.time > history.time[-1])
        exposure = jnp.sum(jnp.where(early, self.terminal.spells(planned)[1], 0.0))
        return self.given_survival(history, exposure, key)

    def given_survival(self, history: History, scrap_exposure: Real, key: Array) -> State:
        """`resume`, for a system that is also known to escape this much further scrapping."""
        state = self._states(history)[0]
        if self.frailty is None:
            return state
        seen = self.total_evidence(history)
        seen = seen._replace(scrap_exposure=seen.scrap_exposure + scrap_exposure)
        return state._replace(log_frailty=self.mixture.draw(seen, jax.random.split(key, 3)[0]))

    def _as_seen(self, state: State) -> State:
        return state._replace(log_frailty=None)

    def _compensators(self, history: History) -> Array:
        history = self._in_service(history)
        if self.frailty is None:
            return self._spells(history)[1]
        states = self._states(history)[1]
        before = self.evidence(history, jax.vmap(self.row_terms)(states, history)[1]).before()
        start = history.after(-history.gap)

        def reached(share: Real) -> tuple[Array, Array, Real]:
            rows = start.after(share * history.gap)
            scrapping = 0.0 if self.terminal is None else self.terminal.spells(rows)[1]
            own = jax.vmap(self._spell)(states, rows)[1]
            return own, jax.vmap(self.row_terms)(states, rows)[1], scrapping

        def piece(shares: Array) -> Array:
            (own, whole, scrapping), after = reached(shares[0]), reached(shares[1])
            now = before._replace(scrap_exposure=before.scrap_exposure + (scrapping + after[2]) / 2)
            first, last = (
                self.mixture.log_moment(now._replace(exposure=now.exposure + exposure))
                for exposure in (whole, after[1])
            )
            mean = (first - last) / jnp.where(after[1] > whole, after[1] - whole, 1.0)
            if COUNTS in history.marks:  # until it is counted, a quiet spell tells nothing
                more = self.mixture.log_moment(now._replace(failures=now.failures + 1))
                mean = jnp.where(
                    history.counted, jnp.exp(more - self.mixture.log_moment(now)), mean
                )
            return mean * (after[0] - own)

        if self.terminal is None and self._whole is self:
            return piece(jnp.arange(2.0))
        return _PIECE_WEIGHTS @ lax.map(piece, _PIECES)

    # What a user should be told

    def check_terminal(self, fleet: Fleet, kind: np.ndarray) -> None:
        if self.terminal is None:
            return
        rows = History(fleet.time, fleet.gap, kind, fleet.observed, {})
        too_soon = self.scrapped(rows) & (fleet.time <= fleet.entry[fleet.system_index])
        cause = f"the system is {self.terminal.label!r} before any time was watched. Leave it out."
        refuse_rows(fleet, np.asarray(too_soon), cause)

    def _scored_columns(self, data: Data) -> frozenset[str]:
        return frozenset(label.casefold() for label in self._terminal_labels)

    def _verify_ages(self, fleet: Fleet, ages: np.ndarray) -> None:
        super()._verify_ages(fleet, ages)
        self.verify_frailty(fleet)

    def verify_frailty(self, fleet: Fleet) -> None:
        if self.frailty is not None and not is_built_in(self.frailty):
            seen = map_systems(type(self).total_evidence, self, self._encode(fleet))
            verify_frailty(self.frailty, seen.failures, seen.exposure)

    def _inaccuracies(self, data: Data) -> list[str]:
        if self.terminal is None or self.frailty is None:
            return []
        error = np.abs(map_systems(_quadrature_error, self, self._encode(data))).sum()
        if error <= _WORST_QUADRATURE:
            return []
        return [
            f"At these estimates the average over the frailty is off by about {error:.2g} in the "
            "log-likelihood, so they may be off too. That happens when terminal.alpha and the "
            "variance are both large; bound or hold one of them."
        ]

    def _likely_causes(self, data: Data) -> list[str]:
        fleet = as_fleet(data, counts=True)
        own = [] if self.terminal is None else self.terminal.likely_causes(fleet)
        return super()._likely_causes(data) + own


def _quadrature_error(model: AbstractJointProcess, history: History) -> Array:
    seen = model.total_evidence(history)
    return model.mixture.log_moment(seen) - model.mixture.log_moment(seen, FINE_STEP / 3)
