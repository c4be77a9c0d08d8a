"""How each kind of candidate model is built for one fleet."""

import dataclasses
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .. import _parts as parts
from .._core.errors import DataError
from .._core.messages import Message, option
from .._data.fleet import NO_EVENT, SCRAPPED, Fleet
from .._data.names import listed, quoted
from .._models import Causes, RepairProcess, Terminal
from .._models.papers import LEYP
from .._reading.roles.labels import label_key
from .covariates import CAUSE_GROUP, FEWEST_FAILURES, Prepared

BASELINES: dict[str, Any] = {
    "Weibull": parts.Weibull,
    "PowerLaw": parts.PowerLaw,
    "Exponential": parts.Exponential,
    "Gompertz": parts.Gompertz,
    "Chen": parts.Chen,
    "BurrXII": parts.BurrXII,
    "ParetoII": parts.ParetoII,
    "Gamma": parts.Gamma,
    "GeneralizedGamma": parts.GeneralizedGamma,
    "LogNormal": parts.LogNormal,
    "LogLogistic": parts.LogLogistic,
}
REPAIRS: dict[str, Any] = {
    "Minimal": parts.Minimal,
    "Perfect": parts.Perfect,
    "KijimaI": parts.KijimaI,
    "KijimaII": parts.KijimaII,
    "ARA": parts.ARA,
    "ARI": parts.ARI,
    "Geometric": parts.Geometric,
    "BrownProschan": parts.BrownProschan,
}
FRAILTIES: dict[str, Any] = {"gamma": parts.GammaFrailty, "lognormal": parts.LogNormalFrailty}


def spelling(name: object, names: Collection[str], argument: str) -> str:
    """The one of `names` that `name` is, in any case and with or without hyphens: kijima-ii."""
    for known in names:
        if known.lower() == re.sub(r"[-_ ]", "", str(name).lower()):
            return known
    raise ValueError(Message(option(argument), f" takes {listed(names, 20)}, not {quoted(name)}."))


@dataclasses.dataclass(frozen=True)
class Menu:
    """What all candidates share. `effects` names the effect of each label, or of None for all."""

    prepared: Prepared
    effects: Mapping[str | None, str]
    unobserved: Any
    terminal: Terminal | None

    @property
    def maintenance(self) -> list[str]:
        labels = self.prepared.fleet.maintenance
        return [label for label in labels if not self.terminal or label != SCRAPPED]

    def model(self, baseline: str, repair: str, frailty: str | None = None) -> RepairProcess | LEYP:
        """The model with these parts. LEYP counts as a kind of repair."""
        if repair == "LEYP":
            return LEYP(
                BASELINES[baseline](),
                covariates=self.prepared.covariates,
                unobserved="recorded" if self.unobserved == "recorded" else None,
            )
        # At a constant rate, taking age away changes nothing.
        usual = self.effects.get(None, "Minimal" if baseline == "Exponential" else "ARA")
        return RepairProcess(
            BASELINES[baseline](),
            REPAIRS[repair](),
            pm={label: REPAIRS[self.effects.get(label, usual)]() for label in self.maintenance},
            covariates=self.prepared.covariates,
            frailty=FRAILTIES[frailty]() if frailty in FRAILTIES else None,
            unobserved=self.unobserved,
            terminal=self.terminal,
        )

    def by_cause(self, frailty: bool) -> Causes:
        """A power law for each cause with enough failures, and a constant rate for the others."""
        fleet, names = self.prepared.fleet, self.prepared.covariates
        labels, counts = np.unique(fleet.columns[CAUSE_GROUP][fleet.observed], return_counts=True)
        processes = {
            label: RepairProcess(
                parts.Weibull() if count >= FEWEST_FAILURES else parts.Exponential(),
                pm=dict.fromkeys(self.maintenance, parts.Minimal()),
                covariates=names,
            )
            for label, count in zip(labels.tolist(), counts, strict=True)
            if label
        }
        shared = parts.GammaFrailty() if frailty else None
        return Causes(
            processes, shared=names, frailty=shared, terminal=self.terminal, column=CAUSE_GROUP
        )


def maintenance_effects(
    fleet: Fleet, pm: str | Mapping[str | None, str] | None
) -> dict[str | None, str]:
    """The effect that `pm` names for each label of the fleet, and under None for all others."""
    given = {None: pm} if isinstance(pm, str) else pm or {}
    effects = {
        None if label is None else label_key(label): spelling(name, REPAIRS, "pm")
        for label, name in given.items()
    }
    unknown = [label for label in effects if label not in (None, *fleet.maintenance)]
    if unknown:
        known = listed(fleet.maintenance) or "none"
        fault = f" names {listed(unknown)}, but the types of maintenance are {known}."
        raise DataError(Message(option("pm"), fault))
    return effects


def scrapping(fleet: Fleet, effects: Mapping[str | None, str]) -> Terminal | None:
    """The terminal event, unless its label was given an effect or a system goes on after it."""
    if SCRAPPED not in fleet.maintenance or SCRAPPED in effects:
        return None
    events = np.flatnonzero(fleet.kind != NO_EVENT)
    scrapped = fleet._scrapped[events]
    if np.any(scrapped[:-1] & (np.diff(fleet.system_index[events]) == 0)):
        return None
    has_shape = scrapped.sum() >= FEWEST_FAILURES
    return Terminal(parts.Weibull() if has_shape else parts.Exponential())
