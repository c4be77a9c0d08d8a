"""The entries of each saved result and data set. Their names are the format, and never change."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from .._bayes import Posterior
from .._bayes.exact_posterior import ExactPosterior, Law
from .._core.layout import Layout
from .._core.parameters import as_parameter
from .._data.account import Account, LeftOut
from .._data.calendar import SECONDS_IN, Calendar
from .._data.fleet import FIRST_MAINTENANCE, Fleet
from .._data.kinds import Data
from .._data.pairs import Pairs
from .._data.units import Units
from .._inference import Fit, Status
from .._inference.cox import CoxFit
from .._inference.cox.spells import Options
from .._models.covariates import Column, Covariates
from .._models.model import AbstractModel
from .._pure.penalties import QuadraticPenalty
from .._studies.bootstrap_result import Bootstrap
from .._studies.grid import StudyGrid
from .._studies.results import Outcomes, Study


class Record(NamedTuple):
    """`build(**entries(value))` gives the value back, and refuses entries that do not agree."""

    cls: type
    entries: Callable[[Any], dict[str, Any]]
    build: Callable[..., Any]


def _attributes(names: str) -> Callable[[Any], dict[str, Any]]:
    """A function that reads the attributes named in a string, apart by spaces, into a dict."""
    return lambda value: {name: getattr(value, name) for name in names.split()}


def _require(agree: Any, whose: str) -> None:
    if not agree:
        raise ValueError(f"the {whose} do not belong together")


def _fleet_entries(fleet: Fleet) -> dict[str, Any]:
    """Keys that begin with "@" are passed over by releases that do not know them."""
    entries = _attributes("ids offsets time kind observed maintenance columns source_rows")(fleet)
    if fleet.down.any():
        entries["@down"] = fleet.down
    if fleet.calendar is not None:
        origin = fleet.calendar.origin.astype(np.int64)
        entries["@calendar"] = {"origin": origin, "unit": fleet.calendar.unit}
    if fleet.account != Account():
        entries["@account"] = dataclasses.asdict(fleet.account)
    return entries


def _account(*, left_out: Any = (), **entries: Any) -> Account:
    account = Account(left_out=tuple(LeftOut(**own) for own in left_out), **entries)
    _require(all(isinstance(text, str) for _, text in account.facts()), "lines of the account")
    return account


def _fleet(**entries: Any) -> Fleet:
    """Rebuild a fleet, and check the invariants that its constructor takes on trust."""
    calendar = entries.pop("@calendar", None)
    account = entries.pop("@account", {})
    down = entries.pop("@down", None)
    _require(down is None or np.shape(down) == np.shape(entries["time"]), "rows of the fleet")
    fleet = Fleet(
        **entries,
        down=down,
        calendar=calendar and Calendar(**calendar),
        account=_account(**account),
    )
    if fleet.calendar is not None:
        origin, unit = fleet.calendar.origin, fleet.calendar.unit
        _require(origin.shape == fleet.ids.shape and unit in SECONDS_IN, "dates and the systems")
    offsets, rows = fleet.offsets, fleet.time.shape
    per_row = [fleet.kind, fleet.observed, *fleet.columns.values()]
    _require(
        offsets.shape == (len(fleet.ids) + 1,)
        and (offsets[0], offsets[-1]) == (0, *rows)
        and (np.diff(offsets) > 0).all()
        and all(values.shape == rows for values in per_row)
        and np.isfinite(fleet.time).all()
        and (fleet.gap >= 0).all()
        and np.isin(fleet.kind, range(FIRST_MAINTENANCE + len(fleet.maintenance))).all(),
        "rows of the fleet",
    )
    return fleet


def _covariate_entries(covariates: Covariates) -> dict[str, Any]:
    def entry(column: Column) -> dict[str, Any]:
        values = [covariates[term] for term in column.terms]
        if column.levels is None:
            return {"coefficient": values[0], "origin": column.origin}
        return {"levels": [*column.levels], "coefficients": values, "reference": column.reference}

    return {"columns": [{"name": column.name} | entry(column) for column in covariates.columns]}


def _covariates(columns: list[dict[str, Any]]) -> Covariates:
    coefficients: dict[str, Any] = {}
    built = []
    for entry in columns:
        if "levels" in entry:
            built.append(Column(entry["name"], tuple(entry["levels"]), entry["reference"]))
            values = entry["coefficients"]
        else:
            built.append(Column(entry["name"], origin=entry["origin"]))
            values = [entry["coefficient"]]
        coefficients |= zip(built[-1].terms, map(as_parameter, values), strict=True)
    return Covariates(coefficients, tuple(built))


def _fit_entries(fit: Fit) -> dict[str, Any]:
    entries: dict[str, Any] = {
        "model": fit.model,
        "log_likelihood": fit.log_likelihood,
        "status": fit.status.name,
        "messages": list(fit.messages),
        "free": list(fit.free),
        "fixed": list(fit.fixed),
        "bounds": {name: list(pair) for name, pair in fit.bounds.items()},
        "information": fit.information,
        "covariance": fit.covariance,
        "data": fit.data,
    }
    penalty = fit._portable_penalty()
    if penalty is not None:
        expansion = _attributes("logged centre value gradient hessian is_exact")(penalty)
        entries["@penalty"] = {"spared": fit._parameters_spared, **expansion}
    return entries


def _fit(
    *, status: str, messages: Any, free: Any, fixed: Any, bounds: Any, **unchanged: Any
) -> Fit:
    """Rebuild a fit and any penalty, and check that their sizes agree with the model."""
    _require(all(type(x) is list for x in (messages, free, fixed)), "parts of the fit")
    saved = unchanged.pop("@penalty", None)
    if saved is not None:
        spared = float(saved.pop("spared"))
        penalty = QuadraticPenalty(**saved)
        size = Layout.of(unchanged["model"]).size
        shapes = [np.shape(x) for x in jax.tree.leaves(penalty)]
        _require(shapes == [(size,), (size,), (), (size,), (size, size)], "parts of the penalty")
        unchanged.update(penalty=float(penalty.value), _penalty=penalty, _parameters_spared=spared)
    fit = Fit(
        status=Status[status],
        messages=tuple(messages),
        free=tuple(free),
        fixed=tuple(fixed),
        bounds={name: tuple(pair) for name, pair in bounds.items()},
        **unchanged,
    )
    _require(
        isinstance(fit.model, AbstractModel)
        and isinstance(fit.data, Data)
        and type(fit.log_likelihood) is float
        and all(type(message) is str for message in fit.messages)
        and sorted([*fit.free, *fit.fixed]) == sorted(fit.params)
        and fit.information.shape == fit.covariance.shape == (len(fit.free),) * 2,
        "parts of the fit",
    )
    return fit


def _study_entries(study: Study) -> dict[str, Any]:
    entries = _attributes("status values intervals")
    estimators = {name: entries(own) for name, own in study.outcomes.items()}
    return _attributes("model design truth level failures")(study) | {
        "estimators": estimators,
        "@errors": {name: own.errors for name, own in study.outcomes.items()},
        "@notes": study.notes,
    }


def _study(*, estimators: dict[str, Any], **unchanged: Any) -> Study:
    errors = unchanged.pop("@errors", {})
    notes = unchanged.pop("@notes", ())
    outcomes = {x: Outcomes(**own, errors=errors.get(x, {})) for x, own in estimators.items()}
    study = Study(outcomes=outcomes, notes=tuple(map(str, notes)), **unchanged)
    count = study.replicates
    for own in study.outcomes.values():
        limits = [x for by_target in own.intervals.values() for x in by_target.values()]
        _require(
            own.values.keys() <= study.truth.keys()
            and all(values.shape == (count,) for values in (own.status, *own.values.values()))
            and all(values.shape == (count,) for values in own.errors.values())
            and all(values.shape == (count, 2) for values in limits),
            "replicates of the study",
        )
    return study


def _bootstrap(**entries: Any) -> Bootstrap:
    result = Bootstrap(**entries)
    size = len(result.fit.params)
    _require(
        result.method in ("parametric", "systems")
        and result.values.shape == (*result.status.shape, size)
        and result.scores.shape[1:] == (size,),
        "replicates of the bootstrap",
    )
    return result


def _posterior_entries(result: Posterior) -> dict[str, Any]:
    entries = _attributes("model data priors values steps cautions")(result)
    return entries | {"@ranges": result._ranges, "@log_likelihood": result._log_likelihood}


def _posterior(**entries: Any) -> Posterior:
    ranges = {x: (float(low), float(high)) for x, (low, high) in entries.pop("@ranges", {}).items()}
    witness = float(entries.pop("@log_likelihood", np.nan))
    result = Posterior(**entries, _ranges=ranges, _log_likelihood=witness)
    names = Layout.of(result.model).names
    _require(
        isinstance(result.data, Data)
        and result.values.shape[2:] == (len(names),)
        and result.priors.keys() <= set(names)
        and all(x.shape == result.values.shape[:2] for x in result.steps.values()),
        "draws of the posterior",
    )
    return result


def _exact_entries(result: ExactPosterior) -> dict[str, Any]:
    return _attributes("model data parameter")(result) | {"law": result.law._asdict()}


def _exact(*, law: dict[str, Any], **unchanged: Any) -> ExactPosterior:
    result = ExactPosterior(law=Law(**law), **unchanged)
    shapes = {np.shape(law[name]) for name in ("grid", "log_weights", "rates")}
    _require(
        result.parameter in Layout.of(result.model).names and len(shapes) == 1, "posterior's parts"
    )
    return result


def _cox_entries(fit: CoxFit) -> dict[str, Any]:
    entries = _attributes("covariates data log_likelihood covariance robust_covariance messages")
    options = fit.options._asdict()
    cluster = options.pop("cluster")
    later = {} if cluster is None else {"@cluster": cluster}
    return entries(fit) | {"options": options, "status": fit.status.name} | later


def _cox(*, options: dict[str, Any], status: str, **unchanged: Any) -> CoxFit:
    cluster = unchanged.pop("@cluster", None)
    fit = CoxFit(options=Options(**options, cluster=cluster), status=Status[status], **unchanged)
    _require(
        isinstance(fit.data, Fleet)
        and fit.covariance.shape == fit.robust_covariance.shape == (len(fit.params),) * 2,
        "parts of the fit",
    )
    return fit


RECORDS = {
    "Bootstrap": Record(Bootstrap, _attributes("fit method status values scores"), _bootstrap),
    "CoxFit": Record(CoxFit, _cox_entries, _cox),
    "ExactPosterior": Record(ExactPosterior, _exact_entries, _exact),
    "Posterior": Record(Posterior, _posterior_entries, _posterior),
    "Covariates": Record(Covariates, _covariate_entries, _covariates),
    "Fit": Record(Fit, _fit_entries, _fit),
    "Fleet": Record(Fleet, _fleet_entries, _fleet),
    "Pairs": Record(Pairs, _attributes("x y x_censored y_censored"), Pairs),
    "StudyGrid": Record(StudyGrid, _attributes("names studies"), StudyGrid),
    "Units": Record(Units, lambda units: {"arrays": units.columns}, lambda arrays: Units(**arrays)),
    "Study": Record(Study, _study_entries, _study),
}
