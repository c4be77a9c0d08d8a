"""A baseline, repair effects, covariates and frailty, composed into one process."""

from collections.abc import Mapping
from typing import Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.arrays import Numbers, Real, namespace
from ..._core.errors import ModelError
from ..._core.layout import Layout, is_built_in
from ..._data.counts import count_marks
from ..._data.events import Column
from ..._data.fleet import FAILURE, FIRST_MAINTENANCE, Fleet
from ..._data.history import History
from ..._data.kinds import Data, as_fleet
from ..._parts.baseline import AbstractBaseline
from ..._parts.distributions import Exponential, PowerLaw, Weibull
from ..._parts.mixing import AbstractFrailty
from ..._parts.repairs import (
    AbstractRepair,
    BrownProschan,
    Minimal,
    Perfect,
)
from ..._parts.state import RepairState
from ..acceleration import describe_roles, in_two_roles, refuse_both_roles
from ..columns import numbers_in
from ..covariates import Covariates, Given
from ..mixed.composite import AbstractComposite
from ..mixed.frailty import JointFrailty, suited
from ..mixed.terminal import Terminal
from ..process import Spell, States
from ..traits import Traits, Unwatched
from . import checks
from .hidden import HiddenRenewals
from .rule import RepairRule, state_shapes

Unobserved = Literal["recorded", "minimal", "renewed"]
_COST_OF_THE_FILTER = 20  # the filter steps as many states as a typical history has rows


class RepairProcess(AbstractComposite):
    """Failures of a system whose repairs and maintenance change its virtual age or intensity.

    The intensity is  frailty x exp(coefficients . covariates) x (speed h(virtual age) - relief).

    Parameters
    ----------
    baseline
        The hazard h of a new system.
    repair
        The effect of the repair after each failure. By default it is minimal, which gives an NHPP.
    pm
        The effect of each type of preventive maintenance, by event label. Its parameters are
        named "label.rho". In place of an effect, another label or "failure" shares that one.
    covariates
        A list of columns, or a dict of column to coefficient. A column of text is categorical;
        so is one given as {level: coefficient}, or as {} to have the levels found.
    accelerated
        Covariates, given in the same way, that make the system age at the speed
        exp(-coefficients . covariates). A positive coefficient lengthens life.
    origin
        The value from which a numeric covariate is measured; the baseline holds there. It is 0
        by default, but `fit` moves it to the mean of a covariate far from 0, and says so.
    frailty
        A distribution of unseen differences between systems.
    terminal
        Scrapping, which may share the frailty: see `Terminal`.
    unobserved
        What to assume of time before a delayed entry (left truncation) or in a gap, where the state
        depends on it: "recorded", every event of that time is in the table; "minimal", the events
        not listed changed nothing; "renewed", the system is as good as new when observation starts
        again.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(scale=100, shape=2), jr.KijimaII(q=0.5))
    >>> nhpp = jr.RepairProcess(jr.PowerLaw(rate=0.25, shape=2))
    >>> round(float(jr.log_likelihood(nhpp, jr.Fleet.from_times([2], end=4))), 3)
    -4.0
    """

    baseline: AbstractBaseline
    repair: AbstractRepair
    pm: dict[str, AbstractRepair]
    covariates: Covariates
    frailty: AbstractFrailty | None
    shared: tuple[tuple[str, str], ...] = eqx.field(static=True)  # (label, label of its effect)
    unobserved: Unobserved | None = eqx.field(static=True)
    accelerated: Covariates | None = eqx.field(default=None, kw_only=True, metadata={"later": True})
    terminal: Terminal | None = eqx.field(
        default=None, kw_only=True, metadata={"later": True, "prefix": True}
    )

    def __init__(
        self,
        baseline: AbstractBaseline,
        repair: AbstractRepair | None = None,
        *,
        pm: Mapping[str, AbstractRepair | str] | None = None,
        covariates: Given = None,
        origin: Mapping[str, float] | None = None,
        frailty: AbstractFrailty | None = None,
        unobserved: Unobserved | None = None,
        accelerated: Given = None,
        terminal: Terminal | None = None,
    ) -> None:
        if not isinstance(pm, Mapping | None):
            raise ModelError(
                f'pm must be a dict by event label, as in {{"pm": ARA()}}, not {pm!r}.'
            )
        labelled = sorted((pm or {}).items())
        self.baseline = baseline
        self.repair = Minimal() if repair is None else repair
        self.pm = {label: effect for label, effect in labelled if not isinstance(effect, str)}
        self.shared = tuple((label, other) for label, other in labelled if isinstance(other, str))
        self.covariates, self.accelerated = in_two_roles(covariates, accelerated, origin)
        self.frailty = frailty
        self.terminal = suited(terminal, frailty)
        self.unobserved = unobserved

    def __check_init__(self) -> None:
        self._check_parts()

    def _check_parts(self) -> None:
        checks.check_parts(self.baseline, self.repair, self.pm, self.unobserved)
        checks.check_labels(self.pm, dict(self.shared))
        checks.check_effects(self._rule)

    @property
    def maintenance(self) -> tuple[str, ...]:
        return (*sorted(self.pm), *(label for label, _ in self.shared), *self._terminal_labels)

    @property
    def columns(self) -> tuple[str, ...]:
        read = (name for effect, _ in self._rule.effects for name in effect.columns)
        return tuple(dict.fromkeys((*self._covariate_names, *read)))

    @property
    def _rule(self) -> RepairRule:
        """The state rule, in which each effect is paired with the kinds of row that it follows."""
        kinds: dict[str, list[int]] = {"failure": [FAILURE]}
        kinds |= {label: [] for label in sorted(self.pm)}
        holders = [*sorted(self.pm), *(other for _, other in self.shared)]
        for kind, label in enumerate(holders, FIRST_MAINTENANCE):
            kinds[label].append(kind)
        effects = [(self.pm.get(label, self.repair), rows) for label, rows in kinds.items()]
        return RepairRule(
            self.baseline, effects, self.covariates, self.accelerated, self.unobserved
        )

    @property
    def _joint(self) -> JointFrailty:
        if any(isinstance(effect, BrownProschan) for effect in (self.repair, *self.pm.values())):
            return HiddenRenewals(self, self.frailty, self.terminal, self._rule)
        return JointFrailty(self, self.frailty, self.terminal)

    @property
    def _traits(self) -> Traits:
        hidden = self._rule.hides_renewals
        poisson = self._rule.is_poisson
        unwatched: Unwatched = "none" if self.unobserved or poisson else "unlisted"
        given = Traits(
            state_rule=True,
            additive=type(self) is RepairProcess and not hidden,
            latent=hidden,
            unknown_age=hidden,
            count_law=not hidden and isinstance(self.repair, Minimal),
            poisson=poisson,
            cost=_COST_OF_THE_FILTER if hidden else 1,
            retires=super()._traits.retires,
            unwatched="listed" if self.unobserved == "recorded" else unwatched,
        )
        return self._joint.traits(given)

    def constructor_arguments(self) -> dict[str, object]:
        arguments = super().constructor_arguments() | {"pm": self.pm | dict(self.shared)}
        # A model that uses neither stays readable by the releases that lack them.
        unused = [name for name in ("accelerated", "terminal") if arguments.get(name) is None]
        return {name: value for name, value in arguments.items() if name not in unused}

    def label_words(self) -> list[str]:
        return [] if type(self) is RepairProcess else super().label_words()

    def _with_maintenance(self, label: str, effect: AbstractRepair) -> Self:
        model = self.replaced(pm=dict(sorted((self.pm | {label: effect}).items())))
        model._check_parts()
        return model

    @property
    def _proportional_powers(self) -> dict[str, Real]:
        if not (self._traits.additive and is_built_in(self)):
            return {}
        if isinstance(self.baseline, Weibull):
            return {"scale": -self.baseline.shape}
        return {"rate": 1.0} if isinstance(self.baseline, Exponential | PowerLaw) else {}

    def _is_renewed_by(self, kind: int) -> bool:
        return any(kind in kinds and isinstance(own, Perfect) for own, kinds in self._rule.effects)

    def describe(self) -> list[tuple[str, str]]:
        lines = [("Baseline", self.baseline.describe()), ("Repair", self.repair.describe())]
        lines += [(f"PM {label!r}", effect.describe()) for label, effect in self.pm.items()]
        lines += [(f"PM {label!r}", f"the effect of {other!r}") for label, other in self.shared]
        lines += describe_roles(self.covariates, self.accelerated) + self._joint.describe()
        if self.unobserved is not None:
            lines.append(("Unobserved", checks.ASSUMPTIONS[self.unobserved]))
        return lines

    # The state rule

    def initial_state(self) -> RepairState:
        return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape), state_shapes(Layout.of(self)))

    def advance(self, state: RepairState, row: History) -> RepairState:
        after = self._rule.advance(state, row)
        if self._is_sequential or self.accelerated is not None:
            return after
        return after.with_age(row.time)  # as in `_states`; a sum of gaps would be rounded

    def draw_marks(self, state: RepairState, row: History, key: Array) -> dict[str, Array]:
        return self._rule.draw_marks(state, row, key)

    def log_density_of_marks(self, state: RepairState, row: History) -> Array | float:
        return self._rule.log_density_of_marks(state, row)

    def _spell(self, state: RepairState, row: History) -> Spell:
        return self._rule.spell(state, row)

    def _waiting_time(self, state: RepairState, row: History, exposure: Array) -> Array:
        if state.stress is not None:  # a reduced intensity has no inverse in closed form
            return super()._waiting_time(state, row, exposure)
        return self._rule.waiting_time(state, row, exposure)

    def _virtual_age(self, state: RepairState, row: History) -> Array:
        return self._rule.virtual_age(state, row)

    def _time_to_age(self, state: RepairState, row: History, age: Array) -> Array:
        return self._rule.time_to_age(state, row, age)

    @property
    def _is_sequential(self) -> bool:
        own_rule = any(self.overrides(name, RepairProcess) for name in ("initial_state", "advance"))
        return own_rule or self._rule.is_sequential

    @property
    def _is_affine(self) -> bool:
        return self._rule.is_affine(state_shapes(Layout.of(self)))

    def _states(self, history: History) -> States:
        if self._is_sequential:
            return super()._states(history)
        ages = self._rule.ages_under_minimal_repair(history)
        new = self.initial_state()
        return States(new.with_age(ages[-1]), jax.vmap(new.with_age)(ages[:-1]))

    # The data

    def _prepare_fit(self, data: Data, fixed: tuple[str, ...]) -> Self:
        fleet = as_fleet(data, counts=True)
        refuse_both_roles(self.baseline, self.covariates, self.accelerated, fleet, fixed)
        return super()._prepare_fit(data, fixed)

    def _marks(self, columns: Mapping[str, Column]) -> dict[str, Numbers]:
        # A blank on a row that an effect does not follow must still be safe to compute with.
        names = [
            name for effect, _ in self._rule.effects for name in effect.columns if name in columns
        ]
        read = {x: namespace(columns[x]).nan_to_num(numbers_in(columns, x), nan=0.5) for x in names}
        return read | super()._marks(columns) | count_marks(columns)

    def _check_columns(self, fleet: Fleet, kind: np.ndarray) -> None:
        super()._check_columns(fleet, kind)
        checks.check_marks(self._rule, fleet, kind)
        if self._rule.hides_renewals:
            checks.check_hidden_length(fleet)

    def _check_takes_counts(self) -> None:
        checks.check_takes_counts(self._rule, self.repair)

    @property
    def _allows_unobserved(self) -> bool:
        return self.unobserved is not None or self._rule.is_poisson

    def _check_unobserved(self, fleet: Fleet) -> None:
        checks.check_unobserved(self._rule, fleet, self.frailty is not None)

    def _verify_ages(self, fleet: Fleet, ages: np.ndarray) -> None:
        steady = self.accelerated is None and self.initial_state().log_speed is None
        checks.check_ages(self._rule, fleet, ages, steady)
        super()._verify_ages(fleet, ages)

    def _spikes(self, history: History, previous_kind: Numbers) -> Numbers:
        return checks.tied_failures(self._rule, history, previous_kind)

    def _cautions(self, data: Data) -> list[str]:
        fleet = as_fleet(data, counts=True)
        if fleet.gap[fleet.kind == FAILURE].all():
            return []
        return checks.tie_cautions(self._rule, fleet, self._encode(fleet).rows)

    def _unused_data(self, data: Data) -> list[str]:
        return self._joint.unused_data(as_fleet(data, counts=True))

    def _scored_columns(self, data: Data) -> frozenset[str]:
        return super()._scored_columns(data) | frozenset(
            x for effect, _ in self._rule.effects if effect.scores_marks for x in effect.columns
        )

    def _irregularities(self, free: Numbers) -> list[str]:
        return checks.moving_corners(self._rule, Layout.of(self), free)

    def _likely_causes(self, data: Data) -> list[str]:
        fleet = as_fleet(data, counts=True)
        labels = ["failure", *sorted(self.pm)]
        kind = self._encode(fleet).rows.kind
        return super()._likely_causes(data) + checks.likely_causes(self._rule, labels, fleet, kind)
