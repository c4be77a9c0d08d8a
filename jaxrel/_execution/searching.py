"""Driving the search from the host, for one data set of any size.

At first its steps run in NumPy, so a new model compiles only its likelihood. Once fits of one
kind are repeated, the search of a single block is compiled whole in the background, and
takes over when it is ready.
"""

import functools
from collections.abc import Callable

import numpy as np
from jax import Array

from .._core.arrays import Numbers, Vector
from .._core.backend import on_cpu
from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.points import Box
from .._core.results import Status
from .._derivatives.likelihood import Part
from .._optimiser import multistart, newton
from .._optimiser.multistart import Search
from .._optimiser.newton import LocalSearch
from .._optimiser.start_grid import StartGrid
from .._optimiser.subsample import Subsample
from .._pure.penalties import AbstractPenalty
from .._pure.search import evaluator
from .._runtime.flattening import Flattening, flatten
from .._runtime.programs import Effort, Program
from .efforts import demand
from .objective import Evaluator, Objective

_SUBSAMPLE_ROWS = 1500  # in the first subsample
_SUBSAMPLE_GROWTH = 12  # from each subsample to the next, so that all cost little beside the last
FITS_BEFORE_OPTIMISING = 4  # a report makes four fits of one kind, and a fifth suggests many more
SHARE_OF_A_FIT = 0.02  # what each of a profile's many searches counts towards that


def run_search(evaluate: Evaluator, grid: StartGrid, box: Box) -> Search:
    """Run the multistart search with NumPy."""
    return multistart.search(evaluate, grid, box, np)


def run_local_search(
    evaluate: Evaluator, x: Vector, box: Box, tolerance: float, steps: int
) -> LocalSearch:
    """Run one local search with NumPy."""
    return newton.local_search(evaluate, np.asarray(x), box, tolerance, steps)


def search_globally(
    objective: Objective, coordinates: Coordinates, grid: StartGrid, weight: float = 1.0
) -> Search:
    """Search ever larger samples of the systems, each only where the last left doubt."""
    asked = demand.add(("searches", objective.kind, len(grid.node)), weight)
    repeated = asked > FITS_BEFORE_OPTIMISING or not on_cpu()
    stages = []
    rows = _SUBSAMPLE_ROWS * (1 if grid.active.sum() > 1 or repeated else _SUBSAMPLE_GROWTH**2)
    # An accelerator takes all the rows at once in about the time of a sample.
    # A penalty would weigh more against a sample than it does against all rows.
    while 4 * rows <= objective.rows and on_cpu() and objective.penalty is None:
        stages.append(Objective(objective.layout, objective.records.sample(rows)))
        rows *= _SUBSAMPLE_GROWTH
    run = functools.partial(_search, coordinates=coordinates, repeated=repeated)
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
    """Search one stage where the last subsample points, or everywhere if that proves wrong."""
    lengths = stage.records.lengths
    if subsample is not None and subsample.found.status <= Status.ON_BOUND:
        grid = subsample.next_grid(whole, lengths)
        found = run(stage, grid)
        if subsample.foresaw(found, lengths):
            return Subsample(grid, found, lengths)
    return Subsample(whole, run(stage, whole), lengths)


def _search(
    stage: Objective, grid: StartGrid, *, coordinates: Coordinates, repeated: bool
) -> Search:
    """Search with one compiled program if fits are repeated and it is ready, else from the host."""
    # On a CPU several parts go to several cores, which one compiled loop would not use.
    if repeated and not (len(stage.parts) > 1 and on_cpu()):
        given = coordinates, grid
        program = Program(whole_search, Effort.SOME)
        form = Flattening.of(given)
        prepare = program.prepare_later if stage.can_wait else program.prepare
        run, arrays = prepare(stage.layout, form, flatten(given), tuple(stage.parts), stage.penalty)
        if run is not None:
            return _result_form(form).unflatten(np.asarray(run(*arrays)))
    return run_search(stage.evaluator(coordinates), grid, coordinates.box)


def whole_search(
    layout: Layout,
    given: Flattening,
    vector: Array,
    parts: tuple[Part, ...],
    penalty: AbstractPenalty | None,
) -> Numbers:
    """Run the search as one traced loop. Its inputs and its result are each one flat vector."""
    coordinates, grid = given.unflatten(vector)
    at = evaluator(layout, coordinates, parts, penalty)
    return flatten(multistart.search(at, grid, coordinates.box))


@functools.lru_cache(maxsize=256)
def _result_form(given: Flattening) -> Flattening:
    _, grid = given.unflatten(np.zeros(given.size))
    return Flattening.of(multistart.begin(grid, np))
