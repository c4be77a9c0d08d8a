"""Mixed-effects models: covariates and normal random effects on any parameter of any model."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.arrays import Numbers, Real, is_traced
from ..._core.backend import double_precision
from ..._core.errors import ModelError
from ..._core.keys import whole_number
from ..._core.layout import Layout, traced_values_of
from ..._core.parameters import NONNEGATIVE, Domain, as_parameter
from ..._data.events import Column
from ..._data.fleet import COUNTS, Fleet
from ..._data.history import History, Records
from ..._data.kinds import Data
from ..._data.names import listed
from ..._data.units import Units
from ..columns import refuse_rows
from ..covariates import Covariates, Given
from ..mixed.wrapper import AbstractWrapper
from ..model import AbstractModel, Unit, require_model
from ..process import AbstractProcess, Spell, State, States
from ..traits import Traits
from . import draws, marginal, mirroring
from .columns import OwnColumns, codes_of, own_values
from .predictions import predicted_effects
from .shifts import column_of, require_can_vary, scale_name, shifted
from .structure import SYSTEM, Random, Structure, Term, nested_order, read_terms

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_DEVIATION = 0.5  # the start of every parameter that may be 0
# On the linear scale a standard deviation has the unit of its parameter, which the fit works out.
_WITH_A_UNIT = dataclasses.replace(NONNEGATIVE, start=None)
# At 1 itself the Cholesky factor has an infinite derivative.
_CORRELATION = Domain("bounded", (-0.999, 0.999), (-0.999, 0.999), start=lambda scales: 0.0)
# The likelihood is even in a standard deviation, so its slope at 0 is 0 whether or not that is the
# maximum. This much is added, which gives the slope the sign that a bounded search needs. It moves
# an estimate by no more than itself.
_NUDGE = 1e-6
_MOST_EFFECTS = 12  # of one system; their predictions take 2**effects evaluations


class _State(NamedTuple):
    inner: State
    shifts: dict[str, Array]  # the sum of the random effects on each parameter


class Varying(AbstractWrapper):
    """A model whose parameters depend on covariates and have normal random effects.

    Effects add to the log of a positive parameter, to the logit of one with two bounds, and to any
    other as it is. The parameters of the model inside then describe a system with every covariate
    at its origin and every random effect at 0.

    Parameters
    ----------
    model
        Any model, of histories or of `Units`.
    covariates
        By parameter, its covariates as `RepairProcess` takes them: {"shape": ["site"]} adds the
        coefficient "shape.site[b]". They must not change within a system.
    random
        By parameter, the levels at which it has a random effect: "system", a column such as "site",
        or a list of nested ones. That adds "rate.sd[site]". A dict of level to standard deviation
        gives values too. The effects on a tuple of parameters are correlated.
    correlations
        Values by name, such as {"scale:shape.correlation[system]": 0.5}. By default 0.
    nesting
        The columns of groups from the outermost inwards, so that crew 1 of one site is not crew 1
        of another. A list in `random` says the same. By default, as the data nest them.
    nodes
        The nodes of adaptive Gauss-Hermite quadrature for each effect; 1 gives Laplace's method.
        By default about 15, 7, 5 and 3 for one to four effects on a system, and 1 for more.

    Examples
    --------
    >>> model = jr.Varying(jr.RepairProcess(jr.Exponential()), random={"rate": {"site": 0.4}})
    >>> design = jr.Design(60, horizon=5, covariates={"site": np.arange(60) // 5})
    >>> jr.fit(model, jr.simulate(model, design, key=0)).free
    ('rate', 'rate.sd[site]')
    """

    model: AbstractModel
    covariates: dict[str, Covariates]
    deviations: dict[str, Real] = eqx.field(metadata={"domain": NONNEGATIVE})
    linear_deviations: Any = eqx.field(
        default=_DEFAULT_DEVIATION, metadata={"domain": _WITH_A_UNIT}
    )
    correlations: dict[str, Real] = eqx.field(kw_only=True, metadata={"domain": _CORRELATION})
    terms: tuple[Term, ...] = eqx.field(static=True, kw_only=True)
    nesting: tuple[str, ...] = eqx.field(static=True, kw_only=True)
    nodes: int | None = eqx.field(static=True, kw_only=True)
    # Set only for a simulation or a forecast. It is last, so that its values follow the parameters.
    group_draws: draws.Draws | None = eqx.field(kw_only=True)

    def __init__(
        self,
        model: AbstractModel,
        *,
        covariates: Mapping[str, Given] | None = None,
        random: Random | None = None,
        correlations: Mapping[str, float] | None = None,
        nesting: Sequence[str] | None = None,
        nodes: int | None = None,
    ) -> None:
        if require_model(model)._traits.grouped:
            raise ModelError("The model already has group effects. Give all in one Varying.")
        if not isinstance(covariates, Mapping | None):
            raise ModelError(
                f'covariates must be a dict by parameter, as in {{"shape": ["site"]}}, not '
                f"{covariates!r}."
            )
        self.model = model
        self.group_draws = None
        self.covariates = {x: Covariates.of(own) for x, own in sorted((covariates or {}).items())}
        self.terms, given, declared = read_terms(random or {})
        self.nesting = declared if nesting is None else tuple(nesting)
        self.nodes = None if nodes is None else whole_number("nodes", nodes)
        self.deviations, self.linear_deviations = {}, {}
        for term in self.terms:
            for parameter in term.parameters:
                name = term.deviation_name(parameter)
                is_linear = scale_name(model, parameter) == "linear"
                held = self.linear_deviations if is_linear else self.deviations
                held[name] = as_parameter(given.get(name, _DEFAULT_DEVIATION))
        names = [name for term in self.terms for name in term.correlation_names]
        unknown = [name for name in correlations or () if name not in names]
        if unknown:
            raise ModelError(
                f"correlations names {listed(unknown)}; the model has {listed(names) or 'none'}."
            )
        self.correlations = {x: as_parameter((correlations or {}).get(x, 0.0)) for x in names}

    def __check_init__(self) -> None:
        if not self._varied:
            raise ModelError("Varying needs covariates= or random=, to say what varies.")
        levels = {term.level for term in self.terms} - {SYSTEM}
        if self.nesting and sorted(self.nesting) != sorted(levels):
            raise ModelError(
                f"nesting must name each of {listed(sorted(levels)) or 'no column'} once."
            )
        if len(self._structure.effects) > _MOST_EFFECTS:
            raise ModelError(f"A system may have at most {_MOST_EFFECTS} random effects.")
        require_can_vary(self.model, self._varied)

    @double_precision
    def at(self, covariates: Mapping[str, float | str] | None = None) -> AbstractModel:
        """The model inside for a system with these covariates, and every random effect at 0.

        Parameters
        ----------
        covariates
            The value of each covariate, by column.

        Returns
        -------
        AbstractModel
            It suits a target, as in `fit.interval(lambda m: m.at({"site": "b"}).baseline.shape)`.
        """
        shifts = {x: own.log_factor(own.at(covariates)) for x, own in self.covariates.items()}
        return shifted(self.model, shifts)

    def random_effects(self, data: Data) -> "pd.DataFrame":
        """The predicted effect of each group and system: its posterior mean at these parameters.

        Parameters
        ----------
        data
            The systems, such as `fit.data`.

        Returns
        -------
        DataFrame
            By `parameter`, `level` and `group`: the `effect`, on the scale on which effects add,
            and its `standard_deviation`. A nested group is named as "site/crew".
        """
        if not self.terms:
            raise ModelError("The model has no random effect. Give it one with random=.")
        model = self._prepare(data)
        return predicted_effects(model, model._encode(data), data)

    def constructor_arguments(self) -> dict[str, object]:
        deviations = self.deviations | self.linear_deviations
        random: dict[tuple[str, ...], dict[str, list[Real]]] = {}
        for term in self.terms:
            values = [deviations[term.deviation_name(name)] for name in term.parameters]
            random.setdefault(term.parameters, {})[term.level] = values
        return super().constructor_arguments() | {"random": random}

    def __repr__(self) -> str:
        values = self.deviations | self.linear_deviations | self.correlations
        shown = [repr(self.model)]
        if self.covariates:
            shown.append(f"covariates={self.covariates!r}")
        shown += [f"{name}={x if is_traced(x) else np.round(x, 6)}" for name, x in values.items()]
        return f"Varying({', '.join(shown)})"

    def label_words(self) -> list[str]:
        random = [f"{name} by {term.level}" for term in self.terms for name in term.parameters]
        return [f"Varying ({', '.join([*self.covariates, *random])})"]

    def describe(self) -> list[tuple[str, str]]:
        lines = list(self.model.describe())
        for name, own in self.covariates.items():
            lines.append(("Varying", own.describe(f"{self._scaled(name)} + coefficient x value")))
        return lines + self._structure.describe(self._scaled)

    def _scaled(self, name: str) -> str:
        """A parameter's name with the scale on which effects add, such as "log rate"."""
        scale = scale_name(self.model, name)
        return name if scale == "linear" else f"{scale} {name}"

    # The structure of the effects

    @property
    def _varied(self) -> list[str]:
        """The parameters that have covariates or random effects."""
        random = (name for term in self.terms for name in term.parameters)
        return list(dict.fromkeys((*self.covariates, *random)))

    @property
    def _structure(self) -> Structure:
        return Structure(self.terms, self.nesting, self.nodes)

    @property
    def _own_columns(self) -> OwnColumns:
        return OwnColumns(self.covariates, self._structure.group_levels)

    @property
    def _spreads(self) -> dict[str, str]:
        own = {term.deviation_name(name): name for term in self.terms for name in term.parameters}
        return super()._spreads | own

    @property
    def _is_proportional(self) -> bool:
        """Whether there are random effects, and all they do is multiply the intensity."""
        names = {name for term in self.terms for name in term.parameters}
        return bool(names) and names <= self.model._proportional_powers.keys()

    def _each_effect(self, standard: Sequence[Array]) -> list[Array]:
        """The effects themselves, from independent standard normals."""
        effects: list[Array] = []
        for term in self._structure.ordered_terms:
            own = standard[len(effects) :]
            for name, row in zip(term.parameters, term.factor(self.correlations), strict=True):
                mixed = sum(weight * own[column] for column, weight in enumerate(row))
                effects.append(jnp.asarray(self._deviation(term, name) * mixed))
        return effects

    def _deviation(self, term: Term, parameter: str) -> Real:
        """The standard deviation of one effect, moved just off zero: see `_NUDGE`."""
        name = term.deviation_name(parameter)
        if name in self.deviations:
            return self.deviations[name] + _NUDGE
        index = Layout.of(self.model).indices(parameter)[0]
        size = jax.lax.stop_gradient(jnp.abs(traced_values_of(self.model)[index]))
        return self.linear_deviations[name] + _NUDGE * size

    def _shifts(self, standard: Sequence[Array]) -> dict[str, Array]:
        """The sum of the random effects on each parameter, from independent standard normals."""
        shifts: dict[str, Array] = {}
        for (_, name), effect in zip(
            self._structure.effects, self._each_effect(standard), strict=True
        ):
            shifts[name] = shifts.get(name, 0.0) + effect
        return shifts

    def _given(self, marks: Mapping[str, Numbers], shifts: Mapping[str, Real]) -> Any:
        """The model inside for one system, from its own marks and random effects."""
        total = dict(shifts)
        for name, shift in self._own_columns.shifts(marks).items():
            total[name] = total.get(name, 0.0) + shift
        return shifted(self.model, total)

    # The model inside

    @property
    def _wrapped(self) -> dict[str, AbstractModel]:
        return {"model": self.model}

    def _with_wrapped(self, change: Callable[[AbstractModel], AbstractModel]) -> Self:
        return self.replaced(model=change(self.model))

    def _following(self, reordered: Self) -> Self:
        return mirroring.following(self, reordered)

    @property
    def _is_random(self) -> bool:
        return bool(self.terms)

    @property
    def _traits(self) -> Traits:
        inner = self.model._traits._replace(additive=False)
        if not self.terms:
            return inner
        return inner._replace(
            latent=True,
            unknown_age=True,
            frailty=False,
            count_law=False,
            grouped=bool(self._structure.group_levels),
            cost=marginal.cost(self, self._structure.nodes),
        )

    # The data

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*super().columns, *self._own_columns.names)))

    @property
    def _covariate_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*super()._covariate_names, *self._own_columns.covariate_names)))

    @property
    def _mark_names(self) -> tuple[str, ...]:
        return (*super()._mark_names, *self._own_columns.mark_names)

    def _marks(self, columns: Mapping[str, Column]) -> dict[str, Numbers]:
        return super()._marks(columns) | self._own_columns.marks(columns)

    def _unit_rows(self, units: Units) -> Any:
        rows = super()._unit_rows(units)
        return rows | self._own_columns.marks(units.columns) if self._own_columns.names else rows

    def _prepare(self, data: Data) -> Self:
        model = super()._prepare(data)
        for name in self._varied:
            Layout.of(model.model).indices(name)
        if not self._own_columns.names or is_traced(data):
            return model
        table = self._own_columns.table(data)
        covariates = {name: own.prepare(table) for name, own in self.covariates.items()}
        model = model.replaced(covariates=covariates)
        # One system shows nothing of how groups nest.
        if len(self._structure.group_levels) < 2 or len(table) == 1:
            return model
        codes = {level: codes_of(table.columns[level]) for level in self._structure.group_levels}
        return model.replaced(nesting=nested_order(codes, self.nesting))  # type: ignore[arg-type]

    def _prepare_fit(self, data: Data, fixed: tuple[str, ...]) -> Self:
        inside = tuple(name for name in fixed if name in Layout.of(self.model).names)
        model = self.replaced(model=self.model._prepare_fit(data, inside))
        # Where a coefficient varies, another origin of its covariate would give another model.
        if set(map(column_of, self._varied)) & set(self.model._covariate_names):
            model = self
        if not self.covariates:
            return model
        table = self._own_columns.table(data)
        centred = {
            x: own if x in fixed else own.centred(table) for x, own in self.covariates.items()
        }
        return model.replaced(covariates=centred)

    def _encode(self, data: Data) -> Records:
        return self._own_columns.added_to(super()._encode(data), data)

    def _check_covariates(self, fleet: Fleet) -> None:
        super()._check_covariates(fleet)
        self._own_columns.check(fleet)
        if self._structure.group_levels and self._traits.fails_once:
            refuse_rows(
                fleet,
                fleet._unseen,
                "the part entered late. Under a group effect the likelihood then depends on how "
                "the groups were sampled, which is not offered. Make the group a covariate.",
            )

    def _typical_sizes(self, rows: Any) -> dict[str, Real]:
        return super()._typical_sizes(rows) | self._own_columns.typical_sizes(self.model, rows)

    # The likelihood

    def system_log_likelihood(self, history: Any) -> Array:
        """The marginal log-likelihood of a system that is alone in its groups."""
        return marginal.log_likelihood(self, history, None)

    def _block_terms(self, rows: Any, weights: Numbers) -> Array:
        if not self._structure.group_levels:
            return super()._block_terms(rows, weights)
        self._structure.require_nesting()
        return marginal.log_likelihood(self, rows, weights)

    def _group_totals(self, values: Array, rows: Any, weights: Numbers) -> Array:
        if not self._structure.group_levels:
            return values
        return marginal.groupings(self, rows, weights)[0].total(values)

    def _inaccuracies(self, data: Data) -> list[str]:
        messages = super()._inaccuracies(data)
        if not self.terms:
            return messages
        return messages + marginal.check_integral(self, self._encode(data))

    def _likely_causes(self, data: Data) -> list[str]:
        causes = super()._likely_causes(data)
        if isinstance(data, Fleet):
            causes += [x for own in self.covariates.values() for x in own.likely_causes(data)]
        if any(scale_name(self.model, name) == "logit" for name in self._varied):
            causes.append("An effect on a logit runs away where a parameter belongs on its bound.")
        if self.correlations:
            causes.append("A correlation has no effect once a standard deviation is 0.")
        return list(dict.fromkeys(causes))

    # The state rule

    def _of_row(self, state: _State, row: History) -> AbstractProcess:
        return self._given(row.marks, state.shifts)

    def _of_history(self, history: History) -> AbstractProcess:
        """The model inside for a system with no random effect."""
        return self._given(own_values(history), {})

    def _state(self, inner: State, shape: tuple[int, ...] = ()) -> _State:
        return _State(inner, {name: jnp.zeros(shape) for _, name in self._structure.effects})

    def initial_state(self) -> _State:
        assert isinstance(self.model, AbstractProcess)
        return self._state(self.model._first_state())

    def advance(self, state: _State, row: History) -> _State:
        return state._replace(inner=self._of_row(state, row).advance(state.inner, row))

    def draw_marks(self, state: _State, row: History, key: Array) -> dict[str, Array]:
        return self._of_row(state, row).draw_marks(state.inner, row, key)

    def retired(self, state: _State) -> Array:
        assert isinstance(self.model, AbstractProcess)
        return self.model.retired(state.inner)

    def _spell(self, state: _State, row: History) -> Spell:
        return self._of_row(state, row)._spell(state.inner, row)

    def _waiting_time(self, state: _State, row: History, exposure: Array) -> Array:
        return self._of_row(state, row)._waiting_time(state.inner, row, exposure)

    def _virtual_age(self, state: _State, row: History) -> Numbers:
        return self._of_row(state, row)._virtual_age(state.inner, row)

    def _time_to_age(self, state: _State, row: History, age: Array) -> Array:
        return self._of_row(state, row)._time_to_age(state.inner, row, age)

    def _other_events(
        self, state: _State, row: History, entered: Array, key: Array
    ) -> list[tuple[Array, int]]:
        return self._of_row(state, row)._other_events(state.inner, row, entered, key)

    def _as_seen(self, state: _State) -> _State:
        assert isinstance(self.model, AbstractProcess)
        return self._state(self.model._as_seen(state.inner))

    def _states(self, history: History) -> States:
        last, before = self._of_history(history)._states(history)
        return States(self._state(last), self._state(before, history.time.shape))

    def _compensators(self, history: History) -> Array:
        if self._is_proportional and COUNTS not in history.marks:
            return marginal.proportional_compensators(self, history)
        if self.terms:
            return super()._compensators(history)
        return self._of_history(history)._compensators(history)

    def _count_law(self, history: History, horizon: Real) -> tuple[Array, Array]:
        return self._of_history(history)._count_law(history, horizon)

    def _expected_frailty(self, history: History) -> tuple[Array, Array]:
        return self._of_history(history)._expected_frailty(history)

    # Drawing the effects

    def _in_replicate(self, key: Array) -> Self:
        if not self._structure.group_levels or self.group_draws is not None:
            return self
        return self.replaced(group_draws=draws.FromPrior(key))

    def _given_groups(
        self, past: Records, values: np.ndarray, keys: Array
    ) -> tuple[AbstractModel, np.ndarray]:
        if not self._structure.group_levels:
            return self, values
        drawn, effects = draws.draw_group_effects(self, past, values, keys)
        return self.replaced(group_draws=drawn), np.column_stack([values, effects])

    def _resume(self, history: History, key: Array) -> _State:
        return self._resume_before(history, history, key)

    def _resume_before(self, history: History, planned: History, key: Array) -> _State:
        marks = own_values(planned)
        effect_key, state_key = jax.random.split(jax.random.fold_in(key, 2))
        known = draws.group_effects(self, marks)
        own = draws.draw_own_effects(self, known, history, planned, effect_key)
        shifts = self._shifts([*known, *own])
        return _State(
            self._given(marks, shifts)._resume_before(history, planned, state_key), shifts
        )

    def draw_unit(self, key: Array, given: Unit) -> Unit:
        marks = self._own_columns.marks(given)
        effect_key, unit_key = jax.random.split(key)
        known = draws.group_effects(self, marks)
        own = jax.random.normal(effect_key, (len(self._structure.effects) - len(known),), float)
        return self._given(marks, self._shifts([*known, *own])).draw_unit(unit_key, given)
