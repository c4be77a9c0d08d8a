"""Repair effects whose degree is known at each repair: from its rank, or from the table."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from .._core.errors import ModelError
from .._core.numerics import select
from .._core.parameters import NONNEGATIVE, SHAPE, Domain, as_parameter, parameter
from .repairs import KEPT, AbstractRepair, AbstractRepairWithMemory
from .state import Event, RepairState

_FADE = dataclasses.replace(
    NONNEGATIVE, start=lambda scales: 0.1 / scales.age, size=lambda scales: 1 / scales.age
)


def optional_parameter(domain: Domain) -> Any:
    """A keyword field that is a parameter if it is given, and no part of the model if None."""
    return eqx.field(
        default=None,
        kw_only=True,
        converter=lambda value: None if value is None else as_parameter(value),
        metadata={"domain": domain, "optional": True},
    )


class Alternating(AbstractRepair):
    """Imperfect and perfect repairs in turn (Gasmi 2011).

    Repairs 1, 3, 5, ... keep a share c of the age, and repairs 2, 4, 6, ... keep none. Where c is
    known, hold it with `fit(..., fixed=["c"])`.

    Parameters
    ----------
    c
        The share of the virtual age that an imperfect repair keeps.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(), jr.Alternating(c=0.4))
    """

    c: float = parameter(KEPT, 0.5)
    formula = "repairs 1, 3, ... keep a share c of the age; repairs 2, 4, ... keep none"

    def update(self, state: RepairState, event: Event) -> RepairState:
        return select(event.count % 2 == 1, state.keep_age(self.c), state.keep_age(0.0))


class ObservedDegree(AbstractRepairWithMemory):
    """Each repair keeps the share of the age that the table records: 0 perfect, 1 minimal.

    Parameters
    ----------
    column
        The column that holds the degrees.
    memory
        How many intervals the repair acts on: None, all of them, is Kijima II and 1 is Kijima I.
    a, b
        The shapes of the degrees' beta density. If given, they are parameters, and the density
        of the degrees joins the likelihood; `a` alone means equal shapes. By default the
        likelihood is conditional on the degrees, and a simulation draws them uniformly.
    fade
        If given, a parameter that makes repairs less effective as the system ages: one of degree
        z at time t removes a share (1 - z) exp(-fade t).

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(), jr.ObservedDegree("degree", memory=1))
    >>> model.columns
    ('degree',)
    """

    column: str = eqx.field(static=True, default="degree")
    memory: int | None = eqx.field(static=True, default=None, kw_only=True)
    a: float | None = optional_parameter(SHAPE)
    b: float | None = optional_parameter(SHAPE)
    fade: float | None = optional_parameter(_FADE)
    formula = "the recorded degree is the share kept of the age gained in {} (1 minimal, 0 perfect)"

    def __check_init__(self) -> None:
        if not isinstance(self.column, str):
            raise ModelError(
                f"ObservedDegree takes the name of a column, not {self.column!r}. For one degree "
                "at every repair, use KijimaII(q) and hold q."
            )
        if self.a is None and self.b is not None:
            raise ModelError("ObservedDegree: b needs a. Give a alone for a beta of equal shapes.")

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    @property
    def scores_marks(self) -> bool:
        return self.a is not None

    def describe(self) -> str:
        parts = [f"{super().describe()}; column {self.column!r}"]
        if self.a is not None:
            parts.append(f"degrees ~ Beta(a, {'a' if self.b is None else 'b'})")
        if self.fade is not None:
            parts.append("the share removed fades by exp(-fade t)")
        return "; ".join(parts)

    def update(self, state: RepairState, event: Event) -> RepairState:
        kept = event.marks[self.column]
        if self.fade is not None:
            kept = kept - (1 - kept) * jnp.expm1(-self.fade * event.time)
        return state.keep_age(kept, self.memory)

    def refuse_marks(self, column: str, values: np.ndarray) -> tuple[np.ndarray, str]:
        if self.a is None:
            return ~((values >= 0) & (values <= 1)), "from 0 (perfect) to 1 (minimal)"
        return ~((values > 0) & (values < 1)), "strictly between 0 and 1, for a beta distribution"

    def draw_marks(self, state: RepairState, event: Event, key: Array) -> dict[str, Array]:
        if self.a is None:
            return {self.column: jax.random.uniform(key)}
        # With a small shape a draw can round to 0 or 1, where the density is not finite.
        degree = jax.random.beta(key, *self._shapes)
        return {self.column: jnp.clip(degree, np.finfo(float).tiny, np.nextafter(1.0, 0.0))}

    def log_density_of_marks(self, state: RepairState, event: Event) -> Array | None:
        if self.a is None:
            return None
        a, b = self._shapes
        degree = event.marks[self.column]
        degree = jnp.where((degree > 0) & (degree < 1), degree, 0.5)  # on rows without a repair
        constant = gammaln(a + b) - gammaln(a) - gammaln(b)
        return constant + (a - 1) * jnp.log(degree) + (b - 1) * jnp.log1p(-degree)

    @property
    def _shapes(self) -> tuple[Any, Any]:
        return self.a, self.a if self.b is None else self.b
