"""Where the command and the report cut the records for a backtest."""

from collections.abc import Callable

import numpy as np

from .._core.errors import DataError, held_warnings
from .._core.messages import Message, option
from .._data.fleet import Fleet
from .._data.moments import BySystem, Duration, Moment
from .._forecast.backtest_result import Backtest, Trial
from .._forecast.backtesting import from_each_origin, lengths_of, refit
from .._forecast.holdout import Holdout, between, rolling_cuts, split
from .._future.in_service import leaving_ages, planned_ends
from .._inference import Fit
from .._models.model import AbstractModel
from .._selection.outcomes import attempt

_HELD_OUT = 0.2  # of the usual time for which a system was observed
FEWEST_TO_BACKTEST = 10  # failures before a cut
# Three fifths are held out in turn. Beyond these rows, two more fits would outlast all the rest.
_ORIGINS, _MOST_ROWS = 3, 5000


def held_out(
    fleet: Fleet, holdout: Duration | None, cut: Moment | None, *models: AbstractModel
) -> Holdout:
    """As asked, or by default the last fifth of the records: from one date, if they have dates."""
    leaving = leaving_ages(fleet, models)
    if holdout is not None or cut is not None:
        return split(fleet, holdout, cut, leaving)
    span, calendar = _usual_span(fleet, leaving), fleet.calendar
    if calendar is None:
        return split(fleet, span, None, leaving, count_closing=False)
    return split(fleet, None, calendar.dates(fleet.end - span).max(), leaving, count_closing=False)


def _usual_span(fleet: Fleet, leaving: np.ndarray) -> float:
    return _HELD_OUT * float(np.median(planned_ends(fleet, leaving) - fleet.entry))


def refitted(best: Fit, past: Fleet) -> Fit:
    """The same model on the past alone, or an error if its parameters cannot be drawn."""
    found = attempt(lambda: refit(best, past)).value
    if found is None or found.why_no_draws():
        raise DataError("the model cannot be fitted to the earlier records alone.")
    return found


def with_earlier_origins(
    latest: Backtest,
    fleet: Fleet,
    name: str,
    score: Callable[[Fit, Holdout], Trial],
    *,
    origins: int | None,
    holdout: Duration | None,
    cut: Moment | None,
    length: BySystem | None,
) -> Backtest:
    """Repeat one model's backtest from as many origins as asked, or as the records allow."""
    best = latest.fits[name]
    if origins is not None and cut is not None:
        raise ValueError(
            Message(option("origins"), " goes with ", option("holdout"), ", not a cut.")
        )
    is_usual = holdout is None and cut is None
    affordable = fleet.time.size * best.model._traits.cost <= _MOST_ROWS
    count = origins or (_ORIGINS if is_usual and affordable else 1)
    if count == 1:
        return latest
    leaving = leaving_ages(fleet, [best.model])
    with held_warnings():  # the latest origin has given them
        span = _usual_span(fleet, leaving) if holdout is None else holdout
        _, *cuts = rolling_cuts(fleet, span, count, None if origins else span, leaving)

    def backtest(ages: np.ndarray, stops: np.ndarray) -> Backtest:
        parts = between(fleet, ages, stops, leaving, count_closing=False)
        if parts.past.n_failures < (1 if origins else FEWEST_TO_BACKTEST):
            raise DataError("there are too few failures before it.")
        trials = {name: score(refitted(best, parts.past), parts)}
        return Backtest({}, latest._names, trials, parts, lengths_of(parts.past, length))

    if origins:
        return from_each_origin(latest, backtest, cuts)
    # Nobody asked for these origins, so one that the records do not allow needs no warning.
    with held_warnings():
        result = from_each_origin(latest, backtest, cuts)
    return result if result._earlier else latest
