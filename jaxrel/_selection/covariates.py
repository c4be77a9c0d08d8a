"""Preparing a fleet's columns for the candidates: logs, an exposure, and thin levels pooled."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.errors import warn
from .._core.messages import Message, option
from .._data.fleet import FAILURE, Fleet
from .._data.names import listed, quoted
from .._description.figures import failures_by_row
from .._inference import fit
from .._models import RepairProcess
from .._models.columns import CAUSE, column, is_numeric, numeric_column, refuse_rows
from .._parts import Exponential, Minimal
from .outcomes import attempt

POOLED = "other"
CAUSE_GROUP = "cause group"
# The usual rule for a cell of a contingency table.
FEWEST_FAILURES = 5
# Each cause adds parameters and compilation time, and a Pareto chart seldom has more that matter.
_MOST_CAUSES = 6
# Within an order of magnitude, a value and its log are nearly collinear.
_WIDE_RANGE = 10.0
# In log-likelihood: a difference of 4 in AIC, which Burnham and Anderson call considerable.
_CLEARLY_BETTER = 2.0
_LOG = re.compile(r"log\((.+)\)")


class Prepared(NamedTuple):
    """The fleet with any new columns, the covariates to fit, and the coefficients to hold."""

    fleet: Fleet
    covariates: list[str]
    fixed: dict[str, float]


def source_column(term: str) -> str:
    """The column that a term such as "log(length)" is made from."""
    match = _LOG.fullmatch(term)
    return match[1] if match else term


def prepare(
    fleet: Fleet, terms: Sequence[str], exposure: str | None, as_given: bool, *, try_logs: bool
) -> Prepared:
    """Make the columns that the terms need. Each choice goes into the fleet's account."""
    names, fixed = [], {}
    for used in dict.fromkeys(map(source_column, filter(None, [*terms, exposure]))):
        note = fleet.account.note_on(used)
        if note and note not in fleet.account.doubts:
            warn(note, UserWarning)
    for name in dict.fromkeys(terms):
        if name not in fleet.columns and source_column(name) != name:
            fleet, name = _with_log(fleet, source_column(name))
        elif not is_numeric(column(fleet, name)) and not as_given:
            fleet = _pooled(fleet, name)
            if len(np.unique(fleet.columns[name])) == 1:
                warn(f"{quoted(name)} is left with one level, so it is not a covariate.")
                continue
        elif try_logs and not as_given and _suits_a_log(fleet, name):
            said = f"The log of {quoted(name)} fits better than its value, and is used instead. "
            fleet = _assuming(fleet, Message(said, option(as_given=True), " turns this off."))
            fleet, name = _with_log(fleet, name)
        names.append(name)
    if exposure:
        fleet, name = _with_log(fleet, exposure)
        if name in names:
            fault = f"{quoted(exposure)} is the exposure, so leave it out of "
            raise ValueError(Message(fault, option("covariates"), "."))
        fleet = _assuming(fleet, f"The rate of failures is in proportion to {quoted(exposure)}.")
        names.append(name)
        fixed[name] = 1.0
    return Prepared(fleet, names, fixed)


def _assuming(fleet: Fleet, text: str) -> Fleet:
    assumptions = *fleet.account.assumptions, text
    return fleet._replace(account=dataclasses.replace(fleet.account, assumptions=assumptions))


def _with_column(fleet: Fleet, name: str, values: np.ndarray) -> Fleet:
    """The fleet with a column added, or replaced under the spelling that it has."""
    spelt = next((x for x in fleet.columns if fleet.columns[x] is fleet.columns.get(name)), name)
    return fleet._replace(columns={**fleet.columns, spelt: values})


def _with_log(fleet: Fleet, name: str) -> tuple[Fleet, str]:
    values = numeric_column(fleet, name)
    refuse_rows(fleet, ~(values > 0), f"{name!r} must be above 0 on every row, to take its log.")
    return _with_column(fleet, f"log({name})", np.log(values)), f"log({name})"


def _suits_a_log(fleet: Fleet, name: str) -> bool:
    """Whether a size that spans a wide range explains a constant rate better by its log."""
    values = fleet.columns[name]
    if not values.min() > 0 or values.max() < _WIDE_RANGE * values.min():
        return False
    effects = dict.fromkeys(fleet.maintenance, Minimal())
    constant = RepairProcess(Exponential(), pm=effects, covariates=[name])
    # Under one name, and about its mean, both fits use the same compiled program.
    linear, logged = (
        attempt(fit, constant, _with_column(fleet, name, x - x.mean())).value
        for x in (values, np.log(values))
    )
    if linear is None or logged is None:
        return False
    return logged.log_likelihood > linear.log_likelihood + _CLEARLY_BETTER


def _pooled(fleet: Fleet, name: str) -> Fleet:
    """A level is thin if it has few failures, and too little exposure to have had more."""
    levels, codes = np.unique(fleet.columns[name], return_inverse=True)
    failures = np.bincount(codes, failures_by_row(fleet))
    expected = np.bincount(codes, fleet.gap * fleet.observed) * failures.sum() / fleet.exposure
    thin = (np.maximum(failures, expected) < FEWEST_FAILURES) & (levels != "")
    largest = failures.argmax()
    thin[largest] = False
    if not thin.any() or (thin.sum() == 1 and failures[thin].any()):
        return fleet
    target = POOLED if failures[thin].any() else str(levels[largest])
    said = Message(
        f"In {quoted(name)}, the levels with too few failures for a rate of their own "
        f"({listed(levels[thin].tolist())}) are pooled as {quoted(target)}. ",
        option(as_given=True),
        " keeps all levels apart.",
    )
    warn(said)
    pooled = np.where(thin, target, levels)[codes].astype(object)
    return _with_column(_assuming(fleet, said), name, pooled)


def with_cause_groups(fleet: Fleet) -> Fleet:
    """If failures have several causes, add a column in which the rare and blank ones are one."""
    if CAUSE not in fleet.columns or is_numeric(fleet.columns[CAUSE]):
        return fleet
    failed, labels = fleet.kind == FAILURE, fleet.columns[CAUSE].astype(str)
    names, counts = np.unique(labels[failed & fleet.observed & (labels != "")], return_counts=True)
    order = np.argsort(-counts, kind="stable")
    frequent = int(np.clip(np.count_nonzero(counts >= FEWEST_FAILURES), 1, _MOST_CAUSES - 1))
    # A pool of one cause would only hide its name.
    own = order if frequent == len(names) - 1 else order[:frequent]
    grouped = np.where(np.isin(labels, names[own]), labels, POOLED)
    groups = np.where(failed, grouped, "").astype(object)
    if len(set(groups[fleet.observed]) - {""}) < 2:
        return fleet
    return _with_column(fleet, CAUSE_GROUP, groups)
