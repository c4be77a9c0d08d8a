"""What fails next, from the present state of each system."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import Real
from .._core.backend import on_host
from .._core.errors import warn
from .._core.keys import generator, substream
from .._core.results import Interval, Side, open_end, two_sided_level
from .._data.moments import BySystem
from .._data.names import counted
from .._future import continuations
from .._future.in_service import in_service, leaving_ages
from .._future.paths import Piece
from .._future.prices import Cost
from .._future.scenario import Conditions
from .._inference.arguments import require_positive, require_probability, tails
from .budget import replacement_table
from .costs import predicted_cost
from .counts import Counts, Prediction, runs_for_a_mean
from .outlook import Outlook

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("estimate", "standard_error", "lower", "upper")


@dataclasses.dataclass(frozen=True, eq=False)
class Forecast:
    """Further failures of a fleet, each system counted from the end of its own record.

    An `estimate` is the expected count, `standard_error` the standard deviation of the count
    itself, and `lower` and `upper` the ends of its prediction interval. Counts are whole, so the
    interval covers at least at its level. The standard deviation is infinite where a few paths
    dominate it.

    Attributes
    ----------
    times : array (periods,)
        The time from now at which each period ends. The last is the horizon.
    level : float
        The probability of the prediction intervals.
    method : str
        Whether a closed form or simulation was used, and which uncertainty is included.
    side : str
        "two-sided", or the one limit that was asked for.

    Examples
    --------
    >>> fleet = jr.Fleet.from_times([[2, 5, 9], [4, 8]], end=10)
    >>> ahead = jr.forecast(jr.RepairProcess(jr.Exponential(0.25)), fleet, horizon=8)
    >>> ahead.by_system()["estimate"].round(2).tolist()
    [2.0, 2.0]
    >>> int(ahead.spares(0.95))
    8
    """

    times: np.ndarray
    level: float
    method: str
    side: Side
    _prediction: Prediction
    _outlook: Outlook

    @property
    def horizon(self) -> float:
        """The time ahead that the forecast covers: the longest, if systems have their own."""
        return float(self.times[-1])

    @property
    def maintenance(self) -> str:
        """The maintenance that is assumed, in words."""
        return self._outlook.planned.words

    @functools.cached_property
    def total(self) -> Interval:
        """The failures of the whole fleet over the horizon."""
        columns = _columns(self._prediction.cumulative, self.level, self.side)
        estimate, deviation, lower, upper = (float(np.ravel(values)[-1]) for values in columns)
        return Interval(estimate, deviation, lower, upper, self.level, "prediction", self.side)

    @property
    def draws(self) -> np.ndarray:
        """The fleet's failures up to each of `times`, in each simulated path."""
        return self._cumulative.draws

    @property
    def _cumulative(self) -> Counts:
        """At the ends of the periods. The forecast may have been read in between too."""
        return self._prediction.cumulative.at(np.searchsorted(self._outlook.times, self.times))

    def by_system(self) -> "pd.DataFrame":
        """The present `age` of each system, and its failures over the horizon.

        Where systems have horizons of their own, those are in a column `horizon`.
        """
        mean, deviation, lower, upper = self._prediction.by_system
        figures = mean, deviation, *open_end(lower, upper, self.side, (0, np.inf))
        columns = dict(zip(_COLUMNS, figures, strict=True))
        horizons = {"horizon": self._outlook.horizons} if self._is_uneven else {}
        return self._by_system({"age": self._outlook.fleet.end} | horizons | columns)

    def by_period(self, *, cumulative: bool = False, level: float | None = None) -> "pd.DataFrame":
        """The fleet's failures in each period, or up to its end, with intervals at any level."""
        import pandas as pd

        counts = self._cumulative if cumulative else self._cumulative.increments()
        starts = np.zeros_like(self.times) if cumulative else np.append(0.0, self.times[:-1])
        figures = _columns(counts, self.level if level is None else level, self.side)
        table = {"start": starts, "end": self.times, **dict(zip(_COLUMNS, figures, strict=True))}
        return pd.DataFrame(table, index=pd.RangeIndex(1, len(self.times) + 1, name="period"))

    def ranking(self) -> "pd.DataFrame":
        """`by_system` with the most expected failures first, and each one's `risk` of any."""
        expected = self._prediction.expected
        if self._outlook.closed:
            spared = _no_failure(expected.means[:, -1], expected.dispersions)
        else:
            spared, _, _ = self._survival(self._outlook.horizons, with_limits=False)
        table = self.by_system().assign(risk=1 - spared)
        table = table.sort_values(["estimate", "risk"], ascending=False, kind="stable")
        return table.assign(rank=np.arange(1, len(table) + 1))

    def spares(self, service_level: ArrayLike = 0.95) -> np.ndarray:
        """The least stock that meets all failures over the horizon with this probability.

        Each failure takes one spare. An array of service levels gives an array.
        """
        wanted = require_probability("service_level", service_level)
        counts = self._prediction.cumulative
        if counts.dispersion is None and np.any((1 - wanted) * len(counts.draws) < 1):
            raise ValueError(
                f"{len(counts.draws):,} simulated paths cannot show a service level of "
                f"{wanted.max():g}. Forecast with replicates={round(20 / (1 - wanted.max())):_}."
            )
        stock = counts.quantiles(wanted)[..., -1]
        return (stock.astype(int) if np.isfinite(stock).all() else stock)[()]

    @on_host
    def cost(
        self, failure_cost: Cost, *, pm_cost: Cost | None = None, discount: float = 0.0
    ) -> Interval:
        """The fleet's cost over the horizon, with a prediction interval.

        Parameters
        ----------
        failure_cost
            The cost of a failure: one number, one for each system, a dict by cause, or a column.
            If the column gives each past failure its own cost, future costs are drawn from those
            of the same cause.
        pm_cost
            The cost of each planned action: in the same forms, with a dict by type of
            maintenance.
        discount
            The continuous rate of interest per unit of time, for the present value.

        Returns
        -------
        Interval
            The expected cost, its standard deviation, and the prediction interval.
        """
        cost = predicted_cost(self._outlook, self._prediction, failure_cost, pm_cost, discount)
        return Interval(*_columns(cost, self.level, self.side), self.level, "prediction", self.side)

    @on_host
    def replacements(
        self,
        budget: float,
        *,
        replacement_cost: BySystem,
        failure_cost: Cost = 1.0,
        when_new: BySystem | None = None,
        covariates: Conditions = None,
    ) -> "pd.DataFrame":
        """Which systems to replace now, to save the most over the horizon within a budget.

        Parameters
        ----------
        budget
            What may be spent. It is used on anything that saves failures, whether or not it pays.
        replacement_cost
            One number, one for each system, or a column.
        failure_cost
            As for `cost`.
        when_new
            The failures to expect of a new system over the horizon. By default the model's.
        covariates
            The values in which the new systems differ from the old, such as their material.

        Returns
        -------
        By system, the best `saving_per_cost` first: the expected failures if `kept` and if `new`,
        the `saving`, the `cost`, and whether to `replace` it. A `note` marks each chosen
        replacement that costs more than it saves.
        """
        columns = replacement_table(
            self._outlook,
            self._prediction,
            budget,
            replacement_cost,
            failure_cost,
            when_new,
            covariates,
        )
        table = self._by_system(columns)
        return table.sort_values("saving_per_cost", ascending=False, kind="stable")

    def survival(self, mission: float | None = None) -> "pd.DataFrame":
        """Each system's chance of running for `mission` from now without a failure.

        The mission is the horizon by default. The columns are `estimate`, `lower` and `upper`.
        """
        missions = self._outlook.horizons
        if mission is not None:
            missions = require_positive("mission", mission) * self._in_service
        estimate, lower, upper = self._survival(missions, with_limits=True)
        found = estimate, *open_end(lower, upper, self.side, (0, 1))
        return self._by_system(dict(zip(("estimate", "lower", "upper"), found, strict=True)))

    @on_host
    def next_failure(self, probabilities: ArrayLike = (0.05, 0.5, 0.95)) -> "pd.DataFrame":
        """Quantiles of the time from now to each system's next failure: a column for each.

        They include the uncertainty of the parameters and may lie beyond the horizon. A quantile
        is infinite if the chance of ever failing again is below its probability.
        """
        scenario, source = self._outlook.scenario, self._outlook.source
        outlook = self._outlook.of(scenario.replace(horizons=np.full(len(scenario.now), np.inf)))
        wanted = np.ravel(require_probability("probabilities", probabilities))
        exact = source.estimated is None and not scenario.is_random and outlook.season is None
        count = len(wanted) if exact else outlook.replicates
        # Inversion: the cumulative intensity at a failure is unit exponential. Its draws are
        # stratified, but under a season they are thinned, and each must be drawn afresh.
        strata = (generator(substream(outlook.words, 3), 0).permutation(count) + 0.5) / count
        budgets = -np.log1p(-(wanted if exact else strata)) if outlook.season is None else np.nan
        ages = np.empty((len(wanted), len(scenario.now)))
        for piece in outlook.paths(failures=1).pieces(
            continuations.first_failure,
            source.draws(count, outlook.words),
            scenario.now[:, None],
            budgets=budgets,
            factors=outlook.season,
        ):
            found = _known(piece.values[..., 0], np.inf)
            ages[:, piece.systems] = (
                found if exact else np.quantile(found, wanted, axis=0, method="inverted_cdf")
            )
        waits = np.where(self._in_service, ages - scenario.now, np.inf)
        return self._by_system(dict(zip(wanted.tolist(), waits, strict=True)))

    @on_host
    def _survival(self, missions: np.ndarray, with_limits: bool) -> np.ndarray:
        """Return rows of each system's chance of no failure, and of both ends of its interval."""
        scenario = self._outlook.scenario.replace(horizons=missions)
        outlook = self._outlook.of(scenario)
        source, closed = scenario.source, scenario.closed
        # As many ages as the forecast has, so that its compiled program serves again. They differ
        # only under a season, and equal ones take no time.
        first = 1 if outlook.season is None else 1 / len(outlook.times)
        shares = np.linspace(first, 1, len(outlook.times))
        paths = outlook.paths()
        ages = scenario.now[:, None] + missions[:, None] * shares

        def pieces(values: np.ndarray) -> Iterator[Piece]:
            continuation = continuations.count_law if closed else continuations.failure_totals
            return paths.pieces(continuation, values, ages, budgets=np.inf, factors=outlook.season)

        def chances(found: np.ndarray) -> np.ndarray:
            return _no_failure(found[..., len(shares) - 1], found[..., -1] if closed else 0.0)

        result = np.empty((3, len(ages)))
        runs = runs_for_a_mean(outlook, paths) if scenario.is_random and not closed else 1
        for piece in pieces(source.repeated(runs)):
            result[:, piece.systems] = chances(paths.require_whole(piece)).mean(axis=0)
        if with_limits and source.estimated is not None:
            probabilities = tails(two_sided_level(self.level, self.side))
            for piece in pieces(outlook.drawn_values()):
                drawn = _known(chances(piece.values), 0.0)
                result[1:, piece.systems] = np.quantile(drawn, probabilities, axis=0)
        return result

    @property
    def _in_service(self) -> np.ndarray:
        return in_service(self._outlook.fleet) | (self._outlook.horizons > 0)

    @property
    def _is_uneven(self) -> bool:
        horizons = self._outlook.horizons[np.isinf(leaving_ages(self._outlook.fleet))]
        return bool(horizons.size and np.ptp(horizons) > 1e-9 * self.horizon)

    def _by_system(self, columns: Mapping[str, Real] | Mapping[float, Real]) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(columns, index=pd.Index(self._outlook.fleet.ids, name="system"))

    def __repr__(self) -> str:
        total = self.total
        limits = {
            "two-sided": f"interval {total.lower:,.0f} to {total.upper:,.0f}",
            "lower": f"limit: at least {total.lower:,.0f}",
            "upper": f"limit: at most {total.upper:,.0f}",
        }
        fleet = self._outlook.fleet
        span = f"{self.horizon:,.6g}"
        if self._is_uneven:
            span = f"{self._outlook.horizons.min():,.6g} to {span}"
        text = (
            f"Forecast for {counted(len(fleet), 'system')} over the next {span}: "
            f"{total.estimate:,.5g} failures, {100 * self.level:.4g}% prediction "
            f"{limits[self.side]}\n({self.method})"
        )
        maintained = fleet.maintenance or self._outlook.planned.policies
        return f"{text}\nIt assumes {self.maintenance}." if maintained else text


def _no_failure(mean: np.ndarray, dispersion: np.ndarray | float) -> np.ndarray:
    """Return the negative binomial's probability of zero, which is Poisson's at no dispersion."""
    dispersion = np.maximum(dispersion, 1e-30)
    return np.exp(-np.log1p(dispersion * mean) / dispersion)


def _columns(counts: Counts, level: float, side: Side) -> tuple[Real, Real, Real, Real]:
    """Return the figures of some counts, in the order of `_COLUMNS`."""
    lower, upper = counts.quantiles(tails(two_sided_level(level, side)))
    return counts.mean, counts.deviation, *open_end(lower, upper, side, (0, np.inf))


def _known(values: np.ndarray, instead: float) -> np.ndarray:
    """The values, with those of runs that were cut short replaced, and a warning if any was."""
    lost = int(np.isnan(values).sum())
    if lost:
        warn(
            f"{counted(lost, 'run')} could not be followed to the end, and were given the value "
            f"{instead:g}.",
        )
    return np.where(np.isnan(values), instead, values)
