"""The estimators that a study compares, and those of them that run in its compiled program."""

import dataclasses
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._core.coordinates import Bounds
from .._core.errors import ModelError, warn
from .._core.keys import whole_number
from .._core.layout import Layout, with_params
from .._core.results import Side, open_end, two_sided_level
from .._core.scales import LINEAR, Scale
from .._data.history import Block
from .._data.kinds import Data
from .._execution.problem import Problem
from .._inference.kinks import undeclared_kinks
from .._models.model import AbstractModel, require_model
from .._pure.limits import delta_limits, profile_limits
from .._pure.maximum import Maximum
from .._pure.penalties import PenaltyFunction
from .._pure.refits import Refit
from .._pure.setup import Fixed, Setup, prepare_search
from .._pure.targets import Target, as_function, choose_scale


@dataclasses.dataclass(frozen=True)
class Estimator:
    """One way to estimate from a data set, for `study` to compare with others.

    Parameters
    ----------
    model
        A model, to fit by maximum likelihood. Or a plain Python function of a data set (a `Fleet`,
        `Pairs` or `Units`), which returns a dict of name to estimate, to (estimate, lower, upper)
        or to an `Interval`. A data set on which it raises counts as failed.
    fixed, bounds, penalty
        As in `fit`.
    priors
        As in `posterior`. The estimate is then the posterior mean, with an equal-tailed interval.
    samples
        For a posterior, the draws that each of two chains keeps, after half as many to warm up.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Exponential(2.0))
    >>> estimators = {
    ...     "bayes": jr.Estimator(model, priors={"rate": scipy.stats.gamma(2)}),
    ...     "count": jr.Estimator(lambda fleet: {"rate": fleet.n_failures / fleet.exposure}),
    ... }
    >>> design = jr.Design(5, 2.0)
    >>> jr.study(model, design, replicates=4, estimators=estimators).counts().index.tolist()
    ['bayes', 'count']
    """

    model: AbstractModel | Callable[[Any], Mapping[str, Any]]
    _: dataclasses.KW_ONLY
    fixed: Fixed = ()
    bounds: Bounds | None = None
    penalty: PenaltyFunction | None = None
    priors: Any = None
    samples: int = 1000

    def __post_init__(self) -> None:
        whole_number("samples", self.samples, least=40)
        if not self.is_plain_python:
            require_model(self.model)
        elif self.fixed or self.bounds or self.penalty is not None or self.priors is not None:
            raise ModelError("fixed, bounds, penalty and priors are for a model, not a function.")
        if self.penalty is not None and self.priors is not None:
            raise ModelError("Give a penalty or priors. A prior can take the penalty in.")

    @property
    def is_plain_python(self) -> bool:
        """Whether it is a function of a data set."""
        return callable(self.model) and not isinstance(self.model, AbstractModel | type)


def search_for(
    estimator: Estimator, pilot: Data, start: Mapping[str, float] | None = None
) -> Setup:
    """The search of an estimator: global, or local from the values of `start` that it has."""
    model = require_model(estimator.model)
    if start is not None:
        model = model._prepare(pilot)
        layout = Layout.of(model)
        fixed = [estimator.fixed] if isinstance(estimator.fixed, str) else estimator.fixed or ()
        held = {index for name in fixed for index in layout.indices(name)}
        usable = {
            name: start[name]
            for index, (name, item) in enumerate(zip(layout.names, layout.parameters, strict=True))
            if index not in held and name in start and item.domain.admits(start[name])
        }
        model = with_params(model, usable)
    # A moved origin would make the estimates mean something else than the true values do.
    setup = prepare_search(
        model,
        pilot,
        fixed=estimator.fixed,
        bounds=estimator.bounds,
        recentre=False,
        penalty=estimator.penalty,
        local=start is not None,
    )
    for irregularity in setup.model._irregularities(setup.coordinates.box.free):
        warn(irregularity)
    if setup.layout.has_user_code and estimator.priors is None:
        _warn_of_kinks(setup, pilot)
    return setup


def _warn_of_kinks(setup: Setup, pilot: Data) -> None:
    """Fit a typical data set and warn of its kinks, since the compiled fits cannot warn."""
    model, coordinates, names = setup.model, setup.coordinates, setup.layout.names
    held = tuple(x for x, is_free in zip(names, coordinates.estimated, strict=True) if not is_free)
    problem = Problem(model, pilot, model._encode(pilot), held, {}, local=True)
    for message in undeclared_kinks(problem, np.asarray(problem.search.best.x)):
        warn(message)


def with_parameters(setup: Setup, targets: Mapping[str, Target]) -> dict[str, Target]:
    """What an estimator reports: its free parameters, and then the study's targets."""
    names = setup.layout.names
    clash = targets.keys() & set(names)
    if clash:
        raise ModelError(f"The target {clash.pop()!r} has the name of a parameter. Rename it.")
    free = zip(names, setup.coordinates.estimated, strict=True)
    return {name: name for name, is_free in free if is_free or name in setup.edges} | dict(targets)


def likeliest(
    setup: Setup,
    targets: Mapping[str, Target],
    methods: Sequence[str],
    level: float,
    side: Side = "two-sided",
) -> Refit:
    """Return the maximum likelihood refit, with each target's estimate, error and intervals."""
    scaled = tuple(
        (name, target, choose_scale(setup, setup.values, target))
        for name, target in with_parameters(setup, targets).items()
    )
    report = _Report(scaled, tuple(methods), two_sided_level(level, side), side)
    # Each end of a profile takes the barrier's stages, and often a global search.
    searches = 1 + 4 * len(scaled) if "profile" in methods else 1
    return Refit(setup, report, bool({"profile", "robust"} & set(methods)), searches=searches)


@dataclasses.dataclass(frozen=True)
class _Report:
    """What a study reads from each maximum. It is hashable, so equal ones share a program."""

    targets: tuple[tuple[str, Target, Scale], ...]
    methods: tuple[str, ...]
    level: float
    side: Side

    def __call__(self, setup: Setup, blocks: tuple[Block, ...], found: Maximum) -> dict[str, Any]:
        # JAX sorts the keys of a plain dict.
        values, errors = OrderedDict[str, Any](), OrderedDict[str, Any]()
        intervals = OrderedDict((method, dict[str, Any]()) for method in self.methods)
        profiles = self._profiles(setup, blocks, found) if "profile" in self.methods else {}
        for name, target, scale in self.targets:
            value, error, _, _ = delta_limits(
                setup, blocks, found, target, LINEAR, self.level, "wald"
            )
            values[name] = value
            errors[name] = error
            ends: Any = scale
            if isinstance(target, str):
                pick = as_function(setup.layout, target)
                ends = pick(setup.coordinates.lower), pick(setup.coordinates.upper)
            for method in self.methods:
                if method == "profile":
                    limits: Any = [jnp.clip(limit, *ends) for limit in profiles[name]]
                else:
                    _, _, *limits = delta_limits(
                        setup, blocks, found, target, scale, self.level, method
                    )
                lower, upper = limits
                intervals[method][name] = jnp.stack(open_end(lower, upper, self.side, ends), -1)
        status = found.status.astype(jnp.int8)
        return {"status": status, "values": values, "errors": errors, "intervals": intervals}

    def _profiles(self, setup: Setup, blocks: tuple[Block, ...], found: Maximum) -> dict[str, Any]:
        """By name, the two profile limits. All parameters share one loop, to compile it once."""
        names = setup.layout.names
        parameters = [name for name, _, _ in self.targets if name in names]
        limits = {}
        if parameters:
            both = profile_limits(setup, blocks, found, parameters, False, self.level, self.side)
            limits = dict(zip(parameters, zip(*both, strict=True), strict=True))
        for name, target, scale in self.targets:
            if name not in names:
                positive = scale.lower == 0
                limits[name] = profile_limits(
                    setup, blocks, found, target, positive, self.level, self.side
                )
        return limits


class Own(eqx.Module):
    """A user's JAX estimator, as {variant: what `likeliest` gives}. A lone variant is named ""."""

    function: Callable[[Block], Any]

    def __call__(self, blocks: tuple[Block, ...]) -> dict[str, Any]:
        try:
            given = self.function(blocks[0])
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError, AttributeError) as error:
            if isinstance(error, AttributeError) and not isinstance(error.obj, Block):
                raise
            raise ModelError(
                "A bare function in estimators= must be written in JAX, and gets a block of "
                "arrays. For plain Python, which gets the data set, pass Estimator(function)."
            ) from error
        variants = variants_of(given)
        return OrderedDict((name, _sorted_out(items)) for name, items in variants.items())


def variants_of(given: object) -> Mapping[str, Mapping[str, Any]]:
    """What a user's estimator returned, by variant."""
    if not isinstance(given, Mapping) or not given:
        raise ModelError(
            "An estimator must return a dict of name to estimate, or to (estimate, lower, "
            f"upper), not {type(given).__name__}."
        )
    nested = all(isinstance(item, Mapping) for item in given.values())
    return given if nested else {"": given}


def require_triple(name: str, item: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(item) != 3:
        raise ModelError(f"The estimator must give {name!r} as (estimate, lower, upper).")
    return item


def _sorted_out(items: Mapping[str, Any]) -> dict[str, Any]:
    """Split a user's estimates and (estimate, lower, upper) triples as `_Report` does."""
    values, ends = OrderedDict[str, Any](), OrderedDict[str, Any]()
    for name, item in items.items():
        if isinstance(item, tuple):
            item, *limits = require_triple(name, item)
            ends[name] = jnp.stack(limits, axis=-1).astype(float)
        values[name] = jnp.asarray(item, float)
    intervals = {"own": ends} if ends else {}
    return {"status": jnp.int8(0), "values": values, "errors": {}, "intervals": intervals}
