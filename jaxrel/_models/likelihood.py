"""The log-likelihood of a whole data set, and any other function of each system."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from .._core.arrays import is_traced
from .._core.backend import double_precision, untraced
from .._core.errors import DataError, ModelError, warn
from .._core.layout import is_built_in
from .._data.events import Events
from .._data.fleet import RESTORED, Fleet
from .._data.history import Block, History, Records
from .._data.kinds import Data
from .._data.units import Units
from .._runtime.programs import Program, fresh_jit
from .._runtime.sharding import shard_by_shard
from .model import AbstractModel, no_effect_of, require_model
from .tracing import FOR_A_BATCH

Subject = TypeVar("Subject")
Result = TypeVar("Result")


def system_terms(model: AbstractModel, block: Block) -> Float[Array, "systems"]:
    """The log-likelihood of each system of a block, padding included."""
    terms = model._block_terms(block.records, block.weights)
    if jnp.shape(terms) != jnp.shape(block.weights):
        raise ModelError(
            f"{type(model).__name__}.system_log_likelihood must return one number, not an array "
            f"of shape {jnp.shape(terms)[1:]}. Sum over the rows. {FOR_A_BATCH}"
        )
    return terms


def block_log_likelihood(model: AbstractModel, block: Block) -> Array:
    """The weighted sum of the log-likelihoods of a block's systems."""
    return jnp.sum(jnp.where(block.weights == 0, 0.0, system_terms(model, block)) * block.weights)


def _times_weights(model: AbstractModel, block: Block) -> Float[Array, "systems"]:
    terms = system_terms(model, block)
    return jnp.where((block.weights == 0) & ~jnp.isfinite(terms), 0, terms) * block.weights


def weighted_log_likelihood(model: AbstractModel, block: Block) -> Array:
    """`block_log_likelihood`, with the right derivative in a weight of 0 too."""
    return jnp.sum(_times_weights(model, block))


_weighted_terms = fresh_jit(_times_weights)
compiled_block = shard_by_shard(fresh_jit(weighted_log_likelihood))


@double_precision
def log_likelihood(
    model: AbstractModel, data: Data | Events | Block, *, per_system: bool = False
) -> Array:
    """The log-likelihood of a model at the values that it holds, with no constant dropped.

    It is a pure function of the model and the events, so `jax.jit`, `grad`, `hessian` and `vmap`
    all apply.

    Parameters
    ----------
    model
        Any model.
    data
        A data set, `pure.Events`, or what a study passes to a function given as an estimator.
    per_system
        Whether to give each system's term, in the order of the data, in place of their sum.
        Systems that share a random effect each get an equal part of their group's term.

    Returns
    -------
    Array
        One number, or one for each system.

    Examples
    --------
    >>> fleet = jr.Fleet.from_times([[1.0, 2.5], [4.0]], end=5)
    >>> jr.log_likelihood(jr.RepairProcess(jr.Exponential(1.0)), fleet, per_system=True).tolist()
    [-5.0, -5.0]
    """
    model = require_model(model)
    if isinstance(data, Block):
        _require_marks(model, data)
        return _weighted_terms(model, data) if per_system else compiled_block(model, data)
    model, blocks = bind(model, data)
    if per_system:
        result = _terms_in_order(model, blocks, data)
    else:
        terms = [compiled_block(model, block) for block in blocks]
        result = terms[0] if len(terms) == 1 else jnp.sum(jnp.stack(terms))
    if isinstance(data, Fleet) and not is_built_in(model) and not is_traced(result):
        for message in model._inaccuracies(data):
            warn(message)
    return result


def _terms_in_order(model: AbstractModel, blocks: tuple[Block, ...], data: Data | Events) -> Array:
    """Each system's weighted term, without the padding and in the order of the data."""
    terms = [_weighted_terms(model, block) for block in blocks]
    if isinstance(data, Events):
        return terms[0]
    real = np.flatnonzero(np.concatenate([block.weights for block in blocks]))
    systems = np.concatenate([block.systems for block in blocks])
    return jnp.concatenate(terms)[real[np.argsort(systems[real])]]


def _require_marks(model: AbstractModel, block: Block) -> None:
    """A block holds only the marks of the model that it was made for."""
    if not isinstance(block.records, History):
        return
    missing = [name for name in model._mark_names if name not in block.records.marks]
    if missing:
        raise DataError(
            f"The model reads {missing[0]!r}, which these simulated rows lack. They hold only the "
            "columns of the study's own model."
        )


def bind(model: AbstractModel, data: Data | Events) -> tuple[AbstractModel, tuple[Block, ...]]:
    """The prepared model, and the data as it reads them. Either may hold tracers."""
    if isinstance(data, Events):
        return _bind_events(model, data.unbatched())
    model = model._prepare(data)
    if not is_traced(data):
        return model, tuple(model._encode(data).blocks())
    assert isinstance(data, Units)
    rows = model._unit_rows(data)
    # A dict of entries has no axis of rows; any other kind of unit is one row.
    rows = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1) if type(rows) is dict else x[None], rows)
    return model, (Block(rows, np.ones(len(data)), np.arange(len(data))),)


def _bind_events(model: AbstractModel, events: Events) -> tuple[AbstractModel, tuple[Block]]:
    """Events that can be read get every check of a fleet. Traced ones that are unsound give NaN."""
    missing = [name for name in model.columns if name not in events.marks]
    if missing:
        raise DataError(f"The model reads {missing[0]!r}. Give it as Events(..., marks=...).")
    if is_traced(events):
        outline = events.outline()
        model = model._prepare(outline)
        model._check_covariates(outline)
        if outline.counts is not None:
            model._check_takes_counts()
        kinds = {label: model._kind_of(label) for label in events.maintenance}
        if events.down is not None:
            kinds.pop(RESTORED, None)
        unknown = [label for label, kind in kinds.items() if kind is None]
        if unknown:
            raise DataError(f"In these events, {no_effect_of(unknown[0])}")
    else:
        fleet: Fleet = untraced(events.unweighted_fleet)()
        model = model._prepare(fleet)
        model._encode(fleet)
    kinds = {label: model._kind_of(label) for label in events.maintenance}
    known = {label: kind for label, kind in kinds.items() if kind is not None}
    events = events.with_marks(model._marks(events.marks))
    return model, (_block_of(events, known, model._allows_unobserved, model._allows_outages),)


@eqx.filter_jit
def _block_of(
    events: Events, kinds: dict[str, int], allows_unobserved: bool, allows_outages: bool
) -> Block:
    """Turn events into one block. A system that the model cannot score gets a weight of NaN."""
    rows, real = events.rows(kinds)
    if not allows_outages and RESTORED in kinds:
        rows = rows.replace(observed=rows.observed | rows.down, outage=None)
    present = real.any(axis=1)
    faulty = events.faulty()
    if not allows_unobserved:
        faulty |= jnp.any(real & rows.unseen, axis=1)
    if not allows_outages:
        faulty |= jnp.any(real & rows.down, axis=1)
    # An empty system borrows another's rows, which are safe to differentiate, at no weight.
    source = jnp.where(present, jnp.arange(present.size), jnp.argmax(present))
    rows = jax.tree.map(lambda values: values[source].T, rows)
    weights = jnp.where(faulty, jnp.nan, jnp.where(present, events.weights, 0.0))
    return Block(rows, weights, jnp.arange(present.size))


@Program
def _map_block(function: Callable[[Subject, Any], Result], model: Subject, rows: Any) -> Result:
    return jax.vmap(lambda history: function(model, history), in_axes=-1)(rows)


@double_precision
def map_systems(function: Callable[[Subject, Any], Any], model: Subject, records: Records) -> Any:
    """`function(model, history)` for every system, as NumPy arrays with systems first.

    Pass a function defined once, not a fresh lambda, so that its compilation is reused.
    """
    order, results = [], []
    for block in records.blocks():
        count = int(block.weights.sum())
        order.append(block.systems[:count])
        result = _map_block(function, model, block.records)
        results.append(jax.tree.map(lambda values, n=count: np.asarray(values)[:n], result))
    return _in_data_order(order, results)


@double_precision
def map_rows(function: Callable[[Subject, Any], Any], model: Subject, records: Records) -> Any:
    """Like `map_systems` for a function with a value for each row: arrays in the fleet's order."""
    order, results = [], []
    for block in records.blocks():
        position = np.arange(len(block.records.time))
        real = position < (records.lengths[block.systems] * block.weights)[:, None]
        order.append((records.starts[block.systems][:, None] + position)[real])
        result = _map_block(function, model, block.records)
        results.append(jax.tree.map(lambda values, real=real: np.asarray(values)[real], result))
    return _in_data_order(order, results)


def _in_data_order(order: list[np.ndarray], results: list[Result]) -> Result:
    restore = np.argsort(np.concatenate(order))
    return jax.tree.map(lambda *values: np.concatenate(values)[restore], *results)
