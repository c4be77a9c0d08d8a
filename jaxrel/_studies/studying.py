"""Simulate, fit and summarise: a paper's simulation table from one call."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._core.backend import double_precision
from .._core.coordinates import Bounds
from .._core.errors import ModelError
from .._core.keys import key_words, whole_number
from .._core.layout import Layout, params_of, values_of
from .._core.results import check_level
from .._execution.replicates import Task, over_simulations
from .._execution.source import Source
from .._inference.replicated import target_values
from .._models.model import AbstractModel
from .._pure.maximum import METHODS
from .._pure.setup import Fixed
from .._pure.targets import Target
from .._simulation.design import Design
from .estimators import Estimator, Own, likeliest, search_for
from .results import NOT_SIMULATED, Outcomes, Study


@double_precision
def study(
    model: AbstractModel,
    design: Design | Callable[[np.random.Generator], Design],
    *,
    replicates: int = 1000,
    key: Any,
    estimators: Mapping[str, Any] | None = None,
    targets: Mapping[str, Target] | None = None,
    methods: str | Sequence[str] = "wald",
    level: float = 0.95,
    fixed: Fixed = (),
    bounds: Bounds | None = None,
    truth: Mapping[str, float] | None = None,
    chunk: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Draw many data sets from a model, and estimate from each, on all cores and devices.

    Parameters
    ----------
    model
        The truth. By default it is also the model that is fitted, from no starting values.
    design
        A `Design`, or a function that draws one for each replicate from a NumPy generator.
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
    level, source = check_level(level), Source(model, design)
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
            tasks.append(Task(setup.model, likeliest(setup, targets, methods, level)))
        elif callable(estimator) and not isinstance(estimator, type):
            tasks.append(Task(source.model, Own(estimator), splits=False))
        else:
            raise ModelError(
                f"The estimator {name!r} must be a model, an Estimator or a function of the "
                f"data, not {estimator!r}."
            )
    run = over_simulations(source, tasks, replicates, words, chunk=chunk, progress=progress)

    outcomes = {}
    for name, task, result in zip(estimators, tasks, run.results, strict=True):
        for variant, own in (result if isinstance(task.function, Own) else {"": result}).items():
            outcomes[f"{name} {variant}" if variant else name] = Outcomes(
                np.where(run.simulated, own["status"], np.int8(NOT_SIMULATED)),
                _elements(own["values"]),
                {method: _elements(x, trailing=1) for method, x in own["intervals"].items()},
            )
    estimated = [name for own in outcomes.values() for name in own.values]
    if unused := [x for x in truth or {} if not any(x in (n, n.split("[")[0]) for n in estimated)]:
        raise ValueError(f"truth names {unused}, but the estimates are {sorted(set(estimated))}.")
    return Study(
        source.model,
        "a design drawn for each replicate" if callable(design) else repr(design),
        {name: float(known.get(name, np.nan)) for name in estimated},
        level,
        run.failures,
        outcomes,
    )


def _checked_targets(targets: Any) -> dict[str, Target]:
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
