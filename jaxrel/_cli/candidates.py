"""The models that the options ask for, fitted and ranked."""

import argparse
import dataclasses
import functools
import re
from collections.abc import Mapping

import numpy as np
from tqdm import tqdm

from .. import _parts as parts
from .._core.coordinates import Bounds
from .._core.errors import DataError
from .._core.layout import params_of
from .._data.fleet import NO_EVENT, SCRAPPED, Fleet
from .._data.names import listed, quoted
from .._diagnostics import residuals
from .._execution.threads import side_by_side
from .._inference import Fit, fit
from .._models import AbstractModel, Causes, RepairProcess
from .._models.columns import is_numeric
from .._models.mixed.terminal import Terminal
from .._models.papers import LEYP
from .._reading.labels import label_key
from .._reading.notices import notify
from .._report.outcomes import attempt
from .._report.tables import best_of
from . import covariates

_USUAL_REPAIRS = ("Minimal", "Perfect", "KijimaI", "KijimaII")
# The library refuses a label that has no effect. Here each gets one, so a doubtful one is named.
_PLANNED = re.compile(r"^pm|prevent|maint|service|overhaul|planned|scheduled|inspect")
_FRAILTIES = {"gamma": parts.GammaFrailty, "lognormal": parts.LogNormalFrailty}
_PROMISING = 0.5
_LATE = 0.25  # the usual share of a system's age that passed before its entry
# A few systems put no upper limit on how they differ, and a forecast needs one.
_MOST_UNLIKE = 10.0
_MOST_CAUSES = 6
_GROUP = "cause group"


@dataclasses.dataclass(frozen=True)
class Contest:
    """The fits by name, why any other model could not be fitted, and what else to know."""

    fits: dict[str, Fit]
    refused: dict[str, str] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def winner(self) -> str:
        return best_of(self.fits)


@dataclasses.dataclass(frozen=True)
class _Menu:
    """How to build each kind of model for one fleet."""

    prepared: covariates.Prepared
    effects: Mapping[str | None, str]
    unobserved: str | None
    terminal: Terminal | None

    @property
    def maintenance(self) -> list[str]:
        return [x for x in self.prepared.fleet.maintenance if not self.terminal or x != SCRAPPED]

    def repaired(self, baseline: str, repair: str, frailty: str | None = None) -> RepairProcess:
        # At a constant rate, taking age away changes nothing.
        usual = self.effects.get(None, "Minimal" if baseline == "Exponential" else "ARA")
        return RepairProcess(
            getattr(parts, baseline)(),
            getattr(parts, repair)(),
            pm={
                label: getattr(parts, self.effects.get(label, usual))()
                for label in self.maintenance
            },
            covariates=self.prepared.covariates,
            frailty=_FRAILTIES[frailty]() if frailty in _FRAILTIES else None,
            unobserved=self.unobserved,  # type: ignore[arg-type]
            terminal=self.terminal,
        )

    def leyp(self, baseline: str) -> LEYP:
        return LEYP(
            getattr(parts, baseline)(),
            covariates=self.prepared.covariates,
            unobserved="recorded" if self.unobserved == "recorded" else None,
        )

    def by_cause(self, frailty: bool) -> Causes:
        """A power law for each cause with enough failures, and a constant rate for the others."""
        fleet, names = self.prepared.fleet, self.prepared.covariates
        labels, counts = np.unique(fleet.columns[_GROUP][fleet.observed], return_counts=True)
        processes = {
            label: RepairProcess(
                parts.Weibull() if count >= covariates.FEWEST_FAILURES else parts.Exponential(),
                pm=dict.fromkeys(self.maintenance, parts.Minimal()),
                covariates=names,
            )
            for label, count in zip(labels.tolist(), counts, strict=True)
            if label
        }
        shared = parts.GammaFrailty() if frailty else None
        return Causes(
            processes, shared=names, frailty=shared, terminal=self.terminal, column=_GROUP
        )


def fit_candidates(fleet: Fleet, arguments: argparse.Namespace) -> Contest:
    """Those that the options name; or else the usual ones, and any that the data call for."""
    if not fleet.n_failures:
        raise DataError("No failure was observed, so there is nothing to fit.")
    by_default = not (arguments.baseline or arguments.repair or arguments.frailty in _FRAILTIES)
    prepared = covariates.prepare(fleet, arguments, may_choose=by_default)
    if has_causes := by_default and _has_causes(fleet):
        groups = covariates.cause_groups(fleet, _MOST_CAUSES)
        prepared = prepared._replace(fleet=covariates.with_column(prepared.fleet, _GROUP, groups))
    terminal = _terminal(fleet, arguments)
    menu = _Menu(prepared, _effects(fleet, arguments, terminal), arguments.unobserved, terminal)
    fits, errors, notes = dict[str, Fit](), dict[str, ValueError](), []

    def fitted(model: AbstractModel) -> Fit:
        limited: Bounds = {
            x: (0, _MOST_UNLIKE) for x in ("variance", "alpha") if x in params_of(model)
        }
        return fit(
            model, prepared.fleet, fixed=prepared.fixed, bounds=limited if by_default else None
        )

    def add(models: Mapping[str, AbstractModel]) -> None:
        # Each fit keeps its warnings, and those of the best are printed with it.
        calls = [functools.partial(attempt, functools.partial(fitted, x)) for x in models.values()]
        shape = "Fitting: {n} of {total} models done"  # shown only in a terminal
        with tqdm(total=len(calls), bar_format=shape, leave=False, disable=None) as bar:
            outcomes = side_by_side(calls, finished=lambda _: bar.update())
        fits.update({name: x.value for name, x in zip(models, outcomes, strict=True) if x.value})
        errors.update({name: x.error for name, x in zip(models, outcomes, strict=True) if x.error})

    add(_first_models(menu, arguments, by_default))
    if not fits:
        raise next(iter(errors.values()))
    further: dict[str, AbstractModel] = {}
    if by_default and len(fleet) > 1 and arguments.frailty is None:
        further = _unlike_systems(menu, fits)
        if not further:
            notes.append(
                "The systems differ no more than by chance, so no frailty or LEYP was fitted."
            )
    if has_causes:
        further["By cause" + " + frailty" * bool(further)] = menu.by_cause(frailty=bool(further))
        notes.append(
            "The likelihood of the model by cause is given less that of causes drawn at random, so "
            "that it compares with the others."
        )
    if further:
        add(further)
    return Contest(fits, {name: str(error) for name, error in errors.items()}, tuple(notes))


def _first_models(
    menu: _Menu, arguments: argparse.Namespace, by_default: bool
) -> dict[str, AbstractModel]:
    baselines = arguments.baseline or ["Exponential", "Weibull"][bool(arguments.repair) :]
    pairs = [
        (baseline, repair)
        for baseline in baselines
        for repair in arguments.repair or _USUAL_REPAIRS[: 1 if baseline == "Exponential" else None]
    ]
    # A power law's shape is told mostly by young systems. With none, a log-linear rate is surer.
    fleet = menu.prepared.fleet
    if by_default and np.median(fleet.entry / np.maximum(fleet.end, 1e-300)) > _LATE:
        pairs.append(("Gompertz", "Minimal"))
    return {
        f"{baseline} + {repair}": menu.leyp(baseline)
        if repair == "LEYP"
        else menu.repaired(baseline, repair, arguments.frailty)
        for baseline, repair in pairs
    }


def _has_causes(fleet: Fleet) -> bool:
    if "cause" not in fleet.columns or is_numeric(fleet.columns["cause"]):
        return False
    return len({*covariates.cause_groups(fleet, _MOST_CAUSES)[fleet.observed]} - {""}) > 1


def _unlike_systems(menu: _Menu, fits: Mapping[str, Fit]) -> dict[str, AbstractModel]:
    """Frailty on the best model so far and on minimal repair, where it stands a chance, and LEYP.

    Each costs a compilation, so the score test of no frailty screens them first. To win by AIC a
    frailty needs a score of about 1.4 standard errors.
    """

    def overdispersed(name: str) -> bool:
        if (found := attempt(lambda: residuals(fits[name])).value) is None:
            return True
        score = np.sum(found.martingale**2 - found.observed)
        return bool(score > _PROMISING * np.sqrt(2) * np.linalg.norm(found.expected))

    aged = {x: fits[x] for x in ("Weibull + Minimal", "Gompertz + Minimal") if x in fits}
    minimal = best_of(aged or fits)
    models: dict[str, AbstractModel] = {}
    for name in filter(overdispersed, dict.fromkeys([best_of(fits), minimal])):
        baseline, _, repair = name.partition(" + ")
        models[f"{name} + frailty"] = menu.repaired(baseline, repair, "gamma")
    if models and not menu.prepared.fleet.maintenance and menu.prepared.fleet.counts is None:
        baseline = minimal.partition(" + ")[0]
        models[f"{baseline} + LEYP"] = menu.leyp(baseline)
    return models


def _terminal(fleet: Fleet, arguments: argparse.Namespace) -> Terminal | None:
    """Scrapping, unless --pm names its label or a system has some event after it."""
    named = any(label_key(label or "") == SCRAPPED for label, _ in arguments.pm)
    if SCRAPPED not in fleet.maintenance or named:
        return None
    events = np.flatnonzero(fleet.kind != NO_EVENT)
    scrapped = fleet._scrapped[events]
    if np.any(scrapped[:-1] & (np.diff(fleet.system_index[events]) == 0)):
        return None
    has_shape = scrapped.sum() >= covariates.FEWEST_FAILURES
    return Terminal(parts.Weibull() if has_shape else parts.Exponential())


def _effects(
    fleet: Fleet, arguments: argparse.Namespace, terminal: Terminal | None
) -> dict[str | None, str]:
    effects = {None if label is None else label_key(label): name for label, name in arguments.pm}
    if unknown := [label for label in effects if label not in (None, *fleet.maintenance)]:
        known = listed(fleet.maintenance) or "none"
        raise DataError(f"--pm names {listed(unknown)}, but the types of maintenance are {known}.")
    if "LEYP" in (arguments.repair or ()) and arguments.frailty in _FRAILTIES:
        raise DataError("LEYP takes no frailty: its failures already tell the systems apart.")
    vouched = {*effects, *(label_key(meaning) for _, meaning in arguments.labels)}
    vouched |= {SCRAPPED} if terminal else set()
    for label in fleet.maintenance:
        if not ({None, label} & vouched or _PLANNED.search(label)):
            notify(
                f"Rows labelled {quoted(label)} were taken as preventive maintenance. If they are "
                f"failures, pass labels={{{quoted(label)}: 'failure'}}; --pm confirms them."
            )
    return effects
