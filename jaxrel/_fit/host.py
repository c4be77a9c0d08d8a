"""Running the compiled steps from the host, for one data set of any size.

The steps know nothing of the model, so a new model or shape compiles only its likelihood. The
exception is a long search of tiny data, where calls would cost more than the work they ask for.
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
# Up to here an evaluation costs less than the call that asks for it. Samples share their shapes
# across fleets, so a longer compilation pays for them.
_TINY_CELLS, _TINY_SAMPLE_CELLS = 1024, 5120


def run_search(evaluate: Evaluator, route: Route, box: Box) -> Search:
    return _run(_search_step, search.begin(route, np), (route, box), evaluate, box.free.size)


def run_climb(evaluate: Evaluator, x: np.ndarray, box: Box, tolerance: float, steps: int) -> Climb:
    limits = box, np.asarray(tolerance), np.asarray(float(steps))
    return _run(_climb_step, newton.begin(x, np), limits, evaluate, x.size)


def search_globally(objective: Objective, coordinates: Coordinates, route: Route) -> Search:
    """Search ever larger samples of the systems, each only where the last left doubt."""
    pilot = None
    rows = _PILOT_ROWS if route.active.sum() > 1 else _PILOT_ROWS * _PILOT_GROWTH**2
    while 4 * rows <= objective.rows:
        sample = Objective(objective.layout, objective.records.sample(rows))
        pilot = _after(pilot, sample, coordinates, route, is_sample=True)
        rows *= _PILOT_GROWTH
    return _after(pilot, objective, coordinates, route, is_sample=False).found


def _after(
    pilot: Pilot | None,
    objective: Objective,
    coordinates: Coordinates,
    whole: Route,
    is_sample: bool,
) -> Pilot:
    lengths = objective.records.lengths
    if pilot is not None and pilot.found.status <= Status.ON_BOUND:
        route = pilot.next_route(whole, lengths)
        found = _search(objective, coordinates, route, is_sample)
        if pilot.foresaw(found, lengths):
            return Pilot(route, found, lengths)
    return Pilot(whole, _search(objective, coordinates, whole, is_sample), lengths)


def _search(
    objective: Objective, coordinates: Coordinates, route: Route, is_sample: bool
) -> Search:
    first, *others = objective.parts
    tiny = jax.tree.leaves(first)[0].size <= (_TINY_SAMPLE_CELLS if is_sample else _TINY_CELLS)
    if others or not (tiny and route.sweeps.any()):
        return run_search(objective.evaluator(coordinates), route, coordinates.box)
    given = Packing.of((coordinates, route))
    compiled, result = _whole_search(objective.layout, given, is_sample)
    return result.unpack(np.asarray(compiled(pack((coordinates, route)), first)))


@functools.lru_cache(maxsize=256)
def _whole_search(
    layout: Layout, given: Packing, is_sample: bool
) -> tuple[Callable[..., Array], Packing]:
    def fit_search(vector: Array, part: Any) -> Array:
        coordinates, route = given.unpack(vector)
        return pack(search_blocks(layout, coordinates, route, (part,)))

    route = given.unpack(np.zeros(given.size))[1]
    compiled = (quick_to_run if is_sample else quick_to_compile)(fit_search)
    return compiled, Packing.of(search.begin(route, np))


def _search_step(state: Search, seen: Any, given: Any) -> tuple[Any, Any, Search]:
    state = search.advance(state, seen, *given)
    return state.finished, state.climb.trial, state


def _climb_step(state: Climb, seen: Any, given: Any) -> tuple[Any, Any, Climb]:
    state = newton.advance(state, seen, *given)[0]
    return state.status != RUNNING, state.trial, state


def _run(step: Callable[..., Any], state: Any, given: Any, evaluate: Evaluator, size: int) -> Any:
    packing = Packing.of((state, given))
    compiling, constants = _compiled(step, packing, size), pack(given)
    trial = state.trial if isinstance(state, Climb) else state.climb.trial
    vector = pack(state)
    while True:
        known = np.concatenate([evaluate(trial), vector, constants])
        result = np.asarray(compiling.result()(known))
        trial, vector = result[1 : size + 1], result[size + 1 :]
        if result[0]:
            return packing.unpack(np.concatenate([vector, constants]))[0]


@functools.lru_cache(maxsize=64)
def _compiled(step: Callable[..., Any], packing: Packing, size: int) -> Future[Any]:
    """The step compiles on another core while the likelihood does on this one."""
    split = (size + 1) ** 2

    def solver_step(vector: Array) -> Array:
        state, given = packing.unpack(vector[split:])
        return pack(step(state, unpack_point(vector[:split], size), given))

    lowered = quick_to_compile(solver_step).lower(np.zeros(split + packing.size))
    return worker_pool().submit(double_precision(lowered.compile))
