"""The likelihood around a fit, from which its intervals, tests and draws follow."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from .._core.arrays import Vector
from .._core.caching import cached
from .._core.errors import warn
from .._core.layout import Layout
from .._core.points import Point
from .._core.results import Status
from .._execution.extremes import Profile
from .._execution.plateau import Plateau
from .._execution.problem import Problem
from .._models.model import AbstractModel
from .._optimiser import barrier
from .._pure.maximum import inner_covariance
from .._pure.penalties import QuadraticPenalty
from .._pure.targets import Target, as_function, choose_scale, is_closed, value_and_jacobian


@dataclasses.dataclass(frozen=True, eq=False)
class Surface:
    """The likelihood of a problem, with the point at which its search ended.

    `values` are the estimates, and `optimum` is the same point in the solver's coordinates.
    """

    problem: Problem
    values: np.ndarray
    optimum: Point
    status: Status

    @property
    def layout(self) -> Layout:
        return self.problem.layout

    @property
    def model(self) -> AbstractModel:
        return self.layout.build(self.values)

    @cached
    def plateau(self) -> Plateau | None:
        """Where a fit with no proper maximum has levelled off, if it has."""
        if self.status not in (Status.NO_MAXIMUM, Status.NOT_IDENTIFIED):
            return None
        return Plateau.at(self.optimum, self.problem.coordinates.box)

    @property
    def has_limits(self) -> bool:
        """Whether the likelihood has a finite supremum, and the fit has reached it."""
        return self.status.is_proper or self.plateau is not None

    @cached
    def unidentified(self) -> np.ndarray:
        """Which parameters the data do not pin down."""
        if self.plateau is None:
            return np.asarray(self.problem.coordinates.box.free & (not self.status.is_proper))
        depends = self.problem.coordinates.coupling != 0
        return self.plateau.involved | depends @ self.plateau.involved

    @cached
    def runaway(self) -> np.ndarray:
        """For each parameter that goes to an end of its range, the sign of the way there."""
        problem = self.problem
        moved = self.optimum.x - problem.setup.grid.starts[0]
        drift = moved * problem.coordinates.box.open_ended()
        if self.plateau is None or self.status is not Status.NO_MAXIMUM:
            return np.zeros(drift.size)
        return np.where(self.plateau.involved & (np.abs(drift) > 1), np.sign(drift), 0.0)

    @cached
    def inner_covariance(self) -> np.ndarray:
        """In the solver's coordinates, with none along a plateau or across a bound."""
        if self.plateau is not None:
            return self.plateau.covariance
        return np.asarray(
            inner_covariance(self.optimum, self.problem.coordinates, self.status.is_proper)
        )

    @cached
    def penalty(self) -> Point | None:
        """The penalty at the estimates, with its derivatives."""
        penalty = self.problem.setup.penalty
        if penalty is None:
            return None
        return Point(*map(np.asarray, penalty.at(self.problem.coordinates, self.optimum.x)))

    @cached
    def effective_parameters(self) -> float:
        """The trace of (information + penalty's curvature)^-1 information (Gray 1992).

        The curvatures are in the parameters if the penalty is quadratic in them, and else in the
        logarithms of those that are positive.
        """
        free = float(self.problem.coordinates.box.free.sum())
        penalty = self.problem.setup.penalty
        if penalty is None:
            return free
        quadratic = QuadraticPenalty.of(penalty, self.layout, self.values)
        units = np.where(quadratic.logged, self.values, 1.0)
        covariance = self.natural_covariance() / np.outer(units, units)
        return free - float(np.sum(np.where(covariance == 0, 0.0, covariance * quadratic.hessian)))

    def natural_covariance(self, inner: np.ndarray | None = None) -> np.ndarray:
        """Carry a covariance to the natural scale: by default the inverse information."""
        jacobian = self.problem.coordinates.jacobian(self.optimum.x)
        with np.errstate(all="ignore"):
            return np.asarray(
                jacobian @ (self.inner_covariance if inner is None else inner) @ jacobian.T
            )

    def profile_at(self, params: Mapping[str, float]) -> float:
        """The profile log-likelihood."""
        return float(self.problem.holding(params, self.model).log_likelihood)

    def profiles(self, target: Target) -> list[Profile]:
        """Return the profile likelihood of each element of a target."""
        function = as_function(self.layout, target)
        span = choose_scale(self.problem.setup, self.values, target)
        closed = is_closed(self.layout, target)
        return [
            Profile(
                self.problem,
                self.optimum,
                self.inner_covariance,
                function,
                element,
                barrier.search_scale(span, value, closed),
            )
            for element, value in enumerate(np.ravel(value_and_jacobian(function, self.values)[0]))
        ]

    def limit(self, profile: Profile, sign: int, drop: float) -> float:
        """Return the lower (sign -1) or upper confidence limit, at a `drop` in log-likelihood."""
        if profile.name is not None and self.runaway[self.layout.index(profile.name)] == sign:
            return sign * np.inf
        found = profile.limit(sign, drop)
        if not found.settled:
            warn("The search for a profile limit did not settle; the interval may be too short.")
        return found.value

    def extent(self, name: str, drop: float) -> Vector:
        """Return the range over which a profile is within `drop` of its maximum."""
        ends = [self.limit(self.profiles(name)[0], sign, drop) for sign in (-1, 1)]
        return np.clip(ends, *choose_scale(self.problem.setup, self.values, name))
