"""Critical values and power of likelihood-ratio tests, by simulation."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from .._core.backend import on_host
from .._core.errors import ModelError, warn
from .._core.keys import Key, key_words, substream, whole_number
from .._core.layout import Layout, values_of, with_params
from .._data.kinds import Data
from .._execution.replicates import over_simulations
from .._execution.source import Designs, Source
from .._execution.tasks import Task
from .._inference.confidence.calibration import refit
from .._inference.likelihood_ratio import SimpleHypothesis
from .._models.model import AbstractModel, require_model
from .estimators import Estimator, search_for

# A discrete statistic puts many replicates on the critical value, apart from rounding.
_TIE = 1e-7


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Power:
    """The result of `power`. The test rejects when its statistic is at or above the critical value.

    Attributes
    ----------
    critical_value, critical_value_se
        Of twice the log-likelihood of the alternative less that of the null.
    size
        The share of rejections under the null. For a discrete statistic it exceeds that asked for.
    power, power_se
        The share of rejections under the alternative. Its error allows for the critical value's.
    under_null, under_alternative
        The statistic in each replicate: NaN where the simulation or a fit failed.

    Examples
    --------
    >>> null, alternative = (jr.RepairProcess(jr.Exponential(rate)) for rate in (1.0, 2.0))
    >>> jr.power(null, alternative, jr.Design(5, failures=4), replicates=200).size
    0.05
    """

    critical_value: float
    critical_value_se: float
    size: float
    power: float
    power_se: float
    under_null: np.ndarray
    under_alternative: np.ndarray

    @property
    def failed(self) -> int:
        """How many replicates, under both hypotheses, gave no statistic and were left out."""
        return int(np.isnan(self.under_null).sum() + np.isnan(self.under_alternative).sum())

    def p_value(self, statistic: float) -> float:
        """The Monte Carlo p-value of an observed statistic."""
        if math.isnan(statistic):
            return math.nan
        count = np.count_nonzero(~np.isnan(self.under_null))
        return (1 + count * _share_from(self.under_null, statistic)) / (1 + count)

    def __repr__(self) -> str:
        return (
            f"Reject when 2 log LR >= {self.critical_value:.5g} (se {self.critical_value_se:.2g}): "
            f"size {self.size:.4f}, power {self.power:.4f} (se {self.power_se:.2g}); "
            f"{len(self.under_null):,} replicates of each hypothesis, {self.failed:,} failed"
        )


@on_host
def power(
    null: AbstractModel | Estimator,
    alternative: AbstractModel | Estimator,
    design: Designs,
    *,
    replicates: int = 10_000,
    key: Key = 0,
    size: float = 0.05,
    progress: bool | None = None,
) -> Power:
    """The critical value and the power of a likelihood-ratio test, by simulation.

    Parameters
    ----------
    null, alternative
        A model is a simple hypothesis. An `Estimator` is a composite one, maximised over its free
        parameters. Either way, data are drawn at the values that its model holds.
    design
        As in `study`.
    replicates, key
        How many data sets under each hypothesis, and an int or a JAX key.
    size
        The chance of rejecting a true null.

    Returns
    -------
    Power
        The critical value and the power, each with its Monte Carlo standard error.

    Examples
    --------
    >>> null, alternative = (jr.RepairProcess(jr.Exponential(rate)) for rate in (1.0, 2.0))
    >>> jr.power(null, alternative, jr.Design(5, failures=4), replicates=200).power > 0.8
    True
    """
    if not 0 < size < 0.5:
        raise ValueError(f"size must lie between 0 and 0.5, such as 0.05, not {size!r}.")
    if whole_number("replicates", replicates) * size < 1:
        raise ValueError(f"A size of {size:g} needs at least {math.ceil(1 / size):,} replicates.")
    statistics = []
    for stream, truth in enumerate((null, alternative)):
        source = Source(_model_of(truth), design)
        tasks = [_task_of(hypothesis, source.pilot) for hypothesis in (null, alternative)]
        words = substream(key_words(key), stream)
        run = over_simulations(source, tasks, replicates, words, progress=progress)
        of_null, of_alternative = run.results
        with np.errstate(invalid="ignore"):
            ratios = 2 * (of_alternative.log_likelihood - of_null.log_likelihood)
        statistics.append(np.where(run.simulated, ratios, np.nan))
    result = _summarised(statistics[0], statistics[1], size)
    if result.failed > 0.2 * size * replicates:
        message = f"{result.failed:,} replicates gave no statistic, and were left out."
        warn(message)
    return result


def _summarised(null: np.ndarray, alternative: np.ndarray, size: float) -> Power:
    """Read the critical value and the power from the statistics under both hypotheses."""
    ordered = -np.sort(-null[~np.isnan(null)])
    count = len(ordered)
    others = np.count_nonzero(~np.isnan(alternative))
    if not (count and others):
        raise ModelError("No replicate gave a statistic. Try a fit of one simulated data set.")
    # The rank of a quantile is binomial, so its neighbours one deviation away give its error.
    ranks = count * size + math.sqrt(count * size * (1 - size)) * np.array([-1, 0, 1])
    high, critical, low = ordered[np.clip(np.rint(ranks).astype(int) - 1, 0, count - 1)].tolist()
    found = _share_from(alternative, critical)
    shift = (_share_from(alternative, low) - _share_from(alternative, high)) / 2
    error = math.sqrt(found * (1 - found) / others + shift**2)
    return Power(
        critical, (high - low) / 2, _share_from(null, critical), found, error, null, alternative
    )


def _share_from(statistics: np.ndarray, value: float) -> float:
    """Return the share of the statistics that are at or above a value."""
    margin = _TIE * (1 + abs(value)) if math.isfinite(value) else 0.0
    return float(np.mean(statistics[~np.isnan(statistics)] >= value - margin))


def _model_of(hypothesis: AbstractModel | Estimator) -> AbstractModel:
    if not isinstance(hypothesis, Estimator):
        return require_model(hypothesis)
    if hypothesis.is_plain_python or hypothesis.priors is not None:
        raise ModelError("A hypothesis is a model or its fit, not a function or a posterior.")
    held = hypothesis.fixed if isinstance(hypothesis.fixed, Mapping) else {}
    return with_params(require_model(hypothesis.model), held)


def _task_of(hypothesis: AbstractModel | Estimator, pilot: Data) -> Task:
    """Return the task that gives a hypothesis's greatest log-likelihood on each data set."""
    if isinstance(hypothesis, Estimator):
        setup = search_for(hypothesis, pilot)
        return refit(setup)
    model = hypothesis._prepare(pilot)
    model._encode(pilot)  # refuses data that the model cannot take
    return Task(model, SimpleHypothesis(Layout.of(model), values_of(model)))
