"""Setting up a forecast: for which systems, for how long, and under which plan."""

import numpy as np
from numpy.typing import ArrayLike

from .._core.backend import on_host
from .._core.errors import DataError, ModelError, warn
from .._core.keys import Key, key_words, whole_number
from .._core.messages import InPython, Message
from .._core.results import Side, two_sided_level
from .._data.calendar import in_unit
from .._data.fleet import FAILURE, Fleet
from .._data.moments import Duration, Moment, ages_at, durations
from .._data.names import counted, listed, name_key
from .._future.in_service import were_retired
from .._future.plans import Maintenance, planned
from .._future.scenario import Conditions, Outlook
from .._future.sources import Source
from .._inference.arguments import model_and_fleet, require_positive, tails
from .._inference.estimated import AbstractEstimated
from .._models.model import AbstractModel
from .._parts.repairs import AbstractRepair
from .counts import predict
from .result import Forecast

_MOST_PERIODS = 1000
_LIFETIMES = 5  # failures, none of them followed by any running, that suggest data of lifetimes
_RUNS, _FEWEST_REPLICATES, _MOST_REPLICATES = 2**21, 512, 4096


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
) -> Forecast:
    """Predict the further failures of each system, given its history.

    Parameters
    ----------
    fit
        A fit, a bootstrap or a posterior, whose uncertainty goes into all limits; or a model.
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
        when a system was new. "continue" carries on each system's own period in the records. By
        default no maintenance is done.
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
    `cost(failure_cost)`, `replacements(budget)`, `survival(mission)` and
    `next_failure(probabilities)`.
    """
    model, fleet = model_and_fleet(fit, fleet, "forecast")
    model = model if cause is None else model._of_cause(cause)
    horizons, probabilities = _horizons(fleet, horizon, until), tails(two_sided_level(level, side))
    times = _period_ends(horizons.max(), periods)
    _require_life_after_failure(model, fit)
    plan = planned(model, fleet, maintenance, effect)
    if replicates is None:
        most = _MOST_REPLICATES if model._traits.state_rule else _FEWEST_REPLICATES
        replicates = int(np.clip(_RUNS // len(fleet) // 128 * 128, _FEWEST_REPLICATES, most))
    replicates, source = whole_number("replicates", replicates), Source.of(fit, model, effect)
    read = set(map(name_key, model.columns))
    if unused := [x for x in covariates or () if x in fleet.columns and name_key(x) not in read]:
        warn(f"covariates names {listed(unused)}, which the model lacks: it changes nothing.")
    outlook = Outlook(source, fleet, horizons, times, plan, covariates, key_words(key), replicates)
    if replicates * probabilities[0] < 1 and not (outlook.closed and source.estimated is None):
        raise ValueError(
            f"{replicates:,} futures cannot show limits at a level of {level:g}. Use "
            f"replicates={round(20 / probabilities[0]):_}."
        )
    prediction = predict(outlook, probabilities)
    if not prediction.cumulative.mean[-1]:
        warn(
            "No system can fail again under this model. If each record ends in a replacement, "
            "give the model renews=True to forecast the new units.",
        )
    how = "closed form" if outlook.closed else f"{replicates:,} simulated futures"
    method, totals = f"{how}; {source.uncertainty}", prediction.cumulative
    if retired := np.count_nonzero(were_retired(fleet)):
        method += f"; nothing for the {counted(retired, 'retired system')}"
    if np.isinf(totals.deviation[-1]) and np.isfinite(totals.draws).all():
        method += "; no standard deviation, as a few futures outweigh the rest"
        warn(
            Message(
                "A few futures have far more failures than all the rest, so the count may have no "
                "standard deviation. Rely on its limits",
                InPython(" and on spares()"),
                ", which are quantiles.",
            )
        )
    return Forecast(times, level, method, side, prediction, outlook)


def _horizons(fleet: Fleet, horizon: Duration | None, until: Moment | None) -> np.ndarray:
    if (horizon is None) == (until is None):
        raise TypeError("Give either horizon=, a span of time, or until=, an age or a date.")
    if until is None:
        if isinstance(horizon, int | float):
            require_positive("horizon", horizon)
        horizons = durations(fleet, horizon, "horizon")
    else:
        horizons = np.maximum(ages_at(fleet, until, "until") - fleet.end, 0.0)
    if (retired := were_retired(fleet)).all():
        raise DataError("No system is still in service: retired= took every one out.")
    horizons = horizons * ~retired
    if until is not None:
        _doubt_early_ends(fleet, horizons)
    horizons = np.where(horizons > 1e-12 * fleet.end, horizons, 0.0)
    if not horizons.any():
        raise ValueError(
            "The horizon must be above 0 for some system: every record already reaches that far."
        )
    return horizons


def _doubt_early_ends(fleet: Fleet, horizons: np.ndarray) -> None:
    """Up to one date, a system that was scrapped long ago would add the most failures."""
    if (calendar := fleet.calendar) is None or not horizons.any():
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


def _require_life_after_failure(model: AbstractModel, source: object) -> None:
    """Data that stop at the first failure say nothing of what follows one."""
    if not isinstance(source, AbstractEstimated) or not isinstance(source.data, Fleet):
        return
    fitted = source.data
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
