"""Everything that a page reports, worked out while its plots are drawn."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.layout import Layout, parts_of
from .._core.results import Interval, TestResult
from .._data.fleet import FAILURE, Fleet
from .._diagnostics import trend_test
from .._diagnostics.trajectories import courses
from .._forecast.backtest_result import Backtest
from .._forecast.result import Forecast
from .._inference.arguments import tails
from .._maintenance.period import MaintenancePeriod
from .._parts.baseline import AbstractBaseline
from .._runtime.programs import Program
from .._selection.outcomes import Outcome, attempt
from .agreement import Agreement, agreement
from .priorities import ranked
from .subject import PERIODS, Subject

if TYPE_CHECKING:
    import pandas as pd

SIGNIFICANT = 0.05
# With fewer failures a rate is uncertain by over a third, and then by over a half.
FEW_FAILURES, TOO_FEW_FAILURES = 30, 10
# The step in the rate at a repair is read off this many systems.
_SYSTEMS_FOR_JUMPS = 50


class Verdict(NamedTuple):
    question: str
    answer: str
    detail: str = ""


class Slope(NamedTuple):
    """Confidence limits for the log of the baseline hazard at a late age over an early one."""

    lower: float
    upper: float


@dataclasses.dataclass
class Findings:
    """Each job fills in fields of its own, so that the jobs can run in threads."""

    subject: Subject
    estimates: "Outcome[pd.DataFrame]" = Outcome(None)
    trend: Outcome[TestResult] = Outcome(None)
    trend_is_pooled: bool = False
    slope: Outcome[Slope] = Outcome(None)
    jump: Outcome[float] = Outcome(None)  # only where the hazard falls
    agreement: Outcome[Agreement] = Outcome(None)
    forecast: Outcome[Forecast] = Outcome(None)
    present: Outcome[Forecast] = Outcome(None)  # only with a season, or where systems leave
    ranking: "Outcome[pd.DataFrame]" = Outcome(None)
    cost: Outcome[Interval] = Outcome(None)
    by_cause: Outcome[dict[str, Interval]] = Outcome(None)
    backtest: Outcome[Backtest] = Outcome(None)
    periods: Outcome[dict[str | None, MaintenancePeriod]] = Outcome(None)

    @property
    def jobs(self) -> dict[str, Callable[[], None]]:
        """Each job, under the name of what it finds."""
        return {
            "the test of fit": self._test_fit,
            "the forecast": self._look_ahead,
            "the intervals and the backtest": self._look_back,
            "the best period": self.find_periods,
        }

    def _test_fit(self) -> None:
        self.agreement = attempt(agreement, self.subject.best, self.subject.key)

    def _look_ahead(self) -> None:
        subject = self.subject
        self.forecast = attempt(lambda: subject.forecast(PERIODS, subject.replicates))
        result, price = self.forecast.value, subject.failure_cost
        if result is None:
            return
        self.ranking = attempt(lambda: ranked(subject, result, result.ranking()))
        if subject.best.model._traits.final_event or result._outlook.season is not None:
            self.present = attempt(subject.present)
        if price is not None:
            upkeep = subject.pm_cost if result._outlook.planned.policies else None
            self.cost = attempt(lambda: result.cost(price, pm_cost=upkeep))
        causes = subject.best.model._cause_names
        self.by_cause = attempt(
            lambda: {x: subject.forecast(PERIODS, subject.replicates, x).total for x in causes}
        )

    def _look_back(self) -> None:
        subject = self.subject
        self.estimates = attempt(
            lambda: subject.best.summary(level=subject.level, method=subject.method)
        )
        if not subject.best.model._traits.fails_once:
            self.trend, self.trend_is_pooled = fleet_trend(subject.fleet)
        self.slope = attempt(_slope, subject)
        falls = self.slope.value is not None and self.slope.value.upper < 0
        traits = subject.best.model._traits
        if (
            falls
            and traits.state_rule
            and not (traits.poisson or traits.count_law or traits.latent)
        ):
            self.jump = attempt(_jump_at_repairs, subject)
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


def fleet_trend(fleet: Fleet) -> tuple[Outcome[TestResult], bool]:
    """The trend within each system or, where only that shows one, the pooled trend; and which."""
    within = attempt(trend_test, fleet)
    if within.warnings and within.value is not None and within.value.p_value > SIGNIFICANT:
        return attempt(lambda: trend_test(fleet, pooled=True)), True
    return within, False


def _jump_at_repairs(subject: Subject) -> float:
    """The median ratio of the intensity just after a repair to that just before the failure."""
    fleet = subject.fleet
    failed = (fleet.kind == FAILURE) & fleet.observed
    some = fleet.take(np.unique(fleet.system_index[failed])[:_SYSTEMS_FOR_JUMPS])
    ratios = []
    for system, course in enumerate(courses(subject.best.model, some, points=2)):
        own = (some.system_index == system) & (some.kind == FAILURE)
        repaired = np.isin(course.time[:-1, 1], some.time[own])
        ratios.append((course.intensity[1:, 0] / course.intensity[:-1, 1])[repaired])
    finite = [ratio for ratio in np.concatenate(ratios) if np.isfinite(ratio)]
    if not finite or np.median(finite) < 1.05:
        raise ValueError("repairs do not raise the rate.")
    return float(np.median(finite))


def _slope(subject: Subject) -> Slope:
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
    return Slope(*np.quantile(rises, tails(1 - SIGNIFICANT)))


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
