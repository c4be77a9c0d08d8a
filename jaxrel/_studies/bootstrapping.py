"""The bootstrap of a fit: parametric, or by resampling systems."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.backend import on_host
from .._core.errors import DataError, ModelError, warn
from .._core.keys import Key, key_words, whole_number
from .._core.layout import Layout, traced_values_of
from .._data.history import Block
from .._data.units import Units
from .._execution.replicates import over_resamples, over_simulations
from .._execution.source import Source, observed_design
from .._execution.tasks import Task
from .._inference.clusters import Cluster, clusters_of_records, summed_by
from .._inference.fit_result import Fit
from .._models.likelihood import block_log_likelihood, system_terms
from .._models.model import AbstractModel
from .._pure.refits import Refitted, plain_refit
from .._runtime.programs import Program
from .._simulation.design import Design
from .bootstrap_result import Bootstrap
from .results import NOT_SIMULATED, describe_statuses, is_proper

Statistic = Callable[[AbstractModel, tuple[Block, ...]], Array]

_METHODS = ("parametric", "systems")
_FAILED_SHARE_WORTH_A_WARNING = 0.025  # as much as one tail of a 95% interval
_FEW_SYSTEMS = 10  # resampling fewer draws a warning, as it understates the variance


@on_host
def bootstrap(
    fit: Fit,
    *,
    replicates: int = 2000,
    key: Key = 0,
    method: str | None = None,
    design: Design | Units | None = None,
    progress: bool | None = None,
    cluster: Cluster = None,
) -> Bootstrap:
    """Refit many data sets like the real one, each by the global search of `fit`.

    Parameters
    ----------
    fit
        A fit with a proper maximum. Its fixed parameters and bounds carry over.
    replicates, key
        How many data sets, and an int or a JAX key.
    method
        "parametric", the default, simulates the fitted model under the observed design: see
        `Design.from_fleet`. "systems" draws whole systems with replacement, which does not trust
        the model but needs many systems.
    design
        For the parametric method, a design in place of the observed one. Give it where
        maintenance followed a rule that depends on the failures.
    progress
        Whether to show a bar. By default, on a long run in a terminal or a notebook.
    cluster
        A column, or a label for each system. Whole clusters are then drawn with replacement.

    Returns
    -------
    Bootstrap
        With `interval(target)`, `summary()` and the `estimates` of each replicate.

    Examples
    --------
    >>> fit = jr.fit(jr.RepairProcess(jr.Weibull()), jr.datasets.boeing())
    >>> lower, upper = jr.bootstrap(fit, replicates=50).interval("shape", level=0.9)
    >>> lower < fit.params["shape"] < upper
    True
    """
    method = method or ("parametric" if cluster is None else "systems")
    if cluster is not None and method != "systems":
        raise ValueError(f'cluster= is for method="systems", not for method={method!r}.')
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
        status, values, scores = _resampled(fit, replicates, key, progress, cluster)
    result = Bootstrap(
        fit, method, status, np.where(is_proper(status)[:, None], values, np.nan), scores
    )
    if result.failed > _FAILED_SHARE_WORTH_A_WARNING * replicates:
        warn(
            f"{result.failed:,} of {replicates:,} refits failed ({describe_statuses(status)}). "
            "The intervals leave them out, and may be too short."
        )
    return result


@on_host
def parametric_replicates(
    fit: Fit, statistic: Statistic, *, replicates: int, key: Key
) -> tuple[np.ndarray, np.ndarray]:
    """The status and `statistic(refitted model, blocks)` of data simulated as a fit's were."""
    _require_proper(fit)
    status, _, values = _refits(fit, statistic, replicates, key, None, None)
    return status, values


class _OfRefit(eqx.Module):
    layout: Layout = eqx.field(static=True)
    statistic: Statistic

    def __call__(self, found: Refitted, blocks: tuple[Block, ...]) -> Array:
        return self.statistic(self.layout.build(found.values), blocks)


class _Score(eqx.Module):
    """The score of a data set at the real estimates, whatever its own are."""

    model: AbstractModel

    def __call__(self, _: Refitted, blocks: tuple[Block, ...]) -> Array:
        return _slope(
            lambda model: jnp.stack([block_log_likelihood(model, x) for x in blocks]).sum(),
            self.model,
        )


def _slope(function: Callable[[AbstractModel], Array], model: AbstractModel) -> Array:
    layout = Layout.of(model)
    return jax.jacfwd(lambda values: function(layout.build(values)))(traced_values_of(model))


@Program
def _system_scores(model: AbstractModel, block: Block) -> Array:
    return _slope(lambda model: system_terms(model, block), model)


def _refits(
    fit: Fit,
    statistic: Statistic | None,
    replicates: int,
    key: Key,
    design: Design | Units | None,
    progress: bool | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run the parametric bootstrap. Return each refit's status, values, and statistic or score."""
    setup = fit._surface.problem.setup
    source = Source(fit.model, observed_design(fit.data) if design is None else design)
    then = _Score(fit.model) if statistic is None else _OfRefit(setup.layout, statistic)
    tasks = [Task(fit.model, plain_refit(setup), then=then)]
    words = key_words(key)
    run = over_simulations(source, tasks, replicates, words, progress=progress, one_of_many=True)
    (status, _, values), extra = run.results[0]
    return np.where(run.simulated, status, np.int8(NOT_SIMULATED)), values, extra


def _resampled(
    fit: Fit, replicates: int, key: Key, progress: bool | None, cluster: Cluster
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Resample systems or clusters. Return each refit's status and values, and their scores."""
    problem = fit._surface.problem
    groups = clusters_of_records(problem, cluster)
    count = int(groups.max()) + 1
    what = "system" if cluster is None and count == fit.data.n_systems else "cluster"
    if count < 2:
        raise DataError(f'One {what} cannot be resampled. Use method="parametric".')
    if count < _FEW_SYSTEMS:
        warn(f'Resampling {count} {what}s gives short intervals. Prefer method="parametric".')
    status, _, values = over_resamples(
        plain_refit(problem.setup),
        problem.records,
        groups,
        replicates,
        key_words(key),
        progress=progress,
    )
    scores = np.empty((len(groups), problem.layout.size))
    for block in problem.records.blocks():
        real = block.weights > 0
        scores[block.systems[real]] = np.asarray(_system_scores(fit.model, block))[real]
    return status, values, summed_by(groups, scores)


def _require_proper(fit: object) -> None:
    if not isinstance(fit, Fit):
        raise TypeError(f"Expected the result of fit(), not {type(fit).__name__}.")
    if not fit.status.is_proper:
        raise ModelError(f"A fit whose status is '{fit.status}' has no estimates to bootstrap.")
