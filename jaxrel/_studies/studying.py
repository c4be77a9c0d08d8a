"""Simulate, fit and summarise: a paper's simulation table from one call."""

import json
import os
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.backend import on_host
from .._core.coordinates import Bounds
from .._core.errors import ModelError
from .._core.keys import Key, key_words, whole_number
from .._core.layout import Layout, params_of, values_of
from .._core.results import Side, two_sided_level
from .._execution.devices import in_batches
from .._execution.replicates import plan_study
from .._execution.source import Designs, Source
from .._execution.tasks import Replicates, Task
from .._inference.replicated import target_values
from .._models.model import AbstractModel, require_model
from .._pure.limits import METHODS
from .._pure.setup import Fixed
from .._pure.targets import Target
from .checkpoint import Arrays, resumable
from .estimators import Estimator, Own, likeliest, search_for
from .grid import Grid, StudyGrid, cells_of
from .results import NOT_SIMULATED, Outcomes, Study

_FAILURES = "failures"


@on_host
def study(
    model: AbstractModel,
    design: Designs,
    *,
    replicates: int = 1000,
    key: Key,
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
        By name: a model to fit, which may differ from the truth; an `Estimator`, for one with
        `fixed` or `bounds`; or a JAX function of a block of data. A block has `records`, a
        `History` of (rows, systems) arrays. The function returns a dict of name to estimate or
        to (estimate, lower, upper), or a dict of such dicts for several variants.
    targets
        By name, functions of a model to estimate beside the free parameters, scalar or array.
        A function that is defined once keeps its compilation from one call to the next.
    methods, level
        The intervals to try: any of "wald", "wald-linear", "robust" and "profile".
    fixed, bounds
        As in `fit`, for the default estimator.
    truth
        True values by name, where they are not those of the model's parameters and targets.
    chunk
        How many data sets are fitted at once. It changes only speed and memory.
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
    """
    words, targets = key_words(key), _checked_targets(targets)
    whole_number("replicates", replicates)
    methods = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    if unknown := [method for method in methods if method not in METHODS]:
        raise ValueError(f"methods must be among {list(METHODS)}, not {unknown[0]!r}.")
    if estimators is not None and (fixed or bounds):
        raise ValueError("With estimators=, give fixed and bounds to each Estimator instead.")
    if estimators is not None and not (isinstance(estimators, Mapping) and estimators):
        raise ValueError(f"estimators must be a dict of name to estimator, not {estimators!r}.")
    two_sided_level(level, side)
    request = _Request(
        replicates,
        words,
        estimators,
        targets,
        methods,
        float(level),
        side,
        fixed,
        bounds,
        truth,
        chunk,
        progress,
    )
    if grid is None:
        return _run(model, design, request, checkpoint)
    cells, studies = cells_of(grid, require_model(model), design), {}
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


def _run(
    model: AbstractModel,
    design: Designs,
    request: _Request,
    checkpoint: str | os.PathLike[str] | None,
) -> Study:
    replicates, words, estimators, targets, methods, level, side, fixed, bounds, truth = request[
        :10
    ]
    source = Source(model, design)
    estimators = estimators or {"mle": Estimator(source.model, fixed=fixed, bounds=bounds)}

    known: dict[str, Any] = params_of(source.model)
    layout, values = Layout.of(source.model), values_of(source.model)
    for name, target in targets.items():
        if name not in (truth or {}):
            known |= _elements({name: target_values(layout, target, values[None])}, first=True)
    known |= _elements(
        {name: np.array([x], float) for name, x in (truth or {}).items()}, first=True
    )

    tasks = []
    for name, estimator in estimators.items():
        if isinstance(estimator, AbstractModel):
            estimator = Estimator(estimator)
        if isinstance(estimator, Estimator):
            setup = search_for(estimator, source.pilot)
            refit = likeliest(setup, targets, methods, level, side)
            simple = setup.order is None and not {"profile", "robust"} & set(methods)
            tasks.append(Task(setup.model, refit, only_searches=simple))
        elif callable(estimator) and not isinstance(estimator, type):
            tasks.append(Task(source.model, Own(estimator), splits=False))
        else:
            raise ModelError(
                f"The estimator {name!r} must be a model, an Estimator or a function of the "
                f"data, not {estimator!r}."
            )
    planned = plan_study(source, tasks, replicates, words, request.chunk)

    def work(indices: np.ndarray) -> Arrays:
        return _by_name(planned.work(indices), dict(zip(estimators, tasks, strict=True)))

    settings = [repr(source.model), values, words, *source.fingerprint(), methods, level, side]
    computed = work if checkpoint is None else resumable(work, checkpoint, settings)
    arrays = in_batches(computed, replicates, planned.batch, request.progress, planned.chunk)

    failures, outcomes = arrays.pop(_FAILURES), dict[str, Outcomes]()
    for place, found in arrays.items():
        name, method, target = json.loads(place)
        if target is None:
            outcomes[name] = Outcomes(found, {}, {})
        elif method is None:
            outcomes[name].values[target] = found
        else:
            outcomes[name].intervals.setdefault(method, {})[target] = found
    estimated = [name for own in outcomes.values() for name in own.values]
    if unused := [x for x in truth or {} if not any(x in (n, n.split("[")[0]) for n in estimated)]:
        raise ValueError(f"truth names {unused}, but the estimates are {sorted(set(estimated))}.")
    return Study(
        source.model,
        "a design drawn for each replicate" if callable(design) else repr(design),
        {name: float(known.get(name, np.nan)) for name in estimated},
        level,
        failures,
        outcomes,
    )


def _by_name(run: Replicates, tasks: Mapping[str, Task]) -> Arrays:
    """The results of a batch, each under its [estimator, method, target] in JSON."""
    arrays = OrderedDict({_FAILURES: np.asarray(run.failures)})
    for (name, task), result in zip(tasks.items(), run.results, strict=True):
        for variant, own in (result if isinstance(task.function, Own) else {"": result}).items():
            label = f"{name} {variant}" if variant else name
            status = np.where(run.simulated, own["status"], np.int8(NOT_SIMULATED))
            arrays[json.dumps([label, None, None])] = status
            for method, by_target in {None: own["values"], **own["intervals"]}.items():
                for target, values in _elements(by_target, trailing=method is not None).items():
                    arrays[json.dumps([label, method, target])] = values
    return arrays


def _checked_targets(targets: Mapping[str, Target] | None) -> dict[str, Target]:
    if not isinstance(targets, Mapping | None):
        raise ModelError(
            'targets must be a dict by name, as in {"H": lambda m: m.baseline.hazard(2.0)}.'
        )
    return dict(targets or {})


def _elements(
    arrays: Mapping[str, np.ndarray], trailing: int = 0, first: bool = False
) -> dict[str, np.ndarray]:
    """An array target as one target an element, "name[0]" and so on. Replicates lead."""
    flat = {}
    for name, values in arrays.items():
        for index in np.ndindex(values.shape[1 : values.ndim - trailing]):
            label = f"{name}[{','.join(map(str, index))}]" if index else name
            flat[label] = values[(0 if first else slice(None), *index)]
    return flat
