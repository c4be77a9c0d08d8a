"""The result of a backtest: forecast totals, scores and rankings, beside what was observed."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._core.backend import on_host
from .._data.account import as_lines, wrapped
from .._data.fleet import FAILURE, Fleet
from .._data.names import counted, listed, quoted
from .._inference import Fit
from .holdout import Holdout
from .result import Forecast
from .scores import Curve, error_of_difference, log_chances

if TYPE_CHECKING:
    import pandas as pd

NAIVE, BEST = "past failures", "best possible"
BY_CHANCE = ", though by no more than chance could explain."
_FEW_SYSTEMS = 10  # among fewer, a loss within chance is not worth a word
_SHARES = (0.05, 0.1, 0.2)  # of the fleet, for which `rankings` has a column by default
_SLIGHT = 0.005  # a difference of areas that nobody would act on
_UNLIKELY = 0.05  # the chance of so many misses, below which the intervals are doubted
_AS_SHARES = {"held": "{:.0%}".format, "bias": "{:+.1%}".format}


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
        return self.forecast._prediction.system_means


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts made from the past alone, set against what then happened.

    With several origins, `summary`, `by_origin` and `doubts` are of them all. The rest is of the
    latest.

    Attributes
    ----------
    refused : dict of str to str
        Why any model gave no forecast.

    Examples
    --------
    >>> fleet = jr.Fleet.from_times([[1, 3, 4, 6.5, 9], [2, 5.5, 7, 8.5]], end=10)
    >>> found = jr.backtest(jr.RepairProcess(jr.Exponential()), fleet, holdout=2)
    >>> found.past.n_failures, found.observed
    (7, 2)
    """

    refused: dict[str, str]
    _names: tuple[str, ...]
    _trials: dict[str, Trial]
    _holdout: Holdout
    _lengths: np.ndarray | None
    _earlier: tuple["Backtest", ...] | None = None  # the other origins, if it is a rolling one
    _warnings: tuple[str, ...] = ()  # that were held back at this origin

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
        """The held-out failures of the systems that were observed before the cut."""
        return int(self._holdout.observed.sum())

    def summary(self) -> "pd.DataFrame":
        """A row for each model, in the order given.

        The `observed` total stands beside the forecast's `estimate`, `lower` and `upper`. The
        `log_score` sums the log probabilities of the systems' counts, at the estimates. The `area`
        is that under the ranking's curve, and 0.5 by chance. Higher is better in both.

        With `origins=`, the row has their number, the share at which the prediction interval
        `held`, and the `bias`: the sum of the estimates over that of the observed counts, less 1.
        `observed`, `estimate` and `log_score` are then sums, and `area` is a mean.
        """
        return self._totals() if self._earlier is None else self._over_origins()

    def by_origin(self, model: str | None = None) -> "pd.DataFrame":
        """One model's forecast from each origin, the earliest first, beside what was `observed`.

        The index is the date of the cut or, with no dates, the median age of the systems there.
        """
        name = self._chosen(model, dict.fromkeys([*self._trials, *self._names]))
        scores = [own._totals().loc[name] for own in self._origins]
        return self._intervals(name).assign(
            log_score=[row["log_score"] for row in scores],
            area=[row["area"] for row in scores],
            warnings=[" ".join(own._warnings) for own in self._origins],
        )

    def _intervals(self, name: str) -> "pd.DataFrame":
        """`by_origin` without the scores, which take a simulation of their own."""
        import pandas as pd

        rows = [(own.observed, *own._interval(name)) for own in self._origins]
        index = pd.Index([own._cut for own in self._origins], name="origin")
        table = pd.DataFrame(rows, index, ["observed", "estimate", "lower", "upper"])
        held = (table["lower"] <= table["observed"]) & (table["observed"] <= table["upper"])
        return table.assign(held=held.astype("boolean").mask(table["estimate"].isna()))

    def _interval(self, name: str) -> tuple[float, float, float]:
        """A model's forecast of the total, with its limits; NaN if it gave none."""
        if name not in self._trials:
            return np.nan, np.nan, np.nan
        total = self._trials[name].forecast.total
        return total.estimate, total.lower, total.upper

    @property
    def _origins(self) -> list["Backtest"]:
        return [*(self._earlier or ()), self]

    @property
    def _cut(self) -> np.datetime64 | float:
        past = self.past
        if past.calendar is None:
            return float(np.median(past.end[self._holdout.scored]))
        return past.calendar.dates(past.end).max().astype("datetime64[s]")

    def _over_origins(self) -> "pd.DataFrame":
        import pandas as pd

        rows = []
        for name in self._names:
            table = self.by_origin(name).dropna(subset="estimate")
            observed = table["observed"].sum()
            estimate = table["estimate"].sum(min_count=1)
            rows.append(
                {
                    "origins": len(table),
                    "held": table["held"].astype(float).mean(),
                    "bias": estimate / observed - 1 if observed else np.nan,
                    "observed": observed,
                    "estimate": estimate,
                    "log_score": table["log_score"].sum(min_count=1),
                    "area": table["area"].mean(),
                }
            )
        return pd.DataFrame(rows, pd.Index(self._names, name="model"))

    def _totals(self) -> "pd.DataFrame":
        import pandas as pd

        table = pd.DataFrame(
            np.nan,
            pd.Index(self._names, name="model"),
            ["estimate", "lower", "upper", "log_score", "area"],
        )
        for name, trial in self._trials.items():
            log_score = trial.log_chances.sum()
            area = self._curves[name].area
            table.loc[name] = *self._interval(name), log_score, area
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
        name = self._chosen(model, self._trials)
        doubts = []
        total = self._trials[name].forecast.total
        if not total.lower <= self.observed <= total.upper:
            doubts.append(
                f"On the held-out part, the model missed the total: it forecast "
                f"{total.estimate:,.0f} failures ({total.lower:,.0f} to {total.upper:,.0f}), and "
                f"there were {self.observed:,}."
            )
        if self._earlier:
            doubts += self._doubt_coverage(name)
        own, naive = self._curves[name], self._curves[NAIVE]
        failures = self._holdout.observed[self._holdout.scored]
        loss = naive.area - own.area
        clear = loss > _SLIGHT and loss > 2 * error_of_difference(own, naive, failures)
        if clear or (loss > _SLIGHT and len(failures) >= _FEW_SYSTEMS):
            doubts.append(
                "On the held-out part, sorting by past failures ranked the systems better than the "
                f"model did (area {naive.area:.3f} against {own.area:.3f})"
                + ("." if clear else BY_CHANCE)
            )
        return doubts

    def _doubt_coverage(self, name: str) -> list[str]:
        """Test the intervals' coverage by a binomial test, rough where held-out parts overlap."""
        from scipy.special import bdtr

        table = self._intervals(name).dropna(subset="estimate")
        held = int(table["held"].sum())
        level = self._trials[name].forecast.level
        if bdtr(held, len(table), level) >= _UNLIKELY:
            return []
        above = int((table["observed"] > table["upper"]).sum())
        below = len(table) - held - above
        return [
            f"The {100 * level:g}% prediction interval held at only {held} of {len(table)} "
            f"origins. The count was above it at {above}, and below it at {below}."
        ]

    @functools.cached_property
    def _curves(self) -> dict[str, Curve]:
        """The cumulative gains curve of each model's ranking, and of the naive rankings."""
        holdout, past = self._holdout, self.past
        scored, system = holdout.scored, past.system_index
        lengths = np.ones(len(past)) if self._lengths is None else self._lengths
        failures = np.bincount(system, (past.kind == FAILURE) & past.observed)
        exposure = np.maximum(np.bincount(system, past.gap * past.observed), 1e-300)
        spans = np.where(scored, holdout.horizons, 1.0)
        # Counted by systems, those that were observed longer would catch more under any ranking.
        sizes = spans * lengths
        scores = {name: trial.expected / sizes for name, trial in self._trials.items()}
        scores[NAIVE] = failures / lengths
        if np.ptp(exposure[scored]) > 0.01 * exposure.max():
            scores["past failure rate"] = failures / exposure / lengths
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
        holdout = self._holdout
        systems, failures = holdout.newcomers
        scored = counted(np.count_nonzero(holdout.scored), "system")
        basis = "time" if self._lengths is None else "time and length"
        facts = [
            ("Fitted to", f"{counted(self.past.n_failures, 'failure')} before the cut"),
            ("Held out", f"{counted(self.observed, 'failure')} of {scored}"),
            ("Ranked by", f"failures per unit of {basis}"),
        ]
        if self._earlier:
            facts.insert(0, ("Origins", f"{self._origin_words}; the other lines are of the latest"))
        if systems:
            left_out = f"{counted(systems, 'system')} first observed after the cut"
            facts.append(("Left out", f"{left_out}, with {counted(failures, 'failure')}"))
        if self.past.maintenance:
            facts.append(("Maintenance", next(iter(self._trials.values())).forecast.maintenance))
        return facts

    @property
    def _origin_words(self) -> str:
        first, last = self._origins[0]._cut, self._cut
        if self.past.calendar is None:
            return f"{len(self._origins)}, at ages from {first:,.4g} to {last:,.4g}"
        return f"{len(self._origins)}, from {str(first)[:10]} to {str(last)[:10]}"

    def __repr__(self) -> str:
        notes = [f"{name}: {doubt}" for name in self._trials for doubt in self.doubts(name)]
        notes += [f"{name}: {reason}" for name, reason in self.refused.items()]
        blocks = [
            as_lines(self._facts),
            self.summary().to_string(float_format="{:.5g}".format, formatters=_AS_SHARES),
            self.rankings().to_string(float_format="{:.3f}".format),
            "\n".join(wrapped("! ", note) for note in notes),
        ]
        return "\n\n".join(filter(None, blocks))
