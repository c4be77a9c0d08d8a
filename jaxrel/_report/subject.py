"""What an analysis is about, and the parts of it that the command and the page share."""

import dataclasses
import functools
from collections.abc import Callable, Mapping

import numpy as np

from .._core.errors import DataError, ModelError, warn
from .._core.keys import Key
from .._core.messages import Message, option
from .._data.calendar import SECONDS_IN
from .._data.fleet import Fleet
from .._data.kinds import as_fleet
from .._data.moments import BySystem, Duration, Moment, ages_at, durations, numbers_by_system
from .._data.names import counted, quoted
from .._description import Description
from .._forecast.backtest_result import Backtest, Trial
from .._forecast.backtesting import lengths_of, trial
from .._forecast.forecasting import forecast
from .._forecast.holdout import Holdout
from .._forecast.result import Forecast
from .._future.in_service import end_early, leaving_ages, were_retired
from .._future.plans import Maintenance, planned
from .._inference import Fit
from .._inference.arguments import require_positive
from .._maintenance.period import MaintenancePeriod, optimal_maintenance
from .._models.columns import is_numeric, numeric_column
from .._selection.ranking import best_of
from . import tables
from .origins import FEWEST_TO_BACKTEST, held_out, refitted, with_earlier_origins

# Simulated paths: enough for limits that are rounded to whole failures.
_FUTURES = 1024
# A year's forecast is drawn by month.
PERIODS = 12


@dataclasses.dataclass(frozen=True)
class Subject:
    """Some fits of one fleet, and what is asked of the best."""

    fits: Mapping[str, Fit]
    title: str = ""
    level: float = 0.95
    key: Key = 0
    method: str | None = None
    unit: str | None = None
    horizon: Duration | None = None
    until: Moment | None = None
    maintenance: Maintenance = "continue"
    failure_cost: BySystem | None = None
    pm_cost: float | None = None
    length: BySystem | None = None
    backtest: bool = True
    holdout: Duration | None = None
    cut: Moment | None = None
    origins: int | None = None
    calendar: bool = True
    notices: tuple[str, ...] = ()  # doubts of the caller's
    choices: tuple[str, ...] = ()  # what the caller decided on the user's behalf
    spell: Callable[[str], str] = str  # words the options in a message for the user's interface

    @functools.cached_property
    def winner(self) -> str:
        return best_of(self.fits)

    @functools.cached_property
    def description(self) -> Description:
        return tables.described(self.fleet, self.level, self.unit)

    @property
    def best(self) -> Fit:
        return self.fits[self.winner]

    @property
    def fleet(self) -> Fleet:
        assert isinstance(self.best.data, Fleet)
        return self.best.data

    @property
    def replicates(self) -> int | None:
        """Fewer futures than a forecast's default, as a page rounds its limits anyway."""
        wanted = max(_FUTURES, 128 * round(0.3 / (1 - self.level)))
        return wanted if len(self.fleet) * wanted <= 2**21 else None

    def check(self) -> None:
        """Refuse an option that suits no fit, before the work and not as a note on the page."""
        lengths_of(self.fleet, self.length)
        if self.horizon is not None:
            require_positive("horizon", durations(self.fleet, self.horizon, "horizon").max())
        if self.until is not None:
            ages_at(self.fleet, self.until, "until")
        if self.pm_cost is not None:
            require_positive("pm_cost", self.pm_cost)
            if self.failure_cost is None:
                raise ValueError(
                    Message(option("pm_cost"), " needs ", option("failure_cost"), " too.")
                )
        if isinstance(self.failure_cost, str):
            numeric_column(self.fleet, self.failure_cost)
        elif self.failure_cost is not None:
            numbers_by_system(self.fleet, self.failure_cost, "failure_cost")

    def require_usable(self) -> None:
        """A level with no failure leaves a fit without a maximum, but not without a forecast."""
        best = self.best
        if not best.status.is_proper and (not best.model._covariate_names or best.why_no_draws()):
            raise ModelError(f"the fit's status is '{best.status}'.")

    def forecast(self, periods: int, replicates: int | None, cause: str | None = None) -> Forecast:
        self.require_usable()
        horizon = self.horizon
        if horizon is None and self.until is None:
            horizon = self._usual_horizon
        return forecast(
            self.best,
            self._in_service(),
            horizon=horizon,
            until=self.until,
            periods=periods,
            maintenance=self.maintenance,
            level=self.level,
            replicates=replicates,
            key=self.key,
            cause=cause,
            calendar=self.calendar,
        )

    def present(self) -> Forecast:
        """A forecast with no season, and so short that hardly any system leaves service in it."""
        moment = dataclasses.replace(self, calendar=False)
        if self.best.model._traits.final_event:
            moment = dataclasses.replace(moment, horizon=self._usual_horizon / 1000, until=None)
        return moment.forecast(PERIODS, self.replicates)

    def plan_words(self, result: Forecast) -> str:
        """The maintenance that a forecast assumes. The fleet may not know the name of its unit."""
        fleet = result._outlook.fleet
        return planned(self.best.model, fleet, self.maintenance, unit=self.unit).words

    @property
    def _usual_horizon(self) -> float:
        horizon = float(f"{np.mean(self.fleet.end - self.fleet.entry) / 4:.1g}")
        if self.unit not in SECONDS_IN:
            return horizon
        year = np.floor(SECONDS_IN["years"] / SECONDS_IN[self.unit or ""])
        return float(year) if horizon > year / 2 else horizon

    def _in_service(self) -> Fleet:
        fleet, model = self.fleet, self.best.model
        ended = np.isfinite(leaving_ages(fleet, [model])) & model._traits.final_event
        early = end_early(fleet) & ~ended
        retired = were_retired(fleet) & ~ended
        if retired.any():
            warn(
                f"The forecast leaves out {counted(retired.sum(), 'system')} no longer in service."
            )
        if (ended | retired).all():
            raise ModelError("no system is still in service.")
        early &= ~retired & (model._traits.final_event or not model._traits.retires)
        if early.any() and self.until is None:
            finding = (
                f"The records of {counted(early.sum(), 'system')} end before the others'. The "
                "forecast takes them to be still in service; if they are not, give "
            )
            warn(Message(finding, option("retired"), "."))
        return fleet.take(~(ended | retired)) if (ended | retired).any() else fleet

    def backtested(self, periods: int, replicates: int | None) -> Backtest:
        """The best model, fitted again to the past alone."""
        if not self.backtest:
            raise DataError("it was switched off.")
        self.require_usable()
        parts = held_out(
            as_fleet(self.fleet, "A backtest"), self.holdout, self.cut, self.best.model
        )
        if parts.past.n_failures < FEWEST_TO_BACKTEST and self.holdout is None and self.cut is None:
            raise DataError("there are too few failures to hold some back.")

        def score(fitted: Fit, parts: Holdout) -> Trial:
            return trial(
                fitted,
                parts,
                "continue",
                self.level,
                replicates,
                self.key,
                calendar=self.calendar,
                periods=periods,
            )

        name, lengths = self.winner, lengths_of(parts.past, self.length)
        trials = {name: score(refitted(self.best, parts.past), parts)}
        return with_earlier_origins(
            Backtest({}, (name,), trials, parts, lengths),
            self.fleet,
            name,
            score,
            origins=self.origins,
            holdout=self.holdout,
            cut=self.cut,
            length=self.length,
        )

    def best_periods(self) -> dict[str | None, MaintenancePeriod]:
        """For each type of maintenance or, if there is none, for a renewal."""
        self.require_usable()
        assert self.pm_cost is not None
        cost = self.failure_cost
        if not isinstance(cost, str | Mapping):
            cost = float(numbers_by_system(self.fleet, cost, "failure_cost").mean())
        labels: tuple[str | None, ...] = self.best.model._planned_labels or (None,)
        return {
            label: optimal_maintenance(
                self.best,
                failure_cost=cost,
                pm_cost=self.pm_cost,
                effect=label,
                covariates=self.typical_system,
                key=self.key,
            )
            for label in labels
        }

    @functools.cached_property
    def typical_system(self) -> dict[str, float | str]:
        """The median of each number, and the commonest level."""
        typical: dict[str, float | str] = {}
        for name in self.best.model._covariate_names:
            values = self.fleet.columns[name][self.fleet.offsets[1:] - 1]
            levels, counts = np.unique(values, return_counts=True)
            middle = levels[np.searchsorted(np.cumsum(counts), len(values) / 2)]
            typical[name] = float(middle) if is_numeric(values) else str(levels[counts.argmax()])
        return typical

    @property
    def typical_words(self) -> str:
        values = (
            f"{name} {quoted(x if isinstance(x, str) else round(x, 3))}"
            for name, x in self.typical_system.items()
        )
        traits = ", ".join(values)
        return f" for a system with {traits}" if traits else " for a system"
