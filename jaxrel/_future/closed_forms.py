"""A large fleet's closed-form counts under many draws of the parameters, from few evaluations.

The draws vary in few directions, so the table of log means by path and system has a low rank. A
sample of systems under all paths gives its basis, and some paths of every system give that system's
coefficients (a CUR decomposition). A system that the basis does not fit is evaluated in full.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from .continuations import count_law
from .paths import PIVOTS, SAMPLE, Paths, Piece

R = TypeVar("R")

_LEAST_GAIN = 4  # the sample and the pivots must be at most one in so many of all
_MOST_RANK = PIVOTS // 2  # which leaves half of the pivots to test the fit
# The error that is allowed, as a share of what the parameters' uncertainty does to a log mean. It
# moves that part of a count's variance by at most 0.25%. The basis is cut at a finer one.
_TOLERANCE, _TOLERANCE_OF_THE_BASIS = 0.05, 0.005
_ROUNDING = 1e-9  # of a log mean
_NUMBERS_AT_ONCE = 2**18  # of the table, so that they stay in the processor's cache


class _Basis(NamedTuple):
    vectors: np.ndarray  # (paths, rank)
    pivots: np.ndarray  # the paths that are evaluated
    inverse: np.ndarray  # the pseudo-inverse of their rows of `vectors`

    def fit(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fit (pivots, systems, ages): the coefficients, the nonzero cells, and who is fitted."""
        is_zero = np.all(values == 0, axis=0)
        with np.errstate(all="ignore"):
            logs = np.log(np.where(is_zero, 1.0, values))
            coefficients = np.tensordot(self.inverse, logs, 1)
            residuals = logs - np.tensordot(self.vectors[self.pivots], coefficients, 1)
            errors = np.sqrt(np.sum(residuals**2, axis=0) / (PIVOTS - len(self.inverse)))
            spreads = np.linalg.norm(coefficients[1:], axis=0) / np.sqrt(len(self.vectors))
        return coefficients, ~is_zero, np.all(errors <= _TOLERANCE * spreads + _ROUNDING, axis=1)


def closed_forms(
    paths: Paths,
    values: np.ndarray,
    ages: np.ndarray,
    factors: np.ndarray | None,
    then: Callable[[Piece], R],
) -> Iterator[R]:
    """What `then` makes of each piece of `count_law`, under each row of parameter `values`."""
    basis = None
    if len(ages) >= _LEAST_GAIN * SAMPLE and len(values) >= _LEAST_GAIN * PIVOTS:
        basis = _basis(paths, values, ages)
    if basis is None:
        yield from paths.pieces(count_law, values, ages, factors=factors, then=then)
        return
    width = max(_NUMBERS_AT_ONCE // (len(values) * ages.shape[1]), 1)

    def completed(piece: Piece) -> tuple[list[R], np.ndarray]:
        coefficients, is_positive, fits = basis.fit(piece.values)
        results, fitted = [], np.flatnonzero(fits)
        for first in range(0, len(fitted), width):
            some = fitted[first : first + width]
            table = np.tensordot(basis.vectors, coefficients[:, some], 1)
            np.exp(table, out=table)
            table[:, ~is_positive[some]] = 0.0
            whole = Piece(piece.systems[some], table, np.zeros(0))
            results.append(then(paths.in_the_calendar(whole, ages, factors)))
        return results, piece.systems[~fits]

    others = []
    pivots = basis.pivots
    for results, left in paths.pieces(
        count_law, values[pivots], ages, streams=pivots, then=completed
    ):
        yield from results
        others.extend(left)
    if others:
        yield from paths.pieces(
            count_law, values, ages, factors=factors, among=np.sort(others), then=then
        )


def _basis(paths: Paths, values: np.ndarray, ages: np.ndarray) -> _Basis | None:
    """A constant and the leading singular vectors of the sample; None if few will not do."""
    # Spread evenly over the lengths of the histories, from the shortest to the longest.
    order = np.argsort(paths.plan.records.lengths, kind="stable")
    sample = order[np.linspace(0, len(order) - 1, SAMPLE).astype(int)]
    pieces = paths.pieces(count_law, values, ages, among=sample)
    # The first mean, the last and the dispersion show the directions of those in between.
    table = np.hstack([x.values[..., [0, -2, -1]].reshape(len(values), -1) for x in pieces])
    with np.errstate(all="ignore"):
        logs = np.log(table[:, table.any(axis=0)])
    if not logs.size or not np.isfinite(logs).all():
        return None
    logs -= logs.mean(axis=0)
    logs /= np.maximum(logs.std(axis=0), _ROUNDING)
    vectors, sizes, _ = np.linalg.svd(logs, full_matrices=False)
    left_out = np.sqrt(np.cumsum(sizes[::-1] ** 2)[::-1] / logs.size)
    if np.count_nonzero(left_out > _TOLERANCE / 2) >= _MOST_RANK:
        return None
    rank = min(np.count_nonzero(left_out > _TOLERANCE_OF_THE_BASIS), _MOST_RANK - 1)
    vectors = np.column_stack([np.full(len(values), len(values) ** -0.5), vectors[:, :rank]])
    # The paths of highest leverage spare the fit from extrapolating. Ordinary ones join them.
    by_leverage = np.argsort(-np.sum(vectors**2, axis=1), kind="stable")
    ordinary = np.sort(by_leverage[PIVOTS // 2 :])[: PIVOTS // 2]
    pivots = np.append(by_leverage[: PIVOTS // 2], ordinary)
    return _Basis(vectors, pivots, np.linalg.pinv(vectors[pivots]))
