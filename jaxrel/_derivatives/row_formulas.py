"""One step of a state rule, with the first and second derivatives of its state and its terms.

The formulas are derived once for each kind of model. They hold only the derivatives that are not
known to be zero, and only the part of the state that the likelihood reads. A positive parameter is
differentiated in its logarithm, since the square of a scale can leave the range of a float.
"""

import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import lax

from .._core.backend import is_jit_disabled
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
    state_size: int  # how many of them are the state, which comes first
    first: list[Scalar]  # their values before the first row
    following: list[Scalar]  # their values after a row
    entries: list[Scalar]  # the log-likelihood by `keys_of`, from the last carried values
    closing: "OpaqueClosing | None"


class OpaqueClosing(NamedTuple):
    """A closing term that has no formulas, such as a quadrature, and is left to autodiff."""

    totals: list[Scalar]  # all that it takes
    arguments: list[Scalar]  # the parameters and the totals that it is differentiated in
    partials: list[Scalar]  # variables for its value, its gradient and its Hessian, row by row


def keys_of(size: int) -> list[Key]:
    """List the value, the gradient and the upper triangle of the Hessian, in this order."""
    return [(), *zip(range(size)), *itertools.combinations_with_replacement(range(size), 2)]


def row_formulas(layout: Layout, rows: Any) -> RowFormulas | None:
    """The formulas of a model for rows of this kind, or None if it must be differentiated whole."""
    if not isinstance(rows, History) or layout.size > _MOST_PARAMETERS or layout.has_ties:
        return None
    if layout.has_user_code and is_jit_disabled():
        return None  # the user is debugging, and wants the code itself to run
    leaves, treedef = jax.tree.flatten(rows)
    return _formulas(layout, treedef, tuple(np.dtype(leaf.dtype) for leaf in leaves))


@functools.lru_cache(maxsize=64)
def _formulas(layout: Layout, treedef: Any, dtypes: tuple[np.dtype, ...]) -> RowFormulas | None:
    if layout.build(np.ones(layout.size))._recurrence is None:
        return None
    row = jax.tree.unflatten(treedef, [jax.ShapeDtypeStruct((), dtype) for dtype in dtypes])
    try:
        return _Derivation(layout, row).formulas()
    except TooComplex:
        return None
    except Exception:
        if layout.has_user_code:
            return None  # if the code has a mistake, the plain route names it
        raise


class _Derivation:
    """Traces a model's first state and its step into one graph, and differentiates them."""

    def __init__(self, layout: Layout, row: History) -> None:
        self.layout = layout
        self.graph = graph = Graph()
        self.numbers: list[tuple[list[Scalar], np.ndarray]] = []
        values = jax.ShapeDtypeStruct((layout.size,), np.float64)

        def first_state(values: Any) -> Any:
            return layout.build(values)._recurrence.first()

        def step(values: Any, state: Any, row: History) -> Any:
            return layout.build(values)._recurrence.step(*state, row)

        state = jax.eval_shape(first_state, values)
        self.parameters = self._variables("parameters", values, Stage.PARAMETER)
        self.state = self._variables("state", state, Stage.ROW)
        self.row = self._variables("row", row, Stage.ROW)
        # The totals that a closing term takes are the last numbers of the state.
        has_closing = layout.build(np.ones(layout.size))._recurrence.closing is not None
        count = len(state[1]) if has_closing else 0
        self.totals = range(len(self.state) - count, len(self.state))
        self.first = self._unrolled(first_state, [values], self.parameters)
        results = self._unrolled(
            step, [values, state, row], [*self.parameters, *self.state, *self.row]
        )
        *self.following, self.term = results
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

    def _seed(self, index: int) -> Scalar:
        """A parameter's own derivative. A positive one is differentiated in its logarithm."""
        is_positive = self.layout.parameters[index].domain.kind == "positive"
        return self.parameters[index] if is_positive else self.graph.one

    def _differentiated(
        self, results: Sequence[Scalar], slots: dict[Slot, Scalar]
    ) -> dict[Slot, Scalar]:
        """The results with their nonzero derivatives, given those of the variables in `slots`."""
        found: dict[Slot, Scalar] = {(k, ()): node for k, node in enumerate(results)}
        for index, parameter in enumerate(self.parameters):
            seeds = {
                node: slots.get((k, tuple(sorted((*key, index)))), self.zero)
                for (k, key), node in slots.items()
            }
            seeds[parameter] = self._seed(index)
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
        first = following = self._differentiated(self.first, {})
        # A derivative that one step makes nonzero feeds the next, so iterate to a fixed point.
        while True:
            for slot in sorted(following.keys() - self.slots.keys()):
                self.slots[slot] = graph.variable(("derivative", slot), Stage.ROW)
            following = self._differentiated(self.following, self.slots)
            if following.keys() <= self.slots.keys():
                break
        terms = self._differentiated([self.term], self.slots)

        sums = {key: graph.variable(("sum", key), Stage.ROW) for _, key in terms}
        entries, closing = [sums.get(key, self.zero) for key in keys_of(self.layout.size)], None
        if self.totals:
            further, closing = self._closing_entries()
            entries = [*map(self._add, entries, further)]

        # Keep only the slots that the results read, now or through the steps that follow.
        results = [*terms.values(), *entries, *(self.state[k] for k in self.totals)]
        read: list[Slot] = []
        while True:
            reached = set(ancestors([*results, *(following.get(x, self.zero) for x in read)]))
            needed = sorted(slot for slot, node in self.slots.items() if node in reached)
            if needed == read:
                break
            read = needed

        added = [self._add(sums[key], term) for (_, key), term in terms.items()]
        return RowFormulas(
            self.parameters,
            self.numbers,
            self.row,
            carried=[*(self.slots[slot] for slot in read), *sums.values()],
            state_size=len(read),
            first=[first.get(slot, self.zero) for slot in read] + [self.zero] * len(sums),
            following=[following.get(slot, self.zero) for slot in read] + added,
            entries=entries,
            closing=closing,
        )

    def _closing_entries(self) -> tuple[list[Scalar], OpaqueClosing | None]:
        """The closing term with its derivatives, by the chain rule from those in its arguments."""
        layout = self.layout
        totals = [self.state[k] for k in self.totals]
        # In a model whose values are their own positions, the term's leaves say which it reads.
        leaves = jax.tree.leaves(layout.build(np.arange(float(layout.size)))._recurrence.closing)
        read = [
            int(x) for leaf in leaves if eqx.is_inexact_array_like(leaf) for x in np.ravel(leaf)
        ]
        inner: dict[Scalar, dict[Key, Scalar]] = {}
        for index in read:
            seed = self._seed(index)
            bend = self.zero if seed is self.graph.one else seed
            inner[self.parameters[index]] = {(index,): seed, (index, index): bend}
        for (k, key), node in sorted(self.slots.items(), key=lambda item: item[0]):
            if k in self.totals and key:
                inner.setdefault(self.state[k], {})[key] = node
        partials, opaque = self._closing_partials(totals, list(inner))
        value, gradient = partials[0], partials[1 : len(inner) + 1]
        hessian = as_scalars(partials[len(inner) + 1 :], (len(inner), len(inner)))

        def chained(outer: Any, key: Key) -> Scalar:
            factors = zip(outer, (own.get(key, self.zero) for own in inner.values()), strict=True)
            products = (call(self.graph, lax.mul, *pair) for pair in factors)
            return functools.reduce(self._add, products)

        entries = [value]
        for key in keys_of(layout.size)[1:]:
            entries.append(chained(gradient, key))
            if len(key) == 2:
                moved = [chained(row, key[1:]) for row in hessian]
                entries[-1] = self._add(entries[-1], chained(moved, key[:1]))
        return entries, opaque

    def _closing_partials(
        self, totals: list[Scalar], arguments: list[Scalar]
    ) -> tuple[list[Scalar], OpaqueClosing | None]:
        """The closing term, its gradient in the arguments, and its Hessian row by row."""
        layout, graph = self.layout, self.graph

        def closing(values: Any, totals: Any) -> Any:
            return layout.build(values)._recurrence.closing(totals)

        examples = [
            jax.ShapeDtypeStruct((size,), np.float64) for size in (layout.size, len(totals))
        ]
        try:
            value = self._unrolled(closing, examples, [*self.parameters, *totals])
            gradient = [derivatives(graph, value, {x: graph.one})[0] for x in arguments]
            hessian = [derivatives(graph, gradient, {x: graph.one}) for x in arguments]
        except TooComplex:
            count = 1 + len(arguments) + len(arguments) ** 2
            partials = [graph.variable(("partial", k), Stage.ROW) for k in range(count)]
            return partials, OpaqueClosing(totals, arguments, partials)
        return [*value, *gradient, *itertools.chain(*hessian)], None

    def _add(self, first: Scalar, second: Scalar) -> Scalar:
        return call(self.graph, lax.add, first, second)
