"""A fitted model, and the inference that follows from its likelihood."""

import dataclasses
import functools
import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.backend import double_precision
from .._core.coordinates import Bounds, natural_bounds
from .._core.errors import warn
from .._core.layout import Layout, params_of, values_of
from .._core.points import Point
from .._core.results import Interval, Status, check_level
from .._execution.problem import Problem
from .._optimiser import barrier
from .._pure.estimate import Estimate, invert_scaled
from .._pure.maximum import METHODS
from .._pure.targets import (
    Target,
    as_function,
    choose_scale,
    delta_error,
    is_closed,
    normal_quantile,
    value_and_jacobian,
    wald_limits,
)
from . import printing
from .draws import asymptotic_draws
from .region import Region

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit`.

    Attributes
    ----------
    model
        The model with the estimates in it.
    data
        What it was fitted to.
    log_likelihood
        At the estimates, with no constant dropped.
    status
        Whether the estimates are a proper maximum.
    free, fixed
        The names of the parameters that were estimated, and of those that were held.
    bounds
        As given to `fit`.
    information, covariance
        The observed information and its inverse, in the order of `free`. The covariance is NaN
        for a parameter on its bound, and throughout without a proper maximum.
    messages
        The warnings and notes printed with the fit.
    """

    model: Any
    data: Any
    log_likelihood: float
    status: Status
    free: tuple[str, ...]
    fixed: tuple[str, ...]
    bounds: Bounds
    information: np.ndarray
    covariance: np.ndarray
    messages: tuple[str, ...]

    @staticmethod
    def of(problem: Problem, estimate: Estimate, messages: tuple[str, ...]) -> "Fit":
        names = problem.layout.names
        edges = np.array([name in problem.setup.edges for name in names])
        free, irregular = problem.coordinates.box.free | edges, estimate.on_bound | edges
        covariance = np.where(irregular[:, None] | irregular, np.nan, estimate.covariance)
        fit = Fit(
            problem.layout.build(estimate.values),
            problem.data,
            float(estimate.log_likelihood),
            Status(int(estimate.status)),
            tuple(itertools.compress(names, free)),
            tuple(itertools.compress(names, ~free)),
            problem.bounds,
            estimate.information[free][:, free],
            covariance[free][:, free],
            messages,
        )
        vars(fit).update(_problem=problem, _peak=estimate.point, _layout=problem.layout)
        return fit

    @property
    def params(self) -> dict[str, float]:
        """Every parameter by name, fixed ones included."""
        return params_of(self.model)

    @property
    def standard_errors(self) -> dict[str, float]:
        """By name: 0 for a fixed parameter, and NaN on a bound or without a proper maximum."""
        errors = np.sqrt(np.diagonal(self.covariance)).tolist()
        return dict.fromkeys(self._layout.names, 0.0) | dict(zip(self.free, errors, strict=True))

    @property
    def on_bound(self) -> tuple[str, ...]:
        """The names of the estimates that lie on a bound."""
        lower, upper = natural_bounds(self._layout, self.bounds)
        values = values_of(self.model)
        pinned = dict(zip(self._layout.names, (values <= lower) | (values >= upper), strict=True))
        return tuple(name for name in self.free if pinned[name])

    @property
    def aic(self) -> float:
        """Akaike's criterion. Lower is better."""
        return 2 * len(self.free) - 2 * self.log_likelihood

    @property
    def aicc(self) -> float:
        """AIC corrected for a small number of failures; infinite if there are too few."""
        count = len(self.free)
        spare = self.data.n_failures - count - 1
        return self.aic + 2 * count * (count + 1) / spare if spare > 0 else math.inf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of failures as the sample size."""
        return len(self.free) * math.log(max(self.data.n_failures, 1)) - 2 * self.log_likelihood

    @functools.cached_property
    @double_precision
    def robust_covariance(self) -> np.ndarray:
        """The sandwich covariance by system, in the order of `free`.

        It stays valid when the model is wrong, but needs many systems: with few it is too small.
        """
        systems = self.data.n_systems
        if systems < 20:
            verdict = "does not exist" if systems <= len(self.free) else "is too small"
            warn(f"The sandwich covariance {verdict} with so few systems ({systems}).")
        if systems <= len(self.free) or not self.status.is_proper:
            return self.covariance * np.nan
        among = np.ix_(self._free_indices, self._free_indices)
        return self._problem.robust_covariance(self._peak)[among] + 0 * self.covariance

    @double_precision
    def interval(
        self,
        target: Target,
        *,
        level: float = 0.95,
        method: str | None = None,
        scale: str | None = None,
        information: ArrayLike | None = None,
    ) -> Interval:
        """A confidence interval for a parameter, or for any JAX function of the model.

        Parameters
        ----------
        target
            A parameter's name, or a function such as `lambda m: m.baseline.hazard(t)`. For an
            array, the intervals are pointwise.
        level
            The confidence level.
        method
            "wald" is symmetric on the scale of the target, by the delta method. "wald-linear" is
            symmetric about the estimate, and cut off at the target's range. "robust" is "wald"
            with the sandwich covariance. "profile" spans all values whose profile likelihood is
            high enough, across separate peaks too. The default is "wald", or "profile" when the
            target depends on a parameter that is on its bound.
        scale
            "log", "logit" or "linear". By default it follows from the range of the target, which
            for a function is found by trying it on far-flung parameter values.
        information
            A matrix to use in place of the observed information, such as the expected one.
        """
        level, function = check_level(level), as_function(self._layout, target)
        if method not in (None, *METHODS):
            raise ValueError(f"method must be one of {list(METHODS)}, not {method!r}.")
        if information is not None and method in ("robust", "profile"):
            raise ValueError(f"information= is for Wald intervals, not for method={method!r}.")
        values = values_of(self.model)
        value, jacobian = value_and_jacobian(function, values)
        if not self.status.is_proper:
            warn(f"There is no interval, because the fit's status is '{self.status}'.")
            return Interval(
                value, value * np.nan, value * np.nan, value * np.nan, level, method or "wald"
            )
        if target in self._problem.setup.edges:
            warn(f"{target} is estimated at the edge of the support, where no method here holds.")
            return Interval(value, np.nan, np.nan, np.nan, level, "none")

        span = choose_scale(self._problem.setup, values, target, scale)
        if scale is not None and np.any((value < span.lower) | (value > span.upper)):
            raise ValueError(f"The estimate {value} is outside the range of the {scale} scale.")
        pinned = [n for n in self.on_bound if np.any(jacobian[..., self._layout.index(n)] != 0)]
        method = method or ("profile" if pinned and information is None else "wald")
        error = delta_error(jacobian, self._full_covariance(method, information))
        if isinstance(target, str):
            error = np.where(function(np.isin(self._layout.names, pinned)), np.nan, error)
        if method == "profile":
            drop = normal_quantile(level) ** 2 / 2
            return Interval(value, error, *self._extremes(target, drop), level, method)
        if pinned:
            warn(
                f"{', '.join(pinned)} is on a bound, so a Wald interval cannot allow for its "
                'uncertainty. Use method="profile".'
            )
        if np.any(np.isfinite(value) & ~np.isfinite(error)) and not pinned:
            warn("The target has no finite derivative at the estimates, so no Wald interval.")
        with np.errstate(all="ignore"):
            limits = wald_limits(value, error, span, level, method == "wald-linear")
        return Interval(value, error, *limits, level, method)

    @double_precision
    def profile(self, name: str, values: ArrayLike) -> np.ndarray:
        """The greatest log-likelihood with one parameter held at each of the values."""
        return np.vectorize(lambda value: self._profile({name: value}), otypes=[float])(values)

    def region(self, first: str, second: str, *, level: float = 0.95) -> Region:
        """The joint likelihood-ratio region of two parameters, with any others profiled out."""
        for name in (first, second):
            self._layout.index(name)
        if first == second or not {first, second} <= set(self.free):
            raise ValueError(f"A region needs two different free parameters, from {self.free}.")
        if not self.status.is_proper:
            raise ValueError(f"There is no region, because the fit's status is '{self.status}'.")
        return Region(self, (first, second), check_level(level))

    @double_precision
    def draws(self, count: int, key: Any) -> np.ndarray:
        """Rows of plausible values of all parameters, in the order of `params`.

        They follow the quadratic approximation of the likelihood, cut off at the bounds.
        """
        if not self.status.is_proper:
            raise ValueError(f"There are no draws, because the fit's status is '{self.status}'.")
        return asymptotic_draws(self._problem, self._peak, count, key)

    def summary(self, *, level: float = 0.95, method: str | None = None) -> "pd.DataFrame":
        """A table by parameter: estimate, standard error, limits, and how they were found."""
        import pandas as pd

        return pd.DataFrame(printing.rows(self, level, method)).set_index("parameter")

    def __repr__(self) -> str:
        return printing.as_text(self)

    def _repr_html_(self) -> str:
        return printing.as_html(self)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @functools.cached_property
    def _layout(self) -> Layout:
        return Layout.of(self.model)

    @functools.cached_property
    def _free_indices(self) -> list[int]:
        return [self._layout.index(name) for name in self.free]

    @functools.cached_property
    @double_precision
    def _problem(self) -> Problem:
        return Problem(self.model, self.data, self.model.encode(self.data), self.fixed, self.bounds)

    @functools.cached_property
    @double_precision
    def _peak(self) -> Point:
        return self._problem.point(self._problem.coordinates.internal(values_of(self.model)))

    def _full_covariance(self, method: str, information: ArrayLike | None) -> np.ndarray:
        """Over all parameters, with zeros for those that are held or on a bound."""
        free = self.robust_covariance if method == "robust" else self.covariance
        inside = ~np.isnan(np.diagonal(self.covariance))
        block = free[np.ix_(inside, inside)]
        if information is not None:
            if np.shape(information) != free.shape:
                raise ValueError(f"information must be a square matrix over {self.free}.")
            block = invert_scaled(np.asarray(information, dtype=float)[np.ix_(inside, inside)])
        where = np.array(self._free_indices, dtype=int)[inside]
        full = np.zeros((self._layout.size,) * 2)
        full[np.ix_(where, where)] = block
        return full

    @double_precision
    def _profile(self, params: dict[str, float]) -> float:
        return float(self._problem.holding(params, self.model).log_likelihood)

    @double_precision
    def _extremes(self, target: Target, drop: float) -> tuple[np.ndarray, np.ndarray]:
        problem, values = self._problem, values_of(self.model)
        function = as_function(self._layout, target)
        span = choose_scale(problem.setup, values, target)
        value = value_and_jacobian(function, values)[0]
        closed = is_closed(self._layout, target)
        ends = np.array(
            [
                problem.extremes(
                    self._peak, function, i, barrier.search_scale(span, x, closed), drop
                )
                for i, x in enumerate(np.ravel(value))
            ]
        )
        if not ends[:, 2].all():
            warn("The search for a profile limit did not settle; the interval may be too short.")
        lower, upper = np.clip(ends[:, :2], *span).T.reshape(2, *np.shape(value))
        return lower, upper
