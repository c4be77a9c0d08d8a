"""A baseline, repair effects, covariates and frailty, composed into one process."""

from collections.abc import Mapping
from typing import Literal, Self

import equinox as eqx
import numpy as np
from jax import Array

from ..._core.arrays import Numbers, Real, namespace
from ..._core.errors import ModelError
from ..._data.counts import count_marks
from ..._data.events import Column
from ..._data.fleet import FAILURE, FIRST_MAINTENANCE, Fleet
from ..._data.history import History
from ..._data.kinds import Data, as_fleet
from ..._parts.baseline import AbstractBaseline
from ..._parts.mixing import AbstractFrailty
from ..._parts.repairs import (
    AbstractRepair,
    Minimal,
    Perfect,
)
from ..._parts.state import RepairState
from ..acceleration import in_two_roles
from ..columns import numbers_in
from ..covariates import Covariates, Given
from ..mixed.evidence import Evidence
from ..mixed.joint import suited
from ..mixed.terminal import Terminal
from ..traits import Traits, Unwatched
from . import checks as repair_checks
from . import hidden
from .rule import AbstractRepairRule

Unobserved = Literal["recorded", "minimal", "renewed"]
_COST_OF_THE_FILTER = 20


class RepairProcess(AbstractRepairRule):
    """Failures of a system whose repairs and maintenance change its virtual age or intensity.

    The intensity is  frailty x exp(coefficients . covariates) x (speed h(virtual age) - relief).

    Parameters
    ----------
    baseline
        The hazard h of a new system.
    repair
        The effect of the repair after each failure. Minimal by default.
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
        A law for unseen differences between systems.
    terminal
        Scrapping, which may share the frailty: see `Terminal`.
    unobserved
        What to assume of time before a late entry or in a gap, where the state depends on it:
        "recorded", every event of that time is in the table; "minimal", the events not listed
        changed nothing; "renewed", the system is as good as new when observation starts again.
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
        self.frailty, self.terminal = frailty, suited(terminal, frailty)
        self.unobserved = unobserved

    def __check_init__(self) -> None:
        repair_checks.check_parts(self)

    @property
    def maintenance(self) -> tuple[str, ...]:
        return (*sorted(self.pm), *(label for label, _ in self.shared), *self._terminal_labels)

    @property
    def columns(self) -> tuple[str, ...]:
        read = (name for effect, _ in self.effects for name in effect.columns)
        return tuple(dict.fromkeys((*self._covariate_names, *read)))

    @property
    def effects(self) -> list[tuple[AbstractRepair, list[int]]]:
        kinds: dict[str, list[int]] = {"failure": [FAILURE]}
        kinds |= {label: [] for label in sorted(self.pm)}
        for kind, label in enumerate(self._planned_labels, FIRST_MAINTENANCE):
            kinds[dict(self.shared).get(label, label)].append(kind)
        return [(self.pm.get(label, self.repair), rows) for label, rows in kinds.items()]

    @property
    def _traits(self) -> Traits:
        hidden, poisson = self.hides_renewals, self.is_poisson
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
        return self.joint_traits(given)

    def constructor_arguments(self) -> dict[str, object]:
        arguments = super().constructor_arguments() | {"pm": self.pm | dict(self.shared)}
        # A model that uses neither stays readable by the releases that lack them.
        unused = [name for name in ("accelerated", "terminal") if arguments.get(name) is None]
        return {name: value for name, value in arguments.items() if name not in unused}

    def label_words(self) -> list[str]:
        return [] if type(self) is RepairProcess else super().label_words()

    def _with_maintenance(self, label: str, effect: AbstractRepair) -> Self:
        model = self.replaced(pm=dict(sorted((self.pm | {label: effect}).items())))
        repair_checks.check_parts(model)
        return model

    def _is_renewed_by(self, kind: int) -> bool:
        return any(kind in kinds and isinstance(own, Perfect) for own, kinds in self.effects)

    def describe(self) -> list[tuple[str, str]]:
        lines = [("Baseline", self.baseline.describe()), ("Repair", self.repair.describe())]
        lines += [(f"PM {label!r}", effect.describe()) for label, effect in self.pm.items()]
        lines += [(f"PM {label!r}", f"the effect of {other!r}") for label, other in self.shared]
        lines += self.describe_covariates() + self.describe_joint()
        if self.unobserved is not None:
            lines.append(("Unobserved", repair_checks.ASSUMPTIONS[self.unobserved]))
        return lines

    # Unseen renewals need a filter in place of the plain state rule

    def failures_log_likelihood(self, history: History) -> Array:
        if self.hides_renewals:
            return hidden.log_likelihood(self, history)
        return super().failures_log_likelihood(history)

    def system_log_likelihood(self, history: History) -> Array:
        if self.hides_renewals and self.frailty is not None:
            history = self._in_service(history)
            return hidden.log_likelihood(self, history) + self.rest(history)
        return super().system_log_likelihood(history)

    def _compensators(self, history: History) -> Array:
        if self.hides_renewals:
            return hidden.compensators(self, self._in_service(history))
        return super()._compensators(history)

    def given_survival(self, history: History, scrap_exposure: Real, key: Array) -> RepairState:
        if self.hides_renewals:
            return hidden.draw_state(self, history, scrap_exposure, key)
        return super().given_survival(history, scrap_exposure, key)

    def total_evidence(self, history: History) -> Evidence:
        if self.hides_renewals:
            return hidden.total_evidence(self, self._in_service(history))
        return super().total_evidence(history)

    def _expected_frailty(self, history: History) -> tuple[Array, Array]:
        if self.hides_renewals:
            return hidden.expected_frailty(self, self._in_service(history))
        return super()._expected_frailty(history)

    # The data

    def _marks(self, columns: Mapping[str, Column]) -> dict[str, Numbers]:
        # A blank on a row that an effect does not follow must still be safe to compute with.
        names = [name for effect, _ in self.effects for name in effect.columns if name in columns]
        read = {x: namespace(columns[x]).nan_to_num(numbers_in(columns, x), nan=0.5) for x in names}
        return read | self.covariate_marks(columns) | count_marks(columns)

    def _check_columns(self, fleet: Fleet, kind: np.ndarray) -> None:
        self._check_covariates(fleet)
        self.check_terminal(fleet, kind)
        repair_checks.check_marks(self, fleet, kind)
        if self.hides_renewals:
            repair_checks.check_hidden_length(fleet)

    def _check_takes_counts(self) -> None:
        repair_checks.check_takes_counts(self)

    @property
    def _allows_unobserved(self) -> bool:
        return self.unobserved is not None or self.is_poisson

    def _check_unobserved(self, fleet: Fleet) -> None:
        repair_checks.check_unobserved(self, fleet)

    def _verify_ages(self, fleet: Fleet, ages: np.ndarray) -> None:
        repair_checks.check_ages(self, fleet, ages)
        super()._verify_ages(fleet, ages)

    def _spikes(self, history: History, previous_kind: Numbers) -> Numbers:
        return repair_checks.tied_failures(self, history, previous_kind)

    def _cautions(self, data: Data) -> list[str]:
        return repair_checks.tie_cautions(self, as_fleet(data, counts=True))

    def _unused_data(self, data: Data) -> list[str]:
        return repair_checks.unused_failures(self, as_fleet(data, counts=True))

    def _scored_columns(self, data: Data) -> frozenset[str]:
        return super()._scored_columns(data) | frozenset(
            x for effect, _ in self.effects if effect.scores_marks for x in effect.columns
        )

    def _irregularities(self, free: Numbers) -> list[str]:
        return repair_checks.moving_corners(self, free)

    def _likely_causes(self, data: Data) -> list[str]:
        fleet = as_fleet(data, counts=True)
        return super()._likely_causes(data) + repair_checks.likely_causes(self, fleet)
