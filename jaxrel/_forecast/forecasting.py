"""Setting up a forecast: for which systems, for how long, and under which plan."""

import numpy as np
from numpy.typing import ArrayLike

from .._calendar.result import doubts, effects_of
from .._core.backend import on_host
from .._core.errors import DataError, ModelError, warn
from .._core.keys import Key, key_words, whole_number
from .._core.messages import InPython, Message, message_of
from .._core.results import Side, two_sided_level
from .._data.calendar import in_unit
from .._data.fleet import FAILURE, Fleet
from .._data.moments import Duration, Moment, ages_at, durations
from .._data.names import counted, listed, name_key
from .._future.in_service import in_service, were_retired
from .._future.plans import Maintenance, planned
from .._future.scenario import Conditions, Scenario
from .._future.seasons import CalendarAhead
from .._future.sources import Source
from .._inference.arguments import model_and_fleet, require_positive, tails
from .._inference.estimated import AbstractEstimated
from .._models.model import AbstractModel
from .._parts.repairs import AbstractRepair
from .counts import predict
from .outlook import Outlook
from .result import Forecast

_MOST_PERIODS = 1000  # every path keeps a total for each, so this bounds the memory
_USUAL_PERIODS, _MOST_MONTHS = 12, 240  # into which a season cuts the horizon
_LIFETIMES = 5  # failures, none of them followed by any running, that suggest data of lifetimes
# By default a forecast makes about this many runs (systems times paths), which bounds its time.
_RUNS = 2**21
_FEWEST_REPLICATES, _MOST_REPLICATES = 512, 4096


@on_host
def forecast(
    fit: AbstractEstimated | AbstractModel,
    fleet: Fleet | None = None,
    *,
    horizon: Duration | None = None,
    until: Moment | None = None,
    periods: int | ArrayLike = 12,
    maintenance: Maintenance = None,
    effect: AbstractRepair | None = None,
    covariates: Conditions = None,
    level: float = 0.95,
    replicates: int | None = None,
    key: Key = 0,
    side: Side = "two-sided",
    cause: str | None = None,
    calendar: bool = True,
) -> Forecast:
    """Predict the further failures of each system, given its history.

    Parameters
    ----------
    fit
        A fit, a bootstrap or a posterior, whose uncertainty goes into all intervals; or a model.
    fleet
        The systems in service: by default those fitted. Any that `retired=` took out of service
        add nothing.
    horizon
        How long each system runs on from the end of its record: one span for all, or one for each,
        in order, by id or in a column.
    until
        Instead: the age or the date up to which each runs, such as the end of its warranty. A
        system that is past it adds nothing.
    periods
        The number of equal periods in the horizon, or the times from now at which they end.
    maintenance
        A plan, as in `Design`: a policy, or policies by the model's label. Its ages count from
        when a system was new. "continue" carries on the plan in the records, and lets it slip as
        it did there. An action that is overdue is done at once. By default none is done.
    effect
        What the plan's maintenance does, such as `Perfect()`, if the model does not say.
    covariates
        Future values by column, as in `Design`. By default each keeps its last value.
    level
        The probability of the prediction intervals.
    replicates
        The number of simulated paths: by default 4,096, and down to 512 for thousands of systems.
    key
        An int or a JAX key.
    side
        "lower" or "upper" for that limit alone, in every table.
    cause
        Under `Causes`, count only the failures of this cause, masked or not, as for its spares.
    calendar
        Whether a fleet that was read from dates carries its `calendar_effects`: the season, and
        the chance of a hard year that all systems share.

    Returns
    -------
    Forecast
        With `total`, `by_system()`, `by_period()`, `ranking()`, `spares(service_level)`,
        `cost(failure_cost)`, `replacements(budget)`, `survival(mission)` and
        `next_failure(probabilities)`.

    Examples
    --------
    >>> fleet = jr.Fleet.from_times([[2, 5, 9], [4, 8]], end=10)
    >>> total = jr.forecast(jr.RepairProcess(jr.Exponential(0.25)), fleet, horizon=8).total
    >>> round(total.estimate), total.lower, total.upper
    (4, 1.0, 8.0)
    """
    model, fleet = model_and_fleet(fit, fleet, "forecast")
    source = Source.of(fit, model, effect, cause)
    horizons = _horizons(fleet, horizon, until)
    probabilities = tails(two_sided_level(level, side))
    times = _period_ends(horizons.max(), periods)
    _require_life_after_failure(source)
    _doubt_unused(model, fleet, covariates)
    scenario = Scenario(
        source, horizons, fleet, planned(model, fleet, maintenance, effect), covariates
    )
    if calendar and fleet.calendar is not None:
        scenario = scenario.replace(calendar=_calendar_ahead(fit, source, fleet, horizons))

    if replicates is None:
        most = _MOST_REPLICATES if model._traits.state_rule else _FEWEST_REPLICATES
        replicates = int(np.clip(_RUNS // len(fleet) // 128 * 128, _FEWEST_REPLICATES, most))
    replicates = whole_number("replicates", replicates)
    outlook = Outlook(scenario, fleet, _reading_times(scenario, times), key_words(key), replicates)
    if replicates * probabilities[0] < 1 and not outlook.is_exact:
        raise ValueError(
            f"{replicates:,} simulated paths cannot show a prediction interval at a level of "
            f"{level:g}. Use replicates={round(20 / probabilities[0]):_}."
        )

    prediction = predict(outlook, probabilities)
    totals = prediction.cumulative
    method = _method(outlook, calendar)
    if not totals.mean[-1]:
        warn(
            "No system can fail again under this model. If each record ends in a replacement, "
            "give the model renews=True to forecast the new units.",
        )
    if np.isinf(totals.deviation[-1]) and np.isfinite(totals.draws).all():
        method += "; no standard deviation, as a few paths outweigh the rest"
        warn(
            Message(
                "A few simulated paths have far more failures than all the rest, so the count may "
                "have no standard deviation. Rely on its prediction limits",
                InPython(" and on spares()"),
                ", which are quantiles.",
            )
        )
    return Forecast(times, level, method, side, prediction, outlook)


def _method(outlook: Outlook, wants_calendar: bool) -> str:
    """Word `Forecast.method`: how the forecast was made, and what it includes."""
    fleet, calendar = outlook.fleet, outlook.scenario.calendar
    how = "closed form" if outlook.closed else f"{outlook.replicates:,} simulated paths"
    clauses = [how, outlook.source.uncertainty]
    if calendar is not None:
        clauses.append(calendar.words)
    elif fleet.calendar is not None:
        why = "cannot be estimated from these records" if wants_calendar else "are left out"
        clauses.append(f"calendar effects {why}")
    retired = np.count_nonzero(were_retired(fleet))
    if retired:
        clauses.append(f"nothing for the {counted(retired, 'retired system')}")
    if fleet.down.any():
        clauses.append("the horizon is running time, with no outage")
    return "; ".join(clauses)


def _calendar_ahead(
    fit: object, source: Source, fleet: Fleet, horizons: np.ndarray
) -> CalendarAhead | None:
    """The effects of the records that were fitted or, if those have no dates, of the fleet's."""
    records = source.data if source.data is not None and source.data.calendar else fleet
    try:
        effects = effects_of(fit, source.fitted, records)
    except ModelError as error:  # the model has no cumulative intensity along a history
        finding = "Seasons and shared hard years are left out, so the interval may be too narrow: "
        warn(Message(finding, message_of(error)))
        return None
    for doubt in doubts(effects):
        warn(doubt)
    return None if effects.is_empty else CalendarAhead.of(effects, fleet, horizons)


def _reading_times(scenario: Scenario, ends: np.ndarray) -> np.ndarray:
    """The ends of the periods, and more if a season needs them.

    A period's mean count takes the period's mean factor, so the intensity must be about even
    within it. In a closed form it is smooth. Otherwise maintenance may swing it month by month.
    """
    calendar = scenario.calendar
    if calendar is None or calendar.mean is None:
        return ends
    months = min(round(ends[-1] * calendar.months_per_unit), _MOST_MONTHS)
    wanted = min(months, _USUAL_PERIODS) if scenario.closed else months
    starts, lengths = np.append(0.0, ends[:-1]), np.diff(ends, prepend=0.0)
    parts = np.maximum(np.round(wanted * lengths / ends[-1]), 1).astype(int)
    cuts = [np.linspace(a, b, n + 1)[1:] for a, b, n in zip(starts, ends, parts, strict=True)]
    return np.concatenate(cuts)


def _doubt_unused(model: AbstractModel, fleet: Fleet, covariates: Conditions) -> None:
    read = set(map(name_key, model.columns))
    unused = [
        name for name in covariates or () if name in fleet.columns and name_key(name) not in read
    ]
    if unused:
        warn(f"covariates names {listed(unused)}, which the model lacks: it changes nothing.")


def _horizons(fleet: Fleet, horizon: Duration | None, until: Moment | None) -> np.ndarray:
    """Return how long each system runs on: 0 for one that is out of service."""
    if (horizon is None) == (until is None):
        raise TypeError("Give either horizon=, a span of time, or until=, an age or a date.")
    if until is None:
        if isinstance(horizon, int | float):
            require_positive("horizon", horizon)
        horizons = durations(fleet, horizon, "horizon")
    else:
        horizons = np.maximum(ages_at(fleet, until, "until") - fleet.end, 0.0)
    if were_retired(fleet).all():
        raise DataError("No system is still in service: retired= took every one out.")
    # If all were scrapped, the model itself gives no failures, and the forecast says so.
    serving = in_service(fleet)
    horizons = horizons * (serving if serving.any() else ~were_retired(fleet))
    if until is not None:
        _doubt_early_ends(fleet, horizons)
    horizons = np.where(horizons > 1e-12 * fleet.end, horizons, 0.0)
    if not horizons.any():
        raise ValueError(
            "The horizon must be above 0 for some system: every record already reaches that far."
        )
    return horizons


def _doubt_early_ends(fleet: Fleet, horizons: np.ndarray) -> None:
    """Warn of records that end early. Up to one date, such systems add the most failures."""
    calendar = fleet.calendar
    if calendar is None or not horizons.any():
        return
    now = fleet.end + in_unit(calendar.origin - calendar.origin.min(), calendar.unit)
    now, spans = now[horizons > 0], horizons[horizons > 0]
    early = np.count_nonzero(now.max() - now > 0.1 * spans)
    if early and np.ptp(now + spans) < 1e-6 * now.max():
        warn(
            f"The records of {counted(early, 'system')} end before the others', and the forecast "
            "runs each from its own end. Leave out any that are no longer in service."
        )


def _period_ends(horizon: float, periods: int | ArrayLike) -> np.ndarray:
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


def _require_life_after_failure(source: Source) -> None:
    """Warn or raise if the data stop at first failures, and say nothing of what follows one."""
    model, fitted = source.fitted, source.data
    if fitted is None:
        return
    failures = fitted.kind == FAILURE
    ran_on = np.any(failures & (fitted.time < fitted.end[fitted.system_index]))
    if ran_on or failures.sum() < _LIFETIMES or model._traits.retires:
        return
    doubt = "No system in the data ran on after a failure, so they may be lifetimes of parts that "
    if not model._traits.state_rule:
        raise ModelError(
            f"{doubt}are never repaired, and the likelihood does not say. Subclass "
            "AbstractProcess, and add the method retired(self, state) if a failure ends a life."
        )
    warn(f"{doubt}are never repaired. The forecast puts every system back to work, and repairs it.")
