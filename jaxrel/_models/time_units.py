"""How each parameter changes with the unit of time, as declared or as the likelihood shows.

Stretch all times by exp(s). If the parameters move at the right speeds, the log-likelihood changes
by a constant alone. That condition is linear in the speeds, so least squares on invented histories
finds them, once for each kind of model and whatever the data.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.backend import untraced
from .._core.errors import ModelError
from .._core.layout import Layout, Parameter
from .._core.parameters import TimeScales
from .._data.history import History
from .._runtime.programs import Program
from .consistency import trial_kinds

UNIT_SCALES = TimeScales(0.25, 1.0)  # a history of length 1 with four failures
# The least-squares problem grows with the square of the first, and in proportion to the second.
_MOST_WITH_SLOPES, _MOST_UNKNOWN = 12, 100


class TimeUnits(NamedTuple):
    """d parameter / ds is power x parameter + shift + slopes @ parameters.

    For a positive parameter, that is the speed of its log, and its power is 0.
    """

    power: np.ndarray
    shift: np.ndarray
    slopes: np.ndarray
    known: np.ndarray


def is_users(item: Parameter) -> bool:
    """A user's declared parameter. Undeclared ones, such as a network's weights, start as given."""
    return item.domain.start is None and item.default is not None


@functools.lru_cache(maxsize=256)
def defaults_of(layout: Layout) -> np.ndarray:
    """Values that suit a history of length 1."""

    def default(item: Parameter) -> float:
        if item.domain.start:
            return float(item.domain.start(UNIT_SCALES))
        # Any small number that is not 0, at which a coefficient would hide its term.
        return 0.1 if item.default is None else item.default

    return np.array([default(item) for item in layout.parameters])


@functools.lru_cache(maxsize=256)
def declared_units(layout: Layout) -> TimeUnits:
    """The units that follow from each parameter's declaration, and which those leave unknown."""
    size = layout.size
    units = TimeUnits(np.zeros(size), np.zeros(size), np.zeros((size, size)), np.ones(size, bool))
    doubled = TimeScales(*(2 * scale for scale in UNIT_SCALES))
    for index, item in enumerate(layout.parameters):
        domain = item.domain
        power = domain.time_power
        if isinstance(power, str):
            other = layout.sibling(index, power.lstrip("-"))
            if layout.parameters[other].domain.time_power:
                raise ModelError(f"{item.name} has the time_power {power!r}, which must have none.")
            units.slopes[index, other] = -1 if power.startswith("-") else 1
            continue
        measure = domain.start if domain.kind == "positive" else domain.size
        if measure:
            power = float(np.log2(measure(doubled) / measure(UNIT_SCALES)))
        speeds = units.shift if domain.kind == "positive" else units.power
        speeds[index] = power or 0.0
        units.known[index] = power is not None or not is_users(item)
    return units


@functools.lru_cache(maxsize=256)
def time_units(layout: Layout) -> TimeUnits:
    """The declared units, and those of a model of histories that its likelihood settles."""
    declared = declared_units(layout)
    unknown = np.flatnonzero(~declared.known)
    if not 0 < unknown.size <= _MOST_UNKNOWN:
        return declared
    logged = np.array([item.domain.kind == "positive" for item in layout.parameters])
    terms = [(j, "shift", j) for j in unknown if layout.parameters[j].domain.kind != "bounded"]
    terms += [(j, "power", j) for j in unknown if not logged[j]]
    if layout.size <= _MOST_WITH_SLOPES:
        terms += [
            (j, "slopes", np.intp(k))
            for j, kind, _ in terms
            if kind == "shift"
            for k in range(layout.size)
            if k != j
        ]

    # Several equations for each unknown, so that a wrong solution cannot fit them all.
    values = _nearby_values(layout, max(64, 4 * len(terms)))
    gradients, stretches = untraced(_slopes_at)(layout, values)
    gradients = gradients * np.where(logged, values, 1.0)
    speeds = declared.power * values + declared.shift + values @ declared.slopes.T
    wanted = -stretches - np.sum(gradients * speeds, axis=-1)
    factors = [
        gradients[..., j] * (1.0 if kind == "shift" else values[:, k]) for j, kind, k in terms
    ]
    table = np.stack([wanted, *factors], axis=-1)
    # Each history has a constant of its own, which centring removes.
    usable = [rows[np.isfinite(rows).all(axis=1)] for rows in table]
    usable = [rows - rows.mean(axis=0) for rows in usable if len(rows) > 2 * len(terms)]
    if not usable:
        return declared
    left, right = np.split(np.concatenate(usable), [1], axis=1)
    # The equations are exact where the model has a unit, so the tolerances only allow for rounding
    # and quadrature. Most powers are whole numbers.
    solution, *_ = np.linalg.lstsq(right, left[:, 0], rcond=1e-11)
    solution = np.where(np.abs(solution - solution.round()) < 1e-4, solution.round(), solution)
    if np.abs(right @ solution - left[:, 0]).max() > 1e-6 * (1 + np.abs(left).max()):
        return declared

    found = TimeUnits(*map(np.copy, declared))
    for (j, kind, k), speed in zip(terms, solution, strict=True):
        found._asdict()[kind][(j, k) if kind == "slopes" else j] = speed
    found.known[unknown] = (np.abs(np.nan_to_num(gradients)).max(axis=(0, 1)) > 0)[unknown]
    moves = (found.power != 0) | (found.shift != 0) | found.slopes.any(axis=1)
    mixed = (found.power != 0) & ((found.shift != 0) | found.slopes.any(axis=1))
    return declared if found.slopes[:, moves].any() or mixed.any() else found


def _nearby_values(layout: Layout, count: int) -> np.ndarray:
    """Random parameter values around the defaults, inside their bounds."""
    centre = defaults_of(layout)
    noise = np.random.default_rng(0).uniform(-1, 1, (count, layout.size))
    lower, upper = np.array([item.domain.bounds for item in layout.parameters]).T
    with np.errstate(invalid="ignore"):
        middle = (lower + upper) / 2 + noise * (upper - lower) / 4
    # The spread is arbitrary: wide enough to tell terms apart, and clear of 0 and of the bounds.
    inward = np.where(centre == upper, -0.3, 0.3)
    moved = np.where(
        np.isin(centre, [0]) | (centre == lower) | (centre == upper),
        centre + inward * (1.2 + noise),
        centre * np.exp(0.3 * noise),
    )
    return np.clip(np.where(np.isfinite(upper - lower), middle, moved), lower, upper)


def _slopes_at(layout: Layout, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By invented history and row of values, the slope in each parameter and in the stretch."""
    model = layout.build(values[0])
    kinds = trial_kinds(model)
    random = np.random.default_rng(0)
    gaps = random.uniform(0.3, 1.0, (3, len(kinds))) / len(kinds)
    # Marks may be shares, counts or codes, so each history tries one kind.
    marks = {}
    for name in model._mark_names:
        shares = random.uniform(0.2, 0.8, len(kinds))
        counts = random.permutation(len(kinds)) % 3 + 0.0
        codes = random.permutation(len(kinds)) % 3 + 1.0
        marks[name] = np.stack([shares, counts, codes])
    kinds = np.broadcast_to(kinds, gaps.shape)
    trials = History(gaps.cumsum(axis=1), gaps, kinds, np.ones(gaps.shape, bool), marks)
    slopes = np.asarray(_slopes(layout, values, trials))
    return slopes[..., :-1], slopes[..., -1]


@Program
def _slopes(layout: Layout, values: Array, trials: History) -> Array:
    """The gradient of each trial's log-likelihood in the parameters and, last, in the stretch."""

    def stretched(both: Array, history: History) -> Array:
        history = history.replace(time=both[-1] * history.time, gap=both[-1] * history.gap)
        return layout.build(both[:-1]).system_log_likelihood(history)

    points = jnp.pad(values, ((0, 0), (0, 1)), constant_values=1.0)
    return jax.vmap(jax.vmap(jax.jacfwd(stretched), (0, None)), (None, 0))(points, trials)
