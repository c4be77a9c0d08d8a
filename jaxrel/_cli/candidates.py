"""The models that the options ask for, fitted and ranked."""

import argparse
import dataclasses
import re
import warnings
from typing import Any

from tqdm import tqdm

from .. import _parts as parts
from .._core.errors import DataError, FitWarning, ModelError
from .._data.fleet import Fleet
from .._data.names import listed, quoted
from .._inference import Fit, fit
from .._models import RepairProcess
from .._reading.labels import label_key
from .._reading.notices import notify
from .._report.tables import best_of

_USUAL_REPAIRS = ("Minimal", "Perfect", "KijimaI", "KijimaII")
# The library refuses a label that has no effect. Here each gets one, so a doubtful one is named.
_PLANNED = re.compile(r"^pm|prevent|maint|service|overhaul|planned|scheduled|inspect")
_FRAILTIES = {"gamma": parts.GammaFrailty, "lognormal": parts.LogNormalFrailty}


@dataclasses.dataclass(frozen=True)
class Contest:
    """The fits by name, and why any other model could not be fitted."""

    fits: dict[str, Fit]
    refused: dict[str, str]

    @property
    def winner(self) -> str:
        return best_of(self.fits)

    @property
    def best(self) -> Fit:
        return self.fits[self.winner]


def fit_candidates(fleet: Fleet, arguments: argparse.Namespace) -> Contest:
    if not fleet.n_failures:
        raise DataError("No failure was observed, so there is nothing to fit.")
    fits, errors = {}, {}
    # Shown only in a terminal. The first run compiles each model, which takes some seconds.
    shape = "Fitting: {n} of {total} models done"
    models = tqdm(_models(fleet, arguments).items(), bar_format=shape, leave=False, disable=None)
    for name, model in models:
        try:
            with warnings.catch_warnings():
                # Each fit keeps its warnings, and those of the best are printed with it.
                warnings.simplefilter("ignore", FitWarning)
                fits[name] = fit(model, fleet)
        except (DataError, ModelError) as error:
            errors[name] = error
    if not fits:
        raise next(iter(errors.values()))
    return Contest(fits, {name: str(error) for name, error in errors.items()})


def _models(fleet: Fleet, arguments: argparse.Namespace) -> dict[str, RepairProcess]:
    effects = {None if label is None else label_key(label): name for label, name in arguments.pm}
    if unknown := [label for label in effects if label not in (None, *fleet.maintenance)]:
        known = listed(fleet.maintenance) or "none"
        raise DataError(f"--pm names {listed(unknown)}, but the types of maintenance are {known}.")

    vouched = {*effects, *(label_key(meaning) for _, meaning in arguments.labels)}
    for label in fleet.maintenance:
        if not ({None, label} & vouched or _PLANNED.search(label)):
            notify(
                f"Rows labelled {quoted(label)} were taken as preventive maintenance. If they are "
                f"failures, pass labels={{{quoted(label)}: 'failure'}}; --pm confirms them."
            )

    def model(baseline: str, repair: str) -> RepairProcess:
        # At a constant rate, taking age away changes nothing.
        usual = effects.get(None, "Minimal" if baseline == "Exponential" else "ARA")
        return RepairProcess(
            _part(baseline),
            _part(repair),
            pm={label: _part(effects.get(label, usual)) for label in fleet.maintenance},
            covariates=arguments.covariates,
            frailty=_FRAILTIES[arguments.frailty]() if arguments.frailty else None,
            unobserved=arguments.unobserved,
        )

    usual_baselines = ["Weibull"] if arguments.repair else ["Exponential", "Weibull"]
    return {
        f"{baseline} + {repair}": model(baseline, repair)
        for baseline in arguments.baseline or usual_baselines
        for repair in arguments.repair or _USUAL_REPAIRS[: 1 if baseline == "Exponential" else None]
    }


def _part(name: str) -> Any:
    return getattr(parts, name)()
