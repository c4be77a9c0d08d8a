"""What to compute of each of many data sets."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax

from .._core.arrays import Numbers
from .._data.history import Block
from .._models.model import AbstractModel

Statistic = Callable[[tuple[Block, ...]], Any]


class Task(NamedTuple):
    """One computation to make on every data set."""

    model: AbstractModel  # the prepared model whose rows the function reads
    function: Statistic  # a `Refit`, or a pure function of one; a module, so arrays are traced
    splits: bool = True  # whether it can take a data set as several blocks
    then: Callable[[Any, tuple[Block, ...]], Any] | None = None  # of that result and the data set

    @property
    def keeps_systems_together(self) -> bool:
        """Whether a data set must be one block, as it must where systems share random effects."""
        return not self.splits or self.model._traits.grouped


class Replicates(NamedTuple):
    """The results of some tasks on many data sets."""

    simulated: Numbers  # as in a `Batch`, like the next
    failures: Numbers
    results: list[Any]  # by task, with replicates along the leading axis


class Each(eqx.Module):
    """A function, applied along the leading axis of a tuple of its arguments."""

    function: Callable[..., Any]

    def __call__(self, arguments: tuple[Any, ...]) -> Any:
        return jax.vmap(lambda own: self.function(*own))(arguments)
