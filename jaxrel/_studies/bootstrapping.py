"""The bootstrap of a fit: parametric, or by resampling systems."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._core.backend import on_host
from .._core.errors import DataError, ModelError, warn
from .._core.keys import key_words, whole_number
from .._core.layout import Layout
from .._data.history import Block
from .._execution.replicates import Task, over_resamples, over_simulations
from .._execution.source import Source, observed_design
from .._inference.fit_result import Fit
from .._models.likelihood import block_log_likelihood, map_systems
from .._pure.maximum import Maximum
from .._pure.refits import Refit
from .._pure.setup import Setup
from .._simulation.design import Design
from .bootstrap_result import Bootstrap
from .results import NOT_SIMULATED, describe_statuses, is_proper

_METHODS = ("parametric", "systems")
_FAILED_SHARE_WORTH_A_WARNING = 0.025
_FEW_SYSTEMS = 10


@on_host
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
        warn(
            f"{result.failed:,} of {replicates:,} refits failed ({describe_statuses(status)}). "
            "The intervals leave them out, and may be too short."
        )
    return result


@on_host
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

    def __call__(self, setup: Setup, blocks: tuple[Block, ...], found: Maximum) -> Any:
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
    setup = fit._surface.problem.setup
    source = Source(fit.model, observed_design(fit.data) if design is None else design)
    refit = Refit(setup, _Reading(_Score(fit.model) if statistic is None else statistic))
    tasks, words = [Task(fit.model, refit)], key_words(key)
    run = over_simulations(source, tasks, replicates, words, progress=progress, one_of_many=True)
    status, values, extra = run.results[0]
    return np.where(run.simulated, status, np.int8(NOT_SIMULATED)), values, extra


def _resampled(
    fit: Fit, replicates: int, key: Any, progress: bool | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    systems = fit.data.n_systems
    if systems < 2:
        raise DataError('One system cannot be resampled. Use method="parametric".')
    if systems < _FEW_SYSTEMS:
        warn(f'Resampling {systems} systems gives short intervals. Prefer method="parametric".')
    problem = fit._surface.problem
    status, values, _ = over_resamples(
        Refit(problem.setup, _Reading(None)),
        problem.records,
        replicates,
        key_words(key),
        progress=progress,
    )
    return status, values, map_systems(_system_score, fit.model, problem.records)


def _require_proper(fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise TypeError(f"Expected the result of fit(), not {type(fit).__name__}.")
    if not fit.status.is_proper:
        raise ModelError(f"A fit whose status is '{fit.status}' has no estimates to bootstrap.")
