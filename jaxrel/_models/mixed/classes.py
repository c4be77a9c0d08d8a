"""The classes of a `Mixture`: which may stand together, their shares, and their order."""

import collections
import math
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.arrays import Real, is_traced
from ..._core.backend import double_precision
from ..._core.errors import ModelError
from ..._core.layout import Layout, traced_values_of
from ..._core.parameters import as_parameter
from ..._data.history import History
from ..._data.names import listed
from ..implied import as_process
from ..model import AbstractModel, require_model

IMMUNE = "immune"
ROUNDING = 1e-9  # of a sum of shares: far above that of floats, and below any typed digit


def check_classes(classes: object, immune: bool) -> None:
    """Refuse classes that cannot be the alternatives of one mixture."""
    if not isinstance(classes, Mapping) or len(classes) + immune < 2:
        raise ModelError(
            'Mixture takes a dict of two or more models by class, as in {"weak": a, "strong": b}, '
            "or of one with immune=True."
        )
    for name, model in classes.items():
        if not isinstance(name, str) or not name or (immune and name == IMMUNE):
            raise ModelError(f"A class cannot be named {name!r}.")
        if require_model(model)._traits.grouped:
            raise ModelError(
                f"Class {name!r} has an effect that groups share. Put the Mixture inside the "
                "Varying, and name its parameters there."
            )
    first, *others = classes.values()
    for model in others:
        if _events_of(model) != _events_of(first):
            raise ModelError(
                "The classes of a Mixture must agree in their maintenance labels and their order, "
                "in the marks that they draw, and in what ends a life. Give maintenance that does "
                "nothing in one class the effect Minimal() there."
            )
    if immune and first._terminal_labels:
        raise ModelError(
            "With immune=True nothing says when an immune system is scrapped. Give those systems a "
            "class of their own, with a rate of failure held near 0."
        )


def _events_of(model: AbstractModel) -> tuple[object, ...]:
    """What the classes must agree on: their labels, what ends a life, and their drawn marks."""
    labels = tuple(label.casefold() for label in model.maintenance)
    ends = model._terminal_labels, model._traits.final_event, model._traits.fails_once
    return labels, ends, model._drawn_levels, sorted(model._drawn_columns)


def shares_of(names: list[str], given: Mapping[str, float], immune: bool) -> dict[str, Real]:
    """The shares that are parameters: all but that of the class which takes the rest."""
    unknown = [name for name in given if name not in names]
    if unknown:
        raise ModelError(f"shares names {listed(unknown)}, but the classes are {listed(names)}.")
    shares = {name: as_parameter(share) for name, share in given.items()}
    missing = [name for name in names if name not in shares]
    left = 1 - sum(shares.values())
    takes_rest = bool(missing) or immune
    if not is_traced(shares) and (left < -ROUNDING or (left > ROUNDING and not takes_rest)):
        bound = "at most 1" if takes_rest else "1"
        raise ModelError(f"The shares must add up to {bound}, not {1 - left:g}.")
    for name in missing:
        shares[name] = as_parameter(left / (len(missing) + immune))
    if not immune:
        del shares[(missing or names)[-1]]
    return shares


def like_classes(classes: Mapping[str, AbstractModel]) -> list[list[str]]:
    """The sets of two or more classes whose models differ only in their values."""
    alike = collections.defaultdict(list)
    for name, model in classes.items():
        alike[Layout.of(model)].append(name)
    return [names for names in alike.values() if len(names) > 1]


@double_precision
def ranking_key(model: AbstractModel) -> Array:
    """The median time to a first failure with all covariates at 0, or else the first parameter."""
    if not model._traits.state_rule:
        return jnp.asarray(traced_values_of(model))[0]
    process, zero = as_process(model), jnp.zeros(())
    row = History(zero, zero, jnp.zeros((), int), zero == 0, dict.fromkeys(model._mark_names, zero))
    return process._waiting_time(process._first_state(), row, jnp.asarray(math.log(2)))


def given_order(classes: Mapping[str, AbstractModel]) -> tuple[str, ...]:
    """The order of the names, with like classes ranked among themselves by their values."""
    order = list(classes)
    if is_traced(classes):
        return tuple(order)
    for names in like_classes(classes):
        if len({np.asarray(traced_values_of(classes[name])).tobytes() for name in names}) > 1:
            ranked = sorted(names, key=lambda name: float(ranking_key(classes[name])))
            for place, name in zip(map(list(classes).index, names), ranked, strict=True):
                order[place] = name
    return tuple(order)
