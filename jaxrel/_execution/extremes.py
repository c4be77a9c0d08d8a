"""The profile likelihood, driven from the host with the programs that the fit has compiled."""

import jax
import numpy as np
from jax import Array

from .._core.arrays import Matrix, Numbers, Real, Vector
from .._core.backend import on_cpu
from .._core.coordinates import Coordinates
from .._core.points import Point
from .._core.scales import LINEAR, Scale
from .._derivatives.autodiff import differentiate
from .._derivatives.likelihood import Part
from .._optimiser.start_grid import StartGrid
from .._pure.profile import (
    AbstractProfile,
    Edge,
    Limit,
    Linked,
    every_parameter,
    promising,
    search_to_edge,
    seeds_in_region,
    smooth_box,
)
from .._pure.search import evaluator
from .._pure.setup import Setup
from .._pure.targets import TargetFunction
from .._runtime.flattening import flatten
from .._runtime.programs import Program
from .objective import unflatten_point
from .problem import Problem
from .searching import SHARE_OF_A_FIT, search_globally


class Profile(AbstractProfile):
    """The profile likelihood of one element of a target. Its `scale` is linear or logarithmic."""

    def __init__(
        self,
        problem: Problem,
        optimum: Point,
        covariance: Matrix,
        function: TargetFunction,
        element: int,
        scale: Scale,
    ) -> None:
        self.problem = problem
        self.scale = scale
        self.function = function
        self.element = element
        self.name = None
        logged = np.asarray(scale != LINEAR)
        if isinstance(function.target, str):
            index = problem.layout.indices(function.target)[element]
            self.name = problem.layout.names[index]
            linked = Linked(every_parameter, problem.coordinates, np.asarray(index), logged)
        else:
            linked = Linked(function, problem.coordinates, np.asarray(element), logged)
        self._run, arrays = Program(_differentiated).prepare(optimum.x, linked)
        self._arrays = arrays[1:]  # the first is x, which each call supplies
        is_small = problem.records.small_shape is not None
        super().__init__(problem.setup, optimum, covariance, linked, is_small)

    def at(self, x: Vector) -> Point:
        return unflatten_point(x, np.asarray(self._run(np.asarray(x), *self._arrays)))

    def likelihood(self, x: Vector) -> Point:
        return self.problem.point(x)

    def maximum_under(self, coordinates: Coordinates, grid: StartGrid, wanted: Numbers) -> Point:
        return search_globally(self.problem.objective, coordinates, grid, SHARE_OF_A_FIT).best

    def to_edge(self, seed: Vector, edge: Edge) -> tuple[Numbers, Numbers, Numbers]:
        if on_cpu():
            return super().to_edge(seed, edge)
        # On an accelerator each step from the host would cost a round trip.
        parts = tuple(self.problem.objective.parts)
        edge = Edge(*map(np.asarray, edge))
        return jax.device_get(
            Program(_compiled_search_to_edge)(self.setup, self.linked, parts, seed, edge)
        )

    def limit(self, sign: int, drop: float) -> Limit:
        """Find the least or greatest value whose profile is within `drop` of the maximum."""
        threshold = self.optimum.value - drop
        search = self.problem.search
        with np.errstate(all="ignore"):
            seeds = seeds_in_region(
                self.setup,
                self.likelihood,
                self.optimum,
                search.screened,
                search.polished,
                threshold,
            )
            found = self.extreme(sign, threshold, seeds)
        return Limit(float(found.value), found.x, float(found.drop), bool(found.settled))


def promising_points(problem: Problem, threshold: Real) -> list[np.ndarray]:
    """Screened points that may lead to a local maximum above a threshold, the highest first."""
    search = problem.search
    with np.errstate(all="ignore"):
        chosen = promising(problem.setup, search.best, search.screened, search.polished, threshold)
    log_likelihoods = np.fmax(search.polished, search.screened.value)[chosen]
    return list(np.asarray(search.screened.x)[chosen][np.argsort(-log_likelihoods)])


def _compiled_search_to_edge(
    setup: Setup, linked: Linked, parts: tuple[Part, ...], seed: Array, edge: Edge
) -> tuple[Numbers, Numbers, Numbers]:
    """Run the barrier method from one seed as a single compiled program."""

    def target(x: Vector) -> Point:
        return differentiate(linked.__call__, x, forward=True)

    likelihood = evaluator(setup.layout, setup.coordinates, parts, setup.penalty)
    return search_to_edge(likelihood, target, smooth_box(setup, seed), seed, edge)


def _differentiated(x: Array, linked: Linked) -> Numbers:
    _, *derivatives = differentiate(linked.__call__, x, forward=True)
    return flatten(derivatives)
