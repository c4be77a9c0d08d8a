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

from .._core.layout import Layout
from .._core.precision import double_precision
from . import newton, search
from .batch import search_blocks
from .compiling import quick_to_compile, quick_to_run
from .coordinates import Coordinates
from .newton import RUNNING, Box, Climb
from .objective import Evaluator, Objective, unpack_point, worker_pool
from .packing import Packing, pack
from .pilot import Pilot
from .results import Status
from .search import Route, Search

_PILOT_ROWS = 1500
_PILOT_GROWTH = 12
_TINY_CELLS = 1024  # up to here an evaluation costs less than the call that asks for it


def run_search(evaluate: Evaluator, route: Route, box: Box) -> Search:
    return _run(_search_step, search.begin(route, np), (route, box), evaluate, box.free.size)


def run_climb(evaluate: Evaluator, x: np.ndarray, box: Box, tolerance: float, steps: int) -> Climb:
    limits = box, np.asarray(tolerance), np.asarray(float(steps))
    return _run(_climb_step, newton.begin(x, np), limits, evaluate, x.size)


def search_globally(objective: Objective, coordinates: Coordinates, route: Route) -> Search:
    """Search ever larger samples of the systems, each only where the last left doubt."""
    stages = []
    rows = _PILOT_ROWS if route.active.sum() > 1 else _PILOT_ROWS * _PILOT_GROWTH**2
    while 4 * rows <= objective.rows:
        stages.append(Objective(objective.layout, objective.records.sample(rows)))
        rows *= _PILOT_GROWTH
    run = functools.partial(_search, coordinates=coordinates, is_large=bool(stages))
    pilot = None
    for stage in stages:
        pilot = _after(pilot, stage, route, run)
    return _after(pilot, objective, route, run).found


def _after(
    pilot: Pilot | None, stage: Objective, whole: Route, run: Callable[[Objective, Route], Search]
) -> Pilot:
    lengths = stage.records.lengths
    if pilot is not None and pilot.found.status <= Status.ON_BOUND:
        route = pilot.next_route(whole, lengths)
        found = run(stage, route)
        if pilot.foresaw(found, lengths):
            return Pilot(route, found, lengths)
    return Pilot(whole, run(stage, whole), lengths)


def _search(stage: Objective, route: Route, *, coordinates: Coordinates, is_large: bool) -> Search:
    first, *others = stage.parts
    tiny = jax.tree.leaves(first)[0].size <= _TINY_CELLS
    if others or not (route.sweeps.any() and (tiny or is_large)):
        return run_search(stage.evaluator(coordinates), route, coordinates.box)
    compiled, result = _whole_search(stage.layout, Packing.of((coordinates, route)), is_large)
    return result.unpack(np.asarray(compiled(pack((coordinates, route)), first)))


@functools.lru_cache(maxsize=256)
def _whole_search(
    layout: Layout, given: Packing, is_large: bool
) -> tuple[Callable[..., Array], Packing]:
    def fit_search(vector: Array, part: Any) -> Array:
        coordinates, route = given.unpack(vector)
        return pack(search_blocks(layout, coordinates, route, (part,)))

    route = given.unpack(np.zeros(given.size))[1]
    compiled = (quick_to_run if is_large else quick_to_compile)(fit_search)
    return compiled, Packing.of(search.begin(route, np))


def _search_step(state: Search, seen: Any, given: Any) -> tuple[Any, Any, Search]:
    state = search.advance(state, seen, *given)
    return state.finished, state.climb.trial, state


def _climb_step(state: Climb, seen: Any, given: Any) -> tuple[Any, Any, Climb]:
    state = newton.advance(state, seen, *given)[0]
    return state.status != RUNNING, state.trial, state


def _run(step: Callable[..., Any], state: Any, given: Any, evaluate: Evaluator, size: int) -> Any:
    packing = Packing.of((np.asarray(False), state))
    compiling = _compiled(step, packing, Packing.of(given), size)
    trial = state.trial if isinstance(state, Climb) else state.climb.trial
    vector, constants = pack((False, state)), jax.device_put(pack(given))
    while True:
        seen, earlier = evaluate(trial), vector
        trial, vector = compiling.result()(seen, earlier, constants)
        # Waking a thread costs as much as a small evaluation, so those are queued a step ahead.
        known = np.asarray(earlier if isinstance(seen, Array) else vector)
        if known[0]:
            return packing.unpack(known)[1]


@functools.lru_cache(maxsize=64)
def _compiled(step: Callable[..., Any], state: Packing, given: Packing, size: int) -> Future[Any]:
    """The step compiles on another core while the likelihood does on this one."""

    def solver_step(seen: Array, vector: Array, constants: Array) -> tuple[Array, Array]:
        known = state.unpack(vector)[1], unpack_point(seen, size), given.unpack(constants)
        finished, trial, after = step(*known)
        return trial, pack((finished, after))

    sizes = (size + 1) ** 2, state.size, given.size
    lowered = quick_to_compile(solver_step).lower(*map(np.zeros, sizes))
    return worker_pool().submit(double_precision(lowered.compile))
