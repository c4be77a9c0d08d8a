"""Expressions in scalars, as a graph in which equal subexpressions are one node.

A function that is written out in scalars can be differentiated with every zero left out
(`symbolic.py`), and then computed for a whole vector of cases at once (`vectorising.py`).
"""

import dataclasses
import enum
import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jax import lax
from jax.extend.core import Primitive

# With more nodes than this, the code takes longer to compile than a usual study takes to run.
_MOST_NODES = 12_000


class TooComplex(Exception):
    """A function has an operation that cannot be written out in scalars, or too many operations."""


class Stage(enum.IntEnum):
    """How often a scalar changes. One that changes seldom is computed outside the loops."""

    CONSTANT = 0
    PARAMETER = 1
    ROW = 2


@dataclasses.dataclass(frozen=True, eq=False, slots=True)
class Scalar:
    """A constant, a variable, or a primitive of JAX applied to other scalars."""

    number: int  # operands have lower numbers, so this is a topological order
    dtype: np.dtype
    stage: Stage
    value: Any = None  # of a constant
    primitive: Primitive | None = None
    parameters: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    operands: tuple["Scalar", ...] = ()
    # A node with a derivative rule of its own has the value of its first operand.
    custom_rule: Any = None


class Graph:
    """Makes scalars, and returns the existing node for one that it has made before."""

    def __init__(self) -> None:
        self._nodes: dict[Hashable, Scalar] = {}
        self._numbers = itertools.count()
        self.traced_rules: dict[Hashable, Any] = {}  # of the nodes with a rule of their own
        # The derivative of a constant. Unlike the number 0, it absorbs an infinite factor.
        self.zero = self._node("zero", np.float64, Stage.CONSTANT, value=np.float64(0))
        self.one = self.constant(np.float64(1))

    def constant(self, value: np.generic) -> Scalar:
        return self._node((value.dtype, value.tobytes()), value.dtype, Stage.CONSTANT, value=value)

    def variable(self, name: Hashable, stage: Stage, dtype: Any = np.float64) -> Scalar:
        return self._node(("variable", name), dtype, stage)

    def apply(
        self, primitive: Primitive, parameters: Mapping[str, Any], dtype: Any, *operands: Scalar
    ) -> Scalar:
        """Apply an elementwise primitive, whose result has this type."""
        simpler = self._simplified(primitive.name, np.dtype(dtype), operands)
        if simpler is not None:
            return simpler
        if primitive.name == "sub" and operands[0] is self.zero:
            return self.apply(lax.neg_p, {}, dtype, operands[1])
        key = primitive, repr(sorted(parameters.items())), operands
        stage = max(operand.stage for operand in operands)
        return self._node(
            key, dtype, stage, primitive=primitive, parameters=parameters, operands=operands
        )

    def with_custom_rule(self, value: Scalar, rule: Any, inputs: Sequence[Scalar]) -> Scalar:
        operands = (value, *inputs)
        stage = max(operand.stage for operand in operands)
        return self._node(operands, value.dtype, stage, operands=operands, custom_rule=rule)

    def _simplified(
        self, name: str, dtype: np.dtype, operands: tuple[Scalar, ...]
    ) -> Scalar | None:
        """The result, if it is one of the operands. None of these rules changes a number."""
        first, last = operands[0], operands[-1]
        if name in ("convert_element_type", "copy") and first.dtype == dtype:
            return first
        if name == "select_n":
            cases = operands[1:]
            if first.value is not None:
                return cases[int(first.value)]
            return last if all(case is last for case in cases) else None
        if name in ("mul", "neg") and self.zero in operands:
            return self.zero
        if name == "div" and first is self.zero:
            return self.zero
        neutral = {"add": 0, "add_any": 0, "sub": 0, "mul": 1, "div": 1}.get(name)
        if neutral is not None and last.value == neutral:
            return first
        if name in ("add", "add_any", "mul") and first.value == neutral:
            return last
        return None

    def _node(self, key: Hashable, dtype: Any, stage: Stage, **fields: Any) -> Scalar:
        if key not in self._nodes:
            if len(self._nodes) >= _MOST_NODES:
                raise TooComplex(f"more than {_MOST_NODES:,} operations")
            self._nodes[key] = Scalar(next(self._numbers), np.dtype(dtype), stage, **fields)
        return self._nodes[key]


def ancestors(
    results: Iterable[Scalar], stops_at: Callable[[Scalar], bool] = lambda node: False
) -> list[Scalar]:
    """List the results and all that they are computed from, operands first."""
    seen, waiting = set(), list(results)
    while waiting:
        node = waiting.pop()
        if node not in seen:
            seen.add(node)
            waiting.extend(() if stops_at(node) else node.operands)
    return sorted(seen, key=lambda node: node.number)
