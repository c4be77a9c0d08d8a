"""A baseline, repair effects, covariates and frailty, composed into one process."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import equinox as eqx
import numpy as np
from jax import Array

from .._core.errors import ModelError
from .._core.layout import Layout
from .._data.fleet import FAILURE, FIRST_MAINTENANCE, Fleet
from .._data.history import History, Records
from .._parts.baseline import AbstractBaseline
from .._parts.frailty import AbstractFrailty
from .._parts.repairs import (
    AbstractRepair,
    BrownProschan,
    Minimal,
)
from .._parts.state import RepairState
from . import hidden, repair_checks
from .covariates import Covariates
from .repair_rule import AbstractRepairRule

Unobserved = Literal["recorded", "minimal", "renewed"]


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
    origin
        The value from which a numeric covariate is measured; the baseline holds there. It is 0
        by default, but `fit` moves it to the mean of a covariate far from 0, and says so.
    frailty
        A law for unseen differences between systems.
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

    def __init__(
        self,
        baseline: AbstractBaseline,
        repair: AbstractRepair | None = None,
        *,
        pm: Mapping[str, AbstractRepair | str] | None = None,
        covariates: Sequence[str] | Mapping[str, Any] | Covariates | None = None,
        origin: Mapping[str, float] | None = None,
        frailty: AbstractFrailty | None = None,
        unobserved: Unobserved | None = None,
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
        self.covariates = Covariates.of(covariates, origin)
        self.frailty = frailty
        self.unobserved = unobserved

    def __check_init__(self) -> None:
        repair_checks.check_parts(self)

    @property
    def maintenance(self) -> tuple[str, ...]:
        return (*sorted(self.pm), *(label for label, _ in self.shared))

    @property
    def columns(self) -> tuple[str, ...]:
        read = (name for effect, _ in self.effects for name in effect.columns)
        return tuple(dict.fromkeys((*self.covariates.names, *read)))

    @property
    def effects(self) -> list[tuple[AbstractRepair, list[int]]]:
        kinds: dict[str, list[int]] = {"failure": [FAILURE]}
        kinds |= {label: [] for label in sorted(self.pm)}
        for kind, label in enumerate(self.maintenance, FIRST_MAINTENANCE):
            kinds[dict(self.shared).get(label, label)].append(kind)
        return [(self.pm.get(label, self.repair), rows) for label, rows in kinds.items()]

    @property
    def hides_renewals(self) -> bool:
        return any(isinstance(effect, BrownProschan) for effect, _ in self.effects)

    @property
    def is_latent(self) -> bool:
        return self.frailty is not None or self.hides_renewals

    @property
    def is_additive(self) -> bool:
        return type(self) is RepairProcess and not self.is_latent

    def describe(self) -> list[tuple[str, str]]:
        lines = [("Baseline", self.baseline.describe()), ("Repair", self.repair.describe())]
        lines += [(f"PM {label!r}", effect.describe()) for label, effect in self.pm.items()]
        lines += [(f"PM {label!r}", f"the effect of {other!r}") for label, other in self.shared]
        if self.covariates:
            lines.append(("Covariates", self.covariates.describe()))
        if self.frailty is not None:
            lines.append(("Frailty", self.frailty.describe()))
        if self.unobserved is not None:
            lines.append(("Unobserved", repair_checks.ASSUMPTIONS[self.unobserved]))
        return lines

    # The likelihood, which averages over whatever is hidden

    def system_log_likelihood(self, history: History) -> Array:
        return hidden.log_likelihood(self, history)

    def compensators(self, history: History) -> Array:
        return hidden.compensators(self, history)

    def resume(self, history: History, key: Array) -> RepairState:
        return hidden.draw_state(self, history, key)

    # The data

    def prepare(self, data: Any) -> Self:
        if not self.covariates or not isinstance(data, Fleet):
            return self
        return self._with_covariates(self.covariates.prepare(data))

    def prepare_fit(self, data: Any, fixed: tuple[str, ...]) -> Self:
        # Another origin would change the meaning of a baseline parameter that the user holds.
        if not self.covariates or set(fixed) & set(Layout.of(self.baseline).names) - {"shape"}:
            return self
        return self._with_covariates(self.covariates.centred(data))

    def _with_covariates(self, covariates: Covariates) -> Self:
        model = copy.copy(self)
        object.__setattr__(model, "covariates", covariates)
        return model

    def marks(self, columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        # A blank on a row that an effect does not follow must still be safe to compute with.
        read = {
            name: np.nan_to_num(np.asarray(columns[name], dtype=float), nan=0.5)
            for effect, _ in self.effects
            for name in effect.columns
            if name in columns
        }
        return read | self.covariates.marks(columns)

    def check_columns(self, fleet: Fleet, kind: np.ndarray) -> None:
        self.covariates.check(fleet)
        repair_checks.check_marks(self, fleet, kind)
        if self.hides_renewals:
            repair_checks.check_hidden_length(fleet)

    def check_unobserved(self, fleet: Fleet) -> None:
        repair_checks.check_unobserved(self, fleet)

    def typical_sizes(self, records: Records) -> dict[str, float]:
        return self.covariates.typical_sizes(records)

    def verify_ages(self, fleet: Fleet, ages: np.ndarray) -> None:
        repair_checks.check_ages(self, fleet, ages)
        super().verify_ages(fleet, ages)

    def cautions(self, data: Any) -> list[str]:
        return repair_checks.tie_cautions(self, data)

    def irregularities(self, free: np.ndarray) -> list[str]:
        return repair_checks.moving_corners(self, free)

    def likely_causes(self, data: Any) -> list[str]:
        causes = super().likely_causes(data) or self.covariates.likely_causes(data)
        return causes + repair_checks.likely_causes(self, data)
