"""The log-likelihood of some data with its gradient and Hessian, in the solver's coordinates."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import Numbers
from .._core.coordinates import Coordinates
from .._core.layout import Layout
from .._core.points import Point
from .._data.history import Block
from .._data.sheets import Sheet
from .._models.likelihood import block_log_likelihood, system_terms
from .._models.process import ROWS_WORTH_SPLITTING
from . import by_rows
from .autodiff import MOST_FORWARD, differentiate
from .row_formulas import row_formulas

Part = Block | Sheet


def evaluate(
    layout: Layout, coordinates: Coordinates, x: Numbers, parts: tuple[Part, ...]
) -> Point:
    """The log-likelihood of some parts of a data set, by rows where the model allows it."""
    x = jnp.asarray(x)
    values = jnp.asarray(coordinates.natural(x))
    entries, others = [], []
    for part in parts:
        if isinstance(part, Sheet):
            entries.append(by_rows.sheet_entries(layout, values[:, None], part)[:, 0])
        elif goes_by_rows(layout, part):
            entries.append(by_rows.block_entries(layout, values, part))
        else:
            others.append(part)
    points = [evaluate_whole(layout, coordinates, x, tuple(others))] if others else []
    if entries:
        total = sum(entries[1:], entries[0])
        points.append(by_rows.in_coordinates(coordinates, x, values, total))
    return functools.reduce(Point.plus, points)


def goes_by_rows(layout: Layout, block: Block) -> bool:
    """Whether `by_rows` can differentiate this block, and is the faster way."""
    if row_formulas(layout, block.records) is None:
        return False
    return len(block.records.time) < ROWS_WORTH_SPLITTING


def evaluate_whole(
    layout: Layout, coordinates: Coordinates, x: Array, blocks: tuple[Block, ...]
) -> Point:
    """`evaluate` for any model, by differentiating all of its likelihood at once."""

    def total(x: Array) -> Any:
        model = layout.build(coordinates.natural(x))
        return sum(block_log_likelihood(model, block) for block in blocks)

    # A user's code may hide a NaN behind a mask, which only reverse mode lets through.
    return differentiate(total, x, forward=layout.has_user_code and x.size <= 12)


def evaluate_each(
    x: Array, layout: Layout, coordinates: Coordinates, held: Array, blocks: tuple[Block, ...]
) -> Point:
    """`evaluate_whole` for data sets along the leading axis, each with its own x and held."""

    def of_one(held: Array, own: tuple[Block, ...], x: Array) -> Point:
        return evaluate_whole(layout, coordinates._replace(held=held), x, own)

    count, systems = blocks[0].weights.shape
    is_grouped = layout.build(np.ones(layout.size))._traits.grouped
    if len(blocks) > 1 or systems >= count or is_grouped or layout.size > MOST_FORWARD:
        return jax.vmap(of_one)(held, blocks, x)

    # A few systems would half fill the processor's vectors, so the data sets go innermost.
    records, weights, _ = jax.tree.map(lambda values: jnp.moveaxis(values, 0, -1), blocks[0])

    def term(held: Array, x: Array, history: Any) -> Array:
        model = layout.build(coordinates._replace(held=held).natural(x))
        return model.system_log_likelihood(history)

    def totals(shift: Array) -> Array:
        terms = jax.vmap(jax.vmap(term, (0, 0, -1)), (None, None, -2))(held, x + shift, records)
        return jnp.sum(jnp.where(weights == 0, 0.0, terms) * weights, axis=0)

    # The data sets share no term, so one shift of them all gives the derivatives of each.
    found = differentiate(totals, jnp.zeros(layout.size))
    return Point(x, found.value, found.gradient.T, jnp.moveaxis(found.hessian, -1, 0))


def score_products(layout: Layout, coordinates: Coordinates, x: Numbers, block: Block) -> Array:
    """Sum the score's outer product over independent units: the meat of the sandwich estimator."""
    scores = jax.jacfwd(lambda x: system_terms(layout.build(coordinates.natural(x)), block))(x)
    totals = layout.build(coordinates.natural(x))._group_totals(
        scores.T, block.records, block.weights
    )
    return totals @ (block.weights[:, None] * scores)
