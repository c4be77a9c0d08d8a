"""What the failures and the maintenance of a scenario cost: by system, by cause, or as recorded."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core.errors import ModelError, warn
from .._data.fleet import FAILURE, FIRST_MAINTENANCE, NO_EVENT, Fleet
from .._data.moments import BySystem, numbers_by_system
from .._data.names import cell_text, counted, listed, quoted
from .._inference.arguments import require_positive
from .._models.columns import numeric_column, refuse_rows
from .._models.model import AbstractModel
from .sources import ASSUMED, Source

Cost: TypeAlias = BySystem  # a mapping may also be by cause, or by type of maintenance

_ENOUGH_COSTS = 20  # with fewer, the dearest 5% of events may well be missing from the records
# Recorded costs draw a warning if they depend on something by this share of their mean, and at
# this p-value. The level is strict since every priced forecast makes the test.
_MATERIAL, _CLEAR = 0.2, 0.001


class Price(NamedTuple):
    """The cost of one class of events, such as the failures of one cause."""

    by_system: np.ndarray  # the mean
    recorded: np.ndarray | None = None  # the past costs, from which each future one is drawn


def require_discount(discount: float) -> float:
    is_number = not np.ndim(discount) and np.asarray(discount).dtype.kind in "iuf"
    if not is_number or not 0 <= discount < np.inf:
        raise ValueError(f"discount must be a rate per unit of time, 0 or more, not {discount!r}.")
    return float(discount)


def failure_prices(
    source: Source, fleet: Fleet, given: Cost, expected: np.ndarray | None = None
) -> list[Price]:
    """The price of a failure: one for each of the model's causes, or one for all failures.

    `expected` is each system's mean count of further failures, to check recorded costs against.
    """
    model = source.model
    causes = model._cause_names if source.cause is None else (cell_text(source.cause),)
    by_cause = _by_name(given, causes, fleet, "failure_cost", "cause", model._cause_names)
    if by_cause is not None:
        return [Price(numbers_by_system(fleet, x, "failure_cost")) for x in by_cause]
    records = _with_event_costs(source, fleet, given)
    if not records:
        return [_by_system(fleet, given, "failure_cost")]
    assert isinstance(given, str)
    each = [
        _recorded_for_cause(model, records, given, x, fleet, expected) for x in causes or [None]
    ]
    return [Price(np.full(len(fleet), costs.mean()), costs) for costs in each]


def maintenance_prices(
    source: Source, fleet: Fleet, given: Cost, labels: Sequence[str]
) -> dict[str, Price]:
    """The price of an action of each of these types."""
    known = source.model._planned_labels
    by_label = _by_name(given, labels, fleet, "pm_cost", "maintenance", known)
    if by_label is not None:
        prices = [Price(numbers_by_system(fleet, x, "pm_cost")) for x in by_label]
        return dict(zip(labels, prices, strict=True))
    records = _with_event_costs(source, fleet, given)
    if not records:
        return dict.fromkeys(labels, _by_system(fleet, given, "pm_cost"))
    assert isinstance(given, str)
    costs = {label: _recorded_for_label(records, given, label) for label in labels}
    return {label: Price(np.full(len(fleet), x.mean()), x) for label, x in costs.items()}


def cause_weights(prices: Sequence[Price]) -> tuple[np.ndarray, np.ndarray | None]:
    """Failure prices as a price for each system, times a weight for each cause if they differ."""
    if len(prices) == 1:
        return prices[0].by_system, None
    table = np.array([price.by_system for price in prices])
    typical = table.mean(axis=0)
    weights = table.sum(axis=1) / (typical.sum() or 1.0)
    if not np.allclose(np.outer(weights, typical), table):
        raise ValueError("failure_cost may differ by cause or by system, but not by both.")
    return typical, weights if np.ptp(weights) > 1e-12 else None


def failure_cost_when_new(source: Source, given: Cost) -> tuple[float, np.ndarray | None]:
    """For a decision on a new system: the typical cost of a failure, and each cause's weight."""
    if not isinstance(given, str | Mapping):
        return require_positive("failure_cost", given), None
    by_system, weights = cause_weights(failure_prices(source, _records_for(source, given), given))
    return require_positive("failure_cost", by_system.mean()), weights


def pm_cost_when_new(source: Source, given: Cost, label: str | None) -> float:
    """For a decision on a new system: the cost of one action of the type that is planned."""
    if not isinstance(given, str | Mapping):
        return require_positive("pm_cost", given)
    if label is None:
        raise ValueError("This maintenance has no label, so pm_cost must be one number.")
    price = maintenance_prices(source, _records_for(source, given), given, [label])[label]
    return require_positive("pm_cost", price.by_system.mean())


def _records_for(source: Source, given: Cost) -> Fleet:
    """Return the fleet that holds a column of costs, or a stand-in of one system for a dict."""
    if not isinstance(given, str):
        return Fleet(ids=[""], offsets=[0, 1], time=[1.0], kind=[NO_EVENT], observed=[True])
    if source.data is None:
        raise ModelError(f"A model carries no data, so it has no column {given!r}. Pass a fit.")
    return source.data


def _by_name(
    given: Cost,
    names: Sequence[str],
    fleet: Fleet,
    option: str,
    noun: str,
    allowed: Sequence[str],
) -> list[object] | None:
    """The values in the order of `names`, if `given` maps those and not the systems' ids."""
    if not isinstance(given, Mapping):
        return None
    values = {cell_text(name).casefold(): value for name, value in given.items()}
    ids = {cell_text(name).casefold() for name in fleet.ids.tolist()}
    known = {name.casefold() for name in (*names, *allowed)}
    if ids <= values.keys() or (ids & values.keys() and not values.keys() <= known):
        return None
    unknown = sorted(values.keys() - known)
    if unknown:
        offered = listed(dict.fromkeys(x for x in (*names, *allowed) if x != ASSUMED)) or "none"
        raise ValueError(
            f"{option} names {listed(unknown)}, which is no system, and no {noun} of the model "
            f"(it has {offered})."
        )
    missing = [name for name in names if name.casefold() not in values]
    if missing:
        raise ValueError(f"{option} has no value for the {noun} {listed(missing)}.")
    return [values[name.casefold()] for name in names]


def _by_system(fleet: Fleet, given: Cost, option: str) -> Price:
    prices = numbers_by_system(fleet, given, option)
    if isinstance(given, str) and not prices.any():
        warn(f"Column {quoted(given)} is 0 for every system, so {option} adds nothing.")
    return Price(prices)


def _with_event_costs(source: Source, fleet: Fleet, given: Cost) -> list[Fleet]:
    """Of the fleet and the data fitted, those in which the column gives each event its own cost.

    The data fitted serve where the systems in service lack some kind of event, as survivors do.
    """
    if not isinstance(given, str):
        return []
    fitted = source.data
    others = (
        [fitted] if fitted is not None and fitted is not fleet and given in fitted.columns else []
    )
    found = [records for records in (fleet, *others) if _is_by_event(records, given)]
    # Other systems than those fitted may have a price each, in a column of the same name.
    priced = not fleet.n_failures and not _is_by_event(fleet, given) and fleet.columns[given].any()
    return [] if priced else found


def _is_by_event(fleet: Fleet, name: str) -> bool:
    """A column is each system's price if it never changes, unless no event means no cost."""
    values = numeric_column(fleet, name)
    first = fleet.offsets[:-1]
    if not np.array_equal(values, values[first][fleet.system_index]):
        return True
    uneventful = ~np.logical_or.reduceat(fleet.kind != NO_EVENT, first)
    return bool(uneventful.any() and values.any() and not values[first][uneventful].any())


def _recorded_for_cause(
    model: AbstractModel,
    records: list[Fleet],
    name: str,
    cause: str | None,
    in_service: Fleet,
    expected: np.ndarray | None,
) -> np.ndarray:
    """Return the recorded costs of one cause's failures, or of all failures if it has none."""
    what = "failure" if cause is None else f"{quoted(cause)} failure"
    for fleet in records:
        own = model if cause is None else model._of_cause(cause)
        rows, _ = own._own_failures(fleet)
        costs = _known_costs(fleet, name, rows, what)
        if costs is not None:
            _check_alike(fleet, name, rows, what, expected if fleet is in_service else None)
            return costs
    for fleet in records if cause is not None else []:
        costs = _known_costs(fleet, name, fleet.kind == FAILURE, "failure")
        if costs is not None:
            warn(
                f"No {what} has a cost on record, so each is taken to cost like any other failure."
            )
            return costs
    raise ModelError(f"Column {quoted(name)} gives no cost for these events.")


def _recorded_for_label(records: list[Fleet], name: str, label: str) -> np.ndarray:
    for fleet in records:
        labels = [own.casefold() for own in fleet.maintenance]
        if label.casefold() in labels:
            rows = fleet.kind == FIRST_MAINTENANCE + labels.index(label.casefold())
            costs = _known_costs(fleet, name, rows, f"{quoted(label)} action")
            if costs is not None:
                return costs
    raise ModelError(f"Column {quoted(name)} gives no cost for {quoted(label)}. Give a number.")


def _known_costs(fleet: Fleet, name: str, rows: np.ndarray, what: str) -> np.ndarray | None:
    """The costs on these rows, or None if all are blank."""
    values = numeric_column(fleet, name)
    refuse_rows(fleet, rows & (np.isinf(values) | (values < 0)), f"{name!r} is no cost.")
    known = values[rows & ~np.isnan(values)]
    if not known.size:
        return None
    blank = np.count_nonzero(rows) - known.size
    if blank:
        warn(f"{quoted(name)} is blank for {counted(blank, what)}, taken to cost like the rest.")
    if not known.any():
        warn(f"{quoted(name)} is 0 for every {what} on record, so those add nothing to the cost.")
    elif known.size < _ENOUGH_COSTS:
        warn(
            f"The cost of a {what} rests on only {counted(known.size, 'recorded cost')}. It allows "
            f"for nothing above the dearest so far, {known.max():,.6g}, so the upper limit may be "
            "too low."
        )
    return known


def _check_alike(
    fleet: Fleet, name: str, rows: np.ndarray, what: str, expected: np.ndarray | None
) -> None:
    """Warn if the past failures that are most like the future ones cost more, or less."""
    from scipy.stats import spearmanr

    rows = rows & ~np.isnan(fleet.columns[name])
    costs, system = fleet.columns[name][rows], fleet.system_index[rows]
    likeness = {"at the greater ages": fleet.time[rows]}
    if expected is not None:
        likeness["of the systems whose rate rises most"] = (
            expected[system] / np.bincount(system)[system]
        )
    for which, score in likeness.items():
        if costs.size < _ENOUGH_COSTS or not np.ptp(costs) or not np.ptp(score):
            continue
        alike = costs[score >= np.median(score)].mean()
        if abs(alike / costs.mean() - 1) > _MATERIAL and spearmanr(score, costs).pvalue < _CLEAR:
            warn(
                f"A {what} is priced at the mean of {quoted(name)}, {costs.mean():,.6g}, but those "
                f"{which} cost {alike:,.6g}. The cost may be off by as much. Give each system its "
                "own failure_cost, or price each cause under a model of Causes."
            )
            return
