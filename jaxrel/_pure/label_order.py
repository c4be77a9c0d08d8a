"""Label switching: like terms can swap their values and leave the likelihood as it is.

A search ends on any of those mirror images. Refits could then not be pooled, and a profile would
span them all. So the terms of a sum are ordered by how steeply their cumulative hazards grow, and
a user's terms as the part's `in_order` says.
"""

import collections
import functools
import itertools
from collections.abc import Callable, Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import Matrix, Numbers, Real, Vector, is_traced, namespace
from .._core.coordinates import Coordinates
from .._core.layout import Layout, parts_of, traced_values_of, values_of
from .._core.numerics import select
from .._core.part import Part
from .._core.points import Point
from .._optimiser.multistart import Search
from .._parts.baseline import AbstractBaseline


class LikeTerms(eqx.Module):
    """Terms that nothing tells apart: not their kind, their bounds or what is held."""

    term: Layout = eqx.field(static=True)
    positions: Numbers  # of the parameters, by term, from the least steep term to the steepest
    age: Real  # at which to compare them

    @jax.jit
    def rank(self, values: Vector) -> Array:
        """Return the permutation that sorts the terms by the growth of their cumulative hazards."""

        def steepness(own: Array) -> Array:
            early, late = self.term.build(own).cumulative_hazard(self.age * jnp.array([0.25, 1]))
            return jnp.round(jnp.log(late / early), 9)  # so that rounding breaks no tie

        return jnp.argsort(jax.vmap(steepness)(jnp.asarray(values)[self.positions]))


class LabelOrder(eqx.Module):
    """The identifiability constraint that picks one of a model's mirror images."""

    layout: Layout = eqx.field(static=True)
    groups: tuple[LikeTerms, ...]

    @jax.jit
    def ordered(self, coordinates: Coordinates, points: Matrix) -> Array:
        """Each point's mirror image that is in order, unless a held value or a bound forbids it."""

        def one(x: Numbers) -> Array:
            values = given = jnp.asarray(coordinates.exact(x))
            for group in self.groups:
                values = values.at[group.positions].set(values[group.positions[group.rank(values)]])
            model = _in_own_order(self.layout.build(given), self.layout.build(values))
            values = jnp.asarray(traced_values_of(model))
            moved = coordinates.internal(values)
            allowed = jnp.allclose(coordinates.natural(moved), values, rtol=1e-9, atol=0)
            return jnp.where(allowed & jnp.any(values != given), moved, x)

        return jax.vmap(one)(points)

    def mirror_images(self, x: np.ndarray) -> Iterator[np.ndarray]:
        """Yield `x` with the terms of each group in every order."""
        for group in self.groups:
            for order in itertools.permutations(group.positions):
                image = x.copy()
                image[group.positions] = x[np.array(order)]
                yield image


def _orders_itself(node: object) -> bool:
    return isinstance(node, Part) and node.overrides("in_order", Part)


def _in_own_order(given: Part, swapped: Part) -> Part:
    """Apply the `in_order` of every part that defines one, from the innermost outward.

    `swapped` is the `given` model with the terms of its sums in order.
    """

    def takes_part(node: object) -> bool:
        follows = isinstance(node, Part) and node.overrides("_following", Part)
        return follows or _orders_itself(node)

    def each(before: Part, after: Part) -> Part:
        return _in_own_order(before, after) if takes_part(before) else after

    inside = jax.tree.map(each, given, swapped, is_leaf=lambda x: x is not given and takes_part(x))
    return given._following(inside).in_order()


@functools.lru_cache(maxsize=256)
def _candidates(layout: Layout) -> tuple[bool, list[tuple[int, Layout, np.ndarray]]]:
    """Return whether any part orders itself, and the terms of all sums.

    Each term comes as the number of its sum, its layout, and the positions of its parameters.
    """
    parts = parts_of(layout.build(np.arange(float(layout.size))))
    terms = [
        (index, Layout.of(term), values_of(term).astype(int))
        for index, part in enumerate(parts)
        for term in (part.like_terms() if isinstance(part, AbstractBaseline) else ())
    ]
    return any(map(_orders_itself, parts)), terms


def find_order(
    layout: Layout, values: Vector, coordinates: Coordinates, age: Real
) -> LabelOrder | None:
    """Like terms keep the order that they have at `values`, or else that of their names."""
    has_own, terms = _candidates(layout)
    if not (has_own or terms):
        return None
    # Held values that are traced may differ, so they tell terms apart.
    known = np.arange(layout.size) if is_traced(values) else values
    held = np.where(coordinates.box.free, np.inf, known)
    traits = np.stack([held, coordinates.lower, coordinates.upper], axis=1)
    alike = collections.defaultdict(list)
    for index, kind, positions in terms:
        alike[index, kind, traits[positions].tobytes()].append(positions)
    groups = []
    for (_, kind, _), members in alike.items():
        if len(members) > 1:
            xp = namespace(values, age)
            by_name = LikeTerms(kind, xp.array(members), xp.asarray(age))
            order = xp.asarray(by_name.rank(values))
            groups.append(LikeTerms(kind, by_name.positions[order], by_name.age))
    return LabelOrder(layout, tuple(groups)) if has_own or groups else None


def in_order(
    order: LabelOrder | None, coordinates: Coordinates, found: Search, at: Callable[[Vector], Point]
) -> Search:
    """Put like terms in order, at the search's maximum and at every point that it screened.

    A penalty or a covariate of one term can tell it from its like. A swap would then leave the
    maximum, and is not made.
    """
    if order is None:
        return found
    xp = namespace(found.best.x)
    x = xp.asarray(order.ordered(coordinates, xp.vstack([found.best.x, found.screened.x])))
    best = at(x[0])
    ordered = found._replace(best=best, screened=found.screened._replace(x=x[1:]))
    # The tolerance leaves room for a quadrature, whose nodes need not be mirrored too.
    change = xp.abs(best.value - found.best.value)
    is_mirror = (found.best.value > -np.inf) & (change <= 1e-6 * (1 + xp.abs(found.best.value)))
    return select(is_mirror, ordered, found)
