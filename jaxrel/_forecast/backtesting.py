"""Would the forecast have worked? Fit on the past alone, and score the future."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._core.backend import on_host
from .._core.errors import DataError, ModelError, warn
from .._core.keys import Key
from .._core.results import Interval, Side
from .._data.account import as_lines, wrapped
from .._data.fleet import FAILURE, Fleet
from .._data.kinds import as_fleet
from .._data.moments import BySystem, Duration, Moment, numbers_by_system
from .._data.names import counted, listed, quoted
from .._future.in_service import leaving_ages
from .._future.plans import Maintenance
from .._inference import Fit, fit
from .._inference.comparison import labels_of
from .._models.model import AbstractModel, require_model
from .forecasting import forecast
from .holdout import Holdout, split
from .result import Forecast
from .scores import Curve, error_of_difference, log_chances

if TYPE_CHECKING:
    import pandas as pd

Candidate: TypeAlias = AbstractModel | Fit

NAIVE, BEST = "past failures", "best possible"
BY_CHANCE = ", though by no more than chance could explain."
_FEW_SYSTEMS = 10  # among fewer, a loss within chance is not worth a word
_SHARES = (0.05, 0.1, 0.2)
_SLIGHT = 0.005  # a difference of areas that nobody would act on


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """One model's forecast of the held-out part."""

    fit: Fit
    forecast: Forecast
    observed: np.ndarray

    @functools.cached_property
    @on_host
    def log_chances(self) -> np.ndarray:
        return log_chances(self.forecast, self.observed)

    @property
    def expected(self) -> np.ndarray:
        return self.forecast._prediction.by_system[0]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts made from the past alone, set against what then happened.

    Attributes
    ----------
    refused : dict of str to str
        Why any model gave no forecast.
    """

    refused: dict[str, str]
    _names: tuple[str, ...]
    _trials: dict[str, Trial]
    _holdout: Holdout
    _lengths: np.ndarray | None

    @property
    def past(self) -> Fleet:
        """The records up to the cut."""
        return self._holdout.past

    @property
    def fits(self) -> dict[str, Fit]:
        """Each model's fit to the past."""
        return {name: trial.fit for name, trial in self._trials.items()}

    @property
    def observed(self) -> int:
        """The held-out failures of the systems that were watched before the cut."""
        return int(self._holdout.observed.sum())

    def summary(self) -> "pd.DataFrame":
        """A row for each model, in the order given.

        The `observed` total stands beside the forecast's `estimate`, `lower` and `upper`. The
        `log_score` sums the log probabilities of the systems' counts, at the estimates. The `area`
        is that under the ranking's curve, and 0.5 by chance. Higher is better in both.
        """
        import pandas as pd

        table = pd.DataFrame(
            np.nan,
            pd.Index(self._names, name="model"),
            ["estimate", "lower", "upper", "log_score", "area"],
        )
        for name, trial in self._trials.items():
            total, area = trial.forecast.total, self._curves[name].area
            table.loc[name] = total.estimate, *total, trial.log_chances.sum(), area
        table.insert(0, "observed", self.observed)
        return table

    def rankings(self, shares: Iterable[float] = _SHARES) -> "pd.DataFrame":
        """The models' rankings beside the naive ones and the best possible.

        Each has its `area`, and the share of the failures that fell in each top share of the fleet.
        """
        import pandas as pd

        shares = tuple(shares)
        if not all(0 < share <= 1 for share in shares):
            raise ValueError(f"shares must be above 0 and at most 1, not {shares}.")
        rows = [[curve.area, *map(curve.at, shares)] for curve in self._curves.values()]
        columns = ["area", *(f"top {100 * share:g}%" for share in shares)]
        return pd.DataFrame(rows, pd.Index(list(self._curves), name="ranking"), columns)

    def curve(self, ranking: str | None = None) -> "pd.DataFrame":
        """The share of failures `caught` against the `share` of the fleet, the riskiest first.

        The ranking is a row of `rankings()`, and by default the first model's.
        """
        import pandas as pd

        curve = self._curves[self._chosen(ranking, self._curves)]
        return pd.DataFrame({"share": curve.share, "caught": curve.caught})

    def by_system(self, model: str | None = None) -> "pd.DataFrame":
        """Each scored system's forecast, with the failures `observed` and their `log_score`."""
        trial = self._trials[self._chosen(model, self._trials)]
        table = trial.forecast.by_system()
        table = table.assign(observed=self._holdout.observed, log_score=trial.log_chances)
        return table[self._holdout.scored]

    def doubts(self, model: str | None = None) -> list[str]:
        """In words, whether a model missed the total, or ranked worse than past failures do."""
        name, doubts = self._chosen(model, self._trials), []
        total: Interval = self._trials[name].forecast.total
        if not total.lower <= self.observed <= total.upper:
            doubts.append(
                f"On the held-out part, the model missed the total: it forecast "
                f"{total.estimate:,.0f} failures ({total.lower:,.0f} to {total.upper:,.0f}), and "
                f"there were {self.observed:,}."
            )
        own, naive = self._curves[name], self._curves[NAIVE]
        failures = self._holdout.observed[self._holdout.scored]
        if (loss := naive.area - own.area) > _SLIGHT:
            clear = loss > 2 * error_of_difference(own, naive, failures)
            doubts += [
                "On the held-out part, sorting by past failures ranked the systems better than the "
                f"model did (area {naive.area:.3f} against {own.area:.3f})"
                + ("." if clear else BY_CHANCE)
            ] * bool(clear or len(failures) >= _FEW_SYSTEMS)
        return doubts

    @functools.cached_property
    def _curves(self) -> dict[str, Curve]:
        holdout, past = self._holdout, self.past
        scored, system = holdout.scored, past.system_index
        lengths = np.ones(len(past)) if self._lengths is None else self._lengths
        failures = np.bincount(system, (past.kind == FAILURE) & past.observed)
        watched = np.maximum(np.bincount(system, past.gap * past.observed), 1e-300)
        spans = np.where(scored, holdout.horizons, 1.0)
        # Counted by systems, those that were watched longer would catch more under any ranking.
        sizes = spans * lengths
        scores = {name: trial.expected / sizes for name, trial in self._trials.items()}
        scores[NAIVE] = failures / lengths
        if np.ptp(watched[scored]) > 0.01 * watched.max():
            scores["past failure rate"] = failures / watched / lengths
        scores |= {"oldest first": past.end, BEST: holdout.observed / sizes}
        return {
            name: Curve.of(values[scored], sizes[scored], holdout.observed[scored])
            for name, values in scores.items()
        }

    def _chosen(self, name: str | None, among: Mapping[str, object]) -> str:
        if name is not None and name not in among:
            raise ValueError(f"There is no result for {quoted(name)}; there are {listed(among)}.")
        return next(iter(among)) if name is None else name

    @property
    def _facts(self) -> list[tuple[str, str]]:
        holdout, (systems, failures) = self._holdout, self._holdout.newcomers
        scored = counted(np.count_nonzero(holdout.scored), "system")
        facts = [
            ("Fitted to", f"{counted(self.past.n_failures, 'failure')} before the cut"),
            ("Held out", f"{counted(self.observed, 'failure')} of {scored}"),
            (
                "Ranked by",
                f"failures per unit of time{' and length' * (self._lengths is not None)}",
            ),
        ]
        if systems:
            left_out = f"{counted(systems, 'system')} first watched after the cut"
            facts.append(("Left out", f"{left_out}, with {counted(failures, 'failure')}"))
        if self.past.maintenance:
            facts.append(("Maintenance", next(iter(self._trials.values())).forecast.maintenance))
        return facts

    def __repr__(self) -> str:
        notes = [f"{name}: {doubt}" for name in self._trials for doubt in self.doubts(name)]
        notes += [f"{name}: {reason}" for name, reason in self.refused.items()]
        blocks = [
            as_lines(self._facts),
            self.summary().to_string(float_format="{:.5g}".format),
            self.rankings().to_string(float_format="{:.3f}".format),
            "\n".join(wrapped("! ", note) for note in notes),
        ]
        return "\n\n".join(filter(None, blocks))


@on_host
def backtest(
    models: Candidate | Iterable[Candidate] | Mapping[str, Candidate],
    fleet: Fleet,
    *,
    holdout: Duration | None = None,
    cut: Moment | None = None,
    length: BySystem | None = None,
    maintenance: Maintenance = "continue",
    level: float = 0.95,
    replicates: int | None = None,
    key: Key = 0,
    side: Side = "two-sided",
) -> Backtest:
    """Cut the records, fit each model to what came before, and score its forecast of the rest.

    All that a forecast is told of the future is how long each system was watched, or would have
    been if it had not left service. Covariates keep their values at the cut.

    Parameters
    ----------
    models
        A model, a list, or a dict by name. A fit stands for its model, with what it held fixed.
    fleet
        The whole records.
    holdout
        The span before the end of each system's record.
    cut
        Instead: one date, or an age for all, for each system or in a column.
    length
        A column, or a number for each system. Systems are then ranked by failures per unit of it,
        and the curve runs over its share and not over that of the systems.
    maintenance
        As in `forecast`. By default the plan seen before the cut is carried on.
    level, replicates, key, side
        As in `forecast`.

    Returns
    -------
    A result with `summary()`, `rankings()`, `curve()`, `by_system()` and `doubts()`.
    """
    fleet, named = as_fleet(fleet, "backtest"), _by_name(models)
    leaving, trials, errors = leaving_ages(fleet), {}, dict[str, ValueError]()
    for name, given in named.items():
        with _refusal(errors, name):
            model = given.model if isinstance(given, Fit) else given
            leaving = np.minimum(leaving, leaving_ages(fleet, [model]))
    parts = split(fleet, holdout, cut, leaving)
    if not parts.past.n_failures:
        raise DataError("No failure was observed before the cut. Hold out less.")
    lengths = lengths_of(parts.past, length)
    for name in [x for x in named if x not in errors]:
        with _refusal(errors, name):
            found = refit(named[name], parts.past)
            trials[name] = trial(found, parts, maintenance, level, replicates, key, side)
    if not trials:
        raise next(iter(errors.values()))
    for name, reason in errors.items():
        warn(f"{name} has no score: {reason}")
    return Backtest({name: str(x) for name, x in errors.items()}, (*named,), trials, parts, lengths)


@contextlib.contextmanager
def _refusal(errors: dict[str, ValueError], name: str) -> Iterator[None]:
    """One model that the data refuse must not cost the others their scores."""
    try:
        yield
    except (DataError, ModelError) as error:
        errors[name] = error


def refit(given: Candidate, past: Fleet) -> Fit:
    if isinstance(given, Fit):
        return fit(given.model, past, fixed=given.fixed, bounds=given.bounds)
    return fit(given, past)


def trial(
    fitted: Fit,
    parts: Holdout,
    maintenance: Maintenance = "continue",
    level: float = 0.95,
    replicates: int | None = None,
    key: Key = 0,
    side: Side = "two-sided",
    periods: int = 12,  # only the last counts, but a forecast's compiled programs then serve again
) -> Trial:
    if fitted.model._traits.retires and not fitted.model._traits.final_event:
        warn(
            "Under this model systems leave service, and each is forecast only for as long as it "
            "in fact stayed. That counts the leaving twice, so the forecast errs on the low side."
        )
    result = forecast(
        fitted,
        horizon=parts.horizons,
        periods=periods,
        maintenance=maintenance,
        level=level,
        replicates=replicates,
        key=key,
        side=side,
    )
    return Trial(fitted, result, parts.observed)


def lengths_of(fleet: Fleet, length: BySystem | None) -> np.ndarray | None:
    lengths = None if length is None else numbers_by_system(fleet, length, "length")
    if lengths is not None and not lengths.all():
        raise DataError(f"System {quoted(fleet.ids[lengths == 0][0])} has a length of 0.")
    return lengths


def _by_name(
    models: Candidate | Iterable[Candidate] | Mapping[str, Candidate],
) -> dict[str, Candidate]:
    given = models.values() if isinstance(models, Mapping) else models
    items = list(given) if isinstance(given, Iterable) else [given]
    pairs = [(x.model, x.fixed) if isinstance(x, Fit) else (require_model(x), ()) for x in items]
    names = [*map(str, models)] if isinstance(models, Mapping) else labels_of(pairs)
    if not items or {NAIVE, BEST, "past failure rate", "oldest first"} & set(names):
        raise ValueError("Give one or more models, with names other than the naive rankings'.")
    return dict(zip(names, items, strict=True))
