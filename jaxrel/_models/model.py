"""The interface of a model."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.arrays import Numbers, Real, namespace
from .._core.errors import DataError, ModelError
from .._core.layout import is_built_in, parts_of
from .._core.parameters import TimeScales
from .._core.part import Part
from .._data.counts import check_counts, count_marks
from .._data.events import Column, Events, Labels
from .._data.fleet import COUNTS, FAILURE, FIRST_MAINTENANCE, NO_EVENT, RESTORED, Fleet
from .._data.history import Block, History, Records
from .._data.kinds import Data
from .._data.units import Units
from .._parts.baseline import AbstractBaseline
from .._parts.repairs import AbstractRepair
from .columns import numbers_in, numeric_column, refuse_rows
from .tracing import FOR_A_BATCH, require_traceable
from .traits import Recurrence, Traits

Unit = Mapping[str, Array]
TRUE_CAUSE = "_cause"  # the latent mark of a simulated failure's position among `_cause_names`


class AbstractModel(Part):
    """A statistical model of independent systems, or of any other independent units.

    A subclass declares its parameters and gives `system_log_likelihood`. For a fleet it may also
    set `columns`, the numeric columns it reads; `maintenance`, the event labels it knows; and
    `handles_unobserved = True` if it leaves out the intervals whose `observed` is false.

    Examples
    --------
    >>> class ConstantRate(jr.AbstractModel):
    ...     rate: float = jr.positive(1.0)
    ...     def system_log_likelihood(self, history):
    ...         return history.failed.sum() * jnp.log(self.rate) - self.rate * history.gap.sum()
    >>> float(jr.log_likelihood(ConstantRate(), jr.Fleet.from_times([2, 5, 9], end=10)))
    -10.0
    """

    handles_unobserved: ClassVar[bool] = False

    @abc.abstractmethod
    def system_log_likelihood(self, history: Any) -> Array:
        """The log-likelihood of one system: a number, to which padding must add nothing.

        It gets a `History` from a fleet, and a dict of one unit's entries from `Units`.
        """

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the table that the model reads."""
        return ()

    @property
    def maintenance(self) -> tuple[str, ...]:
        """The maintenance labels that the model knows. Label i has the kind 2 + i."""
        return ()

    def draw_unit(self, key: Array, given: Unit) -> Unit:
        """For a model of `Units`, the random entries of one unit, by name.

        `given` holds the design's covariates and its `horizon`. In a bootstrap it holds a real
        unit's entries, and those that are not drawn again stay.
        """
        raise ModelError(
            f"{type(self).__name__} does not say how to draw a unit. Add the method "
            'draw_unit(self, key, given), or resample the units with bootstrap(method="systems").'
        )

    # What the other layers ask of a model. A user's model needs none of the rest, whose
    # names begin with an underscore so that they leave every name free for a parameter.

    @property
    def _traits(self) -> Traits:
        return Traits(draws_units=self.overrides("draw_unit", AbstractModel))

    def describe(self) -> list[tuple[str, str]]:
        """The formula and conventions, as (heading, text) lines of a printed fit."""
        return [("Model", type(self).__name__)]

    @property
    def _wrapped(self) -> dict[str, "AbstractModel"]:
        """The models that this one is a wrapper around, by their paths."""
        return {}

    def _block_terms(self, rows: Any, weights: Numbers) -> Array:
        """The log-likelihood of each system along the last axis. Those of no weight are padding."""
        return jax.vmap(self.system_log_likelihood, in_axes=-1)(rows)

    @property
    def _recurrence(self) -> Recurrence | None:
        """The log-likelihood as one pass over the rows, if it has that form."""
        return None

    @property
    def _proportional_powers(self) -> dict[str, Real]:
        """The parameters that do nothing but multiply the intensity, each with its power."""
        return {}

    @property
    def _spreads(self) -> dict[str, str]:
        """The standard deviations of random effects, each with the parameter that it spreads."""
        return {}

    def _group_totals(self, values: Array, rows: Any, weights: Numbers) -> Array:
        """For each system along the last axis, the sum of values over its independent unit."""
        return values

    def _in_replicate(self, key: Array) -> Self:
        """The model for one simulated data set, whose systems all get this key."""
        return self

    def _given_groups(
        self, past: Records, values: np.ndarray, keys: Array
    ) -> tuple["AbstractModel", np.ndarray]:
        """For a forecast: the model, and rows of its values, with what systems share drawn.

        Each row of `values` has a key, and the draws are conditional on the `past` of all systems.
        """
        return self, values

    def _edge_estimates(self, blocks: tuple[Block, ...]) -> dict[str, Array]:
        """Estimates that lie at the edge of the support, such as a threshold at the least value.

        The likelihood has no curvature there, so the fit takes them from here and holds them.
        """
        return {}

    def _count_law(self, history: History, horizon: Real) -> tuple[Array, Array]:
        """The mean count in each `horizon` after a history, and the variance of its gamma rate."""
        raise NotImplementedError

    def _expected_frailty(self, history: History) -> tuple[Array, Array]:
        """The mean and the standard deviation of a system's frailty, given its history."""
        raise NotImplementedError

    def _with_maintenance(self, label: str, effect: AbstractRepair) -> Self:
        """The model with one more type of maintenance, which has this effect."""
        raise ModelError(f"Only a RepairProcess takes an effect, not {type(self).__name__}.")

    def _is_renewed_by(self, kind: int) -> bool:
        """Whether a row of this kind leaves the system as good as new."""
        return False

    def _kept_in_service(self) -> "AbstractModel":
        """The model in which a new system takes the place of one that retires."""
        return self

    @property
    def _terminal_labels(self) -> tuple[str, ...]:
        """Those of the `maintenance` labels that come by chance and end a life. They are last."""
        return ()

    @property
    def _planned_labels(self) -> tuple[str, ...]:
        """The maintenance labels that a plan may call for: all but the terminal ones."""
        return self.maintenance[: len(self.maintenance) - len(self._terminal_labels)]

    def _ends_service(self, rows: History) -> Numbers:
        """Which rows end a system's life, under the trait `final_event`."""
        return namespace(rows.observed).zeros_like(rows.observed)

    @property
    def _cause_names(self) -> tuple[str, ...]:
        """The causes of failure that the model tells apart, if any."""
        return ()

    def _of_cause(self, cause: str) -> "AbstractModel":
        """The process of one cause's failures, with the same parameters in the same order."""
        raise ModelError(f"cause= needs a model of several causes, not {type(self).__name__}.")

    def _own_failures(self, fleet: Fleet) -> tuple[np.ndarray, float]:
        """The rows of the failures that the intensity is of, and the share that is so labelled."""
        return (fleet.kind == FAILURE) & fleet.observed, 1.0

    # Binding the model to data

    def _prepare(self, data: Data) -> Self:
        """The model with any structure that depends on the data, such as a factor's levels."""
        return self

    def _prepare_fit(self, data: Data, fixed: tuple[str, ...]) -> Self:
        """The prepared model, re-expressed if that suits a fit of all but the fixed parameters."""
        return self

    def _encode(self, data: Data) -> Records:
        """Check the data and give the rows that compiled code needs. Reads no parameter."""
        if isinstance(data, Units) and not self._traits.state_rule:
            count = data.n_systems
            records = Records(self._unit_rows(data), np.arange(count), np.ones(count, int))
            require_traceable(self, records)
            return records
        if not isinstance(data, Fleet):
            raise DataError(
                f"{type(self).__name__} needs a Fleet, not {type(data).__name__}. Build one with "
                "read_csv, Fleet.from_frame or Fleet.from_times."
            )
        kind = self._kinds(data)
        if data.down.any() and not self._allows_outages:
            data = self._without_outages(data)
        if data._unseen.any():
            self._check_unobserved(data)
        if data.counts is not None:
            check_counts(data)
            self._check_takes_counts()
        self._check_columns(data, kind)
        marks = self._marks(data.columns)
        rows = History(data.time, data.gap, kind, data.observed, marks, data._outages)
        if self._traits.final_event:
            _refuse_events_after(data, rows, np.asarray(self._ends_service(rows)))
        records = Records(rows, data.offsets[:-1], np.diff(data.offsets))
        require_traceable(self, records)
        return records

    def _unit_rows(self, units: Units) -> Any:
        """The pytree of which `system_log_likelihood` gets one unit."""
        return units.columns

    def _decode(self, units: Units) -> Data:
        """The data that drawn units stand for."""
        return units

    @property
    def _mark_names(self) -> tuple[str, ...]:
        """The keys of `History.marks`."""
        return self.columns

    @property
    def _covariate_names(self) -> tuple[str, ...]:
        """The columns that tell one kind of system from another."""
        return ()

    @property
    def _drawn_columns(self) -> tuple[str, ...]:
        """The marks that a simulation draws for each event."""
        return ()

    @property
    def _drawn_levels(self) -> dict[str, tuple[str, ...]]:
        """For each drawn mark that is the position of a failure's label, those labels."""
        return {}

    def _as_columns(self, drawn: Mapping[str, Numbers], kind: Numbers) -> dict[str, Column]:
        """Simulated marks as a table holds them: blank on the rows that have none."""
        xp = namespace(kind, *drawn.values())
        columns: dict[str, Column] = {}
        for name, values in drawn.items():
            levels = self._drawn_levels.get(name)
            if levels:
                codes = xp.where(kind == FAILURE, values + 1, 0).astype(int)
                columns[name] = Labels(codes, ("", *levels))
            else:
                blank = values < 0 if name == COUNTS else kind == NO_EVENT
                columns[name] = xp.where(blank, np.nan, values)
        return columns

    def _marks(self, columns: Mapping[str, Column]) -> dict[str, Numbers]:
        """`History.marks` from the columns of a table, a design or `Events`."""
        marks = {name: numbers_in(columns, name) for name in self.columns}
        # The mark of an event is blank on a row with none, and must still be safe to compute with.
        of_events = marks.keys() & self._drawn_columns
        return marks | {x: namespace(marks[x]).nan_to_num(marks[x], nan=0.5) for x in of_events}

    def _check_columns(self, fleet: Fleet, kind: np.ndarray) -> None:
        """Refuse missing columns and unusable values."""
        for name in self.columns:
            unusable = ~np.isfinite(numeric_column(fleet, name))
            unusable &= (kind != NO_EVENT) | (name not in self._drawn_columns)
            refuse_rows(fleet, unusable, f"{name!r} is blank or not finite. Fill in a number.")

    def _check_covariates(self, fleet: Fleet) -> None:
        """The part of `_check_columns` that holds for a design too."""

    def _check_takes_counts(self) -> None:
        """Refuse counts per interval, unless the likelihood is that of such counts."""
        raise ModelError(
            f"The fleet has counts per interval, and {type(self).__name__} needs the time of each "
            "failure. Counts suit a RepairProcess under minimal repair, or a Lifetime."
        )

    @property
    def _allows_unobserved(self) -> bool:
        """Whether the likelihood holds under left truncation and gaps in observation."""
        return self.handles_unobserved

    @property
    def _allows_outages(self) -> bool:
        """Whether the likelihood leaves out the time in which a system is down."""
        return self.handles_unobserved

    def _without_outages(self, fleet: Fleet) -> Fleet:
        """The fleet for a model that follows the repairs itself, by their event `restored`."""
        if RESTORED not in fleet.maintenance or self._kind_of(RESTORED) is None:
            refuse_rows(
                fleet,
                fleet.down,
                f"the system was down before this row, and {type(self).__name__} has a likelihood "
                "of its own, which may count that as running time. Let it leave out the intervals "
                "whose history.observed is false, and set handles_unobserved = True.",
            )
        return fleet._replace(observed=fleet._under_observation(), down=None)

    def _check_unobserved(self, fleet: Fleet) -> None:
        """Refuse delayed entry and gaps in observation, unless the model deals with them."""
        if not self._allows_unobserved:
            refuse_rows(
                fleet,
                fleet._unseen,
                f"the time before this row was not observed, and {type(self).__name__} does not "
                "allow for that. A model that does sets handles_unobserved = True.",
            )

    def _time_scales(self, data: Data | Events) -> TimeScales:
        """The mean time between failures and the mean length of a record, for starting values."""
        if isinstance(data, Events):
            rows, _ = data.with_marks(count_marks(data.marks)).rows({})
            xp = namespace(rows.time, data.weights)
            weights = data.weights[:, None]
            exposure = xp.sum(rows.gap * rows.observed * weights)
            failures = xp.sum(rows.failures * weights)
            systems = xp.sum(weights * xp.any(data.mask, 1)[:, None])
            age = xp.sum(rows.time[:, -1:] * weights) / systems
            gap = xp.where(exposure > 0, exposure, 1.0) / xp.where(failures > 0, failures, 1.0)
            return TimeScales(gap, xp.where(age > 0, age, 1.0))
        if not isinstance(data, Fleet):
            return TimeScales(1.0, 1.0)
        exposure = data.exposure or 1.0
        return TimeScales(exposure / max(data.n_failures, 1), float(data.end.mean()) or 1.0)

    def _typical_sizes(self, rows: Any) -> dict[str, Real]:
        """Magnitudes of parameters that follow from the rows of the data, by path."""
        return {}

    def _spikes(self, history: History, previous_kind: Numbers) -> Numbers | bool:
        """Which rows, if any, make the likelihood unbounded."""
        return False

    # What a user should be told

    def _verify(self, data: Data) -> None:
        """Raise an error that names a mistake of a part which shows at these parameter values."""

    def _cautions(self, data: Data) -> list[str]:
        """Warnings of spikes in the likelihood, which a search must pass over."""
        return []

    def _unused_data(self, data: Data) -> list[str]:
        """Warnings that the data hold evidence which the model leaves aside."""
        return []

    def _scored_columns(self, data: Data) -> frozenset[str]:
        """What the likelihood is the density of, beyond the times of failure."""
        return frozenset()

    def _irregularities(self, free: Numbers) -> list[str]:
        """Warnings that the likelihood is not smooth in the parameters marked as free."""
        return []

    def _inaccuracies(self, data: Data) -> list[str]:
        """Warnings that an approximation in the likelihood fails at these parameter values."""
        return []

    def _likely_causes(self, data: Data) -> list[str]:
        """Features of the data that would explain a fit with no proper maximum."""
        counts_failures = not isinstance(data, Units) and (is_built_in(self) or not self.columns)
        return ["No failure was observed."] if counts_failures and not data.n_failures else []  # type: ignore[union-attr]

    def _kind_of(self, label: str) -> int | None:
        """The `History.kind` of a maintenance label, in any case; None if it is unknown."""
        known = [name.casefold() for name in self.maintenance]
        folded = label.casefold()
        return FIRST_MAINTENANCE + known.index(folded) if folded in known else None

    def _kinds(self, fleet: Fleet) -> np.ndarray:
        """Each row's kind in the model's numbering. An event with no effect in it is refused."""
        if not fleet.maintenance:
            return fleet.kind
        kinds = [*range(FIRST_MAINTENANCE)]
        for code, label in enumerate(map(str, fleet.maintenance), FIRST_MAINTENANCE):
            kind = self._kind_of(label)
            if kind is None:
                unknown = fleet.kind == code
                if label == RESTORED and fleet.down.any():
                    unknown &= fleet.observed & (fleet.gap > 0)  # the others only end an outage
                refuse_rows(fleet, unknown, no_effect_of(label))
            kinds.append(kind or 0)
        return np.asarray(kinds, dtype=np.int32)[fleet.kind]


def _refuse_events_after(fleet: Fleet, rows: History, ends: np.ndarray) -> None:
    """Refuse any event that comes after a row which `ends` its system's life."""
    earlier = np.cumsum(ends) - ends
    over = earlier > earlier[fleet.offsets[:-1]][fleet.system_index]
    refuse_rows(
        fleet,
        over & ((rows.kind != NO_EVENT) | (rows.failures > 0)),
        "under this model the system's life is over by this event. Give the unit that took its "
        "place an id of its own, or use a model in which it is repaired.",
    )


def no_effect_of(label: str) -> str:
    """The message for an event to which the model gives no effect, with its remedy."""
    if label.casefold() == "scrapped":
        return (
            f"the model gives no part to the event {label!r}. Model it, with RepairProcess(..., "
            f"terminal=Terminal(Weibull())); or read it as an end: labels={{{label!r}: 'end'}}."
        )
    if label.casefold() == RESTORED:
        return (
            f"the event {label!r} ends an outage only where each failure is followed by one, "
            "before the next failure. Add those that are missing; or, if it is maintenance, give "
            f"it an effect, as in RepairProcess(..., pm={{{label!r}: ARA()}})."
        )
    return (
        f"the model gives no effect to the event {label!r}. Give it one, as in "
        f"RepairProcess(..., pm={{{label!r}: ARA()}}); use Minimal() if it does nothing; or, if it "
        "is a failure, say so when reading the table."
    )


def require_model(model: object) -> AbstractModel:
    """Return the argument if it is one model, and else say what to pass in its place."""
    if isinstance(model, AbstractModel):
        _require_single(model)
        return model
    if isinstance(model, type):
        raise ModelError(f"Pass a model, not its class: write {model.__name__}().")
    name = type(model).__name__
    hint = f" Wrap it: RepairProcess({name}())." if isinstance(model, AbstractBaseline) else ""
    raise ModelError(f"Expected a model, not {name}.{hint}")


def _require_single(model: AbstractModel) -> None:
    """Refuse a batch of models, in which a scalar parameter holds an array."""
    if not any(np.ndim(leaf) for leaf in jax.tree.leaves(model) if type(leaf) is not np.float64):
        return
    for part in filter(is_built_in, parts_of(model)):
        for field in dataclasses.fields(part):
            scalar = field.type in (float, float | None) or field.name == "coefficients"
            if scalar and any(map(jnp.ndim, jax.tree.leaves(getattr(part, field.name)))):
                raise ModelError(
                    f"{type(part).__name__}: {field.name} holds several values, but a model takes "
                    f"one. {FOR_A_BATCH}"
                )
