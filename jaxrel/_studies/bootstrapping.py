"""The bootstrap of a fit: parametric, or by resampling systems."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._core.errors import DataError, FitWarning, ModelError
from .._core.layout import Layout, values_of
from .._core.precision import double_precision
from .._data.fleet import Fleet
from .._data.history import Block
from .._fit.batch import Estimate, Setup, as_function, choose_scale
from .._fit.fit_result import Fit
from .._fit.results import Interval, check_level
from .._fit.targets import Target, normal_quantile, value_and_jacobian
from .._models.model import block_log_likelihood, map_systems
from .._simulation.design import Design
from .._simulation.keys import key_words, whole_number
from .draws import quantiles, some_rows, target_values
from .refits import Refit
from .replicates import Task, over_resamples, over_simulations
from .results import NOT_SIMULATED, describe_statuses, is_proper
from .source import Source

if TYPE_CHECKING:
    import pandas as pd

_METHODS = ("parametric", "systems")
_INTERVALS = ("percentile", "normal", "bca")
_FAILED_SHARE_WORTH_A_WARNING = 0.025
_FEW_SYSTEMS = 10


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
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
    """

    fit: Fit
    method: str
    status: np.ndarray
    values: np.ndarray
    scores: np.ndarray  # at the estimates: of each simulated data set, or of each real system

    @property
    def model(self) -> Any:
        """The fitted model."""
        return self.fit.model

    @property
    def data(self) -> Any:
        """The real data."""
        return self.fit.data

    @property
    def estimates(self) -> dict[str, np.ndarray]:
        """By free parameter, its estimate in each replicate: NaN where the refit failed."""
        return {name: self.values[:, self._layout.index(name)] for name in self.fit.free}

    @property
    def failed(self) -> int:
        """How many refits found no maximum. Those on a bound found one, and are kept."""
        return int(np.count_nonzero(~is_proper(self.status)))

    @double_precision
    def interval(
        self, target: Target, *, level: float = 0.95, method: str = "percentile"
    ) -> Interval:
        """An interval for a parameter, or for any JAX function of the model.

        Parameters
        ----------
        method
            "percentile" takes quantiles of the replicates. "normal" is centred on the estimate
            less its bootstrap bias, and cut off at the target's range. "bca" shifts the quantiles
            for bias and skewness (Efron 1987), with an acceleration from the scores.
        """
        if method not in _INTERVALS:
            raise ValueError(f"method must be one of {list(_INTERVALS)}, not {method!r}.")
        level, centre = check_level(level), values_of(self.model)
        estimate = target_values(self._layout, target, centre[None])[0]
        if len(self._proper) < 2:
            _warn(f"There is no interval: {describe_statuses(self.status)}.")
            return Interval(estimate, *[estimate * np.nan] * 3, level, method)
        values = target_values(self._layout, target, self._proper)
        if np.isnan(values).any():
            _warn("The target is NaN in some replicates, so it has no interval.")
        with np.errstate(invalid="ignore"):
            error = np.std(values, axis=0, ddof=1)
        if method == "normal":
            span = choose_scale(self.fit._problem.setup, centre, target)
            middle, half = 2 * estimate - values.mean(axis=0), normal_quantile(level) * error
            ends = [np.clip(middle + sign * half, *span) for sign in (-1, 1)]
            return Interval(estimate, error, ends[0], ends[1], level, method)
        shares: Any = (1 - level) / 2, (1 + level) / 2
        if method == "bca":
            shares = self._corrected(target, estimate, values, level)
        if min(np.min(shares[0]), 1 - np.max(shares[1])) * (len(values) + 1) < 1 - 1e-9:
            _warn(f"A limit lies beyond the most extreme of {len(values):,} replicates. Use more.")
        lower, upper = (quantiles(values, share) for share in shares)
        return Interval(estimate, error, lower, upper, level, method)

    def summary(self, *, level: float = 0.95, method: str = "percentile") -> "pd.DataFrame":
        """A table by free parameter: estimate, bias, standard error and limits."""
        import pandas as pd

        rows = {}
        for name in self.fit.free:
            found = self.interval(name, level=level, method=method)
            values = self._proper[:, self._layout.index(name)]
            rows[name] = {
                "estimate": found.estimate,
                "bias": values.mean() - found.estimate if len(values) else np.nan,
                "standard_error": found.standard_error,
                "lower": found.lower,
                "upper": found.upper,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def draws(self, count: int, key: Any) -> np.ndarray:
        """Rows of the proper refits' values of all parameters, in the order of `fit.params`."""
        if not len(self._proper):
            raise ValueError(f"There are no draws: {describe_statuses(self.status)}.")
        return some_rows(self._proper, count, key)

    def __repr__(self) -> str:
        kind = "Parametric bootstrap" if self.method == "parametric" else "Bootstrap of systems"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            table = self.summary().to_string(float_format="{:.5g}".format, na_rep="-")
        counts = f"{len(self.status):,} replicates: {describe_statuses(self.status)}"
        return f"{kind}, {counts}\n95% percentile intervals\n\n{table}"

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
            _warn("Every replicate lies on one side of the estimate, so BCa has no interval.")
        free = [self._layout.index(name) for name in self.fit.free]
        slope = value_and_jacobian(as_function(self._layout, target), values_of(self.model))[1]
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
            acceleration, bias = np.nan_to_num(skewness) / 6 / np.sqrt(units), ndtri(below)
            shifted = (bias + sign * normal_quantile(level) for sign in (-1, 1))
            return [ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-9)) for z in shifted]


@double_precision
def bootstrap(
    fit: Fit,
    *,
    replicates: int = 2000,
    key: Any,
    method: str = "parametric",
    design: Design | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Refit many data sets like the real one, each by the global search of `fit`.

    Parameters
    ----------
    fit
        A fit with a proper maximum. Its fixed parameters and bounds carry over.
    replicates, key
        How many data sets, and an int or a JAX key.
    method
        "parametric" simulates the fitted model under the observed design: see
        `Design.from_fleet`. "systems" draws whole systems with replacement, which does not trust
        the model but needs many systems.
    design
        For the parametric method, a design in place of the observed one. Give it where
        maintenance followed a rule that depends on the failures.
    progress
        Whether to show a bar. By default, on a long run in a terminal or a notebook.
    """
    if method not in _METHODS:
        raise ValueError(f"method must be one of {list(_METHODS)}, not {method!r}.")
    _require_proper(fit)
    whole_number("replicates", replicates)
    if method == "parametric":
        status, values, scores = _refits(fit, None, replicates, key, design, progress)
        scores = scores[status != NOT_SIMULATED]
    else:
        if design is not None:
            raise ValueError('design= is for method="parametric"; resampling keeps the real one.')
        status, values, scores = _resampled(fit, replicates, key, progress)
    result = Bootstrap(
        fit, method, status, np.where(is_proper(status)[:, None], values, np.nan), scores
    )
    if result.failed > _FAILED_SHARE_WORTH_A_WARNING * replicates:
        _warn(
            f"{result.failed:,} of {replicates:,} refits failed ({describe_statuses(status)}). "
            "The intervals leave them out, and may be too short."
        )
    return result


@double_precision
def parametric_replicates(
    fit: Fit, statistic: Callable[[Any, tuple[Block, ...]], Any], *, replicates: int, key: Any
) -> tuple[np.ndarray, Any]:
    """The status and `statistic(refitted model, blocks)` of data simulated as a fit's were."""
    _require_proper(fit)
    status, _, values = _refits(fit, statistic, replicates, key, None, None)
    return status, values


class _Reading(eqx.Module):
    """The status, the estimates, and a statistic if there is one."""

    statistic: Callable[[Any, tuple[Block, ...]], Any] | None

    def __call__(self, setup: Setup, blocks: tuple[Block, ...], found: Estimate) -> Any:
        model = setup.layout.build(found.values)
        extra = None if self.statistic is None else self.statistic(model, blocks)
        return found.status.astype(jnp.int8), found.values, extra


class _Score(eqx.Module):
    """The score of a data set at the real estimates, whatever its own are."""

    model: Any

    def __call__(self, _: Any, blocks: tuple[Block, ...]) -> Any:
        return _slope(lambda model: sum(block_log_likelihood(model, x) for x in blocks), self.model)


def _slope(function: Callable[[Any], Any], model: Any) -> Any:
    values = jnp.concatenate([*map(jnp.ravel, jax.tree.leaves(eqx.filter(model, _is_float)))])
    return jax.jacfwd(lambda values: function(Layout.of(model).build(values)))(values)


def _is_float(leaf: Any) -> bool:
    return eqx.is_array(leaf) and leaf.dtype.kind == "f"


def _system_score(model: Any, history: Any) -> Any:
    return _slope(lambda model: model.system_log_likelihood(history), model)


def _refits(
    fit: Fit, statistic: Any, replicates: int, key: Any, design: Any, progress: bool | None
) -> tuple[np.ndarray, np.ndarray, Any]:
    setup = fit._problem.setup
    source = Source(fit.model, _observed_design(fit) if design is None else design)
    refit = Refit(setup, _Reading(_Score(fit.model) if statistic is None else statistic))
    run = over_simulations(
        source, [Task(fit.model, refit)], replicates, key_words(key), progress=progress
    )
    status, values, extra = run.results[0]
    return np.where(run.simulated, status, np.int8(NOT_SIMULATED)), values, extra


def _resampled(
    fit: Fit, replicates: int, key: Any, progress: bool | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    systems = fit.data.n_systems
    if systems < 2:
        raise DataError('One system cannot be resampled. Use method="parametric".')
    if systems < _FEW_SYSTEMS:
        _warn(f'Resampling {systems} systems gives short intervals. Prefer method="parametric".')
    problem = fit._problem
    status, values, _ = over_resamples(
        Refit(problem.setup, _Reading(None)),
        problem.records,
        replicates,
        key_words(key),
        progress=progress,
    )
    return status, values, map_systems(_system_score, fit.model, problem.records)


def _observed_design(fit: Fit) -> Design:
    data = fit.data
    if isinstance(data, Fleet):
        return Design.from_fleet(data)
    if data.n_failures < 2 * data.n_systems:
        raise DataError(
            "Censored pairs do not show when the others would have been censored. Give that, as "
            'in design=Design(systems, horizon), or use method="systems".'
        )
    return Design(data.n_systems)


def _require_proper(fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise TypeError(f"Expected the result of fit(), not {type(fit).__name__}.")
    if not fit.status.is_proper:
        raise ModelError(f"A fit whose status is '{fit.status}' has no estimates to bootstrap.")


def _warn(message: str) -> None:
    warnings.warn(message, FitWarning, stacklevel=4)
