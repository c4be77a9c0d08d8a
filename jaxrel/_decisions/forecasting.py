"""What fails next, from the present state of each system."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import Real
from .._core.backend import on_host
from .._core.errors import ModelError, warn
from .._core.keys import Key, generator, key_words, substream, whole_number
from .._core.results import Interval, Side, open_end, two_sided_level
from .._data.fleet import FAILURE, Fleet
from .._data.names import counted, listed, name_key
from .._inference.arguments import model_and_fleet, require_positive, require_probability, tails
from .._inference.estimated import AbstractEstimated
from .._models.model import AbstractModel
from .._parts.repairs import AbstractRepair
from .._simulation.design import continuation
from .._simulation.plan import make_plan
from . import continuations
from .counts import Counts, Prediction, predict
from .futures import Futures
from .sources import ASSUMED, Source

if TYPE_CHECKING:
    import pandas as pd

_MOST_PERIODS = 1000
_LIFETIMES = 5  # failures, none of them followed by any running, that suggest data of lifetimes
_RUNS, _FEWEST_REPLICATES, _MOST_REPLICATES = 2**21, 512, 4096
_COLUMNS = ("estimate", "standard_error", "lower", "upper")


@dataclasses.dataclass(frozen=True, eq=False)
class _Outlook:
    """A fleet as it stands, and what is planned for it."""

    source: Source
    fleet: Fleet
    maintenance: Any
    covariates: Mapping[str, Any] | None
    words: np.ndarray
    replicates: int

    @property
    def closed(self) -> bool:
        planned = self.maintenance or self.covariates
        return not planned and self.source.model.traits.count_law

    @property
    def is_random(self) -> bool:
        """Whether chance enters before the first failure."""
        return self.source.model.traits.latent or bool(self.maintenance)

    def futures(self, duration: Any, failures: int | None = None) -> Futures:
        fleet, model = self.fleet, self.source.model
        past = model.encode(fleet).rows.marks
        design = continuation(
            fleet,
            duration,
            failures=failures,
            covariates=self.covariates,
            maintenance=self.maintenance,
        )
        plan = make_plan(model, design)
        # Some marks, such as the types of repair, are read only from a whole fleet.
        system, rows = plan.schedule.system_index, plan.records.rows
        position = np.arange(system.size) - plan.records.starts[system]
        source = fleet.offsets[system] + np.minimum(position, plan.known[system] - 1)
        marks = {name: values[source] for name, values in past.items()} | rows.marks
        records = plan.records._replace(rows=rows.replace(marks=marks))
        plan = dataclasses.replace(plan, model=model, records=records)
        return Futures(plan, self.words, expected_runs=self.replicates)


@dataclasses.dataclass(frozen=True, eq=False)
class Forecast:
    """Further failures of a fleet, each system counted from the end of its own record.

    An `estimate` is the expected count, `standard_error` the standard deviation of the count
    itself, and `lower` and `upper` its prediction limits. Counts are whole, so the limits cover
    at least at their level. The standard deviation is infinite where a few futures dominate it.

    Attributes
    ----------
    times : array (periods,)
        The time from now at which each period ends. The last is the horizon.
    level : float
        The probability of the limits.
    method : str
        Whether a closed form or simulation was used, and which uncertainty is included.
    side : str
        "two-sided", or the one limit that was asked for.
    """

    times: np.ndarray
    level: float
    method: str
    side: Side
    _prediction: Prediction
    _outlook: _Outlook

    @property
    def horizon(self) -> float:
        """The time ahead that the forecast covers."""
        return float(self.times[-1])

    @functools.cached_property
    def total(self) -> Interval:
        """The failures of the whole fleet over the horizon."""
        columns = _columns(self._prediction.cumulative, self.level, self.side)
        estimate, deviation, lower, upper = (float(values[-1]) for values in columns)
        return Interval(estimate, deviation, lower, upper, self.level, "prediction", self.side)

    @property
    def draws(self) -> np.ndarray:
        """The fleet's failures up to each of `times`, in each simulated future."""
        return self._prediction.cumulative.draws

    def by_system(self) -> "pd.DataFrame":
        """The present `age` of each system, and its failures over the horizon."""
        mean, deviation, *ends = self._prediction.by_system
        figures = mean, deviation, *open_end(*ends, self.side, (0, np.inf))
        columns = dict(zip(_COLUMNS, figures, strict=True))
        return self._by_system({"age": self._outlook.fleet.end} | columns)

    def by_period(self, *, cumulative: bool = False, level: float | None = None) -> "pd.DataFrame":
        """The fleet's failures in each period, or up to its end, with limits at any level."""
        import pandas as pd

        counts = self._prediction.cumulative if cumulative else self._prediction.by_period
        table = {"start": np.append(0.0, self.times[:-1]) * (not cumulative), "end": self.times}
        table |= zip(
            _COLUMNS,
            _columns(counts, self.level if level is None else level, self.side),
            strict=True,
        )
        return pd.DataFrame(table, index=pd.RangeIndex(1, len(self.times) + 1, name="period"))

    def ranking(self) -> "pd.DataFrame":
        """`by_system` with the most expected failures first, and each one's `risk` of any."""
        law = self._prediction.law
        spared = self._survival(self.horizon, False)[0] if law is None else _no_failure(*law)
        table = self.by_system().assign(risk=1 - spared)
        table = table.sort_values(["estimate", "risk"], ascending=False, kind="stable")
        return table.assign(rank=np.arange(1, len(table) + 1))

    def spares(self, service_level: ArrayLike = 0.95) -> Any:
        """The least stock that meets all failures over the horizon with this probability.

        Each failure takes one spare. An array of service levels gives an array.
        """
        wanted = require_probability("service_level", service_level)
        counts = self._prediction.cumulative
        if counts.dispersion is None and np.any((1 - wanted) * len(counts.draws) < 1):
            raise ValueError(
                f"{len(counts.draws):,} futures cannot show a service level of {wanted.max():g}. "
                f"Forecast with replicates={round(20 / (1 - wanted.max())):_}."
            )
        stock = counts.quantiles(wanted)[..., -1]
        return (stock.astype(int) if np.isfinite(stock).all() else stock)[()]

    def survival(self, mission: float | None = None) -> "pd.DataFrame":
        """Each system's chance of running for `mission` from now without a failure.

        The mission is the horizon by default. The columns are `estimate`, `lower` and `upper`.
        """
        mission = self.horizon if mission is None else require_positive("mission", mission)
        estimate, *ends = self._survival(mission, True)
        found = estimate, *open_end(*ends, self.side, (0, 1))
        return self._by_system(dict(zip(("estimate", "lower", "upper"), found, strict=True)))

    @on_host
    def next_failure(self, probabilities: ArrayLike = (0.05, 0.5, 0.95)) -> "pd.DataFrame":
        """Quantiles of the time from now to each system's next failure: a column for each.

        They include the uncertainty of the parameters and may lie beyond the horizon. A quantile
        is infinite if the chance of ever failing again is below its probability.
        """
        outlook, source = self._outlook, self._outlook.source
        wanted = np.ravel(require_probability("probabilities", probabilities))
        exact = source.estimated is None and not outlook.is_random
        count = len(wanted) if exact else outlook.replicates
        strata = (generator(substream(outlook.words, 3), 0).permutation(count) + 0.5) / count
        futures, now = outlook.futures(np.inf, failures=1), outlook.fleet.end
        ages = np.empty((len(wanted), len(now)))
        for piece in futures.pieces(
            continuations.first_failure,
            source.draws(count, outlook.words),
            now[:, None],
            budgets=-np.log1p(-(wanted if exact else strata)),
        ):
            found = _known(piece.values[..., 0], np.inf)
            ages[:, piece.systems] = (
                found if exact else np.quantile(found, wanted, axis=0, method="inverted_cdf")
            )
        return self._by_system(dict(zip(wanted.tolist(), ages - now, strict=True)))

    @on_host
    def _survival(self, mission: float, with_limits: bool) -> np.ndarray:
        outlook, source = self._outlook, self._outlook.source
        futures, ages = outlook.futures(mission), outlook.fleet.end[:, None] + mission
        continuation = continuations.count_law if outlook.closed else continuations.compensators

        def chances(found: np.ndarray) -> np.ndarray:
            return _no_failure(found[..., 0], found[..., 1] if outlook.closed else 0.0)

        runs = outlook.replicates if outlook.is_random and not outlook.closed else 1
        result = np.empty((3, len(ages)))
        for piece in futures.pieces(continuation, source.repeated(runs), ages, budgets=np.inf):
            result[:, piece.systems] = chances(futures.require_whole(piece)).mean(axis=0)
        if with_limits and source.estimated is not None:
            values = source.draws(outlook.replicates, outlook.words)
            for piece in futures.pieces(continuation, values, ages, budgets=np.inf):
                drawn = _known(chances(piece.values), 0.0)
                result[1:, piece.systems] = np.quantile(
                    drawn, tails(two_sided_level(self.level, self.side)), axis=0
                )
        return result

    def _by_system(self, columns: Mapping[Any, np.ndarray]) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(columns, index=pd.Index(self._outlook.fleet.ids, name="system"))

    def __repr__(self) -> str:
        total = self.total
        limits = {
            "two-sided": f"interval {total.lower:,.0f} to {total.upper:,.0f}",
            "lower": f"limit: at least {total.lower:,.0f}",
            "upper": f"limit: at most {total.upper:,.0f}",
        }
        return (
            f"Forecast for {counted(len(self._outlook.fleet), 'system')} over the next "
            f"{self.horizon:,.6g}: {total.estimate:,.5g} failures, {100 * self.level:.4g}% "
            f"prediction {limits[self.side]}\n({self.method})"
        )


@on_host
def forecast(
    fit: AbstractEstimated | AbstractModel,
    fleet: Fleet | None = None,
    *,
    horizon: float,
    periods: int | ArrayLike = 12,
    maintenance: Any = None,
    effect: AbstractRepair | None = None,
    covariates: Mapping[str, Any] | None = None,
    level: float = 0.95,
    replicates: int | None = None,
    key: Key = 0,
    side: Side = "two-sided",
    cause: str | None = None,
) -> Forecast:
    """Predict the further failures of each system, given its history.

    Parameters
    ----------
    fit
        A fit, a bootstrap or a posterior, whose uncertainty goes into all limits; or a model.
    fleet
        The systems in service: by default those fitted.
    horizon
        How long each system runs on from the end of its record.
    periods
        The number of equal periods in the horizon, or the times from now at which they end.
    maintenance
        A plan, as in `Design`: a policy, or policies by the model's label. Its ages count from
        when a system was new. By default no maintenance is done.
    effect
        What the plan's maintenance does, such as `Perfect()`, if the model does not say.
    covariates
        Future values by column, as in `Design`. By default each keeps its last value.
    level
        The probability of the limits.
    replicates
        The number of futures: by default 4,096, and down to 512 for thousands of systems.
    key
        An int or a JAX key.
    side
        "lower" or "upper" for that limit alone, in every table.
    cause
        Under `Causes`, count only the failures of this cause, masked or not, as for its spares.

    Returns
    -------
    A forecast with `total`, `by_system()`, `by_period()`, `ranking()`, `spares(service_level)`,
    `survival(mission)` and `next_failure(probabilities)`.
    """
    model, fleet = model_and_fleet(fit, fleet, "forecast")
    model = model if cause is None else model.of_cause(cause)
    times, probabilities = (
        _period_ends(require_positive("horizon", horizon), periods),
        tails(two_sided_level(level, side)),
    )
    _require_life_after_failure(model, fit)
    if effect is not None:
        if not maintenance or isinstance(maintenance, Mapping):
            raise ModelError(
                "An effect needs a plan with no label, as in maintenance=Periodic(90)."
            )
        maintenance = {ASSUMED: maintenance}
    elif maintenance and not model.maintenance:
        raise ModelError(
            "The model knows no maintenance, so say what the plan's does: pass effect=Perfect() "
            "or effect=ARA(rho=0.5), or fit a RepairProcess with pm={...}."
        )
    if replicates is None:
        most = _MOST_REPLICATES if model.traits.state_rule else _FEWEST_REPLICATES
        replicates = int(np.clip(_RUNS // len(fleet) // 128 * 128, _FEWEST_REPLICATES, most))
    replicates, source = whole_number("replicates", replicates), Source.of(fit, model, effect)
    read = set(map(name_key, model.columns))
    if unused := [x for x in covariates or () if x in fleet.columns and name_key(x) not in read]:
        warn(f"covariates names {listed(unused)}, which the model lacks: it changes nothing.")
    outlook = _Outlook(source, fleet, maintenance, covariates, key_words(key), replicates)
    if replicates * probabilities[0] < 1 and not (outlook.closed and source.estimated is None):
        raise ValueError(
            f"{replicates:,} futures cannot show limits at a level of {level:g}. Use "
            f"replicates={round(20 / probabilities[0]):_}."
        )
    futures, ages = outlook.futures(times[-1]), fleet.end[:, None] + times
    prediction = predict(source, futures, ages, outlook.closed, replicates, probabilities)
    if not prediction.cumulative.mean[-1]:
        warn(
            "No system can fail again under this model. If each record ends in a replacement, "
            "give the model renews=True to forecast the new units.",
        )
    how = "closed form" if outlook.closed else f"{replicates:,} simulated futures"
    method, totals = f"{how}; {source.uncertainty}", prediction.cumulative
    if np.isinf(totals.deviation[-1]) and np.isfinite(totals.draws).all():
        method += "; no standard deviation, as a few futures outweigh the rest"
        warn(
            "A few futures have far more failures than all the rest, so the count may have no "
            "standard deviation. Rely on its limits and on spares(), which are quantiles."
        )
    return Forecast(times, level, method, side, prediction, outlook)


def _period_ends(horizon: float, periods: Any) -> np.ndarray:
    if np.ndim(periods) == 0:
        count = min(whole_number("periods", periods), _MOST_PERIODS + 1)
        ends = np.linspace(0, horizon, count + 1)[1:]
    else:
        ends = np.ravel(np.asarray(periods, dtype=float))
        if not np.all((np.diff(ends, prepend=0.0) > 0) & (ends <= horizon)):
            raise ValueError(f"periods must increase from above 0 to at most {horizon:g}.")
        ends = np.union1d(ends, [horizon])
    if len(ends) > _MOST_PERIODS:
        raise ValueError(f"A forecast has at most {_MOST_PERIODS:,} periods.")
    return ends


def _no_failure(mean: np.ndarray, dispersion: np.ndarray | float) -> np.ndarray:
    dispersion = np.maximum(dispersion, 1e-30)
    return np.exp(-np.log1p(dispersion * mean) / dispersion)


def _columns(counts: Counts, level: float, side: Side) -> tuple[Real, ...]:
    lower, upper = counts.quantiles(tails(two_sided_level(level, side)))
    return counts.mean, counts.deviation, *open_end(lower, upper, side, (0, np.inf))


def _require_life_after_failure(model: AbstractModel, source: object) -> None:
    """Data that stop at the first failure say nothing of what follows one."""
    if not isinstance(source, AbstractEstimated) or not isinstance(source.data, Fleet):
        return
    fitted = source.data
    failures = fitted.kind == FAILURE
    ran_on = np.any(failures & (fitted.time < fitted.end[fitted.system_index]))
    if ran_on or failures.sum() < _LIFETIMES or model.traits.retires:
        return
    doubt = "No system in the data ran on after a failure, so they may be lifetimes of parts that "
    if not model.traits.state_rule:
        raise ModelError(
            f"{doubt}are never repaired, and the likelihood does not say. Subclass "
            "AbstractProcess, and add the method retired(self, state) if a failure ends a life."
        )
    warn(f"{doubt}are never repaired. The forecast puts every system back to work, and repairs it.")


def _known(values: np.ndarray, instead: float) -> np.ndarray:
    """The values, with those of runs that were cut short replaced, and a warning if any was."""
    if lost := int(np.isnan(values).sum()):
        warn(
            f"{counted(lost, 'run')} could not be followed to the end, and were given the value "
            f"{instead:g}.",
        )
    return np.where(np.isnan(values), instead, values)
