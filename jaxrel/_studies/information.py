"""The expected information of a design, by simulation."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np

from .._core.arrays import Numbers
from .._core.backend import on_host
from .._core.errors import ModelError
from .._core.keys import Key, key_words, whole_number
from .._core.layout import Layout, values_of
from .._data.history import Block
from .._derivatives.autodiff import differentiate
from .._execution.replicates import over_simulations
from .._execution.source import Source
from .._execution.tasks import Task
from .._models.likelihood import block_log_likelihood
from .._models.model import AbstractModel
from .._pure.maximum import invert_scaled


@dataclasses.dataclass(frozen=True, eq=False)
class Information:
    """The result of `expected_information`. It serves as `information=` in `Fit.interval`.

    Attributes
    ----------
    free
        The names of the rows and columns.
    matrix, matrix_se
        The mean observed information, and the Monte Carlo standard error of each entry.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Exponential(2.0))
    >>> found = jr.expected_information(model, jr.Design(5, failures=20), replicates=10)
    >>> round(found.standard_errors["rate"], 3)  # the rate over the root of 100 failures
    0.2
    """

    free: tuple[str, ...]
    matrix: np.ndarray
    matrix_se: np.ndarray

    @property
    def covariance(self) -> Numbers:
        """The inverse: the large-sample covariance of the estimates under this design."""
        return invert_scaled(self.matrix)

    @property
    def standard_errors(self) -> dict[str, float]:
        """By name, the standard errors that the design can be expected to give."""
        return dict(zip(self.free, np.sqrt(np.diagonal(self.covariance)).tolist(), strict=True))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.matrix, dtype=dtype, copy=copy)


@on_host
def expected_information(
    model: AbstractModel,
    design: Any,
    *,
    replicates: int = 1000,
    key: Key = 0,
    fixed: str | Sequence[str] = (),
    progress: bool | None = None,
) -> Information:
    """Estimate the expected (Fisher) information of a design, as a mean over simulated data sets.

    Parameters
    ----------
    model, design, replicates, key
        As in `study`. For the information at a fit, pass `fit.model` and
        `Design.from_fleet(fit.data)`.
    fixed
        The names of parameters to leave out.
    progress
        Whether to show a bar. By default, on a long run in a terminal or a notebook.

    Returns
    -------
    Information
        The mean of minus the log-likelihood's Hessian, at the model's values.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Exponential(2.0))
    >>> jr.expected_information(model, jr.Design(5, failures=20), replicates=10).matrix.round(3)
    array([[25.]])
    """
    whole_number("replicates", replicates, least=2)
    if isinstance(fixed, dict):
        raise ValueError("fixed takes names here. Put the values in the model.")
    source = Source(model, design)
    source.model._encode(source.pilot)  # refuses data that the model cannot take
    layout = Layout.of(source.model)
    names = [fixed] if isinstance(fixed, str) else fixed
    held = {index for name in names for index in layout.indices(name)}
    free = np.array([index for index in range(layout.size) if index not in held], dtype=int)
    domains = [layout.parameters[index].domain for index in free]
    if any(domain.tie == "simplex" or domain.is_change_point for domain in domains):
        raise ModelError(
            "Shares and change points have no information matrix to invert. Name them in fixed=, "
            "or read the spread of their estimates from a study."
        )
    task = Task(source.model, _Curvature(layout, values_of(source.model), free))
    run = over_simulations(source, [task], replicates, key_words(key), progress=progress)
    observed = run.results[0]
    wrong = np.count_nonzero(~run.simulated | ~np.isfinite(observed).all(axis=(1, 2)))
    if wrong:
        raise ModelError(
            f"{wrong:,} of {replicates:,} data sets could not be simulated or have no finite "
            "information, so there is no mean. Shorten the design, or move off a bound."
        )
    error = observed.std(axis=0, ddof=1) / np.sqrt(replicates)
    return Information(tuple(layout.names[index] for index in free), observed.mean(axis=0), error)


class _Curvature(eqx.Module):
    """The observed information of a data set at given values, among the free parameters."""

    layout: Layout = eqx.field(static=True)
    values: Any
    free: Any

    def __call__(self, blocks: tuple[Block, ...]) -> Any:
        def total(moving: Any) -> Any:
            model = self.layout.build(self.values.at[self.free].set(moving))
            return sum(block_log_likelihood(model, block) for block in blocks)

        return -differentiate(total, self.values[self.free], forward=True).hessian
