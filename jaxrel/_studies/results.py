"""The result of a simulation study."""

import dataclasses
import html
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.results import Status
from .._data.names import counted
from .._models.model import AbstractModel
from . import latex, summary

if TYPE_CHECKING:
    import pandas as pd

NOT_SIMULATED = -1  # beside the values of `Status`
_SHOWN = ["truth", "bias", "bias_se", "mse", "mse_se", "coverage", "coverage_se", "length"]


def is_proper(status: np.ndarray) -> np.ndarray:
    return (status >= 0) & (status <= Status.ON_BOUND)


def count_statuses(status: np.ndarray) -> dict[str, int]:
    names = {str(item): item.value for item in Status} | {"not simulated": NOT_SIMULATED}
    return {name: int(np.count_nonzero(status == code)) for name, code in names.items()}


def shown_columns(table: "pd.DataFrame") -> "pd.DataFrame":
    extra = [name for name in ("no_interval", "failed") if table[name].any()]
    return table[_SHOWN + extra].dropna(axis="columns", how="all")


def describe_statuses(status: np.ndarray) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in count_statuses(status).items() if count)


@dataclasses.dataclass(frozen=True, eq=False)
class Outcomes:
    """What one estimator gave, by replicate."""

    status: np.ndarray
    values: dict[str, np.ndarray]  # by target; where the search stopped, if it found no maximum
    intervals: dict[str, dict[str, np.ndarray]]  # by method and target: (replicates, 2)
    errors: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # standard errors

    def masked(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Put NaN in the replicates that found no proper maximum."""
        proper = is_proper(self.status)
        return {name: np.where(proper, values.T, np.nan).T for name, values in arrays.items()}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The result of `study`.

    With several estimators, `estimates`, `intervals` and `status` are dicts by estimator, and
    `study[name]` is the study of one alone.

    Attributes
    ----------
    model
        The model that the data were drawn from.
    design
        The design, in words.
    truth
        The true value of each parameter and target.
    level
        The level of the intervals.
    failures
        The number of failures observed in each replicate.
    notes
        What a reader of the table must know, such as that the fits started from the truth.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(1.0, 2.0))
    >>> study = jr.study(model, jr.Design(10, 2.0), replicates=20)
    >>> study.estimates["shape"].shape
    (20,)
    """

    model: AbstractModel
    design: str
    truth: dict[str, float]
    level: float
    failures: np.ndarray
    outcomes: dict[str, Outcomes]
    notes: tuple[str, ...] = ()

    @property
    def replicates(self) -> int:
        """The number of data sets."""
        return len(self.failures)

    @property
    def estimates(self) -> dict[str, Any]:
        """By target, an array with one entry a replicate: NaN where the fit failed."""
        return self._each(lambda own: own.masked(own.values))

    @property
    def intervals(self) -> dict[str, Any]:
        """By method and target, a (replicates, 2) array of lower and upper limits."""
        return self._each(lambda own: {how: own.masked(x) for how, x in own.intervals.items()})

    @property
    def standard_errors(self) -> dict[str, Any]:
        """By target, the standard error that each replicate reported, where there is one."""
        return self._each(lambda own: own.masked(own.errors))

    @property
    def status(self) -> Any:
        """The `Status` of each replicate as an integer; -1 if it could not be simulated."""
        return self._each(lambda own: own.status)

    def __getitem__(self, estimator: str) -> "Study":
        if estimator not in self.outcomes:
            raise KeyError(f"The estimators are {list(self.outcomes)}, not {estimator!r}.")
        return dataclasses.replace(self, outcomes={estimator: self.outcomes[estimator]})

    def counts(self) -> "pd.DataFrame":
        """By estimator, how many replicates ended in each way."""
        import pandas as pd

        counts = {name: count_statuses(own.status) for name, own in self.outcomes.items()}
        return pd.DataFrame.from_dict(counts, orient="index").rename_axis("estimator")

    def summary(self) -> "pd.DataFrame":
        """The simulation table, by target; also by estimator and method where there are several.

        A column ending in `_se` is the Monte Carlo standard error of the one before it. Figures
        are over the `used` replicates, which include those `on_bound` but not those that `failed`.
        An interval that does not exist, as Wald's on a bound, counts as a miss and in
        `no_interval`. The `mean_standard_error` is over the replicates that reported one, to set
        beside the `rmse`. The Shapiro-Wilk test reads the first 5,000 estimates.
        """
        import pandas as pd

        index = ["estimator", "target"] if len(self.outcomes) > 1 else ["target"]
        if any(len(own.intervals) > 1 for own in self.outcomes.values()):
            index.append("method")
        table = pd.DataFrame(self._rows()).set_index(index)
        return table.drop(columns="estimator", errors="ignore")

    def to_latex(
        self,
        columns: Sequence[str] = latex.COLUMNS,
        *,
        digits: int = 3,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        """The table for a paper, with Monte Carlo errors in parentheses. It needs booktabs.

        Parameters
        ----------
        columns
            Those of `summary` to show for each estimator. Failed replicates are always shown.
        digits
            The decimals of each figure; more where it would otherwise show as zero.
        caption, label
            In LaTeX, for the `table` environment.
        """
        notes = [self._size(), *self.notes]
        return latex.to_latex((), {(): self._rows()}, notes, columns, digits, caption, label)

    def _size(self) -> str:
        return f"{counted(self.replicates, 'replicate')}; {100 * self.level:g}% intervals."

    def _rows(self) -> list[dict[str, Any]]:
        """A row of figures for each estimator, target and method."""
        rows = []
        for estimator, own in self.outcomes.items():
            for target, values in own.values.items():
                used = is_proper(own.status) & ~np.isnan(values)
                truth = self.truth[target]
                before = summary.accuracy(values[used], truth)
                errors = own.errors.get(target, np.full(len(used), np.nan))[used]
                after = summary.normality(values[used]) | {
                    "used": int(used.sum()),
                    "on_bound": int(np.count_nonzero(own.status[used] == Status.ON_BOUND)),
                    "failed": int((~used).sum()),
                }
                after |= summary.spread(before, errors)
                given = {how: x[target][used] for how, x in own.intervals.items() if target in x}
                for method, limits in (given or {"none": np.zeros((0, 2))}).items():
                    labels: dict[str, Any] = {
                        "estimator": estimator,
                        "target": target,
                        "method": method,
                    }
                    rows.append(labels | before | summary.coverage(limits, truth) | after)
        return rows

    def _each(self, read: Any) -> Any:
        found = {name: read(own) for name, own in self.outcomes.items()}
        return found if len(found) > 1 else next(iter(found.values()))

    def _facts(self) -> list[str]:
        known = self.failures[~np.isnan(self.failures)]
        size = f", with {known.mean():,.1f} failures on average" if known.size else ""
        return [
            f"{counted(self.replicates, 'replicate')} of {self.model!r}",
            f"under {self.design}{size}; {100 * self.level:g}% intervals",
            *(f"{name}: {describe_statuses(own.status)}" for name, own in self.outcomes.items()),
            *self.notes,
        ]

    def __repr__(self) -> str:
        table = shown_columns(self.summary()).to_string(float_format="{:.4g}".format, na_rep="-")
        return "\n".join([*self._facts(), "", table])

    def _repr_html_(self) -> str:
        table = shown_columns(self.summary()).to_html(float_format="{:.4g}".format, na_rep="-")
        return f"<div><p>{'<br>'.join(map(html.escape, self._facts()))}</p>{table}</div>"
