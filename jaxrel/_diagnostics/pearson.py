"""Pearson's test of a fit to counts per interval."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.errors import DataError
from .._core.results import TestResult
from .._data.fleet import Fleet
from .._data.history import Block
from .._inference import Fit
from .._models.likelihood import map_rows
from .._models.model import AbstractModel
from .rescaling import observed_compensators


def by_chi_squared(fit: Fit, fleet: Fleet) -> TestResult | None:
    """The test by the chi-squared distribution, if the counts are Poisson and large enough."""
    from scipy.special import chdtrc

    model = fit.model
    rows = model._encode(fleet)
    counted = np.asarray(rows.rows.counted)
    if (fleet.observed & (fleet.gap > 0) & ~counted).any():
        return None
    freedom = int(counted.sum()) - round(fit.effective_parameters)
    if freedom < 1:
        raise DataError(
            f"{counted.sum()} intervals cannot test a model with {len(fit.free)} free parameters."
        )
    expected = map_rows(observed_compensators, model, rows)[counted]
    # Cochran's rule: none expected below 1, and at most a fifth below 5.
    large = expected.min() >= 1 and np.mean(expected < 5) <= 0.2
    if not large or not model._traits.count_law or model._traits.latent or fit.on_bound:
        return None
    statistic = float(np.sum((rows.rows.failures[counted] - expected) ** 2 / expected))
    method = f"Pearson test of the counts, chi-squared({freedom})"
    return TestResult(statistic, float(chdtrc(freedom, statistic)), method, freedom)


def pearson(model: AbstractModel, blocks: tuple[Block, ...]) -> Array:
    """Pearson's statistic. Each interval is a cell, and so is all of a system's timed record."""

    def squares(seen: Array, expected: Array) -> Array:
        return jnp.where(expected > 0, (seen - expected) ** 2 / expected, 0.0)

    def of_block(block: Block) -> Array:
        rows = block.records
        expected = jax.vmap(observed_compensators, (None, -1), -1)(model, rows)
        cells = jnp.where(rows.counted, squares(rows.failures, expected), 0.0).sum(axis=0)
        timed = squares(rows.failed.sum(axis=0), jnp.where(rows.counted, 0.0, expected).sum(axis=0))
        return jnp.sum(jnp.where(block.weights > 0, cells + timed, 0.0))

    return jnp.asarray(sum(map(of_block, blocks)))
