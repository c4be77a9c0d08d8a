"""A built-in part is saved as the arguments of its constructor, which are public and so stay."""

import inspect
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from .._core.part import Part

_WITH_WEIGHTS = (eqx.nn.LayerNorm, eqx.nn.Linear, eqx.nn.MLP)


def arguments_of(part: Any) -> dict[str, Any]:
    """What `construct` needs to make an equal part."""
    if isinstance(part, Part):
        arguments = part.constructor_arguments()
    else:
        names = inspect.signature(type(part).__init__).parameters
        arguments = {name: value for name, value in vars(part).items() if name in names}
        if isinstance(part, _WITH_WEIGHTS):
            arguments["weights"] = jax.tree.leaves(eqx.filter(part, eqx.is_array))
    if not eqx.tree_equal(construct(type(part), arguments), part):
        raise TypeError(
            f"This {type(part).__name__} cannot be saved: it was changed after it was made, into "
            "something that its constructor does not give."
        )
    return arguments


def construct(cls: Any, arguments: dict[str, Any]) -> Any:
    """Call a class with saved arguments. A network layer then gets its saved weights."""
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
