"""The lifetimes of the two components of each of several systems."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import DataError
from .names import counted

if TYPE_CHECKING:
    import pandas as pd


class Pair(NamedTuple):
    """What compiled code sees of `Pairs`."""

    x: Any
    y: Any
    x_censored: Any
    y_censored: Any


@jax.tree_util.register_static
class Pairs:
    """Paired lifetimes, one pair for each system. They never change and compare by value.

    Parameters
    ----------
    x, y
        The lifetimes of the first and the second component. Two that are exactly equal count
        as one shock that killed both.
    x_censored, y_censored
        True where the component was still working at that time. By default, none was.

    Examples
    --------
    >>> jr.Pairs([1.5, 2.0], [0.7, 2.0])
    Pairs(2 pairs, 1 tied, 0 censored lifetimes)
    """

    x: np.ndarray
    y: np.ndarray
    x_censored: np.ndarray
    y_censored: np.ndarray

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        x_censored: ArrayLike = False,
        y_censored: ArrayLike = False,
    ) -> None:
        x, y = _lifetimes("x", x), _lifetimes("y", y)
        if len(x) != len(y):
            raise DataError(
                f"x has {len(x)} lifetimes and y has {len(y)}. Give one of each a pair."
            )
        flags = _flags("x_censored", x_censored, len(x)), _flags("y_censored", y_censored, len(x))
        for name, values in zip(Pair._fields, (x, y, *flags), strict=True):
            values.flags.writeable = False
            vars(self)[name] = values

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("Pairs cannot be changed. Build new ones.")

    @property
    def rows(self) -> Pair:
        """The four arrays together."""
        return Pair(self.x, self.y, self.x_censored, self.y_censored)

    @property
    def n_systems(self) -> int:
        """The number of pairs."""
        return len(self.x)

    @property
    def n_failures(self) -> int:
        """The number of components that were seen to fail."""
        return int(np.count_nonzero(~self.x_censored) + np.count_nonzero(~self.y_censored))

    def take(self, positions: ArrayLike) -> Pairs:
        """The pairs at `positions`, or those where a mask is true."""
        chosen = np.atleast_1d(positions)
        return Pairs(**{name: values[chosen] for name, values in self.rows._asdict().items()})

    def to_frame(self) -> pd.DataFrame:
        """One row for each pair. `Pairs(**frame)` reads it back."""
        import pandas as pd

        return pd.DataFrame(self.rows._asdict())

    def __len__(self) -> int:
        return self.n_systems

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Pairs):
            return NotImplemented
        return all(map(np.array_equal, self.rows, other.rows))

    def __hash__(self) -> int:
        return hash(tuple(values.tobytes() for values in self.rows))

    def __repr__(self) -> str:
        tied = np.count_nonzero((self.x == self.y) & ~self.x_censored & ~self.y_censored)
        censored = counted(2 * len(self) - self.n_failures, "censored lifetime")
        return f"Pairs({counted(len(self), 'pair')}, {tied:,} tied, {censored})"


def refuse_pairs(wrong: np.ndarray, cause: str) -> None:
    """Raise a DataError that names the first wrong pair, if there is one."""
    if wrong.any():
        first, *others = np.flatnonzero(wrong) + 1
        more = f" and {len(others):,} more" if others else ""
        raise DataError(f"At pair {first}{more}: {cause}")


def _lifetimes(name: str, given: Any) -> np.ndarray:
    try:
        if np.ma.is_masked(given) or np.asarray(given).dtype.kind in "Mmc":
            raise TypeError("it holds dates, durations, complex or masked values.")
        values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a list of numbers: {error}") from None
    if values.ndim != 1 or not values.size:
        raise DataError(f"{name} must be a flat list of lifetimes, not of shape {values.shape}.")
    cause = f"{name} is not a positive, finite number. Correct it or leave the pair out."
    refuse_pairs(~(np.isfinite(values) & (values > 0)), cause)
    return values


def _flags(name: str, given: Any, count: int) -> np.ndarray:
    values = np.asarray(given)
    if values.shape not in ((), (count,)):
        raise DataError(f"{name} must be one flag or one for each of the {count} pairs.")
    values = np.broadcast_to(values, count)
    refuse_pairs(~np.isin(values, (0, 1)), f"{name} must be true or false.")
    return values.astype(bool)
