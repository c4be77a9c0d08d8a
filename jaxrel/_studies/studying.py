"""Simulate, fit and summarise: a paper's simulation table from one call."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .._core.backend import on_host
from .._core.coordinates import Bounds
from .._core.errors import ModelError, warn
from .._core.keys import Key, key_words, substream, whole_number
from .._core.layout import Layout, params_of, values_of
from .._core.results import Side, two_sided_level
from .._execution.devices import in_batches
from .._execution.replicates import plan_study
from .._execution.source import Designs, Source
from .._execution.tasks import Task
from .._inference.arguments import require_choice
from .._inference.replicated import target_values
from .._models.model import AbstractModel, require_model
from .._pure.limits import METHODS
from .._pure.setup import Fixed, Setup
from .._pure.targets import Target
from .checkpoint import resumable
from .estimators import Estimator, Own, likeliest, search_for, with_parameters
from .grid import Grid, StudyGrid, cells_of
from .host_estimators import (
    RESAMPLING_METHODS,
    Asked,
    HostTask,
    PlainPython,
    PosteriorMeans,
    ResampledIntervals,
)
from .results import NOT_SIMULATED, Study
from .table import FAILURES, Arrays, Column, columns_of, elements, outcomes_of

# An estimator that runs on the host may take a second for each data set, and a checkpoint and the
# progress bar move by whole batches.
_BATCH_ON_THE_HOST = 16
# Some chains in a hundred miss the threshold of R-hat by chance alone.
_WARNED_SHARE_WORTH_A_WARNING = 0.25


@on_host
def study(
    model: AbstractModel,
    design: Designs,
    *,
    replicates: int = 1000,
    key: Key = 0,
    estimators: Mapping[str, object] | None = None,
    targets: Mapping[str, Target] | None = None,
    methods: str | Sequence[str] = "wald",
    level: float = 0.95,
    fixed: Fixed = (),
    bounds: Bounds | None = None,
    truth: Mapping[str, float] | None = None,
    chunk: int | None = None,
    progress: bool | None = None,
    side: Side = "two-sided",
    grid: Grid | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    start: Literal["search", "truth"] = "search",
    resamples: int = 500,
) -> Study | StudyGrid:
    """Draw many data sets from a model, and estimate from each, on all cores and devices.

    Parameters
    ----------
    model
        The truth. By default it is also the model that is fitted, from no starting values.
    design
        A `Design`, or a function that draws one for each replicate from a NumPy generator. For
        a model of `Units`, it may be the given `Units`.
    replicates, key
        How many data sets, and an int or a JAX key. Data set i depends only on the key and on i.
    estimators
        By name: a model to fit, which may differ from the truth; an `Estimator`, for a fit with
        options, a posterior or plain Python; or a JAX function of a block of data. A block has
        `records`, a `History` of (rows, systems) arrays. The function returns a dict of name to
        estimate or to (estimate, lower, upper), or a dict of such dicts for several variants.
    targets
        By name, functions of a model to estimate beside the free parameters, scalar or array.
    methods, level
        The intervals to try: any of "wald", "wald-linear", "robust", "profile" and "calibrated"
        as in `Fit.interval`, and "percentile", "normal" and "bca" of a parametric bootstrap.
    fixed, bounds
        As in `fit`, for the default estimator.
    truth
        True values by name, where they are not those of the model's parameters and targets.
    chunk
        How many data sets one compiled program takes. A CPU works on up to eight such chunks at
        once. It changes only speed and memory.
    progress
        Whether to show a bar. By default, on a long run in a terminal or a notebook.
    side
        "lower" or "upper" to try that limit alone.
    grid
        By name, values of true parameters and of the arguments of `Design`, or of the function
        that draws one. Every combination is studied with the same key, and the result is a
        `StudyGrid`. A dict in place of a list gives labels to values such as policies.
    checkpoint
        A folder in which each batch is kept. The same call then resumes, to the identical result.
    start
        "truth" skips the global search, and takes the local maximum nearest the true values. That
        is quicker, and may flatter an estimator; the printed table says so.
    resamples
        The data sets behind each calibrated or bootstrap interval.

    Returns
    -------
    Study or StudyGrid
        With `summary()` and `to_latex()`.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(1.0, 2.0))
    >>> study = jr.study(model, jr.Design(10, 2.0), replicates=200, key=0)
    >>> table = study.summary()[["bias", "rmse", "coverage"]]
    """
    words = key_words(key)
    targets = _checked_targets(targets)
    whole_number("replicates", replicates)
    methods = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    known = [*METHODS, *RESAMPLING_METHODS]
    unknown = [method for method in methods if method not in known]
    if unknown:
        raise ValueError(f"methods must be among {known}, not {unknown[0]!r}.")
    require_choice("start", start, ("search", "truth"))
    if estimators is not None and (fixed or bounds):
        raise ValueError("With estimators=, give fixed and bounds to each Estimator instead.")
    if estimators is not None and not (isinstance(estimators, Mapping) and estimators):
        raise ValueError(f"estimators must be a dict of name to estimator, not {estimators!r}.")
    tail = (1 - two_sided_level(level, side)) / 2
    if set(methods) & set(RESAMPLING_METHODS):
        whole_number("resamples", resamples, least=max(19, int(np.ceil(1 / tail - 1e-9)) - 1))
    request = _Request(
        replicates=replicates,
        words=words,
        estimators=estimators,
        targets=targets,
        methods=methods,
        level=float(level),
        side=side,
        fixed=fixed,
        bounds=bounds,
        truth=truth,
        chunk=chunk,
        progress=progress,
        start=start,
        resamples=resamples,
    )
    if grid is None:
        return _run(model, design, request, checkpoint)
    cells = cells_of(grid, require_model(model), design)
    studies = {}
    for number, (cell, (own_model, own_design)) in enumerate(cells.items()):
        folder = None if checkpoint is None else os.path.join(checkpoint, f"cell-{number}")
        studies[cell] = _run(own_model, own_design, request, folder)
    return StudyGrid(tuple(grid), studies)


class _Request(NamedTuple):
    """The arguments that all cells of a grid share."""

    replicates: int
    words: np.ndarray
    estimators: Mapping[str, object] | None
    targets: dict[str, Target]
    methods: list[str]
    level: float
    side: Side
    fixed: Fixed
    bounds: Bounds | None
    truth: Mapping[str, float] | None
    chunk: int | None
    progress: bool | None
    start: str
    resamples: int


def _run(
    model: AbstractModel,
    design: Designs,
    request: _Request,
    checkpoint: str | os.PathLike[str] | None,
) -> Study:
    """Run the study of one model under one design, which may be one cell of a grid."""
    source = Source(model, design)
    default = Estimator(source.model, fixed=request.fixed, bounds=request.bounds)
    estimators = request.estimators or {"mle": default}
    known = _true_values(source.model, request)
    compiled, host_tasks = _tasks(source, estimators, request)
    planned = None
    if compiled:
        planned = plan_study(
            source, [*compiled.values()], request.replicates, request.words, request.chunk
        )

    def work(indices: np.ndarray) -> Arrays:
        arrays = Arrays()
        if planned is not None:
            run = planned.work(indices)
            arrays[FAILURES] = np.asarray(run.failures)
            for (name, task), result in zip(compiled.items(), run.results, strict=True):
                variants = result if isinstance(task.function, Own) else {"": result}
                arrays |= _compiled_columns(name, variants, np.asarray(run.simulated))
        if host_tasks:
            drawn = [source.draw(request.words, index[None]) for index in indices]
            arrays[FAILURES] = np.concatenate([batch.failures for batch in drawn])
            data_sets = [batch.data() if batch.simulated[0] else None for batch in drawn]
            keys = [substream(request.words, int(index)) for index in indices]
            for host_task in host_tasks:
                arrays |= host_task(data_sets, keys)
        return arrays

    def settings() -> object:
        """All that the results of a replicate depend on."""
        same_results = {"replicates": 0, "truth": None, "chunk": None, "progress": None}
        return source.fingerprint(), request._replace(**same_results)  # type: ignore[arg-type]

    if host_tasks or planned is None:
        first = batch = _BATCH_ON_THE_HOST
    else:
        first, batch = planned.first, planned.batch
    arrays = in_batches(
        work if checkpoint is None else resumable(work, checkpoint, settings()),
        request.replicates,
        batch,
        request.progress,
        first,
        request=settings,
        # A user's plain Python need not be safe in threads.
        in_order=any(isinstance(task.estimate, PlainPython) for task in host_tasks),
    )

    outcomes = _in_given_order(outcomes_of(arrays), list(estimators))
    for own in outcomes.values():
        by_method = dict(own.intervals)
        if set(by_method) == set(request.methods):
            own.intervals.clear()
            own.intervals.update((method, by_method[method]) for method in request.methods)
    estimated = [name for own in outcomes.values() for name in own.values]
    stems = {*estimated, *(name.partition("[")[0] for name in estimated)}
    unused = [name for name in request.truth or {} if name not in stems]
    if unused:
        raise ValueError(f"truth names {unused}, but the estimates are {sorted(set(estimated))}.")
    return Study(
        source.model,
        "a design drawn for each replicate" if callable(design) else repr(design),
        {name: float(known.get(name, np.nan)) for name in estimated},
        request.level,
        arrays[FAILURES],
        outcomes,
        _notes(request, host_tasks, arrays),
    )


def _true_values(model: AbstractModel, request: _Request) -> dict[str, Any]:
    """Return the true value of each parameter, and of each element of each target."""
    layout, values = Layout.of(model), values_of(model)
    given = request.truth or {}
    arrays = {
        name: target_values(layout, target, values[None])
        for name, target in request.targets.items()
        if name not in given
    }
    arrays |= {name: np.array([value], float) for name, value in given.items()}
    return params_of(model) | {name: column[0] for name, column in elements(arrays).items()}


def _tasks(
    source: Source, estimators: Mapping[str, object], request: _Request
) -> tuple[dict[str, Task], list[HostTask]]:
    """The work of the compiled program by estimator, and that which the host does."""
    compiled, host_tasks = {}, []
    quick = [method for method in request.methods if method in METHODS]
    resampled = [method for method in request.methods if method in RESAMPLING_METHODS]
    start = params_of(source.model) if request.start == "truth" else None
    for name, given in estimators.items():
        estimator = Estimator(given) if isinstance(given, AbstractModel) else given
        if not isinstance(estimator, Estimator):
            if not callable(estimator) or isinstance(estimator, type):
                raise ModelError(
                    f"The estimator {name!r} must be a model, an Estimator or a function of the "
                    f"data, not {estimator!r}."
                )
            compiled[name] = Task(source.model, Own(estimator), splits=False)
            continue
        if not isinstance(estimator.model, AbstractModel):
            host_tasks.append(HostTask(name, PlainPython(estimator.model)))
            continue
        setup = search_for(estimator, source.pilot, start if estimator.priors is None else None)
        asked = Asked(with_parameters(setup, request.targets), request.level, request.side)
        if estimator.priors is not None:
            host_tasks.append(HostTask(name, PosteriorMeans(estimator, setup, asked)))
            continue
        refit = likeliest(setup, request.targets, quick, request.level, request.side)
        compiled[name] = Task(setup.model, refit)
        if resampled:
            design = None if callable(source.design) else source.design
            intervals = ResampledIntervals(
                estimator, setup, asked, resampled, request.resamples, design, start is not None
            )
            host_tasks.append(HostTask(name, intervals))
            host_tasks[-1].expect(_interval_shapes(name, setup, asked, resampled))
    return compiled, host_tasks


def _interval_shapes(
    estimator: str, setup: Setup, asked: Asked, methods: Sequence[str]
) -> dict[str, tuple[int, ...]]:
    values = np.asarray(setup.values)[None]
    targets = elements(
        {x: target_values(setup.layout, y, values) for x, y in asked.targets.items()}
    )
    return {Column(estimator, "intervals", x, y).name: (2,) for x in methods for y in targets}


def _compiled_columns(name: str, variants: Mapping[str, Any], simulated: np.ndarray) -> Arrays:
    arrays = Arrays()
    for variant, own in variants.items():
        label = f"{name} {variant}" if variant else name
        status = np.where(simulated, own["status"], np.int8(NOT_SIMULATED))
        arrays[Column(label, "status").name] = status
        arrays |= columns_of(label, own)
    return arrays


def _in_given_order(outcomes: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Sort outcomes as their estimators were given. A variant's label starts with that name."""

    def place(label: str) -> int:
        if label in names:
            return names.index(label)
        return next(i for i, name in enumerate(names) if label.startswith(f"{name} "))

    return {label: outcomes[label] for label in sorted(outcomes, key=place)}


def _notes(request: _Request, host_tasks: Sequence[HostTask], arrays: Arrays) -> tuple[str, ...]:
    """What a reader of the table must know. Trouble in many replicates is a warning too."""
    notes = []
    if request.start == "truth":
        notes.append("Each fit started from the truth, with no global search.")
    if set(request.methods) & set(RESAMPLING_METHODS):
        notes.append(f"Each resampled interval rests on {request.resamples:,} data sets.")
    for task in host_tasks:
        count = int(arrays[Column(task.name, "warned").name].sum())
        if count:
            example = f" One message: {task.first_message}" if task.first_message else ""
            notes.append(
                f"{task.name} gave a warning or an error in {count:,} of {request.replicates:,} "
                f"replicates.{example}"
            )
            if count > _WARNED_SHARE_WORTH_A_WARNING * request.replicates:
                warn(notes[-1])
    return tuple(notes)


def _checked_targets(targets: Mapping[str, Target] | None) -> dict[str, Target]:
    if not isinstance(targets, Mapping | None):
        raise ModelError(
            'targets must be a dict by name, as in {"H": lambda m: m.baseline.hazard(2.0)}.'
        )
    return dict(targets or {})
