"""Interval-count (panel) data, in which an inspection counts the failures since the last one."""

from collections.abc import Mapping

import numpy as np

from .._core.arrays import Numbers, namespace
from .._core.errors import DataError
from .events import Column, Labels
from .fleet import COUNTS, Fleet

EXACT = -1.0  # the mark of an interval whose failures have times, and so rows of their own


def count_marks(columns: Mapping[str, Column]) -> dict[str, Numbers]:
    """The counts as a mark with no blank, if the columns hold any."""
    if COUNTS not in columns:
        return {}
    values = columns[COUNTS]
    if isinstance(values, Labels) or values.dtype.kind not in "fiu":
        raise DataError(f"The column {COUNTS!r} must hold counts of failures, not text.")
    xp = namespace(values)
    return {COUNTS: xp.where(xp.isnan(values), EXACT, values).astype(float)}


def check_counts(fleet: Fleet) -> None:
    """Refuse counts that are not whole numbers, or that fall in unobserved time."""
    counts = fleet.counts
    if counts is None:
        return
    whole = np.isnan(counts) | (np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts)))
    faults = {
        "the count of failures must be a whole number, 0 or more.": ~whole,
        "failures are counted in an interval that has no observed time.": (counts > 0)
        & ~(fleet.observed & (fleet.gap > 0)),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise DataError(f"At {fleet.describe_row(int(rows.argmax()))}: {fault}")
