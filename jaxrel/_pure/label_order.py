"""Like terms of a sum can swap their values and leave the likelihood as it is.

A search ends on any of those mirror images. Refits could then not be pooled, and a profile would
span them all. So the terms are put in one order: by how steeply their cumulative hazards grow.
"""

import collections
import itertools
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.coordinates import Coordinates
from .._core.layout import Layout, parts_of, values_of
from .._core.numerics import namespace
from .._core.points import Point
from .._optimiser.multistart import Search
from .._parts.flexible import Sum


class LikeTerms(eqx.Module):
    """Terms that nothing tells apart: not their kind, their bounds or what is held."""

    term: Layout = eqx.field(static=True)
    positions: Any  # of the parameters, by term, from the least steep term to the steepest
    age: Any  # at which to compare them

    def rank(self, values: Any) -> Array:
        def steepness(own: Array) -> Array:
            early, late = self.term.build(own).cumulative_hazard(self.age * jnp.array([0.25, 1]))
            return jnp.round(jnp.log(late / early), 9)  # so that rounding breaks no tie

        return jnp.argsort(jax.vmap(steepness)(jnp.asarray(values)[self.positions]))


def find_like_terms(
    layout: Layout, values: np.ndarray, coordinates: Coordinates, age: float
) -> tuple[LikeTerms, ...]:
    """LikeTerms keep the order that they have at `values`, or else that of their names."""
    if not layout.needs_many_starts:  # every Sum does, and this answer is cached
        return ()
    held = np.where(coordinates.box.free, np.inf, coordinates.held)
    traits = np.stack([held, coordinates.lower, coordinates.upper, coordinates.size], axis=1)
    groups = collections.defaultdict(list)
    for index, part in enumerate(parts_of(layout.build(np.arange(float(layout.size))))):
        for term in part.terms.values() if isinstance(part, Sum) else ():
            positions = values_of(term).astype(int)
            groups[index, Layout.of(term), traits[positions].tobytes()].append(positions)
    found = []
    for (_, kind, _), members in groups.items():
        if members[1:]:
            by_name = LikeTerms(kind, np.array(members), np.asarray(age))
            order = np.asarray(_rank(by_name, values))
            found.append(LikeTerms(kind, by_name.positions[order], by_name.age))
    return tuple(found)


def in_order(like_terms: tuple[LikeTerms, ...], coordinates: Coordinates, found: Search) -> Search:
    """The search, with the like_terms in order at its peak and at every point that it screened."""
    if not like_terms:
        return found
    ordered = _in_order(like_terms, coordinates, found.best, found.screened.x)
    best, x = jax.device_get(ordered) if namespace(found.best.x) is np else ordered
    return found._replace(best=best, screened=found.screened._replace(x=x))


def mirror_images(like_terms: tuple[LikeTerms, ...], x: np.ndarray) -> Iterator[np.ndarray]:
    for group in like_terms:
        for order in itertools.permutations(group.positions):
            image = x.copy()
            image[group.positions] = x[np.array(order)]
            yield image


_rank = jax.jit(LikeTerms.rank)


@jax.jit
def _in_order(
    like_terms: tuple[LikeTerms, ...], coordinates: Coordinates, best: Point, screened: Array
) -> tuple[Point, Array]:
    def order_at(x: Array) -> Array:
        order = jnp.arange(x.size)
        for group in like_terms:
            ranked = group.positions[group.rank(coordinates.natural(x[order]))]
            order = order.at[group.positions].set(order[ranked])
        return order

    order = order_at(best.x)
    best = Point(best.x[order], best.value, best.gradient[order], best.hessian[order][:, order])
    return best, jax.vmap(lambda x: x[order_at(x)])(screened)
