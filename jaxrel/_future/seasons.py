"""The calendar of a scenario: a factor of all systems' intensity for each month ahead."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._calendar.effects import Effects
from .._calendar.months import MONTHS, SECONDS_A_MONTH
from .._core.arrays import Numbers
from .._core.keys import generator, substream
from .._data.calendar import SECONDS_IN
from .._data.fleet import Fleet

_MOST_YEARS = 100  # that get factors of their own; the last is repeated beyond


@dataclasses.dataclass(frozen=True, eq=False)
class CalendarAhead:
    """Where the systems stand in a table of months of equal length. Its last year repeats.

    Attributes
    ----------
    first, length
        The table's first month, counted from the end of the records behind the effects, and its
        number of months. Both are whole years.
    present
        Each system's position in the table, in months.
    months_per_unit
        Of the fleet's time.
    """

    effects: Effects
    first: int
    length: int
    present: np.ndarray
    months_per_unit: float

    @staticmethod
    def of(effects: Effects, fleet: Fleet, horizons: np.ndarray) -> "CalendarAhead":
        assert fleet.calendar is not None
        boundary = effects.counts.first + effects.counts.boundary
        waits = fleet.calendar.dates(fleet.end) - boundary.astype("datetime64[us]")
        present = waits / np.timedelta64(1, "s") / SECONDS_A_MONTH
        months_per_unit = SECONDS_IN[fleet.calendar.unit] / SECONDS_A_MONTH
        running = horizons > 0
        first = MONTHS * int(np.floor(present[running].min() / MONTHS))
        last = np.max((present + months_per_unit * horizons)[running])
        years = int(np.clip(np.ceil((last - first) / MONTHS), 1, _MOST_YEARS))
        present = np.maximum(present - first, 0.0)
        return CalendarAhead(effects, first, MONTHS * years, present, months_per_unit)

    @property
    def mean(self) -> np.ndarray | None:
        """One row of the expected factors, which are the season's; None if there is no season."""
        if self.effects.season is None:
            return None
        return self.effects.means(self.first, self.length)[None]

    def draws(self, count: int, words: np.ndarray) -> np.ndarray:
        """A row of factors for each of `count` paths."""
        return self.effects.draws(count, self.first, self.length, generator(substream(words, 6), 0))

    def clocks(self, ages: np.ndarray) -> np.ndarray:
        """Rows of each system's position at age zero, given its age now, and of months a unit."""
        origins = self.present - self.months_per_unit * ages
        return np.stack([origins, np.full_like(origins, self.months_per_unit)])

    def scaled(
        self, means: np.ndarray, factors: np.ndarray, systems: np.ndarray, spans: np.ndarray
    ) -> np.ndarray:
        """Cumulative means by path, system and span, with each period's mean factor applied."""
        edges = self.present[systems, None] + self.months_per_unit * np.pad(spans, ((0, 0), (1, 0)))
        if np.ptp(edges, axis=0).max() < 1 / 30:  # to within a day, all share their periods
            edges = edges[:1]
        lengths = np.diff(edges)
        averages = np.diff(_integral(factors, edges)) / np.where(lengths > 0, lengths, np.inf)
        with np.errstate(invalid="ignore"):
            return np.cumsum(np.diff(means, prepend=0.0) * averages, axis=-1)

    @property
    def words(self) -> str:
        """What the calendar contributes, as a clause of `Forecast.method`."""
        effects = self.effects
        parts = [] if effects.season is None else ["the season"]
        if effects.years is not None:
            spread = effects.years.quantile(0.5)
            parts.append(
                f"shared year effects of {spread:.0%}" if spread else "possible year effects"
            )
        elif effects.months is not None:
            parts.append("possible month effects, but too few years to allow for year effects")
        return f"the calendar: {', and '.join(parts)}"


def factor_at(factors: Array, position: Numbers) -> Array:
    """The factor at a position in a table of months."""
    month, length = jnp.maximum(jnp.floor(position), 0), factors.size
    month = jnp.where(month < length, month, length - MONTHS + month % MONTHS)
    return factors[jnp.nan_to_num(month).astype(int)]


def _integral(factors: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The integral of each row of factors up to each position."""
    length = factors.shape[1]
    repeats = np.maximum(np.floor((positions - length) / MONTHS) + 1, 0)
    positions = positions - MONTHS * repeats
    month = np.clip(positions.astype(int), 0, length - 1)
    before = np.cumsum(factors, axis=1) - factors
    last_year = factors[:, -MONTHS:].sum(axis=1)[:, None, None]
    return before[:, month] + factors[:, month] * (positions - month) + repeats * last_year
