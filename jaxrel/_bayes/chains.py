"""Draws from a posterior: their diagnostics, and the inference that follows from them."""

import dataclasses
import functools
import math
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from .._core.arrays import Real
from .._core.backend import on_host
from .._core.errors import warn
from .._core.keys import Key
from .._core.layout import Layout, params_of
from .._core.results import Interval, Side, check_level, sided
from .._data.fleet import Fleet
from .._data.history import Block
from .._data.kinds import Data
from .._data.names import listed
from .._inference.estimated import AbstractEstimated, require_log_likelihood
from .._inference.replicated import quantiles, range_of, some_rows, target_values
from .._models.likelihood import system_terms
from .._models.model import AbstractModel
from .._pure.targets import Target, range_of_parameter
from .._runtime.programs import Program
from .losses import Loss, check_loss, estimate_from_draws

if TYPE_CHECKING:
    import pandas as pd

# The thresholds that Vehtari and others (2021) advise.
_MOST_R_HAT, _LEAST_EFFECTIVE = 1.01, 400
_COMMON = ["estimate", "standard_error"]
_INTERVALS = ("equal-tailed", "shortest")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior(AbstractEstimated):
    """The result of `posterior`.

    Attributes
    ----------
    model, data
        The model at the posterior means, and the data.
    priors
        By free parameter, its prior and range in words.
    values
        A (chains, samples, parameters) array, with fixed parameters included.
    steps
        The sampler's own record by name, as (chains, samples) arrays.

    Examples
    --------
    >>> from scipy import stats
    >>> fleet = jr.Fleet.from_times([[2, 5, 9], [4, 8]], end=10)
    >>> model = jr.RepairProcess(jr.Exponential())
    >>> post = jr.posterior(model, fleet, priors={"rate": stats.gamma(1)}, chains=2, warmup=200)
    >>> post.samples["rate"].shape
    (2, 1000)
    """

    model: AbstractModel
    data: Data
    priors: dict[str, str]
    values: np.ndarray
    steps: dict[str, np.ndarray]
    cautions: tuple[str, ...]
    _ranges: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    _log_likelihood: float = math.nan  # of a user's model at the means, to tell if it has changed
    is_posterior = True

    @property
    def params(self) -> dict[str, float]:
        """Every parameter by name, at its posterior mean."""
        return params_of(self.model)

    @property
    def standard_errors(self) -> dict[str, float]:
        """By name, the posterior standard deviation: 0 for a fixed parameter."""
        spreads = {name: float(draws.std(ddof=1)) for name, draws in self.samples.items()}
        return dict.fromkeys(self.params, 0.0) | spreads

    @property
    def samples(self) -> dict[str, np.ndarray]:
        """By free parameter, a (chains, samples) array."""
        return {name: self.values[..., self._layout.index(name)] for name in self.priors}

    @property
    def r_hat(self) -> dict[str, float]:
        """The rank-normalised split R-hat of each free parameter. It should be below 1.01."""
        r_hat, _, _ = self._diagnostics
        return r_hat

    @property
    def effective_sample_size(self) -> dict[str, float]:
        """By free parameter, for the bulk of its posterior. `summary` has that of the tails too."""
        _, bulk, _ = self._diagnostics
        return bulk

    @property
    def divergences(self) -> int:
        """How many steps after the warm-up diverged. There should be none."""
        return int(self.steps["diverging"].sum())

    @property
    def messages(self) -> tuple[str, ...]:
        """What the diagnostics hold against these draws."""
        r_hat, bulk, tail = self._diagnostics
        messages = list(self.cautions)
        if self.divergences:
            messages.append(
                f"{self.divergences:,} of {len(self._rows):,} steps diverged, so the chains may "
                "have missed part of the posterior. Raise acceptance, or tighten the priors."
            )
        unmixed = [f"{x} ({r_hat[x]:.3f})" for x in r_hat if not r_hat[x] <= _MOST_R_HAT]
        if unmixed:
            messages.append(
                f"R-hat is above {_MOST_R_HAT} for {listed(unmixed, show=str)}: the chains "
                "disagree. Take more samples; if it stays high, the posterior may have several "
                "modes."
            )
        few = [x for x in bulk if not min(bulk[x], tail[x]) >= _LEAST_EFFECTIVE]
        if few:
            messages.append(
                f"The effective sample size is below {_LEAST_EFFECTIVE} for "
                f"{listed(few, show=str)}. Take more samples."
            )
        return tuple(messages)

    @on_host
    def interval(
        self,
        target: Target,
        *,
        level: float = 0.95,
        method: str = "equal-tailed",
        side: Side = "two-sided",
    ) -> Interval:
        """The posterior mean, standard deviation and credible interval of a target.

        Parameters
        ----------
        target
            A parameter's name, or any JAX function of the model, scalar or array.
        level
            The posterior probability of the interval.
        method
            "equal-tailed", or "shortest", which for one mode is that of highest density.
        side
            "lower" or "upper" for that limit alone.
        """
        if method == "shortest" and side != "two-sided":
            raise ValueError('A "shortest" interval has two sides. Leave out method=.')
        span = functools.partial(self._range_of, target)
        return sided(functools.partial(self._central, target, method), level, side, span)

    def _range_of(self, target: Target) -> tuple[Real, Real]:
        """The range that the priors and the bounds leave a parameter."""
        if not isinstance(target, str):
            return range_of(self._layout, target)
        layout = self._layout
        # A file of an earlier release has no ranges, and its draws may pass the usual bounds.
        least, most = self._rows.min(axis=0), self._rows.max(axis=0)
        ends = []
        for index, item in enumerate(layout.parameters):
            usual = item.domain.bounds
            is_inside = usual[0] <= least[index] and most[index] <= usual[1]
            ends.append(self._ranges.get(item.name, usual if is_inside else item.domain.limits))
        return range_of_parameter(layout, target, *np.transpose(ends))

    def require_unchanged(self) -> None:
        require_log_likelihood(self.model, self.data, self._log_likelihood)

    def _central(self, target: Target, method: str, level: float) -> Interval:
        if method not in _INTERVALS:
            raise ValueError(f"method must be one of {list(_INTERVALS)}, not {method!r}.")
        level = check_level(level)
        values = self._target(target)
        with np.errstate(invalid="ignore"):
            if method == "shortest":
                lower, upper = _shortest(values, level)
            else:
                lower, upper = (quantiles(values, (1 + sign * level) / 2) for sign in (-1, 1))
            mean, spread = values.mean(axis=0), values.std(axis=0, ddof=1)
        return Interval(mean, spread, lower, upper, level, method)

    @on_host
    def estimate(self, target: Target, *, loss: Loss = "squared", asymmetry: float = 1.0) -> Any:
        """The value of a target x that minimises the expected loss.

        With c the asymmetry, it is E[x] for "squared", -log E[exp(-c x)] / c for "linex" and
        E[x^-c]^(-1/c) for "entropy". A positive c makes an overestimate the dearer error.
        """
        check_loss(loss, asymmetry)
        return estimate_from_draws(self._target(target), loss, asymmetry)

    def summary(
        self, *, level: float = 0.95, method: str = "equal-tailed", side: Side = "two-sided"
    ) -> "pd.DataFrame":
        """A table by free parameter: mean, standard deviation, credible interval and diagnostics.

        The first two come again as `estimate` and `standard_error`, as other results name them.
        """
        import pandas as pd

        rows = {}
        for name in self.priors:
            found = self.interval(name, level=level, method=method, side=side)
            figures = [found.estimate, found.standard_error, found.lower, found.upper]
            diagnostics = [by_name[name] for by_name in self._diagnostics]
            rows[name] = [*figures, *diagnostics, found.estimate, found.standard_error]
        columns = ["mean", "sd", "lower", "upper", "r_hat", "ess_bulk", "ess_tail", *_COMMON]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis(
            "parameter"
        )

    def draws(self, count: int, key: Key = 0) -> np.ndarray:
        """Rows of values of all parameters, picked at random from the chains."""
        return some_rows(self._rows, count, key)

    @on_host
    def log_likelihood_by_system(self) -> np.ndarray:
        """A (chains, samples, systems) array, from which LOO and WAIC follow.

        Systems that share a random effect count as one.
        """
        self.require_unchanged()
        records = self.model._encode(self.data)
        terms = np.empty((len(self._rows), len(records.lengths)))
        for block in records.blocks():
            real = block.weights > 0
            found = np.asarray(_terms_at_each(self._layout, self._rows, block))
            terms[:, block.systems[real]] = found[:, real]
        if records.groups is not None:
            terms = terms @ (records.groups[:, None] == np.unique(records.groups))
        return terms.reshape(*self.values.shape[:2], -1)

    def to_arviz(self, *, log_likelihood: bool = True) -> Any:
        """The chains and the sampler's record: `InferenceData`, or a `DataTree` from ArviZ 1 on.

        With `log_likelihood` it holds that of each system at each draw, so that `arviz.loo` leaves
        out one system at a time. That takes 32 kB a system for 4,000 draws.
        """
        try:
            import arviz
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ: pip install 'jaxrel[arviz]'.") from error
        groups = {"posterior": self.samples, "sample_stats": self.steps}
        labels: dict[str, Any] = {}
        if log_likelihood:
            terms = self.log_likelihood_by_system()
            groups["log_likelihood"] = {"history": terms}
            labels["dims"] = {"history": ["system"]}
            if isinstance(self.data, Fleet) and terms.shape[-1] == len(self.data):
                labels["coords"] = {"system": self.data.ids.tolist()}
        export: Any = arviz.from_dict
        is_old = arviz.__version__.startswith("0.")
        return export(**groups, **labels) if is_old else export(groups, **labels)

    def __repr__(self) -> str:
        chains, samples = self.values.shape[:2]
        table = self.summary().drop(columns=_COMMON).assign(prior=list(self.priors.values()))
        formats = {
            "r_hat": "{:.3f}".format,
            "ess_bulk": "{:.0f}".format,
            "ess_tail": "{:.0f}".format,
        }
        lines = [f"{heading}: {text}" for heading, text in self.model.describe()]
        lines += [
            f"{chains} x {samples:,} draws, {self.divergences:,} divergent; 95% credible intervals",
            "",
            table.to_string(formatters=formats, float_format="{:.5g}".format),
        ]
        return "\n".join([*lines, *(f"! {message}" for message in self.messages)])

    @property
    def _layout(self) -> Layout:
        return Layout.of(self.model)

    @property
    def _rows(self) -> np.ndarray:
        return self.values.reshape(-1, self.values.shape[-1])

    def _target(self, target: Target) -> np.ndarray:
        values = target_values(self._layout, target, self._rows)
        if np.isnan(values).any():
            warn("The target is NaN for some draws, and so is the result.")
        return values

    @functools.cached_property
    @on_host
    def _diagnostics(self) -> tuple[dict[str, float], ...]:
        """The R-hat, the bulk and the tail effective sample size, each by parameter."""
        found = [jax.device_get(_diagnose(chains)) for chains in self.samples.values()]
        by_kind = np.array(found).T.tolist()
        return tuple(dict(zip(self.priors, values, strict=True)) for values in by_kind)


@Program
def _terms_at_each(layout: Layout, rows: Array, block: Block) -> Array:
    return jax.lax.map(lambda row: system_terms(layout.build(row), block), rows)


@Program
def _diagnose(chains: Array) -> tuple[Array, Array, Array]:
    from blackjax.diagnostics import ess_bulk, ess_tail, rhat

    return rhat(chains), ess_bulk(chains), ess_tail(chains)


def _shortest(values: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the shortest interval that holds a share `level` of the draws."""
    ordered = np.sort(values, axis=0)
    span = math.ceil(level * len(values)) - 1
    widths = ordered[span:] - ordered[: len(values) - span]
    first = np.argmin(np.where(np.isnan(widths), np.inf, widths), axis=0)[None]
    lower, upper = (np.take_along_axis(ordered, first + shift, axis=0)[0] for shift in (0, span))
    undefined = np.isnan(ordered[-1])
    return np.where(undefined, np.nan, lower), np.where(undefined, np.nan, upper)
