"""Covariates that set the speed at which a system ages."""

from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._core.arrays import Real
from .._core.errors import ModelError
from .._data.fleet import Fleet
from .._data.history import History
from .._data.kinds import Data, as_fleet
from .._parts.laws import Exponential, PowerLaw, Weibull
from .covariates import Covariates, Given
from .proportional import AbstractProportionalProcess, Change


class AbstractAcceleratedProcess(AbstractProportionalProcess):
    """Age grows at the speed exp(-coefficients . covariates), and the intensity is that times h."""

    accelerated: eqx.AbstractVar[Covariates | None]

    @property
    def _covariate_sets(self) -> dict[str, Covariates]:
        own = {} if self.accelerated is None else {"accelerated": self.accelerated}
        return super()._covariate_sets | own

    def _with_covariates(self, change: Change) -> Self:
        model = super()._with_covariates(change)
        return model.replaced(accelerated=self.accelerated and change(self.accelerated))

    def log_speed(self, row: History) -> Real:
        return 0.0 if self.accelerated is None else -self.accelerated.log_factor(row.marks)

    def ageing(self, row: History, time: Real) -> Real:
        """The age that a time adds under the row's covariates."""
        return time if self.accelerated is None else time * jnp.exp(self.log_speed(row))

    def describe_covariates(self) -> list[tuple[str, str]]:
        lines = [("Covariates", self.covariates.describe())] if self.covariates else []
        if self.accelerated is not None:
            effect = "speed of ageing x exp(-coefficient x value), so above 0 life is longer"
            lines.append(("Accelerated", self.accelerated.describe(effect)))
        return lines

    def _prepare_fit(self, data: Data, fixed: tuple[str, ...]) -> Self:
        if self.accelerated is not None and isinstance(self.baseline, _POWERS):
            self.refuse_both_roles(as_fleet(data, counts=True), fixed)
        return super()._prepare_fit(data, fixed)

    def refuse_both_roles(self, fleet: Fleet, fixed: tuple[str, ...]) -> None:
        assert self.accelerated is not None
        for name in sorted({*self.covariates.names} & {*self.accelerated.names}):
            values = fleet.columns[name]
            steady = np.array_equal(values, values[fleet.offsets[:-1]][fleet.system_index])
            if steady and not any(f"coefficients.{name}" in held for held in fixed):
                raise ModelError(
                    f"{name!r} both multiplies the intensity and speeds up ageing. Under a "
                    f"{type(self.baseline).__name__} baseline those are one effect, unless it "
                    "changes during a life. Keep it in covariates= or in accelerated=."
                )

    def _likely_causes(self, data: Data) -> list[str]:
        causes = super()._likely_causes(data)
        if causes or self.accelerated is None:
            return causes
        return self.accelerated.likely_causes(as_fleet(data, counts=True))


_POWERS = Weibull | PowerLaw | Exponential


def in_two_roles(
    covariates: Given, accelerated: Given, origin: Mapping[str, float] | None
) -> tuple[Covariates, Covariates | None]:
    """The proportional and the accelerated covariates, each with the origins of its columns."""
    if accelerated is None:
        return Covariates.of(covariates, origin), None
    origin = dict(origin or {})
    names = [Covariates.of(given).names for given in (covariates, accelerated)]
    speeds = Covariates.of(accelerated, {x: origin[x] for x in names[1] if x in origin})
    rest = {x: at for x, at in origin.items() if x in names[0] or x not in names[1]}
    return Covariates.of(covariates, rest), speeds or None
