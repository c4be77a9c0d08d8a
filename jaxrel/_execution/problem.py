"""One model on one data set: its maximum, and the likelihood around it."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from .._core.coordinates import Bounds, Coordinates
from .._core.layout import with_params
from .._core.points import Point
from .._core.scales import Scale
from .._data.history import Records
from .._derivatives.likelihood import differentiate
from .._optimiser import barrier
from .._optimiser.multistart import Search
from .._pure.estimate import Estimate, estimate_at, inner_covariance, sandwich
from .._pure.label_order import in_order
from .._pure.setup import plan_search
from .._pure.targets import TargetFunction
from .flattening import flatten
from .objective import Objective, unflatten_point
from .searching import run_climb, search_globally


class Problem:
    def __init__(
        self, model: Any, data: Any, records: Records, fixed: tuple[str, ...], bounds: Bounds
    ) -> None:
        self.model, self.data, self.records = model, data, records
        self.fixed, self.bounds = fixed, bounds
        self.cautions = model.cautions(data)
        self.setup = plan_search(model, data, records, fixed, bounds, True, bool(self.cautions))
        self.layout, self.coordinates = self.setup.layout, self.setup.coordinates
        self.objective = Objective(self.layout, records)
        self.evaluate = self.objective.evaluator(self.coordinates)

    @functools.cached_property
    def search(self) -> Search:
        found = search_globally(self.objective, self.coordinates, self.setup.grid)
        return in_order(self.setup.like_terms, self.coordinates, found)

    def point(self, x: np.ndarray) -> Point:
        return unflatten_point(np.asarray(self.evaluate(x)), x.size)

    def estimate(self, found: Search, coordinates: Coordinates | None = None) -> Estimate:
        with np.errstate(all="ignore"):
            return estimate_at(
                found.best, found.status, found.screened, coordinates or self.coordinates
            )

    def holding(self, params: Mapping[str, float], near: Any) -> Estimate:
        """The global maximum with some more parameters held. The model `near` is one start."""
        model = with_params(near, params)
        names = [self.layout.names[i] for name in params for i in self.layout.indices(name)]
        setup = plan_search(
            model,
            self.data,
            self.records,
            (*self.fixed, *names),
            self.bounds,
            True,
            bool(self.cautions),
        )
        found = search_globally(self.objective, setup.coordinates, setup.grid)
        return self.estimate(found, setup.coordinates)

    def robust_covariance(self, peak: Point) -> np.ndarray:
        products = self.objective.score_products(self.coordinates, peak.x)
        return sandwich(peak, self.coordinates, products)

    def extremes(
        self, peak: Point, function: TargetFunction, element: int, scale: Scale, drop: float
    ) -> tuple[float, float, bool]:
        """The range of a target where the log-likelihood is within `drop` of the peak.

        The last value says whether both walks ended cleanly.
        """
        threshold, box = peak.value - drop, self.coordinates.box
        source: Any = function
        if isinstance(function.target, str):
            # All parameters share one compilation.
            source, element = _every_parameter, self.layout.indices(function.target)[element]
        placed = jax.device_put(self.coordinates)

        def target_at(x: np.ndarray) -> Point:
            return unflatten_point(np.asarray(_target(source, scale, placed, element, x)), x.size)

        centre = target_at(peak.x)
        spread = barrier.spread(centre, inner_covariance(peak, self.coordinates), box.free)

        def walk(x: np.ndarray, sign: int) -> tuple[float, bool]:
            for shortfall, tolerance in barrier.STAGES:
                weight = sign / (shortfall * spread)

                def combined(x: np.ndarray, weight: float = weight) -> np.ndarray:
                    parts = self.point(x), target_at(x), threshold, weight, centre.value
                    return flatten(barrier.combine(*parts))

                climb = run_climb(combined, x, box, tolerance, barrier.STEPS)
                if climb.point.value == -np.inf:
                    return -sign * np.inf, False
                x = climb.point.x
            slack = self.point(x).value - threshold
            found = float(barrier.limit(target_at(x).value, slack, weight, centre.value, scale))
            return found, bool(np.isinf(found) or climb.decrement < 1)

        screened = self.search.screened
        peaks = screened.x[screened.settled & (self.search.polished > threshold)]
        seeds = np.unique([*barrier.outer_seeds(peak.x, screened, threshold), *peaks], axis=0)
        with np.errstate(all="ignore"):
            lower, low_clean = min(walk(seed, -1) for seed in seeds)
            upper, high_clean = max(walk(seed, 1) for seed in seeds)
            if lower > upper:
                return np.nan, np.nan, False
            return scale.backward(lower), scale.backward(upper), low_clean and high_clean


def _every_parameter(values: Array) -> Array:
    return values


@functools.partial(jax.jit, static_argnums=(0, 1))
def _target(
    function: Any, scale: Scale, coordinates: Coordinates, element: Array, x: Array
) -> Array:
    def linked(x: Array) -> Array:
        return scale.forward(function(coordinates.natural(x)).ravel()[element])

    return flatten(differentiate(linked, x, forward=True))
