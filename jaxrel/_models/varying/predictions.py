"""The empirical Bayes predictions of the random effects of a `Varying`."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.backend import double_precision
from ..._data.fleet import Fleet
from ..._data.history import Block, Records
from ..._data.kinds import Data
from ..._data.names import cell_text
from .marginal import all_that_is_known, compiled, cost, more_nodes, posterior_of
from .quadrature import Rule
from .structure import SYSTEM

if TYPE_CHECKING:
    import pandas as pd


def _moments(model: Any, block: Block) -> Array:
    """The posterior mean and standard deviation of each effect of each system of a block."""
    count = len(model._structure.effects)
    rules = list(map(Rule.gauss_hermite, more_nodes(model._structure.nodes)))
    rows = all_that_is_known(model, block.records, block.weights)
    posterior = posterior_of(model, rows, block.weights, rules)
    return jnp.array(
        [posterior.moments(lambda u, k=k: model._each_effect(u)[k]) for k in range(count)]  # type: ignore[misc]
    )


@double_precision
def predicted_effects(model: Any, records: Records, data: Data) -> "pd.DataFrame":
    """The empirical Bayes predictions, as the table that `Varying.random_effects` gives."""
    import pandas as pd

    moments = np.empty((len(model._structure.effects), 2, len(records.lengths)))
    program = compiled(_moments, cost(model, more_nodes(model._structure.nodes)), records)
    for block in records.blocks():
        real = block.weights > 0
        moments[..., block.systems[real]] = np.asarray(program(model, block))[..., real]
    table: Fleet = model._own_columns.table(data)
    labels = {
        level: [cell_text(label) for label in table.columns[level][table.offsets[:-1]]]
        for level in model._structure.group_levels
    }
    parts = []
    for (level, parameter), (means, deviations) in zip(
        model._structure.effects, moments, strict=True
    ):
        names: Any = table.ids
        if level != SYSTEM:
            outer = model._structure.group_levels[: model._structure.group_levels.index(level) + 1]
            names = ["/".join(path) for path in zip(*(labels[x] for x in outer), strict=True)]
        columns = {"parameter": parameter, "level": level, "group": names, "effect": means}
        part = pd.DataFrame(columns | {"standard_deviation": deviations})
        parts.append(part if level == SYSTEM else part.drop_duplicates("group"))
    # Sorted names let pandas select from the index; the groups keep the order of the data.
    effects = pd.concat(parts).sort_values(["parameter", "level"], kind="stable")
    return effects.set_index(["parameter", "level", "group"])
