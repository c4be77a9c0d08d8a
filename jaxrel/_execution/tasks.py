"""What to compute of each of many data sets."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax

from .._core.arrays import Numbers
from .._data.history import Block
from .._models.model import AbstractModel
from .._pure.refits import Refit

Statistic = Callable[[tuple[Block, ...]], Any]


class Task(NamedTuple):
    """One computation to make on every data set."""

    model: AbstractModel  # the prepared model whose rows the function reads
    function: Statistic  # a `Refit`, or a pure function of one; a module, so arrays are traced
    splits: bool = True  # whether it can take a data set as several blocks
    then: Callable[[Any, tuple[Block, ...]], Any] | None = None  # of that result and the data set
    only_searches: bool = False  # it is a `Refit` that reads the data in its search alone

    @property
    def keeps_systems_together(self) -> bool:
        """Whether a data set must be one block, as it must where systems share random effects."""
        return not self.splits or self.model._traits.grouped

    @property
    def batched(self) -> Statistic:
        """The function, of data sets along a leading axis."""
        return self.function if isinstance(self.function, Refit) else _Each(self.function)


class Replicates(NamedTuple):
    """The results of some tasks on many data sets."""

    simulated: Numbers  # as in a `Batch`, like the next
    failures: Numbers
    results: list[Any]  # by task, with replicates along the leading axis


class _Each(eqx.Module):
    function: Statistic

    def __call__(self, blocks: tuple[Block, ...]) -> Any:
        return jax.vmap(lambda own: self.function(own))(blocks)
