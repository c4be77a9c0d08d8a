"""A process that reads covariates, and one with a baseline whose intensity they multiply."""

from collections.abc import Callable, Mapping
from typing import Self

import equinox as eqx

from .._core.arrays import Numbers, Real
from .._core.errors import ModelError
from .._core.layout import Layout
from .._data.events import Column
from .._data.fleet import Fleet
from .._data.history import History
from .._data.kinds import Data
from .._parts.baseline import AbstractBaseline
from .covariates import Covariates
from .process import AbstractProcess

Change = Callable[[Covariates], Covariates]


class AbstractCovariateProcess(AbstractProcess):
    """Several sets of coefficients may read one column. They share its marks, and so its origin."""

    @property
    def _covariate_sets(self) -> dict[str, Covariates]:
        """Each set of coefficients, by its path."""
        return {}

    def _with_covariates(self, change: Change) -> Self:
        """The model with each of those sets changed."""
        return self

    @property
    def _covariate_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(x for own in self._covariate_sets.values() for x in own.names))

    @property
    def _mark_names(self) -> tuple[str, ...]:
        terms = (term for own in self._covariate_sets.values() for term in own.coefficients)
        others = (name for name in self.columns if name not in self._covariate_names)
        return tuple(dict.fromkeys((*terms, *others)))

    def covariate_marks(self, columns: Mapping[str, Column]) -> dict[str, Numbers]:
        sets = self._covariate_sets.values()
        return {term: values for own in sets for term, values in own.marks(columns).items()}

    def __check_init__(self) -> None:
        origins: dict[str, float] = {}
        for item in (x for own in self._covariate_sets.values() for x in own.columns):
            origin = item.origin or 0.0
            if item.levels is None and origins.setdefault(item.name, origin) != origin:
                raise ModelError(
                    f"{item.name!r} is measured from {origins[item.name]:g} in one part of the "
                    f"model and from {origin:g} in another. Give both the same origin=."
                )

    def _prepare(self, data: Data) -> Self:
        if not self._covariate_names or not isinstance(data, Fleet):
            return self
        return self._with_covariates(lambda own: own.prepare(data))

    def _prepare_fit(self, data: Data, fixed: tuple[str, ...]) -> Self:
        if not self._covariate_names:
            return self
        # Another origin would change the meaning of a baseline parameter that the user holds.
        paths = [item.path for item in Layout.of(self).parameters if item.name in fixed]
        if any("baseline." in path and not path.endswith("baseline.shape") for path in paths):
            return self
        assert isinstance(data, Fleet)
        columns = (item for own in self._covariate_sets.values() for item in own.columns)
        given = {item.name for item in columns if item.origin is not None}
        return self._with_covariates(lambda own: own.centred(data, given))

    def _check_covariates(self, fleet: Fleet) -> None:
        for own in self._covariate_sets.values():
            own.check(fleet)

    def _typical_sizes(self, rows: History) -> dict[str, Real]:
        sets = self._covariate_sets.items()
        return {
            f"{at}.{x}": size for at, own in sets for x, size in own.typical_sizes(rows).items()
        }


class AbstractProportionalProcess(AbstractCovariateProcess):
    baseline: eqx.AbstractVar[AbstractBaseline]
    covariates: eqx.AbstractVar[Covariates]

    @property
    def _covariate_sets(self) -> dict[str, Covariates]:
        return {"covariates": self.covariates}

    def _with_covariates(self, change: Change) -> Self:
        return self.replaced(covariates=change(self.covariates))

    def _likely_causes(self, data: Data) -> list[str]:
        assert isinstance(data, Fleet)
        return super()._likely_causes(data) or self.covariates.likely_causes(data)
