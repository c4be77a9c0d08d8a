"""A built-in part is saved as the arguments of its constructor, which are public and so stay."""

import inspect
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from .._models import RepairProcess
from .._models.papers import BivariatePareto, SheuGriffith
from .._parts import Sum

_WITH_WEIGHTS = (eqx.nn.LayerNorm, eqx.nn.Linear, eqx.nn.MLP)


def arguments_of(part: Any) -> dict[str, Any]:
    """What `construct` needs to make an equal part."""
    if isinstance(part, Sum):
        return dict(part.terms)
    names = inspect.signature(type(part).__init__).parameters
    arguments = {name: getattr(part, name) for name in names if hasattr(part, name)}
    if isinstance(part, RepairProcess):
        arguments["pm"] = part.pm | dict(part.shared)
    elif isinstance(part, SheuGriffith) and part.curve is not None:
        curve: Any = part.curve
        bare = isinstance(curve, jax.tree_util.Partial) and not curve.args and not curve.keywords
        arguments["p"] = curve.func if bare else curve
    elif isinstance(part, BivariatePareto):
        estimated = part.known_scale is None
        arguments |= {"scale": part.scale if estimated else part.known_scale}
        arguments |= {"estimate_scale": estimated}
    elif isinstance(part, _WITH_WEIGHTS):
        arguments["weights"] = jax.tree.leaves(eqx.filter(part, eqx.is_array))
    if not eqx.tree_equal(construct(type(part), arguments), part):
        raise TypeError(
            f"This {type(part).__name__} cannot be saved: it was changed after it was made, into "
            "something that its constructor does not give."
        )
    return arguments


def construct(cls: Any, arguments: dict[str, Any]) -> Any:
    if cls not in _WITH_WEIGHTS:
        return cls(**arguments)
    arguments = dict(arguments)
    weights = [jnp.asarray(values) for values in arguments.pop("weights")]
    if "key" in inspect.signature(cls.__init__).parameters:
        arguments["key"] = jax.random.key(0)
    slots, rest = eqx.partition(
        eqx.filter_eval_shape(cls, **arguments), lambda x: isinstance(x, jax.ShapeDtypeStruct)
    )
    if [slot.shape for slot in jax.tree.leaves(slots)] != [values.shape for values in weights]:
        raise ValueError(f"the weights do not match the sizes of the {cls.__name__}")
    return eqx.combine(jax.tree.unflatten(jax.tree.structure(slots), weights), rest)
