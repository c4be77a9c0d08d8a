"""What a study computes of each data set: maximum likelihood, or a function of the user's."""

import dataclasses
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp

from .._core.coordinates import Bounds
from .._core.errors import ModelError, warn
from .._core.results import Side, open_end, two_sided_level
from .._core.scales import Scale
from .._data.history import Block
from .._data.kinds import Data
from .._models.model import AbstractModel, require_model
from .._pure.limits import limits
from .._pure.maximum import Maximum
from .._pure.refits import Refit
from .._pure.setup import Fixed, Setup, prepare_search
from .._pure.targets import Target, as_function, choose_scale


@dataclasses.dataclass(frozen=True)
class Estimator:
    """Maximum likelihood of a model, with `fixed` and `bounds` as in `fit`."""

    model: AbstractModel
    _: dataclasses.KW_ONLY
    fixed: Fixed = ()
    bounds: Bounds | None = None

    def __post_init__(self) -> None:
        require_model(self.model)


def search_for(estimator: Estimator, pilot: Data) -> Setup:
    # A moved origin would make the estimates mean something else than the true values do.
    setup = prepare_search(
        estimator.model, pilot, fixed=estimator.fixed, bounds=estimator.bounds, recentre=False
    )
    for irregularity in setup.model._irregularities(setup.coordinates.box.free):
        warn(irregularity)
    return setup


def likeliest(
    setup: Setup,
    targets: Mapping[str, Target],
    methods: Sequence[str],
    level: float,
    side: Side = "two-sided",
) -> Refit:
    """The fit of one data set: its status, and the estimate and limits of each target."""
    layout = setup.layout
    if clash := targets.keys() & set(layout.names):
        raise ModelError(f"The target {clash.pop()!r} has the name of a parameter. Rename it.")
    free = zip(layout.names, setup.coordinates.box.free, strict=True)
    every: dict[str, Target] = {name: name for name, on in free if on or name in setup.edges}
    scaled = tuple(
        (name, target, choose_scale(setup, setup.values, target))
        for name, target in (every | dict(targets)).items()
    )
    return Refit(setup, _Report(scaled, tuple(methods), two_sided_level(level, side), side))


@dataclasses.dataclass(frozen=True)
class _Report:
    targets: tuple[tuple[str, Target, Scale], ...]
    methods: tuple[str, ...]
    level: float
    side: Side

    def __call__(self, setup: Setup, blocks: tuple[Block, ...], found: Maximum) -> dict[str, Any]:
        # JAX sorts the keys of a plain dict.
        values = OrderedDict[str, Any]()
        intervals = OrderedDict((method, dict[str, Any]()) for method in self.methods)
        for name, target, scale in self.targets:
            values[name] = as_function(setup.layout, target)(found.values)
            for method in self.methods:
                ends = limits(setup, blocks, found, target, scale, self.level, method)[2:]
                intervals[method][name] = jnp.stack(open_end(*ends, self.side, scale), axis=-1)
        return {"status": found.status.astype(jnp.int8), "values": values, "intervals": intervals}


class Own(eqx.Module):
    """A user's estimator, as {variant: what `likeliest` gives}. A lone variant is named ""."""

    function: Callable[[Block], Any]

    def __call__(self, blocks: tuple[Block, ...]) -> dict[str, Any]:
        given = self.function(blocks[0])
        if not isinstance(given, Mapping) or not given:
            raise ModelError(
                "An estimator must return a dict of name to estimate, or to (estimate, lower, "
                f"upper), not {type(given).__name__}."
            )
        nested = all(isinstance(item, Mapping) for item in given.values())
        variants = given if nested else {"": given}
        return OrderedDict((name, _sorted_out(items)) for name, items in variants.items())


def _sorted_out(items: Mapping[str, Any]) -> dict[str, Any]:
    values, ends = OrderedDict[str, Any](), OrderedDict[str, Any]()
    for name, item in items.items():
        if isinstance(item, tuple):
            if len(item) != 3:
                raise ModelError(f"The estimator must give {name!r} as (estimate, lower, upper).")
            item, ends[name] = item[0], jnp.stack(item[1:], axis=-1).astype(float)
        values[name] = jnp.asarray(item, float)
    return {"status": jnp.int8(0), "values": values, "intervals": {"own": ends} if ends else {}}
