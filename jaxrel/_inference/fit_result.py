"""A fitted model, and the inference that follows from its likelihood."""

import dataclasses
import html
import itertools
import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._core.backend import double_precision, on_host
from .._core.caching import cached
from .._core.constraints import tied_arrays, ties_at
from .._core.coordinates import Bounds, natural_bounds
from .._core.errors import warn
from .._core.keys import Key
from .._core.layout import Layout, params_of, values_of
from .._core.results import Interval, Side, Status, check_level
from .._data.kinds import Data, sample_size
from .._execution.problem import Problem
from .._models.model import AbstractModel
from .._pure.maximum import Maximum, invert_scaled
from .._pure.penalties import AbstractPenalty, QuadraticPenalty
from .._pure.targets import Target
from . import printing
from .clusters import Cluster
from .confidence import intervals
from .confidence.region import Region
from .confidence.sandwich import checked_sandwich
from .draws.change_points import ChangePointSampler
from .draws.sampler import NoDraws, Sampler
from .estimated import AbstractEstimated, ChangedCodeError, require_log_likelihood
from .surface import Surface

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(AbstractEstimated):
    """The result of `fit`.

    Attributes
    ----------
    model
        The model with the estimates in it.
    data
        What it was fitted to.
    log_likelihood
        At the estimates, with no constant dropped, and without any penalty.
    status
        Whether the estimates are a proper maximum.
    free, fixed
        The names of the parameters that were estimated, and of those that were held.
    bounds
        As given to `fit`.
    information, covariance
        The observed information and its inverse, in the order of `free`. The covariance is NaN
        for a parameter on its bound, and for any that a fit with no proper maximum leaves open.
    messages
        The warnings and notes printed with the fit.
    penalty
        Its value at the estimates; 0 for a fit with none. The information includes its curvature.

    Examples
    --------
    >>> fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> sorted(fit.params), fit.status.is_proper
    (['scale', 'shape'], True)
    >>> fit.summary().columns.tolist()
    ['estimate', 'standard_error', 'lower', 'upper', 'method']
    """

    model: AbstractModel
    data: Data
    log_likelihood: float
    status: Status
    free: tuple[str, ...]
    fixed: tuple[str, ...]
    bounds: Bounds
    information: np.ndarray
    covariance: np.ndarray
    messages: tuple[str, ...]
    penalty: float = 0.0
    _penalty: AbstractPenalty | None = None
    _parameters_spared: float = 0.0  # by the penalty

    @staticmethod
    def of(surface: Surface, maximum: Maximum, messages: tuple[str, ...]) -> "Fit":
        problem, names = surface.problem, surface.layout.names
        edges = np.array([name in problem.setup.edges for name in names])
        free = problem.coordinates.estimated | edges
        irregular = maximum.on_bound | edges | problem.coordinates.box.kinked
        covariance = maximum.covariance
        if surface.plateau is not None:
            covariance = surface.natural_covariance()
            irregular = irregular | surface.unidentified
        covariance = np.where(irregular[:, None] | irregular, np.nan, covariance)
        penalty = 0.0 if surface.penalty is None else float(surface.penalty.value)
        fit = Fit(
            model=surface.model,
            data=problem.data,
            log_likelihood=float(maximum.log_likelihood) + penalty,
            status=surface.status,
            free=tuple(itertools.compress(names, free)),
            fixed=tuple(itertools.compress(names, ~free)),
            bounds=problem.bounds,
            information=np.asarray(maximum.information[free][:, free]),
            covariance=covariance[free][:, free],
            messages=messages,
            penalty=penalty,
            _penalty=problem.setup.penalty,
            _parameters_spared=float(problem.coordinates.box.free.sum())
            - surface.effective_parameters,
        )
        vars(fit).update(_made=surface, _layout=problem.layout)
        return fit

    @property
    def params(self) -> dict[str, float]:
        """Every parameter by name, fixed ones included."""
        return params_of(self.model)

    @property
    def standard_errors(self) -> dict[str, float]:
        """By name: 0 for a fixed parameter, and NaN on a bound or where there is no maximum."""
        errors = np.sqrt(np.diagonal(self.covariance)).tolist()
        return dict.fromkeys(self._layout.names, 0.0) | dict(zip(self.free, errors, strict=True))

    @property
    def on_bound(self) -> tuple[str, ...]:
        """The names of the estimates that lie on a bound."""
        lower, upper = natural_bounds(self._layout, self.bounds)
        values = values_of(self.model)
        flags = (values <= lower) | (values >= upper) | ties_at(self._layout, values)
        pinned = dict(zip(self._layout.names, flags, strict=True))
        return tuple(name for name in self.free if pinned[name])

    @property
    def effective_parameters(self) -> float:
        """The degrees of freedom of the criteria: the free parameters, or fewer under a penalty.

        Shares that add up to 1 count as one fewer than they are.
        """
        layout = self._layout
        sums = 0
        for _, tie, members in tied_arrays(layout):
            if tie == "simplex" and any(layout.names[i] in self.free for i in members):
                sums += 1
        return len(self.free) - sums - self._parameters_spared

    @property
    def aic(self) -> float:
        """Akaike's criterion. Lower is better."""
        return 2 * self.effective_parameters - 2 * self.log_likelihood

    @property
    def aicc(self) -> float:
        """AIC corrected for a small number of failures; infinite if there are too few."""
        count = self.effective_parameters
        spare = sample_size(self.data) - count - 1
        return self.aic + 2 * count * (count + 1) / spare if spare > 0 else math.inf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of failures, or of `Units`, as the sample size."""
        size = sample_size(self.data)
        return self.effective_parameters * math.log(size) - 2 * self.log_likelihood

    @cached
    @on_host
    def robust_covariance(self) -> np.ndarray:
        """The sandwich covariance by system, in the order of `free`.

        It stays valid when the model is wrong, but needs many systems: with few it is too small.
        """
        free = self._free_indices
        matrix = checked_sandwich(self._surface, np.eye(self._layout.size)[free], list(self.free))
        return matrix[np.ix_(free, free)] + 0 * self.covariance

    @on_host
    def interval(
        self,
        target: Target,
        *,
        level: float = 0.95,
        method: str | None = None,
        scale: str | None = None,
        information: ArrayLike | None = None,
        side: Side = "two-sided",
        replicates: int = 2000,
        key: Key = 0,
        cluster: Cluster = None,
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
            high enough, across separate local maxima too. "calibrated" sets the cut of that profile
            by simulation, and keeps its level with few failures and on a bound. The default is
            "wald", or "profile" where the delta method fails: on a bound, at infinity, or near a
            turning point of the target.
        scale
            "log", "logit" or "linear". By default it follows from the range of the target, which
            for a function is found by trying it on far-flung parameter values.
        information
            A matrix to use in place of the observed information, such as the expected one.
        side
            "lower" or "upper" for that limit alone.
        replicates, key
            For "calibrated": the number of data sets at each value tried, and an int or a JAX key.
        cluster
            A column, or a label for each system, whose groups are independent where the systems
            are not. It implies method="robust".

        Returns
        -------
        Interval
            The estimate, its standard error and the confidence limits.

        Examples
        --------
        >>> fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
        >>> lower, upper = fit.interval("shape", method="profile")
        >>> lower < fit.params["shape"] < upper
        True
        """
        if cluster is not None:
            if method not in (None, "robust"):
                raise ValueError(f"cluster= is for robust intervals, not for method={method!r}.")
            method = "robust"
        if method not in (None, *intervals.METHODS):
            raise ValueError(f"method must be one of {list(intervals.METHODS)}, not {method!r}.")
        if information is not None and method not in (None, "wald", "wald-linear"):
            raise ValueError(f"information= is for Wald intervals, not for method={method!r}.")
        covariance = None if information is None else self._inverse(information)
        # The Wald interval of a parameter runs none of the model's code, which may have changed.
        is_regular = self.status is Status.CONVERGED and not np.isnan(self.covariance).any()
        is_wald = method in ("wald", "wald-linear") or (method is None and is_regular)
        surface = self._made if is_wald and isinstance(target, str) else self._surface
        return intervals.interval(
            surface, target, level, side, method, scale, covariance, (replicates, key), cluster
        )

    @on_host
    def profile(self, name: str, values: ArrayLike) -> np.ndarray:
        """The greatest log-likelihood with one parameter held at each value, less any penalty."""

        def at(value: float) -> float:
            return self._surface.profile_at({name: value})

        return np.vectorize(at, otypes=[float])(values)

    def region(self, first: str, second: str, *, level: float = 0.95) -> Region:
        """The joint likelihood-ratio region of two parameters, with any others profiled out."""
        for name in (first, second):
            self._layout.index(name)
        if first == second or not {first, second} <= set(self.free):
            raise ValueError(f"A region needs two different free parameters, from {self.free}.")
        domains = [item.domain for item in self._layout.parameters if item.name in self.free]
        if any(domain.tie or domain.is_change_point for domain in domains):
            raise ValueError(
                "There is no region for a fit with shares, ordered values or a change point. Hold "
                "those with fixed=, or take the interval of each parameter."
            )
        if not self.status.is_proper:
            raise ValueError(f"There is no region, because the fit's status is '{self.status}'.")
        return Region(self, (first, second), check_level(level))

    @on_host
    def draws(self, count: int, key: Key = 0) -> np.ndarray:
        """Rows of plausible values of all parameters, in the order of `params`.

        They follow the likelihood, with its bounds, ridges and local maxima: a posterior under a
        prior that is flat in the log of each positive parameter, and in any other as it is. A
        warning says if they are poor.
        """
        return self._sampler.draws(count, key)

    @on_host
    def why_no_draws(self) -> str | None:
        try:
            if not self.status.is_proper:
                _ = self._sampler
        except NoDraws:
            return f"The fit has no proper maximum ({self.status})"
        return None

    def summary(
        self,
        *,
        level: float = 0.95,
        method: str | None = None,
        side: Side = "two-sided",
        cluster: Cluster = None,
    ) -> "pd.DataFrame":
        """A table by parameter: estimate, standard error, confidence interval and its method."""
        import pandas as pd

        rows = printing.rows(self, level, method, side, cluster=cluster)
        return pd.DataFrame(rows).set_index("parameter")

    def __repr__(self) -> str:
        try:
            return printing.as_text(self)
        except ChangedCodeError as error:
            return f"{self.model!r}\n! {error}"

    def _repr_html_(self) -> str:
        try:
            return printing.as_html(self)
        except ChangedCodeError:
            return f"<pre>{html.escape(repr(self))}</pre>"

    def require_unchanged(self) -> None:
        if "_made" not in vars(self) or not self._made.layout.is_current:
            require_log_likelihood(self.model, self.data, self.log_likelihood)

    def __getstate__(self) -> dict[str, object]:
        state = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return state | {"_penalty": self._portable_penalty()}

    @double_precision
    def _portable_penalty(self) -> QuadraticPenalty | None:
        """The penalty as numbers, which a file or another process can take."""
        if self._penalty is None:
            return None
        return QuadraticPenalty.of(self._penalty, self._layout, values_of(self.model))

    @cached
    def _layout(self) -> Layout:
        return Layout.of(self.model)

    @cached
    def _free_indices(self) -> list[int]:
        return [self._layout.index(name) for name in self.free]

    @cached
    def _made(self) -> Surface:
        """The likelihood as it was when the fit was made, or else when it was loaded."""
        return self._rebuilt()

    @property
    def _surface(self) -> Surface:
        """The likelihood under the model's code as it is now, which must still give this fit."""
        if not self._made.layout.is_current:
            vars(self).update(_made=self._rebuilt())
        return self._made

    @on_host
    def _rebuilt(self) -> Surface:
        """Set up the likelihood anew, and check that it still has this fit's value."""
        model, values = self.model, values_of(self.model)
        require_log_likelihood(model, self.data, self.log_likelihood)
        if isinstance(self._penalty, QuadraticPenalty) and not self._penalty.is_exact:
            warn(
                "This fit was saved with a quadratic approximation of its penalty. Wald intervals "
                "are exact; for profiles, bootstraps and forecasts, fit again."
            )
        records = model._encode(self.data)
        problem = Problem(model, self.data, records, self.fixed, self.bounds, self._penalty)
        optimum = problem.point(problem.coordinates.internal(values))
        return Surface(problem, values, optimum, self.status)

    @property
    def _sampler(self) -> Sampler | ChangePointSampler:
        surface = self._surface
        known = vars(self).get("_last_sampler")
        if known is None or known.surface is not surface:
            is_kinked = surface.problem.setup.change_points and surface.status.is_proper
            known = ChangePointSampler(surface) if is_kinked else Sampler(surface)
            vars(self)["_last_sampler"] = known
        return known

    def _inverse(self, information: ArrayLike) -> np.ndarray:
        """Invert an information matrix, with zeros for parameters that are held or on a bound."""
        if np.shape(information) != self.covariance.shape:
            raise ValueError(f"information must be a square matrix over {self.free}.")
        inside = ~np.isnan(np.diagonal(self.covariance))
        where = np.array(self._free_indices, int)[inside]
        full = np.zeros((self._layout.size, self._layout.size))
        if inside.any():
            block = np.asarray(information, dtype=float)[np.ix_(inside, inside)]
            full[np.ix_(where, where)] = invert_scaled(block)
        return full
