"""Running the compiled steps from the host, for one data set of any size.

The steps know nothing of the model, so a new model or shape compiles only its likelihood. A long
search of a single block is compiled whole, to spare the calls, if the block is tiny or if the fleet
is large enough for its user to wait a little longer the first time.
"""

import functools
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np
from jax import Array

from .._core.backend import double_precision
from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.points import Box
from .._core.results import Status
from .._optimiser import multistart, newton
from .._optimiser.multistart import Search, StartGrid
from .._optimiser.newton import RUNNING, Climb
from .._optimiser.subsample import Subsample
from .._pure.search import search_blocks
from .compiling import quick_to_compile, quick_to_run
from .flattening import Flattening, flatten
from .objective import Evaluator, Objective, unflatten_point, worker_pool

_SUBSAMPLE_ROWS = 1500
_SUBSAMPLE_GROWTH = 12
_TINY_CELLS = 1024  # up to here an evaluation costs less than the call that asks for it


def run_search(evaluate: Evaluator, grid: StartGrid, box: Box) -> Search:
    return _run(_search_step, multistart.begin(grid, np), (grid, box), evaluate, box.free.size)


def run_climb(evaluate: Evaluator, x: np.ndarray, box: Box, tolerance: float, steps: int) -> Climb:
    limits = box, np.asarray(tolerance), np.asarray(float(steps))
    return _run(_climb_step, newton.begin(x, np), limits, evaluate, x.size)


def search_globally(objective: Objective, coordinates: Coordinates, grid: StartGrid) -> Search:
    """Search ever larger samples of the systems, each only where the last left doubt."""
    stages = []
    rows = _SUBSAMPLE_ROWS if grid.active.sum() > 1 else _SUBSAMPLE_ROWS * _SUBSAMPLE_GROWTH**2
    while 4 * rows <= objective.rows:
        stages.append(Objective(objective.layout, objective.records.sample(rows)))
        rows *= _SUBSAMPLE_GROWTH
    run = functools.partial(_search, coordinates=coordinates, is_large=bool(stages))
    subsample = None
    for stage in stages:
        subsample = _after(subsample, stage, grid, run)
    return _after(subsample, objective, grid, run).found


def _after(
    subsample: Subsample | None,
    stage: Objective,
    whole: StartGrid,
    run: Callable[[Objective, StartGrid], Search],
) -> Subsample:
    lengths = stage.records.lengths
    if subsample is not None and subsample.found.status <= Status.ON_BOUND:
        grid = subsample.next_grid(whole, lengths)
        found = run(stage, grid)
        if subsample.foresaw(found, lengths):
            return Subsample(grid, found, lengths)
    return Subsample(whole, run(stage, whole), lengths)


def _search(
    stage: Objective, grid: StartGrid, *, coordinates: Coordinates, is_large: bool
) -> Search:
    first, *others = stage.parts
    tiny = jax.tree.leaves(first)[0].size <= _TINY_CELLS
    if others or not (grid.sweeps.any() and (tiny or is_large)):
        return run_search(stage.evaluator(coordinates), grid, coordinates.box)
    compiled, result = _whole_search(stage.layout, Flattening.of((coordinates, grid)), is_large)
    return result.unflatten(np.asarray(compiled(flatten((coordinates, grid)), first)))


@functools.lru_cache(maxsize=256)
def _whole_search(
    layout: Layout, given: Flattening, is_large: bool
) -> tuple[Callable[..., Array], Flattening]:
    def fit_search(vector: Array, part: Any) -> Array:
        coordinates, grid = given.unflatten(vector)
        return flatten(search_blocks(layout, coordinates, grid, (part,)))

    grid = given.unflatten(np.zeros(given.size))[1]
    compiled = (quick_to_run if is_large else quick_to_compile)(fit_search)
    return compiled, Flattening.of(multistart.begin(grid, np))


def _search_step(state: Search, seen: Any, given: Any) -> tuple[Any, Any, Search]:
    state = multistart.advance(state, seen, *given)
    return state.finished, state.climb.trial, state


def _climb_step(state: Climb, seen: Any, given: Any) -> tuple[Any, Any, Climb]:
    state = newton.advance(state, seen, *given)[0]
    return state.status != RUNNING, state.trial, state


def _run(step: Callable[..., Any], state: Any, given: Any, evaluate: Evaluator, size: int) -> Any:
    flattening = Flattening.of((np.asarray(False), state))
    compiling = _compiled(step, flattening, Flattening.of(given), size)
    trial = state.trial if isinstance(state, Climb) else state.climb.trial
    vector, constants = flatten((False, state)), jax.device_put(flatten(given))
    while True:
        seen, earlier = evaluate(trial), vector
        trial, vector = compiling.result()(seen, earlier, constants)
        # Waking a thread costs as much as a small evaluation, so those are queued a step ahead.
        known = np.asarray(earlier if isinstance(seen, Array) else vector)
        if known[0]:
            return flattening.unflatten(known)[1]


@functools.lru_cache(maxsize=64)
def _compiled(
    step: Callable[..., Any], state: Flattening, given: Flattening, size: int
) -> Future[Any]:
    """The step compiles on another core while the likelihood does on this one."""

    def solver_step(seen: Array, vector: Array, constants: Array) -> tuple[Array, Array]:
        known = state.unflatten(vector)[1], unflatten_point(seen, size), given.unflatten(constants)
        finished, trial, after = step(*known)
        return trial, flatten((finished, after))

    sizes = (size + 1) ** 2, state.size, given.size
    lowered = quick_to_compile(solver_step).lower(*map(np.zeros, sizes))
    return worker_pool().submit(double_precision(lowered.compile))
