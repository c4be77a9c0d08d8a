"""One step of a state rule, with the first and second derivatives of its state and its terms.

The formulas are derived once for each kind of model. They hold only the derivatives that are not
known to be zero, and only the part of the state that the likelihood reads.
"""

import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from .._core.layout import Layout
from .._data.history import History
from .._runtime.hoisting import Hoisted
from .expressions import Graph, Scalar, Stage, TooComplex, ancestors
from .symbolic import derivatives
from .unrolling import Scalars, as_scalars, call, unroll

Key = tuple[int, ...]  # the parameters that a derivative is taken in, sorted; () is the value
Slot = tuple[int, Key]  # a number of the state, and one of its derivatives

# The Hessian's entries grow with the square of this, and each is a result of one compiled loop.
_MOST_PARAMETERS = 16


class RowFormulas(NamedTuple):
    """A recurrence over the rows, whose carried scalars are the state and the running sums."""

    parameters: list[Scalar]
    numbers: list[tuple[list[Scalar], np.ndarray]]  # that a user's code read, and their values
    row: list[Scalar]  # the leaves of a row
    carried: list[Scalar]
    first: list[Scalar]  # their values before the first row
    following: list[Scalar]  # their values after a row
    # For each sum and each key of `keys_of`, its place among the carried, or -1 for a zero.
    places: np.ndarray


def keys_of(size: int) -> list[Key]:
    """List the value, the gradient and the upper triangle of the Hessian, in this order."""
    return [(), *zip(range(size)), *itertools.combinations_with_replacement(range(size), 2)]


def row_formulas(layout: Layout, rows: Any) -> RowFormulas | None:
    """The formulas of a model for rows of this kind, or None if it must be differentiated whole."""
    if not isinstance(rows, History) or layout.size > _MOST_PARAMETERS or layout.has_ties:
        return None
    leaves, treedef = jax.tree.flatten(rows)
    return _formulas(layout, treedef, tuple(np.dtype(leaf.dtype) for leaf in leaves))


@functools.lru_cache(maxsize=64)
def _formulas(layout: Layout, treedef: Any, dtypes: tuple[np.dtype, ...]) -> RowFormulas | None:
    if layout.build(np.ones(layout.size))._row_sums is None:
        return None
    row = jax.tree.unflatten(treedef, [jax.ShapeDtypeStruct((), dtype) for dtype in dtypes])
    try:
        return _Derivation(layout, row).formulas()
    except TooComplex:
        return None


class _Derivation:
    """Traces a model's first state and its step into one graph, and differentiates them."""

    def __init__(self, layout: Layout, row: History) -> None:
        self.layout = layout
        self.graph = graph = Graph()
        self.numbers: list[tuple[list[Scalar], np.ndarray]] = []
        values = jax.ShapeDtypeStruct((layout.size,), np.float64)

        def first_state(values: Any) -> Any:
            return layout.build(values)._first_state()

        def step(values: Any, state: Any, row: History) -> Any:
            model = layout.build(values)
            return model.advance(state, row), model._row_sums.terms(state, row)

        state = jax.eval_shape(first_state, values)
        self.parameters = self._variables("parameters", values, Stage.PARAMETER)
        self.state = self._variables("state", state, Stage.ROW)
        self.row = self._variables("row", row, Stage.ROW)
        self.first = self._unrolled(first_state, [values], self.parameters)
        results = self._unrolled(
            step, [values, state, row], [*self.parameters, *self.state, *self.row]
        )
        self.following, self.terms = results[: len(self.state)], results[len(self.state) :]
        if [x.dtype for x in self.following] != [x.dtype for x in self.state]:
            raise TooComplex("a state that changes its type")
        self.slots: dict[Slot, Scalar] = {(k, ()): node for k, node in enumerate(self.state)}
        self.zero = graph.zero

    def _variables(self, name: Hashable, tree: Any, stage: Stage) -> list[Scalar]:
        dtypes = [leaf.dtype for leaf in jax.tree.leaves(tree) for _ in range(leaf.size)]
        return [self.graph.variable((name, k), stage, dtype) for k, dtype in enumerate(dtypes)]

    def _unrolled(
        self, function: Callable[..., Any], examples: list[Any], nodes: list[Scalar]
    ) -> list[Scalar]:
        """The scalars of `function` of these variables, which fill arguments like the examples."""
        if self.layout.has_user_code:
            # What a user's code reads stays a variable, so that new numbers need no compilation.
            traced = Hoisted(function, examples, differentiable=True)
            if any(isinstance(number, jax.core.Tracer) for number in traced.numbers):
                raise TooComplex("a value that the caller traces")
            if any(number.size > len(keys_of(_MOST_PARAMETERS)) for number in traced.numbers):
                raise TooComplex("a large table")
            own = [self._number(np.array(number)) for number in traced.numbers]
            function, examples = traced.replay, [traced.numbers, jax.tree.leaves(examples)]
            nodes = [*itertools.chain(*own), *nodes]
        closed = jax.make_jaxpr(function)(*examples)
        rest = iter(nodes)
        arguments: list[Scalars] = [
            as_scalars([*itertools.islice(rest, x.size)], x.shape) for x in closed.in_avals
        ]
        return [node for array in unroll(self.graph, closed, arguments) for node in array.flat]

    def _number(self, value: np.ndarray) -> list[Scalar]:
        nodes = self._variables(("number", len(self.numbers)), value, Stage.PARAMETER)
        self.numbers.append((nodes, value.ravel()))
        return nodes

    def _differentiated(self, results: Sequence[Scalar]) -> dict[Slot, Scalar]:
        """The results with those of their derivatives that the present slots make nonzero."""
        found: dict[Slot, Scalar] = {(k, ()): node for k, node in enumerate(results)}
        for index, parameter in enumerate(self.parameters):
            seeds = {
                node: self.slots.get((k, tuple(sorted((*key, index)))), self.zero)
                for (k, key), node in self.slots.items()
            }
            seeds[parameter] = self.graph.one
            # First the slopes in this parameter, and then the derivatives of all slopes so far.
            for order in (0, 1):
                sources = [(k, key) for k, key in found if len(key) == order]
                tangents = derivatives(self.graph, [found[slot] for slot in sources], seeds)
                for (k, key), tangent in zip(sources, tangents, strict=True):
                    if tangent is not self.zero:
                        found[k, (*key, index)] = tangent
        return found

    def formulas(self) -> RowFormulas:
        graph = self.graph
        first = following = self._differentiated(self.first)
        # A derivative that one step makes nonzero feeds the next, so iterate to a fixed point.
        while True:
            for slot in following.keys() - self.slots.keys():
                self.slots[slot] = graph.variable(("derivative", slot), Stage.ROW)
            following = self._differentiated(self.following)
            if following.keys() <= self.slots.keys():
                break
        terms = self._differentiated(self.terms)

        read: list[Slot] = []
        while True:
            reached = set(
                ancestors([*terms.values(), *(following.get(x, self.zero) for x in read)])
            )
            needed = sorted(slot for slot, node in self.slots.items() if node in reached)
            if needed == read:
                break
            read = needed

        sums = [graph.variable(("sum", slot), Stage.ROW) for slot in terms]
        added = [call(graph, lax.add, *pair) for pair in zip(sums, terms.values(), strict=True)]
        place = {slot: len(read) + number for number, slot in enumerate(terms)}
        keys = keys_of(self.layout.size)
        return RowFormulas(
            self.parameters,
            self.numbers,
            self.row,
            carried=[self.slots[slot] for slot in read] + sums,
            first=[first.get(slot, self.zero) for slot in read] + [self.zero] * len(sums),
            following=[following.get(slot, self.zero) for slot in read] + added,
            places=np.array(
                [[place.get((k, x), -1) for x in keys] for k in range(len(self.terms))]
            ),
        )
