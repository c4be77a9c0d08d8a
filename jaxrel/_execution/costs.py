"""Rough times of compiling and of running a likelihood, from which to choose an `Effort`."""

import functools

import numpy as np

from .._core.layout import Layout
from .._runtime.programs import Effort

_SECONDS_A_TERM = 1e-7  # unoptimised, for the value or one derivative of one row
# Rough figures for a CPU. They decide only when to optimise, and not what is computed.
_SPEED = {Effort.LEAST: 1, Effort.SOME: 5, Effort.FULL: 8}  # relative to unoptimised code
_SECONDS_TO_OPTIMISE = {Effort.SOME: 0.25, Effort.FULL: 2.5}  # for up to four parameters


@functools.lru_cache(maxsize=256)
def row_seconds(layout: Layout) -> float:
    """Estimate the time of one row's log-likelihood, unoptimised."""
    return _SECONDS_A_TERM * layout.build(np.ones(layout.size))._traits.cost


def evaluation_seconds(layout: Layout, rows: int, effort: Effort = Effort.LEAST) -> float:
    """Estimate the time of a value, gradient and Hessian. A call costs at least 256 rows' time."""
    terms = (layout.size + 1) * (layout.size + 2) / 2
    return row_seconds(layout) * max(rows, 256) * terms / _SPEED[effort]


def optimising_seconds(layout: Layout, effort: Effort) -> float:
    """What an effort adds to the compilation of one shape. The code grows with the parameters."""
    return _SECONDS_TO_OPTIMISE[effort] * max(1.0, layout.size / 4)
