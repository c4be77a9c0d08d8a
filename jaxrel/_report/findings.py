"""Everything that a page reports, worked out while its plots are drawn."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.layout import Layout, parts_of
from .._core.programs import Program
from .._core.results import Interval, TestResult
from .._data.fleet import FAILURE, Fleet
from .._diagnostics import goodness_of_fit, trend_test
from .._forecast.backtesting import Backtest
from .._forecast.result import Forecast
from .._inference.arguments import tails
from .._maintenance.period import MaintenancePeriod
from .._parts.baseline import AbstractBaseline
from .outcomes import Outcome, attempt
from .subject import PERIODS, Subject

if TYPE_CHECKING:
    import pandas as pd

SIGNIFICANT = 0.05
CAUSE = "cause"
# The replicates of the test of fit, by the most rows. More would take longer than all the rest.
_REPLICATES = {1000: 99, 20_000: 39}


@dataclasses.dataclass
class Findings:
    """Each job fills in fields of its own, so that the jobs can run in threads."""

    subject: Subject
    estimates: "Outcome[pd.DataFrame]" = Outcome(None)
    trend: Outcome[TestResult] = Outcome(None)
    wear: Outcome[np.ndarray] = Outcome(None)
    agreement: Outcome[TestResult] = Outcome(None)
    forecast: Outcome[Forecast] = Outcome(None)
    present: Outcome[Forecast] = Outcome(None)  # only where systems leave service
    ranking: "Outcome[pd.DataFrame]" = Outcome(None)
    cost: Outcome[Interval] = Outcome(None)
    by_cause: Outcome[dict[str, Interval]] = Outcome(None)
    backtest: Outcome[Backtest] = Outcome(None)
    periods: Outcome[dict[str | None, MaintenancePeriod]] = Outcome(None)

    @property
    def jobs(self) -> list[Callable[[], None]]:
        return [self._test_fit, self._look_ahead, self._look_back, self.find_periods]

    def _test_fit(self) -> None:
        subject = self.subject

        def test() -> TestResult:
            work = len(subject.fleet.time) * subject.best.model._traits.cost
            affordable = [n for rows, n in _REPLICATES.items() if work <= rows]
            if not affordable:
                raise ValueError(
                    "it is slow for this model on so many rows; run jaxrel.goodness_of_fit."
                )
            return goodness_of_fit(subject.best, replicates=max(affordable), key=subject.key)

        self.agreement = attempt(test)

    def _look_ahead(self) -> None:
        subject = self.subject
        self.forecast = attempt(lambda: subject.forecast(PERIODS, subject.replicates))
        if (result := self.forecast.value) is None:
            return
        self.ranking = attempt(result.ranking)
        if subject.best.model._traits.final_event:
            self.present = attempt(subject.present)
        if (price := subject.failure_cost) is not None:
            upkeep = subject.pm_cost if result._outlook.planned.policies else None
            self.cost = attempt(lambda: result.cost(price, pm_cost=upkeep))
        causes = next(iter(subject.best.model._drawn_levels.values()), ())
        self.by_cause = attempt(
            lambda: {x: subject.forecast(PERIODS, subject.replicates, x).total for x in causes}
        )

    def _look_back(self) -> None:
        subject = self.subject
        self.estimates = attempt(
            lambda: subject.best.summary(level=subject.level, method=subject.method)
        )
        if not subject.best.model._traits.fails_once:
            self.trend = attempt(lambda: fleet_trend(subject.fleet))
        self.wear = attempt(lambda: _wear(subject))
        self.backtest = attempt(lambda: subject.backtested(PERIODS, subject.replicates))

    def find_periods(self) -> None:
        def with_limits() -> dict[str | None, MaintenancePeriod]:
            found = self.subject.best_periods()
            for period in found.values():
                if period.is_uncertain:
                    period.interval()
            return found

        if self.subject.pm_cost is not None:
            self.periods = attempt(with_limits)


def fleet_trend(fleet: Fleet) -> TestResult:
    """Within each system or, where that shows nothing and ages differ, from one to another."""
    within = attempt(lambda: trend_test(fleet))
    if within.error:
        raise within.error
    assert within.value is not None
    return trend_test(fleet, pooled=True) if within.warnings else within.value


def _wear(subject: Subject) -> np.ndarray:
    """Limits for the log of the baseline's hazard at a late age over that at an early one."""
    subject.require_usable()
    best, fleet = subject.best, subject.fleet
    failed = (fleet.kind == FAILURE) & fleet.observed
    ages = (fleet.time if best.model._traits.count_law else fleet.gap)[failed]
    ages = ages[ages > 0] if ages.any() else fleet.end
    early, late = np.quantile(ages, [0.25, 0.75])
    if _baseline_of(best.model) is None:
        raise ValueError("the model has no single baseline.")
    draws = best.draws(subject.replicates or 512, subject.key)
    rises = Program(_log_rises)(
        Layout.of(best.model), draws, np.array([min(early, late / 2), late])
    )
    return np.quantile(rises, tails(1 - SIGNIFICANT))


def _baseline_of(model: object) -> AbstractBaseline | None:
    """The one baseline that holds any others."""
    found = [part for part in parts_of(model) if isinstance(part, AbstractBaseline)]
    return found[0] if found and len(parts_of(found[0])) >= len(found) else None


def _log_rises(layout: Layout, draws: Array, ages: Array) -> Array:
    def rise(values: Array) -> Array:
        baseline = _baseline_of(layout.build(values))
        assert baseline is not None
        return jnp.diff(baseline.log_hazard(ages))[0]

    return jax.vmap(rise)(draws)
