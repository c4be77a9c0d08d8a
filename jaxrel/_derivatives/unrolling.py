"""Writing out a traced function of small arrays in scalars.

Each array becomes a NumPy array of `Scalar` objects. An operation that only moves elements is done
on those arrays at once, and leaves nothing to compute. Any operation that is not listed here raises
`TooComplex`, and the caller then differentiates the function as it is.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Primitive

from .expressions import Graph, Scalar, TooComplex

Scalars = np.ndarray  # of Scalar objects

_LARGEST_ARRAY = 64  # a longer one, as of a quadrature's nodes, is vectorised well as it is

_ELEMENTWISE = frozenset(
    """
    abs acos acosh add add_any and asin asinh atan atan2 atanh cbrt ceil clamp convert_element_type
    copy cos cosh digamma div eq erf erf_inv erfc exp exp2 expm1 floor fma fmuladd ge gt integer_pow
    is_finite le lgamma log log1p log2 logistic lt max min mul ne neg not one_minus_square or
    polygamma polynomial pow rem round rsqrt select_n shift_left shift_right_arithmetic
    shift_right_logical sign sin sinh sqrt square stop_gradient sub tan tanh xor
    """.split()  # noqa: SIM905
)
_REDUCTIONS: dict[str, Callable[[Any, Any], Any]] = {
    "reduce_sum": lax.add,
    "reduce_prod": lax.mul,
    "reduce_max": lax.max,
    "reduce_min": lax.min,
    "reduce_and": lax.bitwise_and,
    "reduce_or": lax.bitwise_or,
}
_SCATTERS: dict[str, Callable[[Any, Any], Any]] = {
    "scatter": lambda old, new: new,
    "scatter-add": lax.add,
    "scatter-mul": lax.mul,
}
_CLIP = lax.GatherScatterMode.CLIP
_CALLS = {"jit": "jaxpr", "pjit": "jaxpr", "closed_call": "call_jaxpr"}


class CustomRule(NamedTuple):
    """Which element of which result of a call with a `custom_jvp` a scalar is."""

    equation: JaxprEqn
    result: int
    element: tuple[int, ...]


def as_scalars(nodes: Sequence[Scalar] | Scalar, shape: tuple[int, ...] = ()) -> Scalars:
    return np.array(nodes, dtype=object).reshape(shape)


def unroll(graph: Graph, closed: ClosedJaxpr, arguments: Sequence[Scalars]) -> list[Scalars]:
    """Apply a traced function to arrays of scalars."""
    jaxpr = closed.jaxpr
    values = dict(zip(jaxpr.invars, arguments, strict=True))
    for variable, constant in zip(jaxpr.constvars, closed.consts, strict=True):
        values[variable] = _constants(graph, constant, variable.aval)

    def read(atom: Any) -> Scalars:
        return _constants(graph, atom.val, atom.aval) if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        for variable in equation.outvars:
            _require_small(variable.aval)
        results = _apply(graph, equation, [*map(read, equation.invars)])
        values.update(zip(equation.outvars, results, strict=True))
    return [*map(read, jaxpr.outvars)]


def call(graph: Graph, function: Callable[..., Any], *operands: Scalar) -> Scalar:
    """Apply a JAX function of scalars, such as `lax.mul`."""
    closed = _traced(function, tuple(operand.dtype for operand in operands))
    return unroll(graph, closed, [*map(as_scalars, operands)])[0].item()


@functools.cache
def _traced(function: Callable[..., Any], dtypes: tuple[np.dtype, ...]) -> ClosedJaxpr:
    return jax.make_jaxpr(function)(*(jax.ShapeDtypeStruct((), dtype) for dtype in dtypes))


def _require_small(array: Any) -> None:
    dtype = getattr(array, "dtype", None)
    if not isinstance(dtype, np.dtype) or (dtype.kind not in "biu" and dtype != np.float64):
        raise TooComplex(f"an array of type {dtype}")
    if array.size > _LARGEST_ARRAY:
        raise TooComplex(f"an array of {array.size} elements")


def _constants(graph: Graph, value: Any, like: Any) -> Scalars:
    _require_small(like)
    if isinstance(value, jax.core.Tracer):
        raise TooComplex("a value that the caller traces")
    return as_scalars([*map(graph.constant, np.asarray(value, like.dtype).ravel())], like.shape)


def _apply(graph: Graph, equation: JaxprEqn, operands: list[Scalars]) -> list[Scalars]:
    """The results of one equation."""
    name, parameters = equation.primitive.name, equation.params
    if equation.effects:
        raise TooComplex("a side effect, such as printing")
    if name in _CALLS:
        return unroll(graph, parameters[_CALLS[name]], operands)
    if name == "custom_jvp_call":
        return _with_custom_rules(graph, equation, operands)
    if name == "cond" and not parameters.get("branches_platforms"):
        branches = [unroll(graph, branch, operands[1:]) for branch in parameters["branches"]]
        pick = functools.partial(call, graph, lax.select_n)
        return [_each(pick, operands[0], *cases) for cases in zip(*branches, strict=True)]
    if name == "split":
        return np.split(operands[0], np.cumsum(parameters["sizes"])[:-1], parameters["axis"])
    if name == "unstack":
        return [np.asarray(x, object) for x in np.moveaxis(operands[0], parameters["axis"], 0)]
    if equation.primitive.multiple_results:
        raise TooComplex(f"the operation {name}")
    result = equation.outvars[0].aval
    return [
        np.asarray(_one_result(graph, equation.primitive, parameters, operands, result), object)
    ]


def _one_result(
    graph: Graph, primitive: Primitive, given: Any, operands: list[Scalars], result: Any
) -> Any:
    name = primitive.name
    keeps_shape = name == "bitcast_convert_type" and operands[0].shape == result.shape
    if name in _ELEMENTWISE or keeps_shape:
        return _each(functools.partial(graph.apply, primitive, given, result.dtype), *operands)
    if result.size == 0:
        return np.empty(result.shape, object)
    if name == "iota":
        return _constants(graph, np.indices(result.shape)[given["dimension"]], result)
    first, *others = operands
    if name in _REDUCTIONS and first.size:
        return _folded(graph, _REDUCTIONS[name], first, given["axes"])
    match name:
        case "squeeze" | "reshape" if given.get("dimensions") is None or name == "squeeze":
            return first.reshape(result.shape)
        case "broadcast_in_dim":
            sizes = dict(zip(given["broadcast_dimensions"], first.shape, strict=True))
            aligned = first.reshape([sizes.get(axis, 1) for axis in range(result.ndim)])
            return np.broadcast_to(aligned, result.shape)
        case "slice":
            strides = given["strides"] or [1] * first.ndim
            return first[*map(slice, given["start_indices"], given["limit_indices"], strides)]
        case "transpose":
            return first.transpose(given["permutation"])
        case "rev":
            return np.flip(first, given["dimensions"])
        case "concatenate":
            return np.concatenate(operands, given["dimension"])
        case "stack":
            return np.stack(operands, given["axis"])
        case "pad":
            return _padded(first, others[0], given["padding_config"], result.shape)
        case "cumsum" if not given["reverse"]:
            add = np.frompyfunc(functools.partial(call, graph, lax.add), 2, 1)
            return add.accumulate(first, given["axis"])
        case "dot_general" if not any(given["dimension_numbers"][1]) and first.size:
            return _contracted(graph, first, others[0], given["dimension_numbers"][0])
        case "dynamic_slice":
            return _window(graph, first, others, result.shape)
        case _ if name in _SCATTERS and others[0].ndim == 1 and given["mode"] != _CLIP:
            return _scattered(graph, _SCATTERS[name], given["dimension_numbers"], *operands)
    raise TooComplex(f"the operation {name}")


def _each(function: Callable[..., Scalar], *arrays: Scalars) -> Scalars:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def _folded(graph: Graph, function: Callable[..., Any], array: Any, axes: Any) -> Any:
    combine = np.frompyfunc(functools.partial(call, graph, function), 2, 1)
    for axis in sorted(axes, reverse=True):
        array = combine.reduce(array, axis)
    return array


def _padded(array: Scalars, fill: Scalars, widths: Any, shape: tuple[int, ...]) -> Scalars:
    if any(min(low, high) < 0 for low, high, _ in widths):
        raise TooComplex("negative padding")
    padded = np.full(shape, fill.item(), object)
    ends = zip(widths, shape, strict=True)
    padded[*(slice(low, size - high, between + 1) for (low, high, between), size in ends)] = array
    return padded


def _contracted(graph: Graph, left: Scalars, right: Scalars, axes: Any) -> Any:
    """The sum of products over pairs of axes, as `np.tensordot` takes it."""
    if left.flat[0].dtype != right.flat[0].dtype:
        raise TooComplex("a product of two types")
    shared = range(len(axes[0]))
    left, right = np.moveaxis(left, axes[0], shared), np.moveaxis(right, axes[1], shared)
    left_only = range(len(shared), left.ndim)
    right_only = range(left.ndim, left.ndim + right.ndim - len(shared))
    factors = np.expand_dims(left, tuple(right_only)), np.expand_dims(right, tuple(left_only))
    return _folded(graph, lax.add, _each(functools.partial(call, graph, lax.mul), *factors), shared)


def _window(graph: Graph, array: Scalars, starts: list[Scalars], shape: tuple[int, ...]) -> Scalars:
    """A slice at computed positions, as a choice among all the slices that there are."""
    choose = functools.partial(call, graph, lax.select)
    for axis, (start, size) in enumerate(zip(starts, shape, strict=True)):
        chosen = array.take(range(size), axis)
        for offset in range(1, array.shape[axis] - size + 1):
            place = graph.constant(start.item().dtype.type(offset))
            reached = as_scalars(call(graph, lax.ge, start.item(), place))
            chosen = _each(choose, reached, array.take(range(offset, offset + size), axis), chosen)
        array = chosen
    return array


def _scattered(
    graph: Graph,
    combine: Callable[[Any, Any], Any],
    axes: Any,
    array: Scalars,
    position: Scalars,
    update: Scalars,
) -> Scalars:
    """`array.at[position]` with one update, as a choice among all places, or none."""
    update = np.expand_dims(update, tuple(axes.inserted_window_dims))
    moved = axes.scatter_dims_to_operand_dims
    result = array.copy()
    for offsets in np.ndindex(*(array.shape[axis] - update.shape[axis] + 1 for axis in moved)):
        starts = dict(zip(moved, offsets, strict=True))
        matches = (
            call(graph, lax.eq, index, graph.constant(index.dtype.type(offset)))
            for index, offset in zip(position, offsets, strict=True)
        )
        is_here = as_scalars(
            functools.reduce(functools.partial(call, graph, lax.bitwise_and), matches)
        )
        window = tuple(
            slice(starts.get(axis, 0), starts.get(axis, 0) + size)
            for axis, size in enumerate(update.shape)
        )
        changed = _each(functools.partial(call, graph, combine), array[window], update)
        result[window] = _each(
            functools.partial(call, graph, lax.select), is_here, changed, result[window]
        )
    return result


def _with_custom_rules(graph: Graph, equation: JaxprEqn, operands: list[Scalars]) -> list[Scalars]:
    inputs = [node for array in operands for node in array.flat]
    results: list[Any] = [x.copy() for x in unroll(graph, equation.params["call_jaxpr"], operands)]
    for number, array in enumerate(results):
        for index in np.ndindex(array.shape):
            rule = CustomRule(equation, number, index)
            array[index] = graph.with_custom_rule(array[index], rule, inputs)
    return results
