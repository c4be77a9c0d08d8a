"""Parameter values drawn in proportion to their likelihood, for forecasts and decisions."""

from collections.abc import Iterable

import numpy as np

from ..._core.arrays import Real
from ..._core.backend import on_cpu
from ..._core.errors import warn
from ..._core.keys import Key, generator, key_words, whole_number
from ..._core.messages import InPython, Message, option
from ..._core.points import Point
from ..._core.results import Status
from ..._execution.extremes import promising_points
from ..._execution.plateau import pulled_back
from ..surface import Surface
from . import importance
from .laplace import (
    LEAST_CURVATURE,
    NEGLIGIBLE,
    SkewedNormal,
    inverse,
    laplace_mixture,
    local_search,
)
from .unbounded import Unbounded

_PROBES = 32  # trial points, at which the normal approximation is checked
_NEARLY_NORMAL = 0.1  # the spread of log weights below which none are needed
_FEWEST_PROPOSALS = 1024
_ROWS_WORTH_SKEWING = 512  # with fewer, importance sampling takes well under a second
_ROWS_TO_SPEND = 2**25  # rows of data times proposals, which bounds the time for a large fleet
_USUAL_PROPOSALS = 4096  # taken to follow, in choosing how far to optimise the program
# A flat prior needs an end where the likelihood does not fall: this many units or standard errors.
_REACH, _REACH_IN_ERRORS = 10.0, 8.0
_FARTHEST_MODE = 20.0  # a search for a mode that moves further than this has run away
_RESTRAIN = InPython(
    "Hold a parameter, give bounds, or use posterior() with priors.",
    Message("Choose a simpler model with ", option("baseline"), " and ", option("repair"), "."),
)


class NoDraws(ValueError):
    """The likelihood has no maximum to draw around, even with the prior."""

    @staticmethod
    def of(surface: Surface) -> "NoDraws":
        return NoDraws(f"There are no draws, because the fit's status is '{surface.status}'.")


class Sampler:
    """Draws from a normal approximation where that holds, and else by importance sampling.

    It is adapted once, with a key of its own, so that any draws of a fit share the work.
    """

    def __init__(self, surface: Surface) -> None:
        runs_away = surface.status is Status.NO_MAXIMUM
        if not (surface.has_limits or runs_away) or surface.problem.setup.change_points:
            raise NoDraws.of(surface)
        self.surface = surface
        self.space = Unbounded(surface)
        if not (surface.has_limits or self.space.late_powers):
            raise NoDraws.of(surface)
        self.endless = np.zeros(self.space.free.size, bool)
        self.proposal: importance.Mixture | None = None
        self._last: tuple[tuple[int, bytes], np.ndarray, list[str]] | None = None
        if not self.space.free.size:
            return
        modes = self._modes() if surface.has_limits else [self._mode_under_the_prior()]
        random = np.random.default_rng(0)
        covariance = inverse(-modes[0].hessian)
        self.centre = modes[0].x
        # The mode moves inside each bound, which may cost up to 1 in log-likelihood.
        _, (log_prior,) = self.space.solver_points(np.asarray(self.centre)[None])
        drop = surface.optimum.value - (modes[0].value - log_prior)
        bounded = np.sum(self.space.below | self.space.above)
        self.follows_the_prior = bool(surface.plateau is None and drop > 2 + bounded)
        self.reach = np.maximum(_REACH, _REACH_IN_ERRORS * np.sqrt(np.diagonal(covariance)))
        # Importance weights take a thousand passes over the data, which a skewed normal may spare.
        self.normal = SkewedNormal(self.centre, np.linalg.cholesky(covariance))
        if surface.problem.objective.rows >= _ROWS_WORTH_SKEWING and on_cpu():
            self.normal = self.normal.skewed_like(self.space.point)
        if len(modes) > 1 or self.endless.any() or not self._is_normal(modes[0], random):
            first = laplace_mixture(self.space.point, modes, self.reach)
            self.proposal, self.efficiency = importance.adapt(self._log_density, first, random)

    def draws(self, count: int, key: Key) -> np.ndarray:
        words = key_words(key)
        # A forecast asks for the same draws for each of its tables.
        asked = whole_number("count", count), words.tobytes()
        last = self._last
        if last is None or last[0] != asked:
            last = self._last = asked, *self._drawn(count, generator(words, 0))
        _, values, doubts = last
        for doubt in doubts:
            warn(doubt)
        return values.copy()

    def _drawn(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, list[str]]:
        """Return rows of natural values, and the warnings that go with them."""
        surface, space = self.surface, self.space
        if not space.free.size:
            return np.tile(surface.values, (count, 1)), []
        doubts: list[str] = []
        if self.proposal is None:
            y = self.normal.points(random.normal(size=(count, self.centre.size)))
        else:
            affordable = min(
                8 * count, max(_ROWS_TO_SPEND // surface.problem.objective.rows, count // 4)
            )
            size = max(min(int(1.25 * count / self.efficiency), affordable), _FEWEST_PROPOSALS)
            y = self.proposal.sample(size, random)
            weights, fault = importance.smoothed(
                self._log_density(y) - self.proposal.log_density(y)
            )
            doubts = self._doubts(y, weights, fault)
            y = y[importance.resample(weights, count, random)]
        if self.follows_the_prior and not doubts:
            doubts.append(
                Message(
                    "The flat prior pulls the draws far from the estimates, so intervals from them "
                    "may mislead. ",
                    _RESTRAIN,
                )
            )
        # With no failure the likelihood is 1. It bounds one rate, and says nothing of a shape.
        uninformed = (
            space.free.size > 1
            and surface.plateau is not None
            and np.abs(surface.optimum.value) < 1e-3
        )
        if surface.status is Status.NOT_IDENTIFIED or uninformed:
            names = ", ".join(np.array(surface.layout.names)[surface.unidentified][:8])
            doubts = [
                f"The data do not identify {names}. Any result that depends on it is a guess."
            ]
        return np.asarray(space.coordinates.natural(space.solver_points(y)[0])), doubts

    def _doubts(self, y: np.ndarray, weights: np.ndarray, fault: str | None) -> list[str]:
        doubts: list[str] = []
        if fault is not None:
            doubts.append(
                Message(
                    f"The draws of the parameters are poor: {fault}, so intervals from them are "
                    "rough. Use a simpler model",
                    InPython(", or posterior() with priors"),
                    ".",
                )
            )
        mass_near_the_end = weights @ (np.abs(y - self.centre) > 0.7 * self.reach)
        far = self.endless | (mass_near_the_end > 0.02)
        if far.any():
            names = ", ".join(np.array(self.surface.layout.names)[self.space.free[far]][:8])
            doubts.append(
                Message(
                    f"The data put no bound on {names}, so intervals from the draws depend on "
                    "where they were cut off. ",
                    _RESTRAIN,
                )
            )
        return doubts

    def _log_density(self, y: np.ndarray) -> np.ndarray:
        """Return the log-likelihood plus the log prior at rows of y; -inf beyond the reach."""
        x, log_prior = self.space.solver_points(y)
        with np.errstate(all="ignore"):
            values = np.asarray(self.space.coordinates.natural(x))
            log_likelihoods = (
                self.surface.problem.objective.log_likelihoods(values, _USUAL_PROPOSALS) + log_prior
            )
        possible = np.isfinite(log_likelihoods) & np.all(
            np.abs(y - self.centre) <= self.reach, axis=1
        )
        return np.where(possible, log_likelihoods, -np.inf)

    def _is_normal(self, mode: Point, random: np.random.Generator) -> bool:
        """Whether the density is `normal`, by the program that the fit has compiled."""
        noise = random.normal(size=(_PROBES // 2, mode.x.size)) * 1.2
        steps = np.vstack([noise, -noise])
        problem = self.surface.problem
        errors = []
        x, log_prior = self.space.solver_points(self.normal.points(steps))
        log_likelihoods: Iterable[Real] = (problem.point(row).value for row in x)
        # Values without derivatives are one quick call, but a program more to compile.
        if not on_cpu() or _PROBES * problem.objective.seconds_for_derivatives > 1.5:
            log_likelihoods = problem.objective.log_likelihoods(
                np.asarray(self.space.coordinates.natural(x))
            )
        expected = mode.value + self.normal.log_density(steps) - log_prior
        for log_likelihood, foreseen in zip(log_likelihoods, expected, strict=True):
            errors.append(log_likelihood - foreseen)
            if not abs(errors[-1]) < 10 * _NEARLY_NORMAL:
                return False
        return bool(np.std(errors) < _NEARLY_NORMAL * 1.2**3)

    def _modes(self) -> list[Point]:
        """Find the local maxima of the density, the highest first."""
        surface, space = self.surface, self.space
        start = np.asarray(surface.optimum.x)
        if surface.status is Status.NO_MAXIMUM:
            start = self._tilt_off_the_plateau()
        modes: list[Point] = []
        others = promising_points(surface.problem, surface.optimum.value - NEGLIGIBLE)
        for x in [start, *(others if surface.plateau is None else ())]:
            y = space.of(x)
            mode = local_search(space.point, y)
            stuck = (
                not np.isfinite(mode.value) or not _is_level(mode) or self._levelled_off(mode, y)
            )
            drifts = np.abs(mode.x - y) > (1.0 if stuck else _FARTHEST_MODE)
            if drifts.any() or not np.isfinite(mode.value):
                # Under the flat prior the density has no mode, so the likelihood's must do.
                self.endless |= drifts & (x is start)
                mode = (
                    space.point(y)
                    if x is start and surface.status.is_proper
                    else mode._replace(value=np.asarray(-np.inf))
                )
            distinct = all(-(mode.x - m.x) @ m.hessian @ (mode.x - m.x) > 0.25 for m in modes)
            if np.isfinite(mode.value) and distinct:
                modes.append(mode)
        modes.sort(key=lambda mode: -float(mode.value))
        if not modes or (surface.status is Status.NO_MAXIMUM and _is_flat(modes[0])):
            raise NoDraws.of(surface)
        return [mode for mode in modes if mode.value > modes[0].value - NEGLIGIBLE]

    def _mode_under_the_prior(self) -> Point:
        """The density's mode where the likelihood rises along a ridge as a shape goes to 0.

        Under left truncation the prior is flat in that shape, which leaves the far end of the ridge
        no mass unless the likelihood grows without bound.
        """
        surface, space = self.surface, self.space
        mode = local_search(space.point, space.of(self._first_start))
        _, (log_prior,) = space.solver_points(space.of(np.asarray(surface.optimum.x))[None])
        is_confined = surface.optimum.value + log_prior < mode.value - NEGLIGIBLE
        if not is_confined or _is_flat(mode) or not _is_level(mode):
            raise NoDraws.of(surface)
        return mode

    @property
    def _first_start(self) -> np.ndarray:
        """The estimate, with each parameter that can run away back where the search began."""
        start = self.surface.problem.setup.grid.starts[0]
        return np.where(self.space.coordinates.box.open_ended(), start, self.surface.optimum.x)

    def _levelled_off(self, end: Point, start: np.ndarray) -> bool:
        """Whether a local search ran out onto a plateau, where rounding can pass for a maximum."""

        def widest(point: Point) -> float:
            return float(np.sqrt(np.diagonal(inverse(-point.hessian)).max()))

        return widest(end) > _REACH and widest(end) > 5 * widest(self.space.point(start))

    def _tilt_off_the_plateau(self) -> np.ndarray:
        """Make the prior flat in each rate that runs to zero, rather than in its log.

        The draws of such a rate then match its exact upper limit. Near the plateau the rates are
        the least curvatures, so the slope of their log product is that of the log prior.
        """
        surface, space = self.surface, self.space
        assert surface.plateau is not None
        count = surface.plateau.directions.shape[1]
        x = pulled_back(surface.problem, self._first_start, 1e-5)
        y = space.of(x)

        def log_rates(y: np.ndarray) -> float:
            sizes = np.linalg.eigvalsh(space.point(y, with_prior=False).hessian)
            return float(np.log(np.sort(np.abs(sizes))[:count]).sum())

        with np.errstate(all="ignore"):
            slopes = [
                (log_rates(y + step) - log_rates(y - step)) / 2e-4 for step in 1e-4 * np.eye(y.size)
            ]
        space.tilt = np.where(surface.plateau.involved[space.free], np.nan_to_num(slopes), 0.0)
        return x


def _is_level(point: Point) -> bool:
    """Whether Newton's step from a point is under one standard error."""
    return bool(point.gradient @ inverse(-point.hessian) @ point.gradient < 1)


def _is_flat(point: Point) -> bool:
    return bool(np.linalg.eigvalsh(-point.hessian)[0] < LEAST_CURVATURE)
