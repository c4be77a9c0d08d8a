"""Computing a graph of scalars for a vector of cases, in a few loops of SIMD instructions.

On a CPU, XLA gives each result a loop of its own, in which it repeats the work that results share.
It also ends a loop at each division, exponential and logarithm. So the graph is cut into *levels*.
In each, one loop with several results does the cheap arithmetic, and then one loop does all the
costly operations of a kind. The numbers do not depend on whether XLA keeps to that plan.
"""

import collections
from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.backend import on_cpu
from .expressions import Scalar, Stage, ancestors

Vectors = Mapping[Scalar, Array]

_COSTLY = (lax.div_p, lax.exp_p, lax.expm1_p, lax.log_p, lax.log1p_p)
_MANTISSA_BITS = 52


def compute(results: Sequence[Scalar], known: Vectors, width: int) -> Array:
    """Compute scalars for `width` cases, from the vectors of those that are known.

    Each result is a row of floats.
    """
    if not results:
        return jnp.zeros((0, width))
    if on_cpu():
        known = _with_costly_operations(results, known, width)
    vectors = [x.astype(np.float64) for x in _plainly(results, known, width)]
    return jnp.concatenate(_in_one_loop(vectors)).reshape(len(vectors), width)


def _plainly(results: Sequence[Scalar], known: Vectors, width: int) -> list[Array]:
    values = dict(known)
    for node in ancestors(results, stops_at=known.__contains__):
        if node in known:
            continue
        operands = [values[operand] for operand in node.operands]
        if node.value is not None:
            values[node] = lax.broadcast(node.value, (width,))
        elif node.primitive is None:
            values[node] = operands[0]
        else:
            values[node] = node.primitive.bind(*operands, **node.parameters)
    return [values[node] for node in results]


def _with_costly_operations(results: Sequence[Scalar], known: Vectors, width: int) -> Vectors:
    """Add the costly operations to what is known, with the cheap ones that are needed again."""
    known = dict(known)
    for costly in _levels(results, known):
        before = ancestors([x for node in costly for x in node.operands], known.__contains__)
        done = {node for node in before if node not in known and node.stage > Stage.CONSTANT}
        needed = ancestors(results, stops_at=lambda node, done=done: node in known or node in done)  # type: ignore[misc]
        kept = [node for node in needed if node in done]
        known.update(zip(kept, _in_one_loop(_plainly(kept, known, width)), strict=True))
        for primitive in _COSTLY:
            alike = [node for node in costly if node.primitive is primitive]
            if not alike:
                continue
            by_place = zip(*(node.operands for node in alike), strict=True)
            operands = [jnp.stack(_plainly(nodes, known, width)) for nodes in by_place]
            if primitive is lax.log_p:
                found = vector_log(*operands)
            else:
                found = primitive.bind(*operands, **alike[0].parameters)
            known.update(zip(alike, jnp.unstack(found), strict=True))
    return known


def _levels(results: Sequence[Scalar], known: Vectors) -> list[list[Scalar]]:
    """Group the costly operations, so that each needs only those of earlier groups."""
    depth = dict.fromkeys(known, 0)
    groups = collections.defaultdict[int, list[Scalar]](list)
    for node in ancestors(results, stops_at=known.__contains__):
        if node in known:
            continue
        depth[node] = max((depth[operand] for operand in node.operands), default=0)
        if node.primitive in _COSTLY and node.dtype == np.float64 and node.stage > Stage.CONSTANT:
            depth[node] += 1
            groups[depth[node]].append(node)
    return [groups[level] for level in sorted(groups)]


def _in_one_loop(vectors: list[Array]) -> Sequence[Array]:
    """The same vectors, as the results of one loop.

    Only a reduction can have several results, so they are doubled and reduced to their last copy.
    """
    if len(vectors) < 2 or not on_cpu():
        return vectors
    doubled = [lax.broadcast(vector, (2,)) for vector in vectors]
    return lax.reduce(doubled, [np.zeros((), x.dtype) for x in vectors], lambda _, last: last, (0,))


def vector_log(x: Array) -> Array:
    """The logarithm, to about its last digit. XLA's own calls the C library for each element.

    With x = m 2**k and m between the roots of a half and of two, log(m) is twice the inverse
    hyperbolic tangent of (m - 1) / (m + 1), whose series converges in ten terms.
    """
    bits = lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - np.sqrt(0.5).view(np.int64)) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    tail = 2 / 21 * square
    for power in range(19, 1, -2):
        tail = (tail + 2 / power) * square
    usual = exponent * np.log(2) + (2 * ratio + ratio * tail)
    unusual = jnp.where(x == 0, -np.inf, jnp.where(x > 0, np.inf, np.nan))
    return jnp.where((x > 0) & (x < np.inf), usual, unusual)
