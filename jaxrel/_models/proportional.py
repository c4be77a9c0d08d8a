"""A process with a baseline, whose intensity covariates multiply."""

from typing import Self

import equinox as eqx

from .._core.arrays import Real
from .._core.layout import Layout
from .._data.fleet import Fleet
from .._data.history import History
from .._data.kinds import Data
from .._parts.baseline import AbstractBaseline
from .covariates import Covariates
from .process import AbstractProcess


class AbstractProportionalProcess(AbstractProcess):
    baseline: eqx.AbstractVar[AbstractBaseline]
    covariates: eqx.AbstractVar[Covariates]

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return self.covariates.names

    @property
    def mark_names(self) -> tuple[str, ...]:
        others = (name for name in self.columns if name not in self.covariates.names)
        return (*self.covariates.coefficients, *others)

    def prepare(self, data: Data) -> Self:
        if not self.covariates or not isinstance(data, Fleet):
            return self
        return self.replaced(covariates=self.covariates.prepare(data))

    def prepare_fit(self, data: Data, fixed: tuple[str, ...]) -> Self:
        # Another origin would change the meaning of a baseline parameter that the user holds.
        if not self.covariates or set(fixed) & set(Layout.of(self.baseline).names) - {"shape"}:
            return self
        assert isinstance(data, Fleet)
        return self.replaced(covariates=self.covariates.centred(data))

    def check_covariates(self, fleet: Fleet) -> None:
        self.covariates.check(fleet)

    def typical_sizes(self, rows: History) -> dict[str, Real]:
        return self.covariates.typical_sizes(rows)

    def likely_causes(self, data: Data) -> list[str]:
        assert isinstance(data, Fleet)
        return super().likely_causes(data) or self.covariates.likely_causes(data)
