"""Symbolic differentiation of a graph of scalars, by JAX's own forward-mode rules."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr

from .expressions import Graph, Scalar, ancestors
from .unrolling import as_scalars, call, unroll

_rules: dict[Any, ClosedJaxpr] = {}  # by primitive, its parameters and the types of its operands


def derivatives(
    graph: Graph, results: Sequence[Scalar], seeds: Mapping[Scalar, Scalar]
) -> list[Scalar]:
    """Differentiate the results in one direction, given the derivatives of the variables.

    A derivative that is known to vanish is `graph.zero`.
    """
    tangents = dict(seeds)
    for node in ancestors(results):
        moved = [tangents.get(operand, graph.zero) for operand in node.operands]
        if node.dtype == np.float64 and any(tangent is not graph.zero for tangent in moved):
            tangent = _tangent(graph, node, moved)
            tangents[node] = graph.zero if tangent.value == 0 else tangent
    return [tangents.get(node, graph.zero) for node in results]


def _tangent(graph: Graph, node: Scalar, moved: list[Scalar]) -> Scalar:
    """The derivative of a node, given those of its operands."""
    if node.primitive is None:
        return _custom_tangent(graph, node, moved)
    # A division is slow and ends a fused loop, so all derivatives share one reciprocal.
    if node.primitive is lax.log_p and moved[0] is node.operands[0]:
        return graph.one
    if node.primitive is lax.log_p:
        return call(graph, lax.mul, moved[0], call(graph, lax.div, graph.one, node.operands[0]))
    if node.primitive is lax.div_p:
        above, below = moved
        excess = call(graph, lax.sub, above, call(graph, lax.mul, node, below))
        return call(graph, lax.mul, excess, call(graph, lax.div, graph.one, node.operands[1]))
    key = node.primitive, repr(node.parameters), *(operand.dtype for operand in node.operands)
    if key not in _rules:
        function = functools.partial(node.primitive.bind, **node.parameters)
        _rules[key] = _forward_rule(function, [((), x.dtype) for x in node.operands])
    real = [t for x, t in zip(node.operands, moved, strict=True) if x.dtype == np.float64]
    return unroll(graph, _rules[key], [*map(as_scalars, (*node.operands, *real))])[0].item()


def _custom_tangent(graph: Graph, node: Scalar, moved: list[Scalar]) -> Scalar:
    equation, result, index = node.custom_rule
    primitive = equation.primitive
    types = [(atom.aval.shape, atom.aval.dtype) for atom in equation.invars]
    edges = np.cumsum([1, *(atom.aval.size for atom in equation.invars)])

    def function(*arrays: Any) -> Any:
        return primitive.bind(*arrays, **primitive.get_bind_params(equation.params))[result]

    def in_arrays(nodes: Sequence[Scalar]) -> list[np.ndarray]:
        spans = zip(edges, edges[1:], types, strict=False)
        return [as_scalars(nodes[start:stop], shape) for start, stop, (shape, _) in spans]

    real = [t for t, (_, dtype) in zip(in_arrays(moved), types, strict=True) if dtype == np.float64]
    rule = graph.traced_rules.get((id(equation), result))
    if rule is None:
        rule = graph.traced_rules[id(equation), result] = _forward_rule(function, types)
    return unroll(graph, rule, [*in_arrays(node.operands), *real])[0][index]


def _forward_rule(function: Callable[..., Any], types: Sequence[Any]) -> ClosedJaxpr:
    """Trace a function's tangent, of its arguments and then the tangents of the real ones."""
    arguments = [jax.ShapeDtypeStruct(*one) for one in types]
    real = [place for place, one in enumerate(arguments) if one.dtype == np.float64]

    def tangent(given: list[Any], tangents: list[Any]) -> Any:
        def of_real(*moving: Any) -> Any:
            changed = dict(zip(real, moving, strict=True))
            return function(*(changed.get(place, x) for place, x in enumerate(given)))

        return jax.jvp(of_real, [given[place] for place in real], tangents)[1]

    return jax.make_jaxpr(tangent)(arguments, [arguments[place] for place in real])
