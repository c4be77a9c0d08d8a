"""Harmful repairs: Le Gat's linear extension of the Yule process."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.arrays import Numbers, Real
from ..._core.errors import ModelError
from ..._core.parameters import NONNEGATIVE, parameter
from ..._core.special import expm1_ratio
from ..._data.events import Column
from ..._data.fleet import FAILURE, Fleet
from ..._data.history import History
from ..._parts.baseline import AbstractBaseline
from ..._parts.mistakes import require_part
from ..columns import numbers_in, numeric_column, refuse_rows
from ..covariates import Covariates
from ..likelihood import map_systems
from ..mixed.composite import AbstractComposite
from ..process import Spell, counting_terms
from ..traits import Recurrence, Traits, Unwatched
from .unseen import after_interval, closing_term, doubt_by_row, last_doubt

if TYPE_CHECKING:
    import pandas as pd

_ASSUMPTIONS = {
    "unknown": "the failures outside observation are unknown, and are summed over",
    "recorded": "every failure outside observation is in the table",
}


class _State(NamedTuple):
    age: Array
    failures: Array


class LEYP(AbstractComposite):
    """Each failure makes the next more likely (Le Gat 2009).

    After j failures since installation, the intensity at age t is
    (1 + alpha j) h(t) exp(coefficients . covariates). With alpha = 0 it is a Poisson process.

    Parameters
    ----------
    baseline
        The hazard h of a new system.
    alpha
        The harm done by each failure, from 0 on.
    covariates, origin
        As in `RepairProcess`. They are needed from age 0: the value on a delayed entry's row holds
        for all the time before it.
    unobserved
        The failures before a delayed entry or in a gap are "unknown", and summed over exactly, or
        all "recorded" in the table. The default is "unknown" if the table lists none.
    earlier
        Instead: the column that holds each system's number of failures before its entry.

    Examples
    --------
    >>> model = jr.LEYP(jr.Exponential(0.1), alpha=0.5)
    >>> fleet = jr.Fleet.from_times([2, 5], end=10)
    >>> model.future_counts(fleet, horizon=10)["mean"].round(2).tolist()
    [2.59]
    """

    baseline: AbstractBaseline
    alpha: float = parameter(NONNEGATIVE)
    covariates: Covariates = eqx.field(kw_only=True)
    unobserved: Literal["unknown", "recorded"] | None = eqx.field(static=True, kw_only=True)
    earlier: str | None = eqx.field(static=True, kw_only=True)

    handles_unobserved: ClassVar[bool] = True

    def __init__(
        self,
        baseline: AbstractBaseline,
        alpha: float = 0.5,
        *,
        covariates: Sequence[str] | Mapping[str, Any] | Covariates | None = None,
        origin: Mapping[str, float] | None = None,
        unobserved: Literal["unknown", "recorded"] | None = None,
        earlier: str | None = None,
    ) -> None:
        self.baseline = baseline
        self.alpha = alpha
        self.covariates = Covariates.of(covariates, origin)
        self.unobserved = unobserved
        self.earlier = earlier

    def __check_init__(self) -> None:
        require_part("baseline", self.baseline, AbstractBaseline, "PowerLaw()")
        if self.unobserved not in (None, *_ASSUMPTIONS):
            raise ModelError(
                f"LEYP: unobserved must be one of {list(_ASSUMPTIONS)}, not {self.unobserved!r}."
            )
        if not isinstance(self.earlier, str | None):
            raise ModelError(f"LEYP: earlier must name a column of counts, not {self.earlier!r}.")
        if self.earlier is not None and self.unobserved is not None:
            raise ModelError("LEYP: give earlier or unobserved, not both.")

    @property
    def columns(self) -> tuple[str, ...]:
        return self.covariates.names + (() if self.earlier is None else (self.earlier,))

    @property
    def _is_latent(self) -> bool:
        return self.earlier is None and self.unobserved != "recorded"

    @property
    def _traits(self) -> Traits:
        unwatched: Unwatched = "listed" if self.unobserved == "recorded" else "unlisted"
        return Traits(state_rule=True, latent=self._is_latent, count_law=True, unwatched=unwatched)

    def describe(self) -> list[tuple[str, str]]:
        lines = [
            ("Model", "LEYP, intensity (1 + alpha j) h(t) after j failures since installation"),
            ("Baseline", self.baseline.describe()),
        ]
        if self.covariates:
            lines.append(("Covariates", self.covariates.describe()))
        if self.earlier is not None:
            return [*lines, ("Unobserved", f"{self.earlier!r} counts the failures before entry")]
        return [*lines, ("Unobserved", _ASSUMPTIONS[self.unobserved or "unknown"])]

    # The state rule, for a known number of failures

    def initial_state(self) -> _State:
        return _State(jnp.zeros(()), jnp.zeros(()))

    def _spell(self, state: _State, row: History) -> Spell:
        log_hazard, accumulated = self._unharmed(state.age, row.gap, row.marks)
        harm = self.alpha * (state.failures + self._earlier(row))
        return Spell(log_hazard + jnp.log1p(harm), accumulated * (1 + harm))

    def advance(self, state: _State, row: History) -> _State:
        failed = row.kind == FAILURE if self.earlier is None else row.failed
        return _State(state.age + row.gap, state.failures + failed)

    def _waiting_time(self, state: _State, row: History, exposure: Array) -> Array:
        harm = self.alpha * (state.failures + self._earlier(row))
        factor = (1 + harm) * jnp.exp(self.covariates.log_factor(row.marks))
        return self.baseline.time_to_accumulate(state.age, exposure / factor)

    def _earlier(self, row: History) -> Real:
        return 0.0 if self.earlier is None else row.marks[self.earlier]

    def _unharmed(
        self, start: Real, length: Real, marks: Mapping[str, Numbers]
    ) -> tuple[Array, Array]:
        """The log hazard and its integral over an interval, for a system that has never failed."""
        log_hazard, accumulated = self.baseline.spell(start, length)
        log_factor = self.covariates.log_factor(marks)
        return log_hazard + log_factor, accumulated * jnp.exp(log_factor)

    # Given only what was seen

    def system_log_likelihood(self, history: History) -> Array:
        log_hazard, accumulated, before, count = self._rows(history)
        harm = self.alpha * before
        log_intensity = log_hazard + jnp.log1p(harm)
        if not self._is_latent:
            return jnp.sum(counting_terms(history, log_intensity, accumulated * (1 + harm)))
        total = jnp.sum(accumulated)
        at_failures = log_intensity + self.alpha * (jnp.cumsum(accumulated) - total)
        doubt = last_doubt(self.alpha, accumulated, history.observed)
        at_failures = jnp.sum(jnp.where(history.failed, at_failures, 0.0))
        return at_failures - total + (1 + self.alpha * count[-1]) * doubt

    @property
    def _recurrence(self) -> Recurrence | None:
        """`system_log_likelihood`, where the state is the time of the last row."""
        if self.overrides("system_log_likelihood", LEYP):
            return None
        alpha = self.alpha

        def step(start: Array, totals: list[Array], row: History) -> tuple[Any, list[Array], Array]:
            count, *unseen = totals
            log_hazard, accumulated = self._unharmed(start, row.gap, row.marks)
            accumulated = jnp.where(row.down, 0.0, accumulated)
            harm = alpha * (count + self._earlier(row))
            log_intensity = log_hazard + jnp.log1p(harm)
            count += row.kind == FAILURE if self.unobserved == "recorded" else row.failed
            if not self._is_latent:
                return (
                    row.time,
                    [count],
                    counting_terms(row, log_intensity, accumulated * (1 + harm)),
                )
            term = jnp.where(row.failed, log_intensity, 0.0) - accumulated * (1 + harm)
            q, missed = unseen
            return (
                row.time,
                [count, *after_interval(alpha, q, missed, accumulated, row.observed)],
                term,
            )

        zero = np.zeros(())
        if not self._is_latent:
            return Recurrence(lambda: (zero, [zero]), step)
        closing = jax.tree_util.Partial(closing_term, alpha)
        return Recurrence(lambda: (zero, [zero, zero + 1, zero]), step, closing)

    def _compensators(self, history: History) -> Array:
        _, accumulated, before, _ = self._rows(history)
        if self._is_latent:
            doubt = doubt_by_row(self.alpha, accumulated, history.observed)
            accumulated -= jnp.diff(doubt, prepend=0.0)
        return (1 + self.alpha * before) * accumulated

    def _resume(self, history: History, key: Array) -> _State:
        if not self._is_latent:
            last, _ = self._states(history)
            return last
        count, doubt = self._seen(history)
        # The number of unseen failures is negative binomial: a Poisson count of gamma mean.
        size_key, count_key = jax.random.split(key)
        size = 1 / jnp.where(self.alpha > 0, self.alpha, 1.0) + count
        mean = jax.random.gamma(size_key, size) * jnp.expm1(self.alpha * doubt)
        return _State(jnp.asarray(history.time[-1]), count + jax.random.poisson(count_key, mean))

    def _count_law(self, history: History, horizon: Real) -> tuple[Array, Array]:
        """The mean and the dispersion of one system's failures in the next `horizon`.

        The count is negative binomial, with variance mean + dispersion mean**2. Covariates keep
        their last values.
        """
        count, doubt = self._seen(history)
        last = history.row(-1)
        _, ahead = self._unharmed(last.time, jnp.asarray(horizon, float), last.marks)
        harm = 1 + self.alpha * count
        mean = harm * jnp.exp(self.alpha * doubt) * ahead * expm1_ratio(self.alpha * ahead)
        return mean, jnp.broadcast_to(self.alpha / harm, mean.shape)

    def future_counts(self, fleet: Fleet, *, horizon: float) -> "pd.DataFrame":
        """The negative binomial distribution of each system's failures in the next `horizon`.

        The parameters are taken as exact and covariates keep their last values; `forecast` adds
        the uncertainty of a fit.

        Returns
        -------
        DataFrame
            By system: `mean`, `variance`, `survival` (the chance of no failure), and `size` and
            `probability`, the n and p of `scipy.stats.nbinom`. With alpha = 0 the count is Poisson
            and the size is infinite.
        """
        import pandas as pd

        if np.ndim(horizon) or not 0 < horizon < np.inf:
            raise ValueError(f"horizon must be one positive, finite number, not {horizon!r}.")
        model = self._prepare(fleet)
        asked = model, np.float64(horizon)
        mean, dispersion = map_systems(_count_law, asked, model._encode(fleet))
        with np.errstate(divide="ignore", invalid="ignore"):
            size = 1 / dispersion
            log_survival = np.where(dispersion > 0, -size * np.log1p(dispersion * mean), -mean)
        table = {
            "mean": mean,
            "variance": mean * (1 + dispersion * mean),
            "survival": np.exp(log_survival),
            "size": size,
            "probability": 1 / (1 + dispersion * mean),
        }
        return pd.DataFrame(table, index=pd.Index(fleet.ids, name="system"))

    def _rows(self, history: History) -> tuple[Array, Array, Array, Array]:
        """By row: the unharmed log hazard, its integral, and the counts seen before and after."""
        starts = jnp.pad(history.time[:-1], (1, 0))
        counted = history.kind == FAILURE if self.unobserved == "recorded" else history.failed
        count = jnp.cumsum(counted.astype(float)) + self._earlier(history)
        log_hazard, accumulated = self._unharmed(starts, history.gap, history.marks)
        if history.outage is not None:
            accumulated = jnp.where(history.outage, 0.0, accumulated)
        return log_hazard, accumulated, count - counted, count

    def _seen(self, history: History) -> tuple[Array, Array]:
        """The count seen and the doubt, at the end of a history."""
        _, accumulated, _, count = self._rows(history)
        if not self._is_latent:
            return count[-1], jnp.zeros(())
        return count[-1], last_doubt(self.alpha, accumulated, history.observed)

    # The data

    def _marks(self, columns: Mapping[str, Column]) -> dict[str, Numbers]:
        marks = self.covariates.marks(columns)
        if self.earlier is not None:
            marks[self.earlier] = numbers_in(columns, self.earlier)
        return marks

    def _check_columns(self, fleet: Fleet, kind: np.ndarray) -> None:
        self.covariates.check(fleet)
        if self.earlier is not None:
            counts = numeric_column(fleet, self.earlier)
            whole = np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts))
            steady = counts == counts[fleet.offsets[:-1]][fleet.system_index]
            cause = f"{self.earlier!r} must be one whole number, 0 or more, on all a system's rows."
            refuse_rows(fleet, ~(whole & steady), cause)

    def _check_unobserved(self, fleet: Fleet) -> None:
        if self.earlier is not None:
            refuse_rows(
                fleet,
                fleet._unseen & (fleet.time > fleet.entry[fleet.system_index]),
                f"observation has a gap, and {self.earlier!r} counts only the failures before "
                "entry. Leave out earlier= to sum over all the failures not seen.",
            )
        elif self.unobserved is None:
            refuse_rows(
                fleet,
                ~fleet.observed & (fleet.kind == FAILURE),
                "this failure lies outside observation. Use LEYP(..., unobserved='recorded') if "
                "all such failures are in the table, or unobserved='unknown' to leave them out.",
            )


def _count_law(asked: tuple[LEYP, Real], history: History) -> tuple[Array, Array]:
    model, horizon = asked
    return model._count_law(history, horizon)
