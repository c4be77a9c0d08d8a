"""All that a search needs besides the data: coordinates, starting values and a grid."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from .._core.backend import double_precision
from .._core.coordinates import Bounds, Coordinates, make_coordinates
from .._core.errors import ModelError
from .._core.layout import Layout, Parameter, values_of, with_params
from .._core.parameters import TimeScales
from .._data.history import Block, History, Records
from .._models.model import AbstractModel, block_log_likelihood, require_model
from .._optimiser.multistart import StartGrid
from .._optimiser.profile_grid import plan_starts, sweeps_of
from .label_order import LikeTerms, find_like_terms

Fixed = Sequence[str] | Mapping[str, Any] | str | None

_EXTRA_STARTS = 12
_MOST_GUESSES = 729


class Setup(eqx.Module):
    """A search prepared for data like some pilot. Its arrays may be traced."""

    layout: Layout = eqx.field(static=True)
    values: Any  # of the model as given
    coordinates: Coordinates
    grid: StartGrid
    like_terms: tuple[LikeTerms, ...]
    has_sweeps: bool = eqx.field(static=True)
    edges: tuple[str, ...] = eqx.field(static=True)  # see AbstractModel.edge_estimates

    @property
    def model(self) -> Any:
        return self.layout.build(self.values)


def prepare_model(
    model: AbstractModel, data: Any, fixed: Fixed, recentre: bool = True
) -> tuple[AbstractModel, Records, tuple[str, ...]]:
    """The model bound to the data with its fixed values in, the rows, and the names held."""
    model = require_model(model).prepare(data)
    records = model.encode(data)
    if isinstance(fixed, Mapping):
        model = with_params(model, fixed)
    layout = Layout.of(model)
    if not layout.size:
        raise ModelError(
            f"{type(model).__name__} has no parameter. Declare them with positive(), real() or "
            "bounded()."
        )
    given = [fixed] if isinstance(fixed, str) else fixed or ()
    held = sorted({index for name in given for index in layout.indices(name)})
    names = tuple(layout.names[index] for index in held)
    if recentre and (moved := model.prepare_fit(data, names)) is not model:
        model, records = moved, moved.encode(data)
    return model, records, names


@double_precision
def prepare_search(
    model: AbstractModel,
    data: Any,
    *,
    fixed: Fixed = (),
    bounds: Bounds | None = None,
    recentre: bool = True,
) -> Setup:
    """Prepare the search for replicates of the data. The model's values serve only where fixed."""
    model, records, names = prepare_model(model, data, fixed, recentre)
    return plan_search(model, data, records, names, bounds or {}, start_from_model=False)


def plan_search(
    model: AbstractModel,
    data: Any,
    records: Records,
    fixed: Sequence[str],
    bounds: Bounds,
    start_from_model: bool,
    spiky: bool = False,
) -> Setup:
    edges = {}
    if type(model).edge_estimates is not AbstractModel.edge_estimates:
        found = model.edge_estimates(tuple(records.blocks()))
        edges = {name: float(value) for name, value in found.items() if name not in fixed}
        model = with_params(model, edges)
    layout, values = Layout.of(model), values_of(model)
    scales, sizes = model.time_scales(data), model.typical_sizes(records)
    unknown = [item for item in layout.parameters if _dimension_unknown(item)]
    powers = _find_dimensions(layout, values, scales, sizes, records, unknown) if unknown else {}
    start, size = _typical(layout, values, scales, sizes, powers)
    held = [layout.index(name) for name in (*fixed, *edges)]
    coordinates = make_coordinates(layout, values, size, scales, held, bounds)
    box, sweeps = coordinates.box, sweeps_of(layout, coordinates)

    first = np.where(coordinates.logged, 0.0, start / size)
    starts = [first]
    if start_from_model and any(map(_was_set, layout.parameters, values, box.free)):
        starts.append(coordinates.internal(values))
    if unknown or layout.needs_many_starts:
        starts += _scattered(first, coordinates, layout)
    inside = np.where(box.free, np.array(starts).clip(box.lower, box.upper), 0.0)
    grid = plan_starts(inside, sweeps, spiky)
    like_terms = find_like_terms(layout, values, coordinates, scales.age)
    return Setup(layout, values, coordinates, grid, like_terms, bool(sweeps), tuple(edges))


def _dimension_unknown(item: Parameter) -> bool:
    """A user's declared parameter. Undeclared ones, such as a network's weights, start as given."""
    return item.domain.start is None and item.default is not None


def _was_set(item: Parameter, value: float, free: bool) -> bool:
    return free and value != (item.default or 0.0)


def _field(item: Parameter) -> str:
    return item.path.partition("[")[0]


def _typical(
    layout: Layout,
    values: np.ndarray,
    scales: TimeScales,
    sizes: dict[str, float],
    powers: Mapping[str, int],
) -> tuple[np.ndarray, np.ndarray]:
    """The starting value and the size of each parameter."""
    pairs = []
    for item, given in zip(layout.parameters, values, strict=True):
        domain, size = item.domain, 1.0
        if domain.start is not None:
            start = domain.start(scales)
            size = domain.size(scales) if domain.size else sizes.get(item.path, 1.0)
        elif _dimension_unknown(item):
            unit = scales.age ** powers[_field(item)]
            start, size = item.default * unit, (abs(item.default) or 1.0) * unit
        else:
            start = given
        pairs.append((start, start if domain.kind == "positive" else size))
    start_values, size_values = np.array(pairs).T
    return start_values, size_values


def _find_dimensions(
    layout: Layout,
    values: np.ndarray,
    scales: TimeScales,
    sizes: dict[str, float],
    records: Records,
    unknown: list[Parameter],
) -> dict[str, int]:
    """For each of a user's parameters, the power of time (-1, 0 or 1) in its unit.

    The right powers are those under which doubling all times changes the likelihood by the
    Jacobian alone. If there are none, as for a rate per time**shape, the likeliest will do.
    """
    fields = list(dict.fromkeys(map(_field, unknown)))
    if 3 ** len(fields) <= _MOST_GUESSES:
        guesses = np.array(list(itertools.product((0, -1, 1), repeat=len(fields))))
    else:
        guesses = np.random.default_rng(0).integers(-1, 2, (_MOST_GUESSES, len(fields)))
        guesses[0] = 0
    options = [dict(zip(fields, guess.tolist(), strict=True)) for guess in guesses]
    block = max(records.sample(256).blocks(), key=lambda block: block.weights.sum())
    open_ended = np.array([item.domain.bounds[1] == np.inf for item in layout.parameters])
    # Off the start itself, where a shape of 1 or a coefficient of 0 would hide other parameters.
    nudge = np.where(open_ended, np.linspace(0.1, 0.2, layout.size), 0.0)

    def likelihoods(factor: float) -> np.ndarray:
        stretched = TimeScales(*(factor * scale for scale in scales))
        pairs = np.array([_typical(layout, values, stretched, sizes, x) for x in options])
        rows = block.records
        if isinstance(rows, History):
            rows = rows.replace(time=factor * rows.time, gap=factor * rows.gap)
        result = _many(layout, pairs[:, 0] + nudge * pairs[:, 1], block._replace(records=rows))
        return np.where(np.isfinite(result), result, np.nan)

    plain = likelihoods(1.0)
    invariant = np.zeros(len(options), bool)
    if isinstance(block.records, History):
        jacobian = np.log(2) * np.sum(block.records.failed * block.weights)
        invariant = np.abs(likelihoods(2.0) + jacobian - plain) < 1e-10 * (1 + np.abs(plain))
    if invariant.any():
        return options[int(np.argmin(np.where(invariant, np.abs(guesses).sum(axis=1), np.inf)))]
    return options[int(np.argmax(np.nan_to_num(plain, nan=-np.inf)))]


@functools.partial(jax.jit, static_argnums=0)
def _many(layout: Layout, values: Array, block: Block) -> Array:
    return jax.lax.map(lambda row: block_log_likelihood(layout.build(row), block), values)


def _scattered(first: np.ndarray, coordinates: Coordinates, layout: Layout) -> list[np.ndarray]:
    """Further starts around the first, in opposite pairs, and the same in every run."""
    box = coordinates.box
    declared = [
        item.domain.start is not None or item.default is not None for item in layout.parameters
    ]
    shifts = np.random.default_rng(0).normal(size=(_EXTRA_STARTS // 2, first.size)) * declared
    shifts = np.concatenate([shifts, -shifts])
    width = np.minimum(box.upper - box.lower, 6.0) / 4
    # A parameter that starts above its bound of zero is scattered by factors, to stay above it.
    by_factor = ~coordinates.logged & box.closed_below & ~box.closed_above & (first > box.lower)
    scaled = box.lower + (first - box.lower) * np.exp(1.5 * shifts)
    return list(
        np.where(by_factor, scaled, first + np.where(coordinates.logged, 1, width) * shifts)
    )
