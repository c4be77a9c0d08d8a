"""Scrapping: an event that ends a system's life, at a rate that may share its frailty."""

import dataclasses
from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.errors import ModelError
from ..._core.parameters import REAL, as_parameter
from ..._core.part import Part
from ..._data.fleet import Fleet
from ..._data.history import History
from ..._parts.baseline import AbstractBaseline
from ..._parts.mistakes import require_part
from ..._parts.mixing import AbstractFrailty
from ..covariates import Covariates, Given
from ..process import Spell

_POWER = dataclasses.replace(REAL, start=lambda scales: 1.0)


def _optional(value: object) -> object:
    return None if value is None else as_parameter(value)


class Terminal(Part):
    """Scrapping, at the rate frailty^alpha x exp(coefficients . covariates) x d(age).

    This is the joint frailty model of Liu, Wolfe and Huang (2004). Pass it to a process as
    `terminal=`. Its parameters are named "terminal.scale", "terminal.alpha" and so on.

    Parameters
    ----------
    baseline
        The hazard d of scrapping, by the true age.
    label
        The event that marks scrapping in the table.
    covariates, origin
        As in `RepairProcess`.
    alpha
        Above 0, the systems that fail more are scrapped sooner. A process with no frailty has no
        alpha, and its scrapping is independent of the failures.

    Examples
    --------
    >>> scrapping = jr.Terminal(jr.Weibull(scale=40, shape=3))
    >>> jr.RepairProcess(jr.Weibull(), frailty=jr.GammaFrailty(), terminal=scrapping).maintenance
    ('scrapped',)
    """

    baseline: AbstractBaseline
    covariates: Covariates
    alpha: float | None = eqx.field(
        converter=_optional, metadata={"domain": _POWER, "optional": True}
    )
    label: str = eqx.field(static=True)

    def __init__(
        self,
        baseline: AbstractBaseline,
        *,
        label: str = "scrapped",
        covariates: Given = None,
        origin: Mapping[str, float] | None = None,
        alpha: float | None = 1.0,
    ) -> None:
        self.baseline = baseline
        self.label = label
        self.alpha = alpha
        self.covariates = Covariates.of(covariates, origin)

    def __check_init__(self) -> None:
        require_part("baseline of Terminal", self.baseline, AbstractBaseline, "Weibull()")
        if not isinstance(self.label, str) or self.label.casefold() in ("", "failure", "end"):
            raise ModelError(
                f"Terminal: label must be an event other than 'failure' and 'end', not "
                f"{self.label!r}."
            )

    def suited_to(self, frailty: AbstractFrailty | None) -> Self:
        """With an alpha if there is a frailty to raise to it, and else with none."""
        alpha = np.float64(1.0) if self.alpha is None else self.alpha
        return self.replaced(alpha=None if frailty is None else alpha)

    def describe(self) -> str:
        power = "" if self.alpha is None else "; rate x frailty^alpha"
        covariates = f"; {self.covariates.describe()}" if self.covariates else ""
        return f"{self.label!r} by age: {self.baseline.describe()}{power}{covariates}"

    def spells(self, rows: History) -> Spell:
        """At a frailty of 1, the log hazard at the end of each interval, and its integral."""
        log_hazard, accumulated = self.baseline.spell(rows.time - rows.gap, rows.gap)
        log_factor = self.covariates.log_factor(rows.marks)
        return Spell(log_hazard + log_factor, accumulated * jnp.exp(log_factor))

    def waiting_time(self, row: History, log_frailty: Array | None, exposure: Array) -> Array:
        """How long after `row` the cumulative hazard of scrapping grows by `exposure`."""
        log_factor = self.covariates.log_factor(row.marks)
        if log_frailty is not None and self.alpha is not None:
            log_factor += self.alpha * log_frailty
        return self.baseline.time_to_accumulate(row.time, exposure * jnp.exp(-log_factor))

    def likely_causes(self, fleet: Fleet) -> list[str]:
        """Features of the data that would leave the parameters of scrapping unidentified."""
        is_own = [str(label).casefold() == self.label.casefold() for label in fleet.maintenance]
        by_kind = np.array([False, False, *is_own])  # no event and a failure come first
        scrapped = by_kind[fleet.kind]
        if not scrapped.any():
            return [f"No event is labelled {self.label!r}, so the rate of scrapping runs to zero."]
        causes = self.covariates.likely_causes(fleet, scrapped, f"{self.label!r} event")
        if self.alpha is not None:
            causes.append(
                "If the variance of the frailty is 0, terminal.alpha has no effect; hold it at 1."
            )
        return causes
