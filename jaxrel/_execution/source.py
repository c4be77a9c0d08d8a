"""Simulated data sets in batches, and the pilot that shows what to expect of them."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.caching import cached
from .._core.errors import DataError
from .._core.keys import generator, key_words, substream
from .._data.history import Records
from .._data.kinds import Data
from .._data.pairs import Pairs
from .._data.units import Units
from .._models.model import AbstractModel, require_model
from .._simulation.design import Design
from .._simulation.plan import Plan, make_plan, require_design
from .._simulation.stepping import Outcome
from .._simulation.units import given_by
from .histories import draw
from .simulating import simulate_units

Designs = Design | Units | Callable[[np.random.Generator], Design | Units]

# The pilot settles shapes and starting values. Its key is fixed, so that they are the same in
# every call, and no replicate's result depends on which others were asked for.
_PILOT = substream(key_words(0), 1)
_PILOT_SYSTEMS = 2**15  # in all the pilot's data sets together, which bounds its cost
_FAILURES_IN_A_PILOT = 30  # data sets are pooled until they have this many, to set the scales


class Batch(NamedTuple):
    """Some simulated data sets. The arrays have one leading entry for each."""

    records: Callable[[AbstractModel], Records]  # all their systems, as a model reads them
    data: Callable[[], Data]
    lengths: np.ndarray  # (replicates, systems)
    simulated: np.ndarray  # false where a system exploded, passed the limit or gave NaN
    failures: np.ndarray


class Source:
    """Data sets of a model under a design, or under a function that draws a design for each."""

    def __init__(self, model: AbstractModel, design: Designs) -> None:
        self.model = require_model(model)
        self.design = design
        first = design(generator(_PILOT, 0)) if callable(design) else design
        self.plan = (
            None
            if model._traits.draws_units or isinstance(first, Units)
            else make_plan(model, first)
        )
        self.model = model if self.plan is None else self.plan.model
        self.systems = (given_by(model, first) if self.plan is None else first).n_systems
        size = int(np.clip(_PILOT_SYSTEMS // self.systems, 4, 32 if callable(design) else 256))
        self.trial = self.draw(_PILOT, np.arange(4))
        if not self.trial.simulated.any():
            self.draw(_PILOT, np.arange(1), strict=True)  # raises, with the cause
        if size > 4:
            self.trial = self.draw(_PILOT, np.arange(size))

    @cached
    def pilot(self) -> Data:
        """A typical data set; several pooled if one alone has few failures."""
        sound = np.flatnonzero(self.trial.simulated)
        enough = np.searchsorted(np.cumsum(self.trial.failures[sound]), _FAILURES_IN_A_PILOT)
        return self.draw(_PILOT, sound[: 1 if callable(self.design) else enough + 1]).data()

    def fingerprint(self) -> list[object]:
        """What tells this source from another: its model, and its design or a sample of them."""
        if callable(self.design):
            designs = [self.design(generator(_PILOT, index)) for index in range(8)]
        else:
            designs = [self.design]
        arrays: list[object] = []
        for design in designs:
            if self.plan is None:
                arrays.append(given_by(self.model, design).columns)
                continue
            plan = (
                self.plan
                if design is self.design
                else make_plan(self.model, require_design(design))
            )
            arrays.append(jax.tree.leaves((plan.records, plan.failures, plan.policies)))
            arrays.append((plan.rules, plan.schedule.columns))
        return [self.model, arrays]

    def draw(self, words: np.ndarray, indices: np.ndarray, *, strict: bool = False) -> Batch:
        """The data sets of these numbers."""
        if not callable(self.design):
            return self._draw_under(self.design, self.plan, words, indices, strict)
        batches = []
        for index in indices:
            design = self.design(generator(words, int(index)))
            design = design if isinstance(design, Units) else require_design(design)
            if design.n_systems != self.systems:
                raise DataError("The function that draws a design must keep the number of systems.")
            plan = self.plan and make_plan(self.model, require_design(design))
            batches.append(self._draw_under(design, plan, words, np.array([index]), strict))

        def records(model: AbstractModel) -> Records:
            parts = [batch.records(model) for batch in batches]
            rows = jax.tree.map(lambda *x: np.concatenate(x), *(part.rows for part in parts))
            lengths = np.concatenate([part.lengths for part in parts])
            return Records(rows, np.cumsum(lengths) - lengths, lengths)

        return Batch(
            records,
            batches[0].data,
            lengths=np.concatenate([batch.lengths for batch in batches]),
            simulated=np.concatenate([batch.simulated for batch in batches]),
            failures=np.concatenate([batch.failures for batch in batches]),
        )

    def _draw_under(
        self,
        design: Design | Units,
        plan: Plan | None,
        words: np.ndarray,
        indices: np.ndarray,
        strict: bool,
    ) -> Batch:
        if plan is None:
            drawn = simulate_units(self.model, given_by(self.model, design), words, indices)
            ones = np.ones((len(indices), self.systems), dtype=int)

            def records(model: AbstractModel) -> Records:
                return Records(model._unit_rows(drawn), np.arange(ones.size), ones.ravel())

            data = functools.partial(self.model._decode, drawn)
            return Batch(records, data, ones, ones[:, 0] == 1, np.full(len(ones), np.nan))
        sample = draw(plan, words, indices, strict=strict)
        simulated: Any = np.isin(sample.outcomes, (Outcome.FINISHED, Outcome.EXHAUSTED)).all(axis=1)
        rows = sample.lengths.sum(axis=1)
        failures = np.add.reduceat(sample.rows.failures, np.cumsum(rows) - rows, dtype=float)
        failures[~simulated] = np.nan
        return Batch(sample.records, sample.data, sample.lengths, simulated, failures)


def observed_design(data: Data) -> Design | Units:
    """The design under which to draw data sets like this one."""
    if isinstance(data, Pairs):
        censored = data.n_failures < 2 * data.n_systems
        return Units(**data.rows._asdict()) if censored else Design(data.n_systems)
    return data if isinstance(data, Units) else Design.from_fleet(data)
