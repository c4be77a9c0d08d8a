"""The interface of a model, and the log-likelihood of a whole data set."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.backend import double_precision
from .._core.errors import DataError, ModelError
from .._core.layout import is_built_in
from .._core.parameters import Part, TimeScales
from .._data.fleet import FIRST_MAINTENANCE, Fleet
from .._data.history import Block, History, Records
from .columns import numeric_column, refuse_rows


class AbstractModel(Part):
    """A statistical model of independent systems.

    A subclass declares its parameters and gives `system_log_likelihood`. It may also set
    `columns`, the numeric columns it reads; `maintenance`, the event labels it knows; and
    `handles_unobserved = True` if it leaves out the spells whose `observed` is false.
    """

    handles_unobserved: ClassVar[bool] = False

    @abc.abstractmethod
    def system_log_likelihood(self, history: History) -> Array:
        """The log-likelihood of one system: a number, to which padding must add nothing."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the table that the model reads."""
        return ()

    @property
    def maintenance(self) -> tuple[str, ...]:
        """The maintenance labels that the model knows. Label i has the kind 2 + i."""
        return ()

    def describe(self) -> list[tuple[str, str]]:
        """The formula and conventions, as (heading, text) lines of a printed fit."""
        return [("Model", type(self).__name__)]

    def edge_estimates(self, blocks: tuple[Block, ...]) -> dict[str, Array]:
        """Estimates that lie at the edge of the support, such as a threshold at the least value.

        The likelihood has no curvature there, so the fit takes them from here and holds them.
        """
        return {}

    # The rest runs on the host, and a model needs none of it.

    def prepare(self, data: Any) -> Self:
        """The model with any structure that depends on the data, such as a factor's levels."""
        return self

    def prepare_fit(self, data: Any, fixed: tuple[str, ...]) -> Self:
        """The prepared model, re-expressed if that suits a fit of all but the fixed parameters."""
        return self

    def encode(self, data: Any) -> Records:
        """Check the data and give the rows that compiled code needs. Reads no parameter."""
        if not isinstance(data, Fleet):
            raise DataError(
                f"{type(self).__name__} needs a Fleet, not {type(data).__name__}. Build one with "
                "read_csv, Fleet.from_frame or Fleet.from_times."
            )
        kind = self._kinds(data)
        if not data.observed.all():
            self.check_unobserved(data)
        self.check_columns(data, kind)
        rows = History(data.time, data.gap, kind, data.observed, self.marks(data.columns))
        return Records(rows, data.offsets[:-1], np.diff(data.offsets))

    def marks(self, columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """`History.marks` from the columns of a table or a design."""
        return {name: np.asarray(columns[name], dtype=float) for name in self.columns}

    def check_columns(self, fleet: Fleet, kind: np.ndarray) -> None:
        """Refuse missing columns and unusable values."""
        for name in self.columns:
            unusable = ~np.isfinite(numeric_column(fleet, name))
            refuse_rows(fleet, unusable, f"{name!r} is blank or not finite. Fill in a number.")

    def check_unobserved(self, fleet: Fleet) -> None:
        """Refuse late entry and gaps in observation, unless the model deals with them."""
        if not self.handles_unobserved:
            refuse_rows(
                fleet,
                ~fleet.observed,
                f"the time before this row was not observed, and {type(self).__name__} does not "
                "allow for that. A model that does sets handles_unobserved = True.",
            )

    def time_scales(self, data: Any) -> TimeScales:
        exposure = data.exposure or 1.0
        return TimeScales(exposure / max(data.n_failures, 1), float(data.end.mean()) or 1.0)

    def typical_sizes(self, records: Records) -> dict[str, float]:
        """Magnitudes of parameters that follow from the data, by name."""
        return {}

    def verify(self, data: Any) -> None:
        """Raise an error that names a mistake which shows at these parameter values."""
        if is_built_in(self):
            return
        sample = self.encode(data).sample(256)
        systems, rows = np.arange(len(sample.lengths)), int(sample.lengths.max())
        tight, padded = (
            np.asarray(_compiled_block(self, sample.block(systems, length, len(systems))))
            for length in (rows, rows + 3)
        )
        if np.isfinite(tight) and not np.isclose(tight, padded, rtol=1e-9):
            raise ModelError(
                f"{type(self).__name__}.system_log_likelihood changes when a history is padded. "
                "Padding rows have a gap of 0 and no event: sum failure terms under "
                "jnp.where(history.failed, ..., 0), and count failures, not rows."
            )

    def cautions(self, data: Any) -> list[str]:
        """Warnings that go with any fit to these data."""
        return []

    def irregularities(self, free: np.ndarray) -> list[str]:
        """Warnings that the likelihood is not smooth in the parameters marked as free."""
        return []

    def likely_causes(self, data: Any) -> list[str]:
        """Features of the data that would explain a fit with no proper maximum."""
        return [] if data.n_failures else ["No failure was observed."]

    def kind_of(self, label: str) -> int | None:
        """The `History.kind` of a maintenance label, in any case; None if it is unknown."""
        known = [name.casefold() for name in self.maintenance]
        folded = label.casefold()
        return FIRST_MAINTENANCE + known.index(folded) if folded in known else None

    def _kinds(self, fleet: Fleet) -> np.ndarray:
        if not fleet.maintenance:
            return fleet.kind
        kinds = [*range(FIRST_MAINTENANCE)]
        for code, label in enumerate(map(str, fleet.maintenance), FIRST_MAINTENANCE):
            kind = self.kind_of(label)
            if kind is None:
                refuse_rows(
                    fleet,
                    fleet.kind == code,
                    f"the model gives no effect to the event {label!r}. Give it one, as in "
                    f"RepairProcess(..., pm={{{label!r}: ARA()}}); use Minimal() if it does "
                    "nothing; or, if it is a failure, say so when reading the table.",
                )
            kinds.append(kind or 0)
        return np.asarray(kinds, dtype=np.int32)[fleet.kind]


def require_model(model: Any) -> AbstractModel:
    if isinstance(model, AbstractModel):
        return model
    if isinstance(model, type):
        raise ModelError(f"Pass a model, not its class: write {model.__name__}().")
    hint = f" Wrap it: RepairProcess({type(model).__name__}())." if hasattr(model, "spell") else ""
    raise ModelError(f"Expected a model, not {type(model).__name__}.{hint}")


def system_terms(model: AbstractModel, block: Block) -> Array:
    """The log-likelihood of each system of a block, padding included."""
    terms = jax.vmap(model.system_log_likelihood, in_axes=-1)(block.records)
    if jnp.shape(terms) != jnp.shape(block.weights):
        raise ModelError(
            f"{type(model).__name__}.system_log_likelihood must return one number, not an array "
            f"of shape {jnp.shape(terms)[1:]}. Sum over the rows."
        )
    return terms


def block_log_likelihood(model: AbstractModel, block: Block) -> Array:
    return jnp.sum(jnp.where(block.weights > 0, system_terms(model, block), 0.0) * block.weights)


_compiled_block = eqx.filter_jit(block_log_likelihood)


@double_precision
def log_likelihood(model: AbstractModel, data: Any) -> Array:
    """The log-likelihood of a model on a `Fleet` or `Pairs`, with no constant dropped.

    It is a pure function of the model, so `jax.jit`, `grad`, `hessian` and `vmap` all apply.
    """
    model = require_model(model).prepare(data)
    terms = [_compiled_block(model, block) for block in model.encode(data).blocks()]
    return terms[0] if len(terms) == 1 else jnp.sum(jnp.stack(terms))


@eqx.filter_jit
def _map_block(function: Callable[[Any, Any], Any], model: Any, records: Any) -> Any:
    return jax.vmap(lambda history: function(model, history), in_axes=-1)(records)


@double_precision
def map_systems(function: Callable[[Any, Any], Any], model: Any, records: Records) -> Any:
    """`function(model, history)` for every system, as NumPy arrays with systems first.

    Pass a function defined once, not a fresh lambda, so that its compilation is reused.
    """
    order, results = [], []
    for block in records.blocks():
        count = int(block.weights.sum())
        order.append(block.systems[:count])
        result = _map_block(function, model, block.records)
        results.append(jax.tree.map(lambda values, n=count: np.asarray(values)[:n], result))
    restore = np.argsort(np.concatenate(order))
    return jax.tree.map(lambda *values: np.concatenate(values)[restore], *results)


@double_precision
def map_rows(function: Callable[[Any, Any], Any], model: Any, records: Records) -> Any:
    """Like `map_systems` for a function with a value for each row: arrays in the fleet's order."""
    order, results = [], []
    for block in records.blocks():
        position = np.arange(len(block.records.time))
        real = position < (records.lengths[block.systems] * block.weights)[:, None]
        order.append((records.starts[block.systems][:, None] + position)[real])
        result = _map_block(function, model, block.records)
        results.append(jax.tree.map(lambda values, real=real: np.asarray(values)[real], result))
    restore = np.argsort(np.concatenate(order))
    return jax.tree.map(lambda *values: np.concatenate(values)[restore], *results)
