"""Drawing data that are no histories, unit by unit."""

import jax
import jax.numpy as jnp
import numpy as np

from .._core.arrays import Numbers, Vector
from .._core.errors import DataError, ModelError
from .._core.keys import replicate_keys, system_keys
from .._core.layout import Layout
from .._data.units import Units
from .._models.model import AbstractModel
from .._runtime.programs import fresh_jit
from .design import NO_LIMIT, Design
from .plan import require_design

HORIZON = "horizon"


def given_by(model: AbstractModel, design: Design | Units) -> Units:
    """What is known of each unit before it is drawn."""
    if isinstance(design, Units):
        return design
    schedule = require_design(design).schedule
    count = design.n_systems
    plain = len(schedule.time) == count and (design.failures == NO_LIMIT).all()
    if not plain or design.policies:
        raise DataError(
            f"A design for {type(model).__name__} takes only systems, a horizon and covariates "
            "that never change."
        )
    return Units(**{HORIZON: schedule.end, **schedule.columns})


@fresh_jit
def draw_units(
    layout: Layout,
    values: Vector,
    words: Numbers,
    replicates: Numbers,
    systems: Numbers,
    given: Units,
) -> Units:
    """One unit for each pair of a replicate and a position among the given units."""
    model = layout.build(values)
    known = {name: jnp.asarray(own)[systems] for name, own in given.columns.items()}
    shared_keys = replicate_keys(words, replicates)
    own_keys = system_keys(words, replicates, systems)

    def draw_one(shared_key: jax.Array, key: jax.Array, unit: dict[str, jax.Array]) -> object:
        return model._in_replicate(shared_key).draw_unit(key, unit)

    drawn = jax.vmap(draw_one)(shared_keys, own_keys, known)
    if not isinstance(drawn, dict) or not drawn:
        raise ModelError(f"{type(model).__name__}.draw_unit must return a dict of entries by name.")
    return Units(**known | drawn)


def without_open_horizon(units: Units) -> Units:
    """A design with no horizon leaves no trace of one in its data."""
    columns = dict(units.columns)
    if has_open_horizon(units):
        del columns[HORIZON]
    return Units(**columns)


def has_open_horizon(units: Units) -> bool:
    return HORIZON in units.columns and bool(np.isinf(units[HORIZON]).all())
