"""The failures that a dated fleet had in each calendar month, and those that a model expected."""

import dataclasses
from collections.abc import Collection

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.layout import Layout, values_of
from .._data.calendar import SECONDS_IN
from .._data.fleet import NO_EVENT, Fleet
from .._data.history import History, Records
from .._models.implied import as_process
from .._models.likelihood import map_rows
from .._models.model import AbstractModel

MONTHS = 12
SECONDS_A_MONTH = SECONDS_IN["years"] / MONTHS
# An interval between events is cut into pieces of about a month, within which the intensity counts
# as constant. A large fleet gets fewer pieces in each, but enough to follow the wear between yearly
# services.
_PIECES_IN_ALL, _FEWEST_PIECES, _MOST_PIECES = 20_000, 12, 60
_NUMBERS_AT_ONCE = 2**23  # pieces times parameters, to bound the memory
_MOST_PARAMETERS = 24  # beyond these, a level and a trend stand for what the fit can absorb
_STEP = 1e-6  # relative, of a forward difference
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples, modulo 1, are spread evenly


@dataclasses.dataclass(frozen=True, eq=False)
class MonthlyCounts:
    """Observed and expected failures by calendar month.

    Attributes
    ----------
    first
        The first month.
    end
        When the last record ends, in months from the start of the first.
    observed, expected
        By month.
    slopes
        (months, directions): how the log of `expected` moves when the estimates move by one
        standard error in each of some independent directions.
    estimated
        Whether the model was fitted to these counts. If not, `slopes` holds only their level.
    coarse
        Whether the dates are too coarse to tell months apart, as bare years are.
    """

    first: np.datetime64
    end: float
    observed: np.ndarray
    expected: np.ndarray
    slopes: np.ndarray
    estimated: bool = True
    coarse: bool = False

    @property
    def months(self) -> np.ndarray:
        return self.first + np.arange(len(self.observed))

    @property
    def month_of_year(self) -> np.ndarray:
        """From 0 for January."""
        return self.months.astype(int) % MONTHS

    @property
    def boundary(self) -> int:
        """The start of a month that is nearest to the end of the records, as a position."""
        return max(round(self.end), 1)

    @property
    def year(self) -> np.ndarray:
        """Each month's year, counted back from the end of the records: 0 for the last."""
        return np.maximum(self.boundary - 1 - np.arange(len(self.observed)), 0) // MONTHS

    @property
    def line_ahead(self) -> np.ndarray:
        """(2, directions): `slopes` at the end of the records, and their change in a month.

        They come from a straight line through the later half of the expected failures.
        """
        times = np.arange(len(self.expected)) + 0.5 - self.boundary
        later = times >= np.average(times, weights=self.expected) - 1
        roots = np.sqrt(self.expected * later)[:, None]
        design = roots * np.column_stack([np.ones_like(times), times])
        return np.linalg.lstsq(design, roots * self.slopes, rcond=None)[0]

    def by_year(self, values: np.ndarray) -> np.ndarray:
        """Sums over the months of each year, along the first axis."""
        return (self.year == np.arange(self.year.max() + 1)[:, None]) @ values

    def before(self, month: int) -> "MonthlyCounts":
        """The same counts, with nothing observed or expected from this position on."""
        kept = np.arange(len(self.observed)) < month
        return dataclasses.replace(
            self, observed=self.observed * kept, expected=self.expected * kept
        )


class MonthGrid:
    """The calendar months in which a fleet was observed.

    A position is the time since the start of the first, in months of average length.
    """

    def __init__(self, fleet: Fleet) -> None:
        assert fleet.calendar is not None
        self._calendar = calendar = fleet.calendar
        self.first = calendar.dates(fleet.entry).min().astype("datetime64[M]")
        last = calendar.dates(fleet.end).max()
        count = int((last - np.timedelta64(1, "s")).astype("datetime64[M]") - self.first) + 1
        self.count = max(count, 1)
        self.edges = self._position_of(self.first + np.arange(self.count + 1))
        self.end = float(np.interp(self._position_of(last), self.edges, np.arange(self.count + 1)))

    def _position_of(self, dates: np.ndarray) -> np.ndarray:
        seconds = (dates - self.first.astype("datetime64[us]")) / np.timedelta64(1, "s")
        return np.round(seconds) / SECONDS_A_MONTH

    def position(self, ages: np.ndarray, systems: np.ndarray) -> np.ndarray:
        return np.maximum(self._position_of(self._calendar.dates(ages, systems)), 0.0)

    def spread(self, start: np.ndarray, stop: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """Monthly sums of the columns of `amounts`, each row spread evenly from start to stop."""
        edges = self.edges
        first, last = (np.searchsorted(edges[1:-1], x, side="right") for x in (start, stop))
        length = np.where(last > first, stop - start, 1.0)
        in_first = np.where(last > first, (edges[first + 1] - start) / length, 1.0)
        in_last = np.where(last > first, (stop - edges[last]) / length, 0.0)
        in_each_between = np.where(last > first + 1, 1 / length, 0.0)

        def total(months: np.ndarray, values: np.ndarray) -> np.ndarray:
            return np.bincount(months, values, self.count + 1)[: self.count]

        columns = []
        for amount in amounts.T:
            rate = amount * in_each_between
            between = np.cumsum(total(first + 1, rate) - total(last, rate)) * np.diff(edges)
            columns.append(
                total(first, amount * in_first) + total(last, amount * in_last) + between
            )
        return np.column_stack(columns)

    def failures(self, fleet: Fleet, rows: np.ndarray) -> np.ndarray:
        """The failures on these rows by month. Those counted in an interval are spread over it."""
        counts = np.zeros(rows.size) if fleet.counts is None else np.nan_to_num(fleet.counts)
        stop = self.position(fleet.time, fleet.system_index)
        start = self.position(fleet.time - fleet.gap, fleet.system_index)
        timed = self.spread(stop[rows], stop[rows], np.ones((np.count_nonzero(rows), 1)))
        return (timed + self.spread(start, stop, counts[:, None]))[:, 0]


def has_coarse_dates(fleet: Fleet, rows: np.ndarray) -> bool:
    """Whether many failures fall on fewer days of the year than there are months."""
    assert fleet.calendar is not None
    dates = fleet.calendar.dates(fleet.time[rows], fleet.system_index[rows])
    days = (dates - dates.astype("datetime64[Y]")) // np.timedelta64(1, "D")
    # A leap day, or years of 365.25 days, may move a date by a day or two.
    distinct = np.unique((days + 3) % 365 // 6).size
    return bool(distinct < MONTHS - 3 and days.size > 4 * distinct)


def monthly_counts(
    model: AbstractModel, fleet: Fleet, fixed: Collection[str] | None
) -> MonthlyCounts:
    """The table of a prepared model. `fixed` names what its fit held; None if it was not fitted.

    What a model expects is its cumulative intensity along the histories as they were observed.
    """
    assert fleet.calendar is not None
    grid = MonthGrid(fleet)
    layout, values = Layout.of(model), values_of(model)
    free = [] if fixed is None else [i for i, x in enumerate(layout.names) if x not in fixed]
    moved = free if len(free) <= _MOST_PARAMETERS else []
    # The estimates, and then each free parameter moved a little, for forward differences.
    steps = np.diag(_STEP * np.where(values, abs(values), 1))[moved]
    trials = values + np.vstack([0 * values, steps])

    records = model._encode(fleet)
    rows = fleet.time.size
    most = int(np.clip(_PIECES_IN_ALL // (rows * model._traits.cost), _FEWEST_PIECES, _MOST_PIECES))
    months = fleet.gap * fleet.observed * SECONDS_IN[fleet.calendar.unit] / SECONDS_A_MONTH
    pieces = np.clip(np.ceil(months), 1, most).astype(int)
    pieces[np.asarray(records.rows.counted, bool)] = 1  # an interval's count cannot be split

    sums = np.zeros((grid.count, len(trials)))
    information = np.zeros((len(moved), len(moved)))
    batches = min(-(-int(pieces.sum()) * len(trials) // _NUMBERS_AT_ONCE), len(fleet))
    for systems in np.array_split(np.arange(len(fleet)), batches):
        cut = _in_pieces(records, pieces, systems)
        found = map_rows(_expected_under_each, (layout, trials), cut)
        expected = np.where(np.isfinite(found[:, :1]), found[:, :1], 0.0)
        changes = np.nan_to_num(found[:, 1:] - expected, posinf=0.0, neginf=0.0) * (expected > 0)
        information += changes.T @ (changes / np.where(expected > 0, expected, 1.0))
        owner = np.repeat(systems, cut.lengths)
        start = grid.position(cut.rows.time - cut.rows.gap, owner)
        stop = grid.position(cut.rows.time, owner)
        sums += grid.spread(start, stop, np.hstack([expected, changes]))

    failed, share = model._own_failures(fleet)
    expected = np.where(sums[:, 0] > 1e-12 * sums[:, 0].max(), sums[:, 0], 0.0)
    if moved:
        slopes = sums[:, 1:] / np.where(expected > 0, expected, np.inf)[:, None]
    else:
        slopes = np.vander(np.linspace(-1.0, 1.0, grid.count), 2 if free else 1)
        information = slopes.T @ (slopes * expected[:, None])
    return MonthlyCounts(
        grid.first,
        grid.end,
        grid.failures(fleet, failed),
        share * expected,
        whitened(slopes, information),
        estimated=bool(free),
        coarse=has_coarse_dates(fleet, failed),
    )


def whitened(slopes: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Slopes along the directions in which the Fisher information is the identity."""
    sizes = np.sqrt(np.diag(information))
    sizes = np.where(sizes > 0, sizes, 1.0)
    eigenvalues, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    kept = eigenvalues > 1e-8  # smaller ones may be the error of the forward differences
    return slopes / sizes @ (vectors[:, kept] / np.sqrt(eigenvalues[kept]))


def _in_pieces(records: Records, pieces: np.ndarray, systems: np.ndarray) -> Records:
    """Return the histories of consecutive systems, with each interval cut by rows of no event."""
    starts, lengths = records.starts[systems], records.lengths[systems]
    rows = np.arange(starts[0], starts[-1] + lengths[-1])
    source = np.repeat(rows, pieces[rows])
    begins = np.cumsum(pieces[rows]) - pieces[rows]
    place = np.arange(source.size) - np.repeat(begins, pieces[rows])
    count = pieces[source]
    # Like intervals are cut at different places, so that their errors cancel in the sum.
    offset = 0.1 + 0.8 * (source * _GOLDEN % 1)
    reached = np.where(place == count - 1, 1.0, (place + offset) / np.maximum(count - 1, 1))
    before = np.where(place == 0, 0.0, np.roll(reached, 1))
    whole = jax.tree.map(lambda values: values[source], records.rows)
    cut = whole.replace(
        time=whole.time - whole.gap * (1 - reached),
        gap=whole.gap * (reached - before),
        kind=np.where(place == count - 1, whole.kind, NO_EVENT),
    )
    first_rows = starts - starts[0]
    return Records(cut, begins[first_rows], np.add.reduceat(pieces[rows], first_rows))


def _expected_under_each(subject: tuple[Layout, Array], history: History) -> Array:
    """Return (rows, trials): each observed row's cumulative intensity under each row of values."""
    layout, trials = subject

    def under(values: Array) -> Array:
        compensators = as_process(layout.build(values))._compensators(history)
        return jnp.where(history.observed, compensators, 0.0)

    return jax.vmap(under, out_axes=1)(trials)
