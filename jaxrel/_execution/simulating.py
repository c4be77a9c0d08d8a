"""A data set from any model: histories by the simulator, or records that the model draws."""

from typing import Any

import jax
import numpy as np

from .._core.backend import on_host
from .._core.errors import warn
from .._core.keys import Key, key_words, whole_number
from .._core.layout import Layout, values_of
from .._data.names import counted
from .._data.units import Units
from .._models.model import AbstractModel, require_model
from .._simulation.design import Design
from .._simulation.plan import make_plan
from .._simulation.stepping import Outcome
from .._simulation.units import draw_units, given_by, without_open_horizon
from .histories import draw

_UNITS_AT_ONCE = 2048  # a fixed number, so that one compilation serves any sample size


@on_host
def simulate(model: AbstractModel, design: Design | Units, key: Key, *, replicate: int = 0) -> Any:
    """Draw a data set from a model, exactly, by inverting its cumulative intensity.

    Parameters
    ----------
    model
        Any model, at the parameter values it holds.
    design
        How the systems are run and observed. A model of `Units` may take the given `Units`.
    key
        An int or a JAX key. A system's draws depend only on it and on the system's position.
    replicate
        Which of the data sets of `study(model, design, key=key)` to give.

    Returns
    -------
    Fleet
        Or the model's own kind of data, such as `Pairs` or `Units`.

    Raises
    ------
    ModelError
        If the process explodes, passes 1,048,576 events in one system, or gives NaN.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Exponential(0.5))
    >>> fleet = jr.simulate(model, jr.Design(3, failures=4), key=0)
    >>> fleet.n_systems, fleet.n_failures
    (3, 12)
    """
    replicates = np.array([whole_number("replicate", replicate, least=0)])
    if require_model(model)._traits.draws_units or isinstance(design, Units):
        given = given_by(model, design)
        return model._decode(simulate_units(model, given, key_words(key), replicates))
    sample = draw(make_plan(model, design), key_words(key), replicates)
    exhausted = int(np.sum(sample.outcomes == Outcome.EXHAUSTED))
    if exhausted:
        warn(
            f"{counted(exhausted, 'system')} will never fail again, short of the design's end; "
            "each such record stops at its last event. Give the design a horizon to record the "
            "time without failures too."
        )
    return sample.data()


def simulate_units(
    model: AbstractModel, given: Units, words: np.ndarray, replicates: np.ndarray
) -> Units:
    """The units of some replicates, end to end."""
    layout, values = Layout.of(model), values_of(model)
    total = len(given) * len(replicates)
    places = np.resize(np.arange(total), (-(-total // _UNITS_AT_ONCE), _UNITS_AT_ONCE))
    parts = [
        draw_units(layout, values, words, replicates[replicate], system, given)
        for replicate, system in zip(*np.divmod(places, len(given)), strict=True)
    ]
    return without_open_horizon(jax.tree.map(lambda *x: np.concatenate(x)[:total], *parts))
