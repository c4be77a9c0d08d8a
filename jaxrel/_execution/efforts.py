"""The one policy for the compiler's effort on a likelihood: optimise once the work repays it.

Times are estimated and not measured, so that a program gives the same digits in every run.
"""

import collections
import functools
import threading
from collections.abc import Hashable

import numpy as np

from .._core.backend import on_cpu
from .._core.layout import Layout
from .._runtime.programs import Effort

# Measured on a CPU over the models of benchmarks/catalogue.py, to within a factor of about two.
_SECONDS_A_TERM = 1e-7  # unoptimised, for the value or one derivative of one row
_GAIN = 8  # in speed, from optimising
_SECONDS_TO_OPTIMISE = 0.7  # the derivatives of a likelihood with up to four parameters
_CELLS_OF_A_CALL = 256  # the fixed cost of a call, in rows
# A row that costs more than this is integrated over random effects. For the repair effect of
# benchmarks/random_effects.py, full effort takes two thirds longer to compile and runs four times
# as fast, which repays work of a few times that which repays optimising at all.
_COSTLY_TERM, _REPAYS_FULL = 20 * _SECONDS_A_TERM, 3
_MOST_KINDS = 2000  # that are remembered


class _Totals:
    """How much has been asked of each kind of program in this process."""

    def __init__(self) -> None:
        self._totals = collections.OrderedDict[Hashable, float]()
        self._lock = threading.Lock()

    def add(self, kind: Hashable, amount: float) -> float:
        """Add an amount to a kind's total, and return that total."""
        with self._lock:
            total = self._totals[kind] = self._totals.pop(kind, 0.0) + amount
            if len(self._totals) > _MOST_KINDS:
                self._totals.popitem(last=False)
        return total


demand = _Totals()


@functools.lru_cache(maxsize=256)
def row_seconds(layout: Layout) -> float:
    """Estimate the time of one row's log-likelihood, unoptimised."""
    return _SECONDS_A_TERM * layout.build(np.ones(layout.size))._traits.cost


def evaluation_seconds(layout: Layout, rows: int, effort: Effort = Effort.LEAST) -> float:
    """Estimate the time of a value, gradient and Hessian."""
    terms = (layout.size + 1) * (layout.size + 2) / 2
    seconds = row_seconds(layout) * max(rows, _CELLS_OF_A_CALL) * terms
    return seconds if effort is Effort.LEAST else seconds / _GAIN


def repaid_effort(layout: Layout, seconds: float, programs: float = 1) -> Effort:
    """The effort for work that takes so long unoptimised, in so many programs of derivatives."""
    if not on_cpu():
        return Effort.FULL
    to_optimise = programs * _SECONDS_TO_OPTIMISE * max(1.0, layout.size / 4)
    if row_seconds(layout) > _COSTLY_TERM and seconds > _REPAYS_FULL * to_optimise:
        return Effort.FULL
    return Effort.SOME if seconds > to_optimise else Effort.LEAST


@functools.lru_cache(maxsize=_MOST_KINDS)
def effort_of_request(
    layout: Layout, kind: Hashable, request: Hashable, seconds: float, programs: float
) -> Effort:
    """The effort that all work of this kind so far repays.

    A request that was made before gets the effort that it had, and so the very same digits.
    """
    return repaid_effort(layout, demand.add((layout, kind), seconds), programs)
