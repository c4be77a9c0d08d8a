"""A traced function as its structure and its numbers, so that new numbers need no compilation.

Tracing bakes into a jaxpr every number that the function read. Constant hoisting turns those that
came from a user's code into arguments. What is left is the same for any value of them, and for any
other function of the same form, so it serves as the key of one executable. The library's own
literals stay where they are, for the compiler to fold, and so do those of a user's method that
reads no value from outside.
"""

import functools
import os
import sys
import types
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

from .._core.fingerprints import PURE_PACKAGES, is_self_contained

Place = tuple[Hashable, ...]  # frames, from the innermost out to one of the user's

# Primitives that only call a jaxpr, by the parameter that holds it. In a whole program, a
# custom derivative has done its work.
_CALLS = {
    "jit": "jaxpr",
    "pjit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}
# Control flow, by the parameters that `Hoisted` needs to rebuild it. In any other primitive the
# numbers stay part of the structure, which costs a compilation but is still right.
_CONTROL_FLOW = {
    "scan": {"jaxpr", "length", "reverse", "unroll"},
    "while": {"cond_jaxpr", "cond_nconsts", "body_jaxpr", "body_nconsts"},
    "cond": {"branches"},
}


class Hoisted:
    """A function that has been traced for some arrays.

    Attributes
    ----------
    structure
        Equal for two traces if `replay` computes the same for both.
    numbers
        What was hoisted, which `replay` takes before the arrays.
    results
        The tree structure of what the function returns.
    """

    def __init__(
        self, function: Callable[..., Any], arrays: Sequence[Any], differentiable: bool = False
    ) -> None:
        """If the replay must be `differentiable`, a custom derivative keeps its numbers."""
        self._differentiable = differentiable
        self._jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*arrays)
        self.results = jax.tree.structure(shapes)
        self.numbers: list[Any] = []
        self._slot_by_origin: dict[Hashable, int] = {}
        # By the id of an equation or a jaxpr: the slot of each hoisted operand or constant.
        self._slots: dict[int, dict[int, int]] = {}
        self._to_rebuild: set[int] = set()  # the ids of what has a hoisted number inside
        self._meanings: dict[Hashable, int] = {}
        self._forms: dict[Hashable, int] = {}
        self._form_by_id: dict[tuple[int, bool], int] = {}
        self._form_of(self._jaxpr, hoist=True)
        self.structure: Hashable = tuple(self._forms)

    def replay(self, numbers: Sequence[Any], arrays: Sequence[Any]) -> list[Any]:
        """The leaves of the function's result, with these numbers in place of its own."""
        return self._evaluate(self._jaxpr, numbers, arrays)

    # Finding the structure

    def _form_of(self, closed: ClosedJaxpr | Jaxpr, hoist: bool, caller: Place = ()) -> int:
        """The number of a jaxpr among the distinct ones. `caller` is a user's line that runs it."""
        if (id(closed), hoist) in self._form_by_id:
            return self._form_by_id[id(closed), hoist]
        jaxpr, constants = _opened(closed)
        names = {var: i for i, var in enumerate([*jaxpr.constvars, *jaxpr.invars])}
        # Value numbering: variables of one meaning are what the compiler would merge. Literals
        # share a slot only in such equations, so that two which happen to be equal stay apart.
        meanings: dict[Any, Hashable] = dict(names)
        form: list[Hashable] = [tuple(var.aval for var in names)]
        for position, constant in enumerate(constants):
            if hoist and constant.dtype != jax.dtypes.float0:
                form.append(self._hoist(closed, position, constant, id(constant)))
            else:
                form.append(_baked(constant))

        def operand(atom: Any) -> Hashable:
            return (atom.aval, _baked(atom.val)) if isinstance(atom, Literal) else names[atom]

        for equation in jaxpr.eqns:
            operands = []
            beside = tuple(meanings[x] for x in equation.invars if not isinstance(x, Literal))
            atoms: Sequence[Any] = equation.invars
            for position, atom in enumerate(atoms):
                origin = _origin(equation, position, caller) if hoist else None
                if origin is None:
                    operands.append(operand(atom))
                else:
                    value = np.asarray(atom.val, atom.aval.dtype)
                    operands.append(
                        (atom.aval, self._hoist(equation, position, value, (origin, beside)))
                    )
            parameters = self._parameters(equation, hoist, caller)
            form.append((equation.primitive, tuple(operands), parameters))
            if hoist and self._to_rebuild & {id(equation), *map(id, _inner_jaxprs(equation))}:
                self._to_rebuild.add(id(closed))
            literals = [x for x in operands if isinstance(x, tuple)]
            work = equation.primitive, parameters, beside, *literals
            meaning = self._meanings.setdefault(work, len(self._meanings))
            for position, var in enumerate(equation.outvars):
                names[var] = len(names)
                meanings[var] = meaning, position
        form.append(tuple(map(operand, jaxpr.outvars)))
        number = self._forms.setdefault(tuple(form), len(self._forms))
        self._form_by_id[id(closed), hoist] = number
        return number

    def _hoist(self, owner: object, position: int, value: Any, origin: Hashable) -> Hashable:
        """Give a number a slot. Its copies share it, so that the compiler can merge their work."""
        if origin not in self._slot_by_origin:
            self._slot_by_origin[origin] = len(self.numbers)
            # A NumPy array is copied, as its owner may change it.
            self.numbers.append(value if isinstance(value, jax.Array) else np.array(value))
        slot = self._slot_by_origin[origin]
        self._slots.setdefault(id(owner), {})[position] = slot
        self._to_rebuild.add(id(owner))
        return "slot", slot

    def _parameters(self, equation: JaxprEqn, hoist: bool, caller: Place) -> Hashable:
        """Return an equation's parameters in hashable form, with inner jaxprs by their numbers."""
        name, parameters = equation.primitive.name, equation.params
        hoist = hoist and _can_rebuild(equation)
        if self._differentiable and name.startswith("custom_"):
            hoist = False
        if name in _CALLS and _CALLS[name] in parameters:
            return self._form_of(parameters[_CALLS[name]], hoist)
        has_jaxpr = bool(_inner_jaxprs(equation))
        if has_jaxpr:  # a traceback ends where the trace of a loop's body began
            caller = _place(equation, caller)

        def frozen(value: Any) -> Hashable:
            if isinstance(value, ClosedJaxpr | Jaxpr):
                return "jaxpr", self._form_of(value, hoist, caller)
            if isinstance(value, tuple | list):
                return tuple(map(frozen, value))
            if isinstance(value, np.ndarray | jax.Array):
                return _baked(value)
            if has_jaxpr and isinstance(value, types.FunctionType | functools.partial):
                return None  # the function that the jaxpr is the trace of
            try:
                hash(value)
            except TypeError:
                return object()
            return value

        return tuple((key, frozen(value)) for key, value in sorted(parameters.items()))

    # Running it with other numbers

    def _evaluate(self, closed: Any, numbers: Sequence[Any], arrays: Sequence[Any]) -> list[Any]:
        """Interpret a jaxpr, with `numbers` in the hoisted slots."""
        jaxpr, constants = _opened(closed)
        values = dict(zip(jaxpr.invars, arrays, strict=True))
        values.update(zip(jaxpr.constvars, self._filled(closed, constants, numbers), strict=True))

        def read(atom: Any) -> Any:
            return atom.val if isinstance(atom, Literal) else values[atom]

        for equation in jaxpr.eqns:
            operands = self._filled(equation, [*map(read, equation.invars)], numbers)
            if _can_rebuild(equation) and self._to_rebuild & {*map(id, _inner_jaxprs(equation))}:
                results = self._rebuild(equation, numbers, operands)
            else:
                results = _bind(equation, operands)
            values.update(zip(equation.outvars, results, strict=True))
        return [*map(read, jaxpr.outvars)]

    def _filled(self, owner: object, values: Sequence[Any], numbers: Sequence[Any]) -> list[Any]:
        slots = self._slots.get(id(owner), {})
        return [numbers[slots[i]] if i in slots else value for i, value in enumerate(values)]

    def _rebuild(self, equation: JaxprEqn, numbers: Sequence[Any], operands: list[Any]) -> Any:
        """A call or control flow, with bodies that close over the hoisted numbers."""
        name, given = equation.primitive.name, equation.params

        def run(closed: Any, *arrays: Any) -> list[Any]:
            return self._evaluate(closed, numbers, arrays)

        if name in _CALLS:
            return run(given[_CALLS[name]], *operands)
        if name == "cond":
            branches = [functools.partial(run, branch) for branch in given["branches"]]
            return lax.switch(operands[0], branches, *operands[1:])
        if name == "while":
            for_test, for_body, start = _split(
                operands, given["cond_nconsts"], given["body_nconsts"]
            )
            return _while_loop(
                lambda carry: run(given["cond_jaxpr"], *for_test, *carry)[0],
                lambda carry: run(given["body_jaxpr"], *for_body, *carry),
                start,
                is_batched=bool(given["cond_jaxpr"].out_avals[0].shape),
            )
        if "ft_in" in given:  # from JAX 0.11 on
            shared, start, inputs = map(list, given["ft_in"].update(operands).unpack())
        else:
            shared, start, inputs = _split(operands, given["num_consts"], given["num_carry"])

        def step(carry: list[Any], items: list[Any]) -> tuple[list[Any], list[Any]]:
            results = run(given["jaxpr"], *shared, *carry, *items)
            return results[: len(carry)], results[len(carry) :]

        options = {option: given[option] for option in ("length", "reverse", "unroll")}
        last, outputs = lax.scan(step, start, inputs, **options)
        return [*last, *outputs]


def _while_loop(
    goes_on: Callable[[list[Any]], Any],
    step: Callable[[list[Any]], list[Any]],
    start: list[Any],
    is_batched: bool,
) -> list[Any]:
    """`lax.while_loop`, also after `vmap`: then each member of the batch stops by itself."""
    if not is_batched:
        return lax.while_loop(goes_on, step, start)

    def step_those_going_on(carry: list[Any]) -> list[Any]:
        going = goes_on(carry)
        return [
            lax.select(lax.broadcast_in_dim(going, old.shape, range(going.ndim)), new, old)
            for new, old in zip(step(carry), carry, strict=True)
        ]

    return lax.while_loop(lambda carry: goes_on(carry).any(), step_those_going_on, start)


def _opened(closed: Any) -> tuple[Jaxpr, Sequence[Any]]:
    """Return a jaxpr and its constants, whether or not it is closed."""
    return getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())


def _inner_jaxprs(equation: JaxprEqn) -> list[Any]:
    groups = (value if isinstance(value, tuple) else (value,) for value in equation.params.values())
    return [item for group in groups for item in group if isinstance(item, ClosedJaxpr | Jaxpr)]


def _can_rebuild(equation: JaxprEqn) -> bool:
    """Whether `Hoisted._rebuild` knows this call or control flow."""
    name, parameters = equation.primitive.name, equation.params
    if name in _CALLS:
        return _CALLS[name] in parameters
    if name == "scan" and not {"ft_in", "num_carry"} & parameters.keys():
        return False
    # A choice between platforms is made while lowering, and is no ordinary branch.
    is_ordinary = name in _CONTROL_FLOW and not parameters.get("branches_platforms")
    return is_ordinary and _CONTROL_FLOW[name] <= parameters.keys()


def _split(operands: list[Any], first: int, second: int) -> tuple[list[Any], list[Any], list[Any]]:
    return operands[:first], operands[first : first + second], operands[first + second :]


def _bind(equation: JaxprEqn, operands: list[Any]) -> Sequence[Any]:
    primitive = equation.primitive
    with equation.ctx.manager:
        results = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return results if primitive.multiple_results else [results]


def _baked(value: Any) -> Hashable:
    """Return a key for a number that stays in the structure. A random key equals no other."""
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return object()
    array = np.asarray(value)
    return array.dtype, array.shape, array.tobytes()


def _origin(equation: JaxprEqn, position: int, caller: Place) -> Hashable | None:
    """What tells apart the literals that a user's code gave rise to; None for any other operand."""
    atom = equation.invars[position]
    if not isinstance(atom, Literal) or np.asarray(atom.val).dtype == jax.dtypes.float0:
        return None
    place = _place(equation, caller)
    return (equation.primitive, position, place, _baked(atom.val)) if place else None


def _place(equation: JaxprEqn, caller: Place) -> Place:
    """Where an equation was written; empty unless a user's code led there."""
    frames: list[Hashable] = []
    traceback = equation.source_info.traceback
    codes: Sequence[types.CodeType] = ()
    instructions: Sequence[int] = ()
    if traceback is not None:
        codes, instructions = traceback.raw_frames()
    for code, instruction in zip(codes, instructions, strict=True):
        if code.co_filename == __file__:
            break
        package = _package_of(code.co_filename)
        # JAX's own frames differ with the derivative that is taken, while the number does not.
        if package in (None, "jaxrel"):
            frames.append((code, instruction))
        if package is None and not is_self_contained(code):
            return tuple(frames)
    return (*frames, *caller) if caller else ()


@functools.lru_cache(maxsize=4096)
def _package_of(filename: str) -> str | None:
    """The known library that a source file belongs to, or None for a user's."""
    for name in PURE_PACKAGES:
        path = getattr(sys.modules.get(name), "__file__", None)
        if path is None:
            continue
        is_package = os.path.basename(path) == "__init__.py"
        if filename == path or (is_package and filename.startswith(os.path.dirname(path) + os.sep)):
            return name
    return "builtins" if filename.startswith("<frozen") else None
