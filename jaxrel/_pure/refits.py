"""Maximum likelihood on each of many data sets, and what is read from each maximum."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from .._core.arrays import Numbers
from .._core.coordinates import Coordinates
from .._core.points import Point
from .._core.results import Status
from .._data.history import Block
from .._derivatives.autodiff import differentiate
from .._derivatives.likelihood import evaluate
from .._optimiser.multistart import Search
from .maximum import Maximum
from .penalties import AbstractPenalty
from .search import conclude, global_search, with_edges
from .setup import Setup


class Penalties(NamedTuple):
    """What a refit takes off the log-likelihood. Either may be None."""

    penalty: AbstractPenalty | None
    tether: Callable[[Array], Array] | None  # of x

    def at(self, coordinates: Coordinates, x: Numbers) -> Point:
        def total(x: Array) -> Array:
            own = 0.0 if self.penalty is None else self.penalty(coordinates.natural(x))
            return jnp.asarray(own + (0.0 if self.tether is None else self.tether(x)))

        return differentiate(total, x, forward=True)


class Refit(eqx.Module):
    """Maximum likelihood on one data set, and what `read(setup, blocks, maximum)` takes of it.

    Calling it traces the whole search. On a CPU the host runs that search instead, and then calls
    `finish`.
    """

    setup: Setup = eqx.field(converter=lambda setup: dataclasses.replace(setup, breaks=None))
    read: Callable[[Setup, tuple[Block, ...], Maximum], Any]
    reads_data: bool = False
    tether: Callable[[Array], Array] | None = None
    searches: int = 1  # about how many searches it is worth, with those of `read`

    @property
    def penalties(self) -> Penalties:
        return Penalties(self.setup.penalty, self.tether)

    @property
    def finishes_with_data(self) -> bool:
        """Whether `finish` needs the blocks. If not, it may be given none."""
        return self.reads_data or self.setup.order is not None or bool(self.setup.edges)

    def __call__(self, blocks: tuple[Block, ...]) -> Any:
        setup = with_edges(self.setup, blocks)

        def at(x: Numbers) -> Point:
            found = evaluate(setup.layout, setup.coordinates, x, blocks)
            if setup.penalty is None and self.tether is None:
                return found
            return found.less(self.penalties.at(setup.coordinates, found.x))

        return self.finish(global_search(setup, at), blocks)

    def finish(self, found: Search, blocks: tuple[Block, ...]) -> Any:
        setup = with_edges(self.setup, blocks)
        return self.read(setup, blocks, conclude(setup, blocks, found))


class Refitted(NamedTuple):
    """What a plain refit keeps of one data set."""

    status: Numbers
    log_likelihood: Numbers  # the supremum; NaN if the search did not reach it
    values: Numbers


def plain_refit(setup: Setup, tether: Callable[[Array], Array] | None = None) -> Refit:
    """Return the refit that the bootstrap, the test of fit and every simulated test share."""
    return Refit(dataclasses.replace(setup, swept=0), _refitted, tether=tether)


def _refitted(setup: Setup, blocks: tuple[Block, ...], found: Maximum) -> Refitted:
    log_likelihood = jnp.where(
        found.status == Status.NOT_CONVERGED.value, jnp.nan, found.log_likelihood
    )
    return Refitted(found.status.astype(jnp.int8), log_likelihood, found.values)
