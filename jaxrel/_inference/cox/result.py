"""The result of `cox`."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._core.backend import on_host
from ..._core.errors import DataError, ModelError, warn
from ..._core.results import Interval, Side, Status, sided
from ..._data.fleet import Fleet
from ..._data.names import cell_text, counted, listed
from ..._models.covariates import Covariates
from ..arguments import require_ages, require_choice, tails
from ..clusters import clusters_of, summed_by
from ..confidence.sandwich import FEWEST_EFFECTIVE, FEWEST_SYSTEMS
from .likelihood import Partial, evaluate
from .spells import Options, Spells, spells_of

if TYPE_CHECKING:
    import pandas as pd

Method = Literal["robust", "wald"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CoxFit:
    """The coefficients of a regression with no assumed baseline.

    Attributes
    ----------
    log_likelihood : float
        The partial one, which compares only with those of the same strata and clock.
    covariance, robust_covariance : array
        In the order of `params`. The first trusts the model; the second only needs the systems,
        or their clusters, to be independent, and many.
    status, messages
        As in a `Fit`.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Exponential(), covariates={"load": 1.0})
    >>> design = jr.Design(40, 5.0, covariates={"load": np.arange(40) % 2})
    >>> fit = jr.cox(jr.simulate(model, design, key=0), ["load"])
    >>> fit.summary().columns.tolist()
    ['estimate', 'standard_error', 'lower', 'upper', 'ratio', 'p_value']
    """

    covariates: Covariates
    data: Fleet
    options: Options
    log_likelihood: float
    covariance: np.ndarray
    robust_covariance: np.ndarray
    status: Status
    messages: tuple[str, ...]

    @property
    def params(self) -> dict[str, float]:
        """The log of the factor by which a unit of each covariate multiplies the rate."""
        return {name: float(value) for name, value in sorted(self.covariates.coefficients.items())}

    @property
    def standard_errors(self) -> dict[str, float]:
        """By name, from the robust covariance, as in `summary`."""
        return dict(zip(self.params, self._errors("robust").tolist(), strict=True))

    def interval(
        self,
        target: str,
        *,
        level: float = 0.95,
        method: Method = "robust",
        side: Side = "two-sided",
    ) -> Interval:
        """A confidence interval, from the "robust" covariance or the model's, "wald"."""
        from scipy.special import ndtri

        if target not in self.params:
            raise ModelError(
                f"The fit has no coefficient {target!r}; it has {listed(self.params)}."
            )
        estimate = self.params[target]
        error = self._errors(method)[list(self.params).index(target)]
        few = self._thin.get(target) if method == "robust" else None
        if few:
            warn(
                f"The robust standard error of {target} rests in effect on only {few:.2g} of the "
                f"{self._count:,} {self._units}, so it is too small. Compare "
                'method="wald", or merge thin levels.'
            )

        def central(level: float) -> Interval:
            lower, upper = estimate + ndtri(tails(level)) * error
            return Interval(estimate, error, lower, upper, level, method)

        return sided(central, level, side, lambda: (-np.inf, np.inf))

    def summary(
        self, *, level: float = 0.95, method: Method = "robust", side: Side = "two-sided"
    ) -> "pd.DataFrame":
        """A row for each coefficient: its interval, its `ratio` of rates, and the p-value of 0."""
        import pandas as pd
        from scipy.special import ndtr

        found = [self.interval(x, level=level, method=method, side=side) for x in self.params]
        names = ("estimate", "standard_error", "lower", "upper")
        table = {name: np.array([getattr(own, name) for own in found]) for name in names}
        # The cap keeps the exponential below the largest float.
        table["ratio"] = np.exp(np.minimum(table["estimate"], 700))
        table["p_value"] = 2 * ndtr(-np.abs(table["estimate"] / table["standard_error"]))
        return pd.DataFrame(table, index=pd.Index(self.params, name="parameter"))

    def baseline(
        self,
        times: ArrayLike,
        *,
        covariates: Mapping[str, float | str] | None = None,
        stratum: object = None,
    ) -> np.ndarray:
        """The cumulative intensity at `times` on the fit's clock; NaN beyond the last one observed.

        It is that of a system with these `covariates`: by default 0, and the reference levels.
        `stratum` is a value, or a tuple of the strata's values followed by the failure's number.
        """
        spells, at = self._at_estimate
        if stratum is None:
            given: tuple[object, ...] = ()
        else:
            given = stratum if isinstance(stratum, tuple) else (stratum,)
        label = tuple(map(cell_text, given))
        if label not in spells.strata:
            known = [own[0] if len(own) == 1 else own for own in spells.strata if own]
            raise ModelError(f"stratum must be one of {listed(known) or None}, not {stratum!r}.")
        number = spells.strata.index(label)
        own = spells.stratum == number
        asked = require_ages(times)
        marks = self.covariates.at(covariates) if covariates else dict.fromkeys(self.params, 0.0)
        offsets = np.array([marks[name] for name in self.params]) - spells.means[number]
        log_factor = offsets @ [*self.params.values()]
        rows = spells.failures[own[spells.failures]]
        rows = rows[np.argsort(spells.time[rows])]
        curve = np.append(0.0, np.cumsum(np.exp(log_factor - at.log_risk[rows])))
        values = curve[np.searchsorted(spells.time[rows], asked, side="right")]
        return np.where(asked <= spells.time[own].max(initial=-1), values, np.nan)[()]

    @on_host
    def proportionality(self, *, method: Method = "robust") -> "pd.DataFrame":
        """Test whether each coefficient, or any, drifts with the rank of the failure time.

        These are the score tests of Grambsch and Therneau (1994). A small `p_value` speaks against
        a constant ratio of rates. The last row, "(all)", tests the coefficients together.
        """
        import pandas as pd
        from scipy.special import chdtrc
        from scipy.stats import rankdata

        if not self.status.is_proper:
            raise ModelError(f"A fit with no proper maximum ({self.status}) cannot be tested.")
        self._errors(method)
        spells, at = self._at_estimate
        count = len(self.params)
        ranks = np.zeros(spells.rows.failed.size)
        failures = spells.failures
        ranks[failures] = (rankdata(spells.time[failures]) - 0.5) / failures.size - 0.5
        drift = evaluate(self._standardised(spells), spells.rows, ranks)
        explained = np.linalg.solve(at.information, drift.information)
        if method == "robust":
            by_system = (drift.influence - at.influence @ explained)[: len(self.data)]
            influence = summed_by(self._groups, by_system)
            variance = influence.T @ influence
        else:
            variance = evaluate(self._standardised(spells), spells.rows, ranks**2).information
            variance = variance - drift.information @ explained
        if np.linalg.eigvalsh(variance)[0] < 1e-12 * spells.failures.size:
            raise DataError("The failures fall at too few different times to show a drift.")
        each = drift.score**2 / np.diagonal(variance)
        statistics = np.append(each, drift.score @ np.linalg.solve(variance, drift.score))
        freedom = np.append(np.ones(count, int), count)
        table = {"statistic": statistics, "degrees_of_freedom": freedom}
        table["p_value"] = chdtrc(freedom, statistics)
        return pd.DataFrame(table, index=pd.Index([*self.params, "(all)"], name="parameter"))

    def _errors(self, method: str) -> np.ndarray:
        """Return the standard errors by a method, with a warning if the units are too few."""
        require_choice("method", method, ("robust", "wald"))
        if method == "wald":
            return np.sqrt(np.diagonal(self.covariance))
        count, units = self._count, self._units
        if count <= len(self.params):
            raise DataError(
                f"A robust variance needs more {units} than coefficients, and there are {count}. "
                'Use method="wald".'
            )
        if count < FEWEST_SYSTEMS:
            warn(f'A robust variance from {count} {units} is too small. Compare method="wald".')
        return np.sqrt(np.diagonal(self.robust_covariance))

    @functools.cached_property
    def _groups(self) -> np.ndarray:
        """For each system, the independent unit that it belongs to."""
        cluster = self.options.cluster
        return np.arange(len(self.data)) if cluster is None else clusters_of(self.data, cluster)

    @property
    def _count(self) -> int:
        return int(self._groups.max()) + 1

    @property
    def _units(self) -> str:
        return "systems" if self.options.cluster is None else "clusters"

    @functools.cached_property
    def _thin(self) -> dict[str, float]:
        """Kish's effective number of systems, for the coefficients that have too few.

        A system's share of the information is taken from its covariates at its own failures.
        """
        if self._count < FEWEST_SYSTEMS or not self.status.is_proper:
            return {}
        spells, at = self._at_estimate
        values, system = (x[spells.failures] for x in (spells.rows.values, spells.rows.system))
        along = np.linalg.solve(at.information, (values - values.mean(axis=0)).T)
        shares = np.array([np.bincount(self._groups[system], row**2) for row in along])
        with np.errstate(invalid="ignore"):
            effective = shares.sum(axis=1) ** 2 / (shares**2).sum(axis=1)
        return {x: n for x, n in zip(self.params, effective, strict=True) if n < FEWEST_EFFECTIVE}

    def _standardised(self, spells: Spells) -> np.ndarray:
        return np.array([*self.params.values()]) * spells.deviations

    @functools.cached_property
    @on_host
    def _at_estimate(self) -> tuple[Spells, Partial]:
        terms = self.covariates.replaced(coefficients=self.params)
        spells = spells_of(self.data, terms, self.options)
        return spells, evaluate(self._standardised(spells), spells.rows)

    def __repr__(self) -> str:
        options, fleet = self.options, self.data
        method: Method = (
            "robust" if self._count >= max(FEWEST_SYSTEMS, len(self.params) + 1) else "wald"
        )
        pooled = "" if options.by_failure is True else f", pooled from failure {options.by_failure}"
        name = f"PWP{pooled}" if options.by_failure else "Andersen-Gill"
        facts = [f"{name}, on {options.clock}", f"{options.ties.title()} ties"]
        if options.strata:
            facts.append(f"strata {listed(options.strata)}")
        if options.cause is not None:
            facts.append(f"cause {options.cause!r}")
        if options.cluster is not None:
            facts.append(f"{self._count:,} clusters by {options.cluster!r}")
        notes = []
        if fleet.maintenance:
            notes.append(f"The events {listed(fleet.maintenance)} have no effect.")
        if options.cluster is not None and method == "wald":
            notes.append("The clusters are few, so these intervals ignore them. See summary().")
        failures = counted(self._at_estimate[0].failures.size, "failure")
        lines = [
            f"Cox regression: {'; '.join(facts)}",
            self.covariates.describe("rate x exp(coefficient x value)"),
            f"{counted(len(fleet), 'system')}, {failures}; {self.status}; 95% {method} intervals\n",
            self.summary(method=method).to_string(float_format="{:.5g}".format, na_rep="-"),
            f"\npartial log-likelihood {self.log_likelihood:.3f}",
        ]
        return "\n".join([*lines, *(f"! {note}" for note in (*self.messages, *notes))])
