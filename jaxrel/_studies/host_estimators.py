"""What a study computes one data set at a time: plain Python, posteriors and resampled intervals.

Each is the public function that a user would call on that data set, so it gives the same answer.
"""

import dataclasses
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._bayes import posterior
from .._core.calls import within
from .._core.errors import DataError, ModelError, held_warnings
from .._core.results import Interval, Side, Status
from .._data.kinds import Data
from .._execution.devices import on_this_host
from .._inference.maximum_likelihood import maximum_likelihood
from .._pure.setup import Setup
from .._pure.targets import Target
from .bootstrapping import bootstrap
from .estimators import Estimator, require_triple, variants_of
from .results import NOT_SIMULATED
from .table import Arrays, Column, columns_of

BOOTSTRAP_METHODS = ("percentile", "normal", "bca")
RESAMPLING_METHODS = ("calibrated", *BOOTSTRAP_METHODS)

# By variant: the "values", "errors" and "intervals" of one data set, each by target.
Result = dict[str, dict[str, Any]]


class Asked(NamedTuple):
    """The intervals that a study asks of an estimator."""

    targets: Mapping[str, Target]
    level: float
    side: Side


@dataclasses.dataclass(frozen=True)
class PlainPython:
    """A user's function of a data set."""

    function: Callable[[Data], Any]

    def __call__(self, data: Data, words: np.ndarray) -> Result:
        with within(None):  # it may change what its own models read, between two fits
            given = self.function(data)
        return {variant: _sorted_out(items) for variant, items in variants_of(given).items()}


@dataclasses.dataclass(frozen=True)
class PosteriorMeans:
    """The posterior mean, standard deviation and equal-tailed interval of each target."""

    estimator: Estimator
    setup: Setup
    asked: Asked

    def __call__(self, data: Data, words: np.ndarray) -> Result:
        given = self.estimator
        targets, level, side = self.asked
        found = posterior(
            self.setup.model,
            data,
            priors=given.priors,
            key=words,
            fixed=given.fixed,
            bounds=given.bounds,
            chains=2,
            samples=given.samples,
            warmup=given.samples // 2,
        )
        intervals = {x: found.interval(targets[x], level=level, side=side) for x in targets}
        return {"": _sorted_out(intervals, "credible")}


@dataclasses.dataclass(frozen=True)
class ResampledIntervals:
    """Calibrated and bootstrap intervals of a maximum likelihood fit."""

    estimator: Estimator
    setup: Setup
    asked: Asked
    methods: Sequence[str]
    resamples: int
    design: Any  # None for that of each data set
    is_local: bool

    def __call__(self, data: Data, words: np.ndarray) -> Result:
        given = self.estimator
        targets, level, side = self.asked
        with held_warnings():  # the study counts how each fit ended
            fit = maximum_likelihood(
                self.setup.model,
                data,
                given.fixed,
                given.bounds,
                self.setup.penalty,
                recentre=False,
                local=self.is_local,
            )
        if not fit.status.is_proper:
            return {}
        if set(self.methods) & set(BOOTSTRAP_METHODS):
            refits = bootstrap(
                fit, replicates=self.resamples, key=words, design=self.design, progress=False
            )

        def limits(method: str, target: Target) -> np.ndarray:
            options: dict[str, Any] = {"level": level, "side": side, "method": method}
            if method == "calibrated":
                found = fit.interval(target, replicates=self.resamples, key=words, **options)
            else:
                with held_warnings():  # the table shows how well these intervals do
                    found = refits.interval(target, **options)
            return np.stack([found.lower, found.upper], axis=-1)

        intervals = {
            method: {name: limits(method, target) for name, target in targets.items()}
            for method in self.methods
        }
        return {"": {"intervals": intervals}}


def _sorted_out(items: Mapping[str, Any], method: str = "own") -> dict[str, Any]:
    """Split what an estimator gave into its "values", "errors" and "intervals"."""
    values, errors, limits = {}, {}, {}
    for name, item in items.items():
        try:
            if isinstance(item, Interval):
                errors[name] = np.asarray(item.standard_error, float)
                item = item.estimate, item.lower, item.upper
            if isinstance(item, tuple):
                item, *ends = require_triple(name, item)
                limits[name] = np.stack(np.broadcast_arrays(*ends), axis=-1).astype(float)
            values[name] = np.asarray(item, float)
        except (TypeError, ValueError) as error:
            raise ModelError(
                f"The estimator must give {name!r} as a number or an array, as (estimate, lower, "
                f"upper), or as an Interval; not {item!r}."
            ) from error
    return {"values": values, "errors": errors, "intervals": {method: limits} if limits else {}}


class HostTask:
    """Runs an estimator over batches of data sets, and gives every batch the same arrays.

    The first results show which arrays those are. A data set with no result gets NaN.
    """

    def __init__(self, name: str, estimate: Callable[[Data, np.ndarray], Result]) -> None:
        self.name = name
        self.estimate = estimate
        self.first_message: str | None = None
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._lock = threading.Lock()

    def __call__(self, data_sets: Sequence[Data | None], keys: Sequence[np.ndarray]) -> Arrays:
        """None stands for a data set that could not be simulated."""
        rows: list[dict[str, np.ndarray]] = []
        errors: list[Exception] = []
        warned = np.zeros(len(data_sets), bool)
        # A user's function may raise anything. Of ours, only a refusal of the data is expected.
        expected = Exception if isinstance(self.estimate, PlainPython) else (DataError, ModelError)
        for index, (data, words) in enumerate(zip(data_sets, keys, strict=True)):
            result: Result = {}
            with held_warnings() as messages, on_this_host():
                try:
                    result = {} if data is None else self.estimate(data, words)
                except expected as error:
                    errors.append(error)
                    messages.insert(0, f"{type(error).__name__}: {error}")
            rows.append(self._flattened(result))
            if messages:
                warned[index] = True
                self.first_message = self.first_message or messages[0]
        with self._lock:
            if not self._shapes:
                self._shapes = {name: x.shape for row in rows for name, x in row.items()}
        if errors and not self._shapes:
            raise errors[0]  # nothing has worked yet, so the fault lies with the estimator
        arrays = self._stacked(rows, np.array([data is not None for data in data_sets]))
        arrays[Column(self.name, "warned").name] = warned
        return arrays

    def expect(self, shapes: dict[str, tuple[int, ...]]) -> None:
        """Give the arrays beforehand, where a whole batch may have no result."""
        self._shapes = shapes

    def _flattened(self, result: Result) -> dict[str, np.ndarray]:
        row = {}
        for variant, own in result.items():
            label = f"{self.name} {variant}" if variant else self.name
            if "values" in own:
                row[Column(label, "status").name] = np.asarray(np.int8(Status.CONVERGED))
            as_batch = _with_leading_axis(own)
            row |= {name: values[0] for name, values in columns_of(label, as_batch).items()}
        return row

    def _stacked(self, rows: list[dict[str, np.ndarray]], simulated: np.ndarray) -> Arrays:
        stray = [name for row in rows for name in row if name not in self._shapes]
        if stray:
            raise ModelError(
                f"The estimator {self.name!r} must return the same names for every data set, but "
                f"only some have {Column.named(stray[0]).target!r}. Give NaN for what is missing."
            )
        arrays = Arrays()
        for name, shape in self._shapes.items():
            if Column.named(name).kind == "status":
                status = np.array([row.get(name, Status.NOT_CONVERGED) for row in rows])
                arrays[name] = np.where(simulated, status, NOT_SIMULATED).astype(np.int8)
            else:
                arrays[name] = np.array([row.get(name, np.full(shape, np.nan)) for row in rows])
        return arrays


def _with_leading_axis(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {name: _with_leading_axis(item) for name, item in tree.items()}
    return np.asarray(tree)[None]
