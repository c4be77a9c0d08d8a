"""Functions that are written out in scalars, and their symbolic derivatives, against JAX's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy.special import gammaln, log_ndtr, logsumexp, xlogy

from jaxrel._derivatives.expressions import Graph, Stage, TooComplex
from jaxrel._derivatives.symbolic import derivatives
from jaxrel._derivatives.unrolling import as_scalars, unroll
from jaxrel._derivatives.vectorising import compute, vector_log

MATRIX = np.arange(6.0).reshape(2, 3)


@jax.custom_jvp
def misleading(x):
    return x


misleading.defjvp(lambda x, t: (misleading(x[0]), 3 * x[0] * t[0]))

FUNCTIONS = {
    "powers": lambda x: x[0] ** x[1] / jnp.sqrt(x[2]) + x[0] ** -2 - jnp.log(x[1] * x[2]),
    "special": lambda x: gammaln(x[0]) * log_ndtr(-x[1]) + xlogy(x[0], x[2]) * jnp.tanh(x[1]),
    "reductions": lambda x: logsumexp(x) * x.prod() + x.max() * jnp.cumsum(x)[1] + x.mean(),
    "products": lambda x: jnp.sum((MATRIX @ x) ** 2) + jnp.outer(x, x).T[0] @ x[::-1],
    "moves": lambda x: (
        jnp.pad(x, (1, 0))[:3] @ jnp.stack([x, jnp.roll(x, 1)])[1] * jnp.arange(3.0)[2]
    ),
    "choices": lambda x: jnp.where(x[0] > 1, jnp.abs(x[1] - 5), x[2] ** 3) * jnp.clip(x[2], 0, 1),
    "branches": lambda x: lax.cond(x[0] > 1, lambda: x[1] ** 2, lambda: x[2] * x[0]),
    "index": lambda x: jnp.asarray(MATRIX)[:, x[0].astype(int)] @ x[1:] * x[x[1].astype(int)],
    "updates": lambda x: (
        jnp.outer(x, x).at[x[0].astype(int)].add(x**2).at[0, -1].set(x[1]).sum(0)
        @ x.at[x[1].astype(int)].multiply(x[2])
    ),
    "rules": lambda x: misleading(x[0] * x[1]) + lax.stop_gradient(x[2]) * jax.nn.softplus(x[2]),
}


def written_out(function):
    graph = Graph()
    x = [graph.variable(index, Stage.ROW) for index in range(3)]
    value = unroll(graph, jax.make_jaxpr(function)(np.ones(3)), [as_scalars(x, (3,))])[0].item()
    return graph, x, value


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_and_derivatives_are_those_of_jax(name):
    function = FUNCTIONS[name]
    graph, x, value = written_out(function)
    slopes = [derivatives(graph, [value], {own: graph.one})[0] for own in x]
    bends = [node for own in x for node in derivatives(graph, slopes, {own: graph.one})]

    def expected(point):
        hessian = jax.jacfwd(jax.jacfwd(function))(point)
        return jnp.hstack([function(point), jax.jacfwd(function)(point), hessian.ravel()])

    @jax.jit
    def both(points):
        found = compute([value, *slopes, *bends], dict(zip(x, points.T, strict=True)), len(points))
        return found.T, jax.vmap(expected)(points)

    points = np.random.default_rng(0).uniform(0.2, 3.6, (16, 3))
    np.testing.assert_allclose(*both(points), rtol=1e-11, atol=1e-11)


def test_a_derivative_that_must_vanish_is_known_to():
    graph, x, value = written_out(lambda x: jnp.exp(x[0]) * (x[1] > 0) + jnp.floor(x[2]))
    found = [derivatives(graph, [value], {own: graph.one})[0] is graph.zero for own in x]
    assert found == [False, True, True]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jnp.sort(x)[0],
        lambda x: jax.debug.print("{}", x) or x[0],
        lambda x: jnp.sum(x[0] * np.arange(100.0)),
        lambda x: lax.while_loop(lambda y: y < 5, lambda y: 2 * y, x[0]),
        lambda x: x[0].astype(jnp.float32).astype(float),
    ],
)
def test_what_cannot_be_written_out_is_refused(function):
    with pytest.raises(TooComplex):
        written_out(function)


def test_the_vector_logarithm_is_right_to_its_last_digits():
    random = np.random.default_rng(0)
    x = np.concatenate([np.exp(random.uniform(-700, 700, 5000)), 1 + random.normal(0, 0.2, 5000)])
    x = np.append(
        x, [1, 1 + 1e-15, 1 - 1e-9, np.sqrt(0.5), np.sqrt(2), 0, -0.0, -1, np.inf, np.nan]
    )
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(jax.jit(vector_log)(x), np.log(x), rtol=5e-16)
