"""All that a search needs besides the data: coordinates, and the starts of its ascents."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from .._core.arrays import Matrix, Numbers, Real, Vector, namespace
from .._core.backend import double_precision
from .._core.coordinates import Bounds, Coordinates, make_coordinates
from .._core.errors import ModelError
from .._core.layout import Layout, traced_values_of, with_params
from .._core.parameters import TimeScales
from .._core.points import Box
from .._data.history import Block, History, Records
from .._data.kinds import Data
from .._models.model import AbstractModel, require_model
from .._models.time_units import declared_units, is_users, time_units
from .._optimiser.start_grid import StartGrid, plan_starts, sweeps_of
from .change_points import breaks_of
from .label_order import LabelOrder, find_order
from .penalties import AbstractPenalty, FrozenPenalty, PenaltyFunction
from .typical import typical_values, with_magnitudes

Fixed = Sequence[str] | Mapping[str, ArrayLike] | str | None

_EXTRA_STARTS = 12  # for a model whose local maxima are unknown; even, as they come in pairs


class Setup(eqx.Module):
    """A search prepared for some data, or for others like them. Its arrays may be traced."""

    layout: Layout = eqx.field(static=True)
    values: Vector  # of the model as given
    coordinates: Coordinates
    grid: StartGrid
    order: LabelOrder | None
    swept: int = eqx.field(static=True)  # how many parameters are screened along their range
    edges: tuple[str, ...] = eqx.field(static=True)  # see AbstractModel.edge_estimates
    penalty: AbstractPenalty | None = None
    change_points: tuple[int, ...] = eqx.field(static=True, default=())  # those that are free
    breaks: Numbers | None = None  # of the data, where they may jump or kink

    @property
    def model(self) -> AbstractModel:
        return self.layout.build(self.values)


class Overview(NamedTuple):
    """What planning a search takes from the data."""

    scales: TimeScales
    sizes: Mapping[str, Real]
    are_histories: bool
    spiky: Numbers
    blocks: Callable[[], tuple[Block, ...]]
    sample: Callable[[], Block]

    @staticmethod
    def of_records(
        model: AbstractModel, data: Data, records: Records, spiky: bool = False
    ) -> "Overview":
        """Describe a data set on the host."""
        return Overview(
            model._time_scales(data),
            model._typical_sizes(records.rows),
            isinstance(records.rows, History),
            np.asarray(spiky),
            lambda: tuple(records.blocks()),
            lambda: max(records.sample(256).blocks(), key=lambda block: block.weights.sum()),
        )

    @staticmethod
    def of_blocks(
        model: AbstractModel, scales: TimeScales, blocks: tuple[Block, ...]
    ) -> "Overview":
        """Describe a data set whose arrays may be traced."""
        rows = blocks[0].records
        spiky = jnp.asarray(False)
        for block in blocks if isinstance(rows, History) else ():
            previous = jnp.pad(block.records.kind[:-1], ((1, 0), (0, 0)))
            spiky |= jnp.any(model._spikes(block.records, previous) & (block.weights != 0))
        sizes = model._typical_sizes(rows)
        histories = isinstance(rows, History)
        return Overview(scales, sizes, histories, spiky, lambda: blocks, lambda: blocks[-1])


def hold(model: AbstractModel, fixed: Fixed) -> tuple[AbstractModel, tuple[str, ...]]:
    """The model with its fixed values in, and the names held."""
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
    return model, tuple(layout.names[index] for index in held)


def prepare_model(
    model: AbstractModel, data: Data, fixed: Fixed, recentre: bool = True
) -> tuple[AbstractModel, Records, tuple[str, ...]]:
    """The model bound to the data with its fixed values in, the rows, and the names held."""
    model = require_model(model)._prepare(data)
    records = model._encode(data)
    model, names = hold(model, fixed)
    if recentre:
        moved = model._prepare_fit(data, names)
        if moved is not model:
            return moved, moved._encode(data), names
    return model, records, names


@double_precision
def prepare_search(
    model: AbstractModel,
    data: Data,
    *,
    fixed: Fixed = (),
    bounds: Bounds | None = None,
    recentre: bool = True,
    penalty: PenaltyFunction | None = None,
    local: bool = False,
) -> Setup:
    """Prepare the search for replicates of the data.

    The model's values serve only where they are fixed, or as the one start of a `local` search.
    """
    model, records, names = prepare_model(model, data, fixed, recentre)
    overview = Overview.of_records(model, data, records)
    frozen = None if penalty is None else FrozenPenalty.of(penalty, Layout.of(model))
    setup = plan_search(
        model, overview, names, bounds or {}, start_from_model=False, penalty=frozen
    )
    return only_from_its_values(setup) if local else setup


def only_from_its_values(setup: Setup) -> Setup:
    """A local search, from the values of the setup's model."""
    box, grid = setup.coordinates.box, setup.grid
    start = box.a_little_inside(setup.coordinates.internal(setup.values))
    starts = np.where(box.free, start, 0.0)[None]
    grid = plan_starts(starts, np.ones(1, bool), {}, setup.coordinates.size, grid.spiky, 0)
    return dataclasses.replace(setup, grid=grid, swept=0)


def plan_search(
    model: AbstractModel,
    overview: Overview,
    fixed: Sequence[str],
    bounds: Bounds,
    start_from_model: bool = True,
    ascents: int = 0,
    penalty: AbstractPenalty | None = None,
) -> Setup:
    """Choose the solver's coordinates and the grid of starts for a model and its data.

    The first start suits the data's scales. The second is the model's own values, and is tried only
    if they were set and `start_from_model` holds. The grid is padded to at least `ascents`.
    """
    edges = {}
    if model.overrides("_edge_estimates", AbstractModel):
        found = model._edge_estimates(overview.blocks())
        xp = namespace(*overview.scales)
        edges = {name: xp.asarray(value) for name, value in found.items() if name not in fixed}
        model = with_params(model, edges)
    layout = Layout.of(model)
    values = traced_values_of(model)
    held = [layout.index(name) for name in (*fixed, *edges)]
    units = time_units(layout) if overview.are_histories else declared_units(layout)
    typical = typical_values(layout, values, overview.scales, overview.sizes, units)
    users = _users(layout)
    is_held = np.zeros(layout.size, bool)
    is_held[held] = True
    # Without times there is nothing to measure a declared unit by.
    timeless = not overview.are_histories and (units.power != 0) | (units.shift != 0)
    unknown = users & ~is_held & (~units.known | timeless)
    if unknown.any():
        given = namespace(values, typical.start).where(is_held, values, typical.start)
        typical = with_magnitudes(layout, typical, unknown, given, overview.sample)

    coordinates = make_coordinates(layout, values, typical, held, bounds)
    box, xp = coordinates.box, namespace(values, *typical)
    shifted = typical.centred & ~box.closed_below & ~box.closed_above
    first = xp.where(coordinates.logged | shifted, 0.0, typical.start / typical.size)
    if coordinates.constraints is not None:
        given = xp.where(coordinates.constraints.moving, typical.start, values)
        first = xp.where(coordinates.constraints.moving, coordinates.internal(given), first)
    was_set = xp.any(box.free & (values != _declared_values(layout))) & start_from_model
    starts = xp.stack([first, coordinates.internal(values) if start_from_model else first])
    if users.any() or layout.needs_many_starts:
        starts = xp.concatenate([starts, _scattered(first, coordinates, layout)])
    inside = xp.where(box.free, xp.clip(starts, box.lower, box.upper), 0.0)
    sweeps = sweeps_of(layout, coordinates)
    tried = (np.arange(len(starts)) != 1) | was_set
    grid = plan_starts(inside, tried, sweeps, coordinates.size, overview.spiky, ascents)
    grid = grid._replace(holds=_with_spreads(grid, box, model, layout))
    order = find_order(layout, values, coordinates, overview.scales.age)
    changes = tuple(np.flatnonzero(box.kinked).tolist())
    breaks = xp.asarray(breaks_of(layout, values, overview.blocks())) if changes else None
    return Setup(
        layout,
        values,
        coordinates,
        grid,
        order,
        swept=len(sweeps),
        edges=tuple(edges),
        penalty=penalty,
        change_points=changes,
        breaks=breaks,
    )


def _with_spreads(grid: StartGrid, box: Box, model: AbstractModel, layout: Layout) -> Numbers:
    """Hold the spread of a random effect wherever its parameter is held on a bound.

    The spread has no effect there. Left as large as the nodes before made it, it would give the
    parameter a vast slope, and so make the bound look worth a long local search.
    """
    holds = grid.holds
    for spread, name in model._spreads.items():
        pinned: Any = grid.holds & box.on_bound(grid.starts)
        is_pinned = pinned[:, layout.indices(name)].all(axis=1)
        holds = holds | is_pinned[:, None] & (np.arange(layout.size) == layout.index(spread))
    return holds


@functools.lru_cache(maxsize=256)
def _users(layout: Layout) -> np.ndarray:
    """Mark the parameters that a user's own code declares."""
    return np.array([is_users(item) for item in layout.parameters])


@functools.lru_cache(maxsize=256)
def _declared_values(layout: Layout) -> np.ndarray:
    """What a model holds if it is given no values."""
    return np.array([item.default or 0.0 for item in layout.parameters])


def _scattered(first: Vector, coordinates: Coordinates, layout: Layout) -> Matrix:
    """Further starts around the first, in opposite pairs, and the same in every run."""
    box, xp = coordinates.box, namespace(first, coordinates.size)
    declared = [
        item.domain.start is not None or item.default is not None for item in layout.parameters
    ]
    shifts = np.random.default_rng(0).normal(size=(_EXTRA_STARTS // 2, first.size)) * declared
    shifts = np.concatenate([shifts, -shifts])
    width = xp.minimum(box.upper - box.lower, 6.0) / 4
    # A parameter that starts above its bound of zero is scattered by factors, to stay above it.
    by_factor = ~coordinates.logged & box.closed_below & ~box.closed_above & (first > box.lower)
    scaled = box.lower + (first - box.lower) * np.exp(1.5 * shifts)
    return xp.where(by_factor, scaled, first + xp.where(coordinates.logged, 1, width) * shifts)
