"""Estimating the mean cumulative function with no model."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, overload

import numpy as np

from .._core.errors import DataError, warn
from .._core.messages import Message, use
from .._data.fleet import FAILURE, Fleet
from .._data.kinds import as_fleet
from .._data.names import cell_text, listed, name_key, quoted
from .._inference.arguments import require_choice
from .._models.columns import CAUSE, failures_of, is_numeric, numeric_column, refuse_rows
from .inspections import mean_of_counts
from .mean_curves import MeanFunction, MeanFunctions
from .risk_sets import (
    RiskSets,
    numbers_at_risk,
    observed_ages,
    observed_until,
    robust_variance,
    scrapping_mean,
)

Variance = Literal["robust", "poisson"]
Estimator = Literal["likelihood", "pseudo-likelihood"]
_MOST_GROUPS = 200


class _Request(NamedTuple):
    """What `mcf` was asked to count, and how."""

    labels: list[str]
    cost: str | None
    method: str | None
    cause: str | None
    terminal: str | None
    estimator: str | None


@overload
def mcf(
    fleet: Fleet,
    *,
    by: None = None,
    cost: str | None = None,
    events: str | Sequence[str] = "failure",
    method: Variance | None = None,
    cause: str | None = None,
    terminal: str | None = None,
    estimator: Estimator | None = None,
) -> MeanFunction: ...
@overload
def mcf(
    fleet: Fleet,
    *,
    by: str,
    cost: str | None = None,
    events: str | Sequence[str] = "failure",
    method: Variance | None = None,
    cause: str | None = None,
    terminal: str | None = None,
    estimator: Estimator | None = None,
) -> MeanFunctions: ...
def mcf(
    fleet: Fleet,
    *,
    by: str | None = None,
    cost: str | None = None,
    events: str | Sequence[str] = "failure",
    method: Variance | None = None,
    cause: str | None = None,
    terminal: str | None = None,
    estimator: Estimator | None = None,
) -> MeanFunction | MeanFunctions:
    """The mean cumulative function of Nelson: failures, or their cost, per system by age.

    It assumes no model. A system counts only at the ages when it was observed, so left truncation
    (late entry), gaps and systems that never failed are all allowed for.

    Parameters
    ----------
    fleet
        The histories.
    by
        A column that puts each system in a group. The result is then a mapping from group to
        curve, with `test()` and `difference(first, second, times)`. "cause" gives a curve for
        each cause of failure; those add up to the whole.
    cost
        A numeric column to sum in place of a count.
    events
        The event labels to count.
    method
        "robust" takes the variance between systems (Lawless and Nadeau 1995). "poisson" assumes
        a Poisson process; it is the default only for a single system, which allows no other.
    cause
        Count only the failures with this label in the column `cause`.
    terminal
        The label of scrapping. The mean is then per system put in service, scrapped or not (Ghosh
        and Lin 2000). Without it, it is that of a system which is never scrapped. For parts that
        fail once, terminal="failure" with `cause` gives the cumulative incidence of Aalen and
        Johansen: the share that has failed by that cause.
    estimator
        For counts per interval: the steps of greatest Poisson "likelihood", the default, or the
        isotonic "pseudo-likelihood". Confidence intervals then come from resampling systems.

    Returns
    -------
    A curve. Call it for values, or use `interval(times)` and `summary()`.

    Examples
    --------
    >>> curve = jr.mcf(jr.Fleet.from_times([[2, 5, 9], [4, 8]], end=10))
    >>> float(curve(6))
    1.5
    """
    fleet = as_fleet(fleet, "mcf", counts=True)
    labels = [events] if isinstance(events, str) else list(events)
    request = _Request(labels, cost, method, cause, terminal, estimator)
    _check(fleet, by, request)
    by_cause = cause is not None or (by is not None and name_key(by) == CAUSE)
    if by_cause and terminal is None and cost is None and _fail_once(fleet):
        warn(
            Message(
                "Each record ends at its first failure, so this curve is a cause's cumulative "
                "hazard: it is no share, and may pass 1. For the share that fails by each cause, "
                "the cumulative incidence, ",
                use(terminal="failure"),
                ".",
            )
        )
    if by is None:
        return _curve(fleet, request, "")
    if name_key(by) == CAUSE and cause is None and not _is_a_group(fleet, by):
        found = np.unique(fleet.columns[by][(fleet.kind == FAILURE) & fleet.observed])
        names = _few(by, [cell_text(name) for name in found])
        curves = {name: _curve(fleet, request._replace(cause=name), "") for name in names}
        return MeanFunctions(by, curves, "the causes are not independent groups of systems.", None)
    levels, groups = _groups(fleet, by)
    curves = {
        level: _curve(fleet.take(groups == i), request, f" of {by} {quoted(level)}")
        for i, level in enumerate(levels)
    }
    if fleet.counts is not None:
        advice = "the failures are only counted. Fit the group as a covariate."
        return MeanFunctions(by, curves, advice, None)
    if terminal is not None:
        advice = "it compares rates among survivors. Leave out terminal=, or use difference."
        return MeanFunctions(by, curves, advice, groups)
    return MeanFunctions(by, curves, _risk_sets(fleet, request), groups)


def _fail_once(fleet: Fleet) -> bool:
    """Whether the records look like lifetimes: several fail, and none is observed any further."""
    failed = fleet.kind == FAILURE
    systems = fleet.system_index[failed]
    once = np.unique(systems).size == systems.size > 1
    return once and bool(np.all(fleet.time[failed] == fleet.end[systems]))


def _check(fleet: Fleet, by: str | None, request: _Request) -> None:
    """Refuse options that are unknown, or that do not suit the fleet or each other."""
    if request.method is not None:
        require_choice("method", request.method, ("robust", "poisson"))
    for name in (by, request.cost):
        if name is not None and name not in fleet.columns:
            present = listed(fleet.columns) or "no further columns"
            raise DataError(f"The fleet has no column {name!r}; it has {present}.")
    if request.cause is not None:
        failures_of(fleet, request.cause)
    if request.estimator is not None:
        require_choice("estimator", request.estimator, ("likelihood", "pseudo-likelihood"))
        if fleet.counts is None:
            raise DataError("estimator= is for counts per interval, and every failure has a time.")
    options = (request.cost, request.method, request.cause, request.terminal)
    is_plain = request.labels == ["failure"] and all(x is None for x in options)
    if fleet.counts is not None and not is_plain:
        raise DataError(
            "The fleet has counts per interval, for which mcf takes only by= and estimator=."
        )
    if request.terminal is not None and (request.method == "poisson" or len(fleet) == 1):
        raise DataError("With terminal=, the variance is the robust one, of two systems or more.")


def _curve(fleet: Fleet, request: _Request, whose: str) -> Any:
    """Estimate one curve. `whose` names its group in messages."""
    if not fleet.observed.any():
        raise DataError(f"No system{whose} was observed at any age.")
    method = request.method or ("robust" if len(fleet) > 1 else "poisson")
    if method == "robust" and len(fleet) == 1:
        raise DataError(f"A robust variance needs two systems{whose}. Use method='poisson'.")
    if request.terminal is not None:
        scrapped = _rows_of(fleet, [request.terminal], "terminal")
        cause = f"the system is {request.terminal!r} outside observation, where no risk set has it."
        refuse_rows(fleet, scrapped & ~fleet.observed, cause)
        fleet = observed_until(fleet, scrapped)
        scrapped = _rows_of(fleet, [request.terminal], "terminal")
    starts, ends = observed_ages(fleet)
    if len(starts) > 1:
        warn(
            f"No system{whose} was observed between the ages {ends[0]:.6g} and {starts[1]:.6g}, so "
            "from there on the mean cumulative function lacks the events of that stretch.",
        )
    if fleet.counts is not None:
        return mean_of_counts(fleet, request.estimator or "likelihood")
    sets = _risk_sets(fleet, request)
    at_risk = sets.over_spells(1.0)
    steps = sets.at_events(sets.amounts) / at_risk
    if request.terminal is not None:
        steps, variance = scrapping_mean(fleet, sets, scrapped)
    elif method == "robust":
        variance = robust_variance(sets, at_risk, steps)
    else:
        variance = np.cumsum(sets.at_events(sets.amounts**2) / at_risk**2)
    failures = "failures" if request.cause is None else f"failures of cause {quoted(request.cause)}"
    what = " and ".join(
        failures if x.casefold() == "failure" else f"{x} events" for x in request.labels
    )
    is_share = request.cost is None and str(request.terminal).casefold() == "failure"
    return MeanFunction(
        times=sets.times,
        estimate=np.cumsum(steps),
        standard_error=np.sqrt(variance),
        at_risk=at_risk.astype(int),
        start=float(starts[0]),
        end=float(ends[-1]),
        method=method,
        quantity=what if request.cost is None else f"{request.cost} of {what}",
        n_systems=len(fleet),
        _unmatched=np.sqrt(np.cumsum(np.where((at_risk == 1) & (method == "robust"), steps**2, 0))),
        _fewest_at_risk=_fewest_at_risk(fleet),
        _largest=1.0 if request.cost is None else np.inf,
        _is_share=is_share and what == failures,
    )


def _fewest_at_risk(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """The ages at which the risk set changes, and its least size so far, passing over gaps."""
    ages, observed = numbers_at_risk(fleet)
    return ages, np.minimum.accumulate(np.where(observed > 0, observed, len(fleet)))


def _rows_of(fleet: Fleet, labels: list[str], option: str) -> np.ndarray:
    """Flag the rows whose event has one of these labels."""
    known = ["failure", *(str(label).casefold() for label in fleet.maintenance)]
    if not labels or any(str(label).casefold() not in known for label in labels):
        raise DataError(f"{option} must be among the fleet's {listed(known)}, not {labels}.")
    return np.isin(fleet.kind, [FAILURE + known.index(label.casefold()) for label in labels])


def _risk_sets(fleet: Fleet, request: _Request) -> RiskSets:
    chosen = _rows_of(fleet, request.labels, "events")
    cost = request.cost
    if request.cause is not None:
        chosen &= (fleet.kind != FAILURE) | failures_of(fleet, request.cause, required=False)
    if cost is None:
        return RiskSets.of(fleet, chosen, np.ones(chosen.size))
    amounts = numeric_column(fleet, cost)
    blank = chosen & fleet.observed & ~np.isfinite(amounts)
    refuse_rows(fleet, blank, f"{cost!r} is blank or not finite. Fill in the cost, or 0.")
    return RiskSets.of(fleet, chosen, amounts)


def _groups(fleet: Fleet, by: str) -> tuple[list[Any], np.ndarray]:
    """The levels of a column, and the position among them of each system's level."""
    values = fleet.columns[by]
    blank = np.isnan(values) if is_numeric(values) else values == ""
    refuse_rows(fleet, blank, f"the group {by!r} is blank. Fill it in on every row.")
    own = values[fleet.offsets[:-1]]
    changes = values != own[fleet.system_index]
    refuse_rows(fleet, changes, f"{by!r} changes within the system, which must be in one group.")
    levels, groups = np.unique(own, return_inverse=True)
    names = [int(x) if isinstance(x, float) and x % 1 == 0 else x for x in levels.tolist()]
    return _few(by, names), groups


def _few(by: str, levels: list[Any]) -> list[Any]:
    if len(levels) > _MOST_GROUPS:
        raise DataError(f"{by!r} has {len(levels):,} levels; group them into {_MOST_GROUPS}.")
    return levels


def _is_a_group(fleet: Fleet, by: str) -> bool:
    """Whether a column has one value for each system, with no blank."""
    values = fleet.columns[by]
    steady = np.array_equal(values, values[fleet.offsets[:-1]][fleet.system_index])
    return steady and (is_numeric(values) or not (values == "").any())
