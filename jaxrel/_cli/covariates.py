"""The covariates that the options ask for: logs, an exposure, and thin levels pooled."""

import argparse
import dataclasses
import re
from typing import NamedTuple

import numpy as np

from .._core.errors import warn
from .._data.fleet import FAILURE, Fleet
from .._data.names import listed, quoted
from .._inference import fit
from .._models import RepairProcess
from .._models.columns import column, is_numeric, numeric_column, refuse_rows
from .._parts import Exponential, Minimal
from .._report.outcomes import attempt
from .._report.tables import failures_by_row

POOLED = "other"
FEWEST_FAILURES = 5
_WIDE = 10.0  # the ratio of the largest value to the least, from which a log is tried
_CLEARLY_BETTER = 2.0  # in log-likelihood
_LOG = re.compile(r"log\((.+)\)")


class Prepared(NamedTuple):
    fleet: Fleet
    covariates: list[str]
    fixed: dict[str, float]


def source_columns(arguments: argparse.Namespace) -> list[str]:
    """The columns of the file that the model's options name."""
    terms = [match[1] if (match := _LOG.fullmatch(x)) else x for x in arguments.covariates or ()]
    options = ("exposure", "length", "failure_cost", "replacement_cost", "horizon", "holdout")
    return [*terms, *(x for name in options if isinstance(x := vars(arguments).get(name), str))]


def prepare(fleet: Fleet, arguments: argparse.Namespace, *, may_choose: bool) -> Prepared:
    """Each choice that is made for the user goes into the fleet's account."""
    names, fixed = [], {}
    for name in dict.fromkeys(arguments.covariates or ()):
        if name not in fleet.columns and (match := _LOG.fullmatch(name)):
            fleet, name = _with_log(fleet, match[1])
        elif not is_numeric(column(fleet, name)):
            fleet = fleet if arguments.as_given else _pooled(fleet, name)
            if len(np.unique(fleet.columns[name])) == 1 and not arguments.as_given:
                warn(f"{quoted(name)} is left with one level, so it is not a covariate.")
                continue
        elif may_choose and not arguments.as_given and _suits_a_log(fleet, name):
            said = f"The log of {quoted(name)} fits better than its value, and is used instead."
            fleet, name = _with_log(assuming(fleet, f"{said} --as-given turns this off."), name)
        names.append(name)
    if arguments.exposure:
        fleet, name = _with_log(fleet, arguments.exposure)
        if name in names:
            raise ValueError(
                f"{quoted(arguments.exposure)} is the exposure, so leave it out of --covariates."
            )
        said = f"The rate of failures is in proportion to {quoted(arguments.exposure)}."
        fleet, names, fixed = assuming(fleet, said), [*names, name], {name: 1.0}
    return Prepared(fleet, names, fixed)


def assuming(fleet: Fleet, text: str) -> Fleet:
    assumptions = *fleet.account.assumptions, text
    return fleet._replace(account=dataclasses.replace(fleet.account, assumptions=assumptions))


def with_column(fleet: Fleet, name: str, values: np.ndarray) -> Fleet:
    spelt = next((x for x in fleet.columns if fleet.columns[x] is fleet.columns.get(name)), name)
    return fleet._replace(columns={**fleet.columns, spelt: values})


def _with_log(fleet: Fleet, name: str) -> tuple[Fleet, str]:
    values = numeric_column(fleet, name)
    refuse_rows(fleet, ~(values > 0), f"{name!r} must be above 0 on every row, to take its log.")
    return with_column(fleet, f"log({name})", np.log(values)), f"log({name})"


def _suits_a_log(fleet: Fleet, name: str) -> bool:
    """Whether a size that spans a wide range explains a constant rate better by its log."""
    values = fleet.columns[name]
    if not values.min() > 0 or values.max() < _WIDE * values.min():
        return False
    plain = RepairProcess(
        Exponential(), pm=dict.fromkeys(fleet.maintenance, Minimal()), covariates=[name]
    )
    # Under one name, and about its mean, both fits use the same compiled program.
    linear, logged = (
        attempt(lambda x=x: fit(plain, with_column(fleet, name, x - x.mean()))).value  # type: ignore[misc]
        for x in (values, np.log(values))
    )
    return bool(
        linear and logged and logged.log_likelihood > linear.log_likelihood + _CLEARLY_BETTER
    )


def _pooled(fleet: Fleet, name: str) -> Fleet:
    """A level is thin if it has few failures, and was watched too little to have had more."""
    levels, codes = np.unique(fleet.columns[name], return_inverse=True)
    failures = np.bincount(codes, failures_by_row(fleet))
    expected = np.bincount(codes, fleet.gap * fleet.observed) * failures.sum() / fleet.exposure
    thin = (np.maximum(failures, expected) < FEWEST_FAILURES) & (levels != "")
    thin[largest := failures.argmax()] = False
    if not thin.any() or (thin.sum() == 1 and failures[thin].any()):
        return fleet
    target = POOLED if failures[thin].any() else str(levels[largest])
    said = (
        f"In {quoted(name)}, the levels with too few failures for a rate of their own "
        f"({listed(levels[thin].tolist())}) are pooled as {quoted(target)}. "
        "--as-given keeps all levels apart."
    )
    warn(said)
    pooled = np.where(thin, target, levels)[codes].astype(object)
    return with_column(assuming(fleet, said), name, pooled)


def cause_groups(fleet: Fleet, most: int) -> np.ndarray:
    """Each failure's cause, with the rare and the blank ones as one."""
    failed, labels = fleet.kind == FAILURE, fleet.columns["cause"].astype(str)
    names, counts = np.unique(labels[failed & fleet.observed & (labels != "")], return_counts=True)
    order = np.argsort(-counts, kind="stable")
    own = order[: max(np.count_nonzero(counts >= FEWEST_FAILURES), 1)][: most - 1]
    if len(own) == len(names) - 1:
        own = order
    return np.where(failed, np.where(np.isin(labels, names[own]), labels, POOLED), "").astype(
        object
    )
