"""The refits of a bootstrap, and the intervals that they give."""

import dataclasses
import functools
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.arrays import Real
from .._core.backend import on_host
from .._core.errors import FitWarning, warn
from .._core.keys import Key
from .._core.layout import Layout, values_of
from .._core.results import Interval, Side, check_level, sided
from .._data.kinds import Data
from .._inference.estimated import AbstractEstimated
from .._inference.fit_result import Fit
from .._inference.replicated import quantiles, some_rows, target_values
from .._models.model import AbstractModel
from .._pure.targets import (
    Target,
    as_function,
    choose_scale,
    normal_quantile,
    range_of_target,
    value_and_jacobian,
)
from .results import describe_statuses, is_proper

if TYPE_CHECKING:
    import pandas as pd

_INTERVALS = ("percentile", "normal", "bca")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(AbstractEstimated):
    """The result of `bootstrap`.

    Attributes
    ----------
    fit
        The fit to the real data.
    method
        "parametric" or "systems".
    status
        The `Status` of each refit as an integer; -1 if its data could not be simulated.
    values
        A (replicates, parameters) matrix in the order of `fit.params`: NaN where a refit failed.

    Examples
    --------
    >>> fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> jr.bootstrap(fit, replicates=50).summary().columns.tolist()
    ['estimate', 'bias', 'standard_error', 'lower', 'upper']
    """

    fit: Fit
    method: str
    status: np.ndarray
    values: np.ndarray
    scores: np.ndarray  # at the estimates: of each simulated data set, or of each system or cluster

    @property
    def model(self) -> AbstractModel:  # type: ignore[override]
        """The fitted model."""
        return self.fit.model

    @property
    def data(self) -> Data:  # type: ignore[override]
        """The real data."""
        return self.fit.data

    @property
    def params(self) -> dict[str, float]:
        """Every parameter of the fit by name."""
        return self.fit.params

    @property
    def standard_errors(self) -> dict[str, float]:
        """By name, the standard deviation of the proper refits: 0 for a fixed parameter."""
        rows = self._proper
        spreads = rows.std(axis=0, ddof=1) if len(rows) > 1 else np.full(rows.shape[1], np.nan)
        errors = dict(zip(self.params, spreads.tolist(), strict=True))
        return errors | dict.fromkeys(self.fit.fixed, 0.0)

    @property
    def estimates(self) -> dict[str, np.ndarray]:
        """By free parameter, its estimate in each replicate: NaN where the refit failed."""
        return {name: self.values[:, self._layout.index(name)] for name in self.fit.free}

    @property
    def failed(self) -> int:
        """How many refits found no maximum. Those on a bound found one, and are kept."""
        return int(np.count_nonzero(~is_proper(self.status)))

    @on_host
    def interval(
        self,
        target: Target,
        *,
        level: float = 0.95,
        method: str = "percentile",
        side: Side = "two-sided",
    ) -> Interval:
        """A confidence interval for a parameter, or for any JAX function of the model.

        Parameters
        ----------
        target, level
            As in `Fit.interval`.
        method
            "percentile" takes quantiles of the replicates. "normal" is centred on the estimate
            less its bootstrap bias, and cut off at the target's range. "bca" shifts the quantiles
            for bias and skewness (Efron 1987), with an acceleration from the scores.
        side
            "lower" or "upper" for that limit alone.
        """
        setup = self.fit._surface.problem.setup

        def span() -> tuple[Real, Real]:
            return range_of_target(
                setup, target, choose_scale(setup, values_of(self.model), target)
            )

        return sided(functools.partial(self._central, target, method), level, side, span)

    def _central(self, target: Target, method: str, level: float) -> Interval:
        if method not in _INTERVALS:
            raise ValueError(f"method must be one of {list(_INTERVALS)}, not {method!r}.")
        level = check_level(level)
        centre = values_of(self.model)
        estimate = target_values(self._layout, target, centre[None])[0]
        if len(self._proper) < 2:
            warn(f"There is no interval: {describe_statuses(self.status)}.")
            blank = estimate * np.nan
            return Interval(estimate, blank, blank, blank, level, method)
        caution = self._cautions().get(target) if isinstance(target, str) else None
        if caution:
            warn(caution)
        values = target_values(self._layout, target, self._proper)
        if np.isnan(values).any():
            warn("The target is NaN in some replicates, so it has no interval.")
        with np.errstate(invalid="ignore"):
            error = np.std(values, axis=0, ddof=1)
        if target in self.fit._surface.problem.setup.edges:
            return Interval(estimate, error, np.nan, np.nan, level, method)
        if method == "normal":
            span = choose_scale(self.fit._surface.problem.setup, centre, target)
            middle = 2 * estimate - values.mean(axis=0)
            half = normal_quantile(level) * error
            lower, upper = (np.clip(middle + sign * half, *span) for sign in (-1, 1))
            return Interval(estimate, error, lower, upper, level, method)
        shares: Any = (1 - level) / 2, (1 + level) / 2
        if method == "bca":
            shares = self._corrected(target, estimate, values, level)
        if min(np.min(shares[0]), 1 - np.max(shares[1])) * (len(values) + 1) < 1 - 1e-9:
            warn(f"A limit lies beyond the most extreme of {len(values):,} replicates. Use more.")
        lower, upper = (quantiles(values, share) for share in shares)
        return Interval(estimate, error, lower, upper, level, method)

    def summary(
        self, *, level: float = 0.95, method: str = "percentile", side: Side = "two-sided"
    ) -> "pd.DataFrame":
        """A table by free parameter: estimate, bias, standard error and confidence interval."""
        import pandas as pd

        rows = {}
        for name in self.fit.free:
            found = self.interval(name, level=level, method=method, side=side)
            values = self._proper[:, self._layout.index(name)]
            rows[name] = {
                "estimate": found.estimate,
                "bias": values.mean() - found.estimate if len(values) else np.nan,
                "standard_error": found.standard_error,
                "lower": found.lower,
                "upper": found.upper,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def require_unchanged(self) -> None:
        self.fit.require_unchanged()

    def draws(self, count: int, key: Key = 0) -> np.ndarray:
        """Rows of the proper refits' values of all parameters, in the order of `fit.params`."""
        if not len(self._proper):
            raise ValueError(f"There are no draws: {describe_statuses(self.status)}.")
        return some_rows(self._proper, count, key)

    def __repr__(self) -> str:
        kind = "Parametric bootstrap" if self.method == "parametric" else "Bootstrap of systems"
        if self.method == "systems" and len(self.scores) < self.data.n_systems:
            kind = f"Bootstrap of {len(self.scores):,} clusters"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            table = self.summary().to_string(float_format="{:.5g}".format, na_rep="-")
        counts = f"{len(self.status):,} replicates: {describe_statuses(self.status)}"
        notes = "".join(f"\n! {caution}" for caution in self._cautions().values())
        return f"{kind}, {counts}\n95% percentile intervals\n\n{table}{notes}"

    def _cautions(self) -> dict[str, str]:
        """By parameter, why the distribution of its refits says little of its estimate's."""
        bound = "is on its bound, where bootstrap intervals may miss. Prefer a calibrated interval."
        edge = "is estimated at the edge of the support. No refit passes it, so it has no interval."
        change = (
            "is a change point, whose bootstrap intervals may miss. Prefer its profile interval."
        )
        setup = self.fit._made.problem.setup
        reasons = {setup.layout.names[index]: change for index in setup.change_points}
        reasons |= dict.fromkeys(self.fit.on_bound, bound) | dict.fromkeys(setup.edges, edge)
        return {name: f"{name} {reason}" for name, reason in reasons.items()}

    @property
    def _layout(self) -> Layout:
        return Layout.of(self.model)

    @property
    def _proper(self) -> np.ndarray:
        return self.values[is_proper(self.status)]

    def _corrected(self, target: Target, estimate: Any, values: np.ndarray, level: float) -> Any:
        """The two shares at which BCa reads the replicates."""
        from scipy.special import ndtr, ndtri

        below = np.mean(values < estimate, axis=0) + np.mean(values == estimate, axis=0) / 2
        if np.any((below == 0) | (below == 1)):
            warn("Every replicate lies on one side of the estimate, so BCa has no interval.")
        free = [self._layout.index(name) for name in self.fit.free]
        _, slope = value_and_jacobian(as_function(self._layout, target), values_of(self.model))
        # A parameter on its bound has no variance, and takes no part in the direction.
        scores, slope = self.scores[:, free], slope[..., free]
        covariance = np.nan_to_num(self.fit.covariance)
        inside = np.diagonal(covariance) > 0
        influence = (
            scores[:, inside] @ (np.where(inside, slope, 0.0) @ covariance)[..., inside, None]
        )
        influence = np.moveaxis(influence[..., 0], -1, 0)
        influence -= influence.mean(axis=0)
        with np.errstate(all="ignore"):
            skewness = np.mean(influence**3, axis=0) / np.mean(influence**2, axis=0) ** 1.5
            units = len(scores) if self.method == "systems" else 1
            acceleration = np.nan_to_num(skewness) / 6 / np.sqrt(units)
            bias = ndtri(below)
            shifted = (bias + sign * normal_quantile(level) for sign in (-1, 1))
            return [ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-9)) for z in shifted]
