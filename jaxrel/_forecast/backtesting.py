"""Backtests: fit to the past alone, and score the forecast of what followed."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from .._core.backend import on_host
from .._core.errors import DataError, ModelError, held_warnings, warn
from .._core.keys import Key
from .._core.results import Side
from .._data.fleet import Fleet
from .._data.kinds import as_fleet
from .._data.moments import BySystem, Duration, Moment, numbers_by_system
from .._data.names import counted, quoted
from .._data.time_units import require_same_unit
from .._future.in_service import leaving_ages
from .._future.plans import Maintenance
from .._inference import Fit, fit
from .._inference.comparison import labels_of
from .._models.model import AbstractModel, require_model
from .backtest_result import BEST, NAIVE, Backtest, Trial
from .forecasting import forecast
from .holdout import Holdout, between, rolling_cuts, split

Candidate: TypeAlias = AbstractModel | Fit


@on_host
def backtest(
    models: Candidate | Iterable[Candidate] | Mapping[str, Candidate],
    fleet: Fleet,
    *,
    holdout: Duration | None = None,
    cut: Moment | None = None,
    length: BySystem | None = None,
    maintenance: Maintenance = "continue",
    level: float = 0.95,
    replicates: int | None = None,
    key: Key = 0,
    side: Side = "two-sided",
    origins: int | Sequence[Moment] | None = None,
    step: Duration | None = None,
    calendar: bool = True,
) -> Backtest:
    """Cut the records, fit each model to what came before, and score its forecast of the rest.

    All that a forecast is told of the future is how long each system was observed, or would have
    been if it had not left service. Covariates keep their values at the cut.

    Parameters
    ----------
    models
        A model, a list, or a dict by name. A fit stands for its model, with what it held fixed
        and its penalty.
    fleet
        The whole records.
    holdout
        The span before the end of each system's record.
    cut
        Instead: one date, or an age for all, for each system or in a column.
    length
        A column, or a number for each system. Systems are then ranked by failures per unit of it,
        and the curve runs over its share and not over that of the systems.
    maintenance
        As in `forecast`. By default the plan seen before the cut is carried on.
    level, replicates, key, side, calendar
        As in `forecast`.
    origins
        For a rolling-origin backtest: how many cuts to make, or a list of their dates or ages. The
        models are fitted again at each, and forecast the `holdout` that follows it.
    step
        The time between origins. By default it is the `holdout`, but at most a year in a dated
        fleet, and short enough for all origins to fit into the records.

    Returns
    -------
    Backtest
        With `summary()`, `rankings()`, `curve()`, `by_system()`, `by_origin()` and `doubts()`.

    Examples
    --------
    >>> fleet = jr.Fleet.from_times([[1, 3, 4, 6.5, 9], [2, 5.5, 7, 8.5]], end=10)
    >>> found = jr.backtest(jr.RepairProcess(jr.Exponential()), fleet, holdout=2, origins=3)
    >>> found.by_origin()["observed"].tolist()
    [1, 2, 2]
    """
    fleet = as_fleet(fleet, "backtest")
    named = _by_name(models)
    leaving = leaving_ages(fleet)
    errors: dict[str, ValueError] = {}
    for name, given in named.items():
        with _refusal(errors, name):
            model = given.model if isinstance(given, Fit) else given
            leaving = np.minimum(leaving, leaving_ages(fleet, [model]))

    def score(parts: Holdout) -> Backtest:
        if not parts.past.n_failures:
            raise DataError("No failure was observed before the cut. Hold out less.")
        lengths = lengths_of(parts.past, length)
        trials = {}
        refused = dict(errors)
        for name in [x for x in named if x not in errors]:
            with _refusal(refused, name):
                found = refit(named[name], parts.past)
                trials[name] = trial(
                    found, parts, maintenance, level, replicates, key, side, calendar
                )
        if not trials:
            raise next(iter(refused.values()))
        for name, reason in refused.items():
            warn(f"{name} has no score: {reason}")
        return Backtest(
            {name: str(x) for name, x in refused.items()}, (*named,), trials, parts, lengths
        )

    if origins is None:
        if step is not None:
            raise TypeError("step= is the time between origins, so it needs origins= too.")
        return score(split(fleet, holdout, cut, leaving))
    if holdout is None or cut is not None:
        raise TypeError("origins= needs holdout=, the span to forecast from each, and no cut=.")
    latest, *others = rolling_cuts(fleet, holdout, origins, step, leaving)

    def score_between(ages: np.ndarray, stops: np.ndarray) -> Backtest:
        return score(between(fleet, ages, stops, leaving, count_closing=True))

    return from_each_origin(score_between(*latest), score_between, others)


def from_each_origin(
    latest: Backtest,
    score: Callable[[np.ndarray, np.ndarray], Backtest],
    others: list[tuple[np.ndarray, np.ndarray]],
) -> Backtest:
    """The backtest of the latest origin, with those of the other cuts beside it.

    The earlier fits rest on less data, so their warnings and refusals are summed up in one each.
    """
    earlier, heard, skipped = [], [], []
    for ages, stops in others:
        try:
            with held_warnings() as said:
                earlier.append(dataclasses.replace(score(ages, stops), _warnings=tuple(said)))
            if said:
                heard.append(said[0])
        except (DataError, ModelError) as error:
            skipped.append(error)
    if skipped:
        share = f"{counted(len(skipped), 'origin')} of {len(others) + 1}"
        warn(f"{share} had to be left out: {skipped[0]}")
    if heard:
        warn(
            f"There were warnings at {counted(len(heard), 'earlier origin')}, which by_origin() "
            f"lists. The latest: {heard[0]}"
        )
    return dataclasses.replace(latest, _earlier=tuple(reversed(earlier)))


@contextlib.contextmanager
def _refusal(errors: dict[str, ValueError], name: str) -> Iterator[None]:
    """Note a model's refusal in `errors`, so that the other models still get their scores."""
    try:
        yield
    except (DataError, ModelError) as error:
        errors[name] = error


def refit(given: Candidate, past: Fleet) -> Fit:
    """Fit a model to the past. A fit keeps its fixed values, bounds and penalty."""
    if isinstance(given, Fit):
        if isinstance(given.data, Fleet) and (given.fixed or given.bounds):
            require_same_unit(given.data, past)
        return fit(
            given.model, past, fixed=given.fixed, bounds=given.bounds, penalty=given._penalty
        )
    return fit(given, past)


def trial(
    fitted: Fit,
    parts: Holdout,
    maintenance: Maintenance = "continue",
    level: float = 0.95,
    replicates: int | None = None,
    key: Key = 0,
    side: Side = "two-sided",
    calendar: bool = True,
    periods: int = 12,  # only the last counts, but a forecast's compiled programs then serve again
) -> Trial:
    """Forecast the held-out part from a fit to the past."""
    if fitted.model._traits.retires and not fitted.model._traits.final_event:
        warn(
            "Under this model systems leave service, and each is forecast only for as long as it "
            "in fact stayed. That counts the leaving twice, so the forecast errs on the low side."
        )
    result = forecast(
        fitted,
        horizon=parts.horizons,
        periods=periods,
        maintenance=maintenance,
        level=level,
        replicates=replicates,
        key=key,
        side=side,
        calendar=calendar,
    )
    return Trial(fitted, result, parts.observed)


def lengths_of(fleet: Fleet, length: BySystem | None) -> np.ndarray | None:
    """Return each system's `length`, such as that of a pipe, or None if none is given."""
    lengths = None if length is None else numbers_by_system(fleet, length, "length")
    if lengths is not None and not lengths.all():
        raise DataError(f"System {quoted(fleet.ids[lengths == 0][0])} has a length of 0.")
    return lengths


def _by_name(
    models: Candidate | Iterable[Candidate] | Mapping[str, Candidate],
) -> dict[str, Candidate]:
    given = models.values() if isinstance(models, Mapping) else models
    items = list(given) if isinstance(given, Iterable) else [given]
    pairs = [(x.model, x.fixed) if isinstance(x, Fit) else (require_model(x), ()) for x in items]
    names = [*map(str, models)] if isinstance(models, Mapping) else labels_of(pairs)
    if not items or {NAIVE, BEST, "past failure rate", "oldest first"} & set(names):
        raise ValueError("Give one or more models, with names other than the naive rankings'.")
    return dict(zip(names, items, strict=True))
