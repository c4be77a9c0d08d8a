"""One model on one data set: its maximum, and its likelihood anywhere."""

from collections.abc import Mapping

import numpy as np

from .._core.caching import cached
from .._core.coordinates import Bounds, Coordinates
from .._core.layout import params_of, with_params
from .._data.history import Records
from .._data.kinds import Data
from .._models.model import AbstractModel
from .._optimiser.multistart import Search
from .._pure.label_order import in_order
from .._pure.maximum import Maximum, maximum_at
from .._pure.penalties import AbstractPenalty
from .._pure.search import global_search
from .._pure.setup import Overview, Setup, only_from_its_values, plan_search
from .devices import require_same_on_all_hosts
from .objective import Objective
from .searching import SHARE_OF_A_FIT, search_globally


class Problem:
    """A model bound to a data set, with the plan of its search and its compiled likelihood.

    `point(x)` gives the log-likelihood and its derivatives in the solver's coordinates.
    """

    def __init__(
        self,
        model: AbstractModel,
        data: Data,
        records: Records,
        fixed: tuple[str, ...],
        bounds: Bounds,
        penalty: AbstractPenalty | None = None,
        local: bool = False,
    ) -> None:
        self.model = model
        self.data = data
        self.records = records
        self.fixed = fixed
        self.bounds = bounds
        self.cautions = model._cautions(data)
        self.overview = Overview.of_records(model, data, records, spiky=bool(self.cautions))
        self.setup = plan_search(model, self.overview, fixed, bounds, penalty=penalty)
        if local:
            self.setup = only_from_its_values(self.setup)
        self.layout, self.coordinates = self.setup.layout, self.setup.coordinates
        self.objective = Objective(self.layout, records, penalty)
        if self.objective.devices > 1:
            held = {name: params_of(model)[name] for name in fixed}
            require_same_on_all_hosts("hold or bound different parameters", held, bounds)
        self.point = self.objective.evaluator(self.coordinates)

    @cached
    def search(self) -> Search:
        """The finished search for the global maximum, which is run on first use."""
        return self.in_order(self._searched(self.setup))

    def _searched(self, setup: Setup, weight: float = 1.0) -> Search:
        if setup.change_points:
            return global_search(setup, self.objective.evaluator(setup.coordinates))
        return search_globally(self.objective, setup.coordinates, setup.grid, weight)

    def in_order(self, found: Search) -> Search:
        """Undo label switching."""
        return in_order(self.setup.order, self.coordinates, found, self.point)

    def maximum(self, found: Search, coordinates: Coordinates | None = None) -> Maximum:
        with np.errstate(all="ignore"):
            return maximum_at(
                found.best,
                found.status,
                found.screened,
                found.polished,
                coordinates or self.coordinates,
            )

    def setup_holding(self, params: Mapping[str, float], near: AbstractModel) -> Setup:
        """The search with some more parameters held. The model `near` is one start."""
        names = [self.layout.names[i] for name in params for i in self.layout.indices(name)]
        model, fixed = with_params(near, params), (*self.fixed, *names)
        # With as many ascents as the whole search has, it needs no program of its own.
        return plan_search(
            model,
            self.overview,
            fixed,
            self.bounds,
            ascents=len(self.setup.grid.node),
            penalty=self.setup.penalty,
        )

    def holding(self, params: Mapping[str, float], near: AbstractModel) -> Maximum:
        """Return the global maximum with some more parameters held: a point of their profile."""
        setup = self.setup_holding(params, near)
        found = self._searched(setup, SHARE_OF_A_FIT)
        return self.maximum(found, setup.coordinates)
