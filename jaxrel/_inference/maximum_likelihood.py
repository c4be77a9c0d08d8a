"""Maximum likelihood, from a model and data to a `Fit`."""

import numpy as np

from .._core.arrays import Vector
from .._core.backend import on_host
from .._core.coordinates import Bounds
from .._core.errors import DataError, ModelError, warn
from .._core.layout import Layout
from .._core.results import Status
from .._data.events import Events
from .._data.kinds import Data
from .._execution import plateau, solvers
from .._execution.problem import Problem
from .._models.consistency import verify_model
from .._models.model import AbstractModel
from .._pure.penalties import AbstractPenalty, FrozenPenalty, PenaltyFunction
from .._pure.setup import Fixed, prepare_model
from . import diagnosis
from .fit_result import Fit
from .kinks import undeclared_kinks
from .surface import Surface


@on_host
def fit(
    model: AbstractModel,
    data: Data | Events,
    *,
    fixed: Fixed = (),
    bounds: Bounds | None = None,
    solver: object = None,
    penalty: PenaltyFunction | None = None,
) -> Fit:
    """Fit a model by maximum likelihood, searching for the global maximum.

    Parameters
    ----------
    model
        No starting values are needed. Values that it does hold serve as one more start.
    data
        A `Fleet`, `Pairs` or `Units`.
    fixed
        Names of parameters to hold at the model's values, or a dict of name to value.
    bounds
        (lower, upper) by name, in place of the usual range. None leaves that side as wide as the
        model allows. {"q": (0, 5)} admits repairs that leave a system worse than old.
    solver
        An Optax optimiser, or a JAXopt solver or its class. By default, Newton's method with the
        exact Hessian, and L-BFGS beyond 60 parameters.
    penalty
        A JAX function of the model, which is taken off the log-likelihood. The fit keeps the
        values that it reads now. The AIC then counts the effective number of parameters.

    Returns
    -------
    Fit
        Without a proper maximum its `status` says so, and a `FitWarning` says why.

    Examples
    --------
    >>> fleet = jr.Fleet.from_times([[2, 5, 6.5, 9], [3, 4, 8]], end=10)
    >>> fit = jr.fit(jr.RepairProcess(jr.Weibull()), fleet)
    >>> lower, upper = fit.interval("shape", method="profile")
    """
    data = data.to_fleet() if isinstance(data, Events) else data
    # A moved origin of the covariates would change what the penalty is of.
    return maximum_likelihood(model, data, fixed, bounds, penalty, solver, recentre=penalty is None)


def maximum_likelihood(
    model: AbstractModel,
    data: Data,
    fixed: Fixed,
    bounds: Bounds | None,
    penalty: AbstractPenalty | PenaltyFunction | None,
    solver: object = None,
    *,
    recentre: bool,
    local: bool = False,
) -> Fit:
    """`fit`, with the choice to keep the covariates' origin, and to start from the model alone."""
    model, records, held = prepare_model(model, data, fixed, recentre)
    if penalty is not None and not isinstance(penalty, AbstractPenalty):
        penalty = FrozenPenalty.of(penalty, Layout.of(model))
    problem = Problem(model, data, records, held, dict(bounds or {}), penalty, local)
    probe = diagnosis.probe_point(problem)
    suspicion = _mistake_at(problem, problem.coordinates.natural(probe))
    found = problem.search = solvers.solve(problem, solver)
    if found.best.value == -np.inf:
        raise suspicion or diagnosis.no_finite_start(problem, probe)

    estimate = problem.maximum(plateau.settle(problem, found))
    status = Status(int(estimate.status))
    surface = Surface(problem, np.asarray(estimate.values), estimate.point, status)
    if problem.cautions and not status.is_proper and diagnosis.ran_to_a_bound(problem, estimate):
        raise DataError(f"No local maximum was found but a spike. {problem.cautions[0]}")
    alarms = diagnosis.why_improper(surface) + problem.cautions
    alarms += diagnosis.spike_passed_over(problem, estimate)
    alarms += model._irregularities(problem.coordinates.box.free) + model._unused_data(data)
    alarms += diagnosis.mirror_maxima(surface)
    if status is not Status.NO_MAXIMUM:
        alarms += undeclared_kinks(problem, np.asarray(estimate.point.x))
    alarms += problem.layout.build(surface.values)._inaccuracies(data)
    mistake = _mistake_at(problem, estimate.values) if problem.layout.has_user_code else None
    if mistake:
        if status.is_proper or suspicion:
            raise mistake
        alarms.append(str(mistake))
    for alarm in alarms:
        warn(alarm)
    return Fit.of(surface, estimate, (*alarms, *diagnosis.notes(surface, estimate)))


def _mistake_at(problem: Problem, values: Vector) -> ModelError | None:
    """Return the error that the checks of a user's model raise at these values, if any."""
    try:
        verify_model(problem.layout.build(values), problem.data)
    except ModelError as mistake:
        return mistake
    return None
