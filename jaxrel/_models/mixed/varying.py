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
from ..._core.errors import DataError, ModelError
from ..._core.keys import whole_number
from ..._core.layout import Layout, params_of, traced_values_of
from ..._core.parameters import NONNEGATIVE, Domain, TimeScales, as_parameter
from ..._data.events import Column
from ..._data.fleet import COUNTS, Fleet
from ..._data.history import History, Records
from ..._data.kinds import Data
from ..._data.names import listed
from ..._data.units import Units
from ..columns import refuse_rows
from ..covariates import Covariates, Given
from ..model import AbstractModel, Unit, require_model
from ..process import AbstractProcess, State
from ..traits import Traits
from . import groups, marginal
from .effects import SYSTEM, Random, Term, domain_of, nested_order, read_terms, scale_of, shifted
from .wrapper import AbstractWrapper

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_DEVIATION = 0.5  # the start of every parameter that may be 0
# On the linear scale a standard deviation has the unit of its parameter, which the fit works out.
_WITH_A_UNIT = dataclasses.replace(NONNEGATIVE, start=None)
# At 1 itself the Cholesky factor has an infinite derivative.
_CORRELATION = Domain("bounded", (-0.999, 0.999), (-0.999, 0.999), start=lambda scales: 0.0)
# The likelihood is even in a standard deviation, so its slope at 0 is 0 whether or not that is the
# maximum. This much is added, which gives the slope the sign that a bounded search needs.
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
    group_draws: groups.Draws | None = eqx.field(kw_only=True)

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
                domain = domain_of(model, parameter)
                name = term.deviation_name(parameter)
                is_linear = domain is None or scale_of(domain) == "linear"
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
        if len(self._effects) > _MOST_EFFECTS:
            raise ModelError(f"A system may have at most {_MOST_EFFECTS} random effects.")
        values = {} if is_traced(self.model) else params_of(self.model)
        for name in self._varied:
            domain = domain_of(self.model, name)
            if domain and (domain.tie or domain.is_change_point):
                raise ModelError(
                    f"{name} is declared with simplex, ordered or change_point, and those cannot "
                    "vary. Write it in terms of plain parameters, which can."
                )
            if (
                domain
                and name in values
                and not domain.bounds[0] <= values[name] <= domain.bounds[1]
            ):
                raise ModelError(
                    f"{name} is {values[name]:g}, but a parameter that varies must lie within its "
                    f"usual range, {list(domain.bounds)}."
                )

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
        return marginal.predicted_effects(model, model._encode(data), data)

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
        for term in self._ordered_terms:
            outer = self._levels[: self._levels.index(term.level)]
            within = f" within {outer[-1]}" if outer else ""
            kind = "correlated normal effects" if term.correlation_names else "a normal effect"
            names = ", ".join(map(self._scaled, term.parameters))
            lines.append(("Random", f"{kind} of each {term.level}{within} on {names}"))
        if self.terms:
            lines.append(("Integral", marginal.method_name(self._nodes)))
        return lines

    def _scaled(self, name: str) -> str:
        """A parameter's name with the scale on which effects add, such as "log rate"."""
        domain = domain_of(self.model, name)
        scale = "linear" if domain is None else scale_of(domain)
        return name if scale == "linear" else f"{scale} {name}"

    # The structure of the effects

    @property
    def _varied(self) -> list[str]:
        """The parameters that have covariates or random effects."""
        random = (name for term in self.terms for name in term.parameters)
        return list(dict.fromkeys((*self.covariates, *random)))

    @property
    def _group_levels(self) -> tuple[str, ...]:
        """The columns of groups, from the outermost inwards if their nesting is known."""
        return self.nesting or tuple(sorted({term.level for term in self.terms} - {SYSTEM}))

    def _require_nesting(self) -> None:
        if len(self._group_levels) > 1 and not self.nesting:
            raise ModelError(
                f"Nothing here shows how {listed(self._group_levels)} are nested. List them from "
                "the outermost inwards, as Varying(..., nesting=[...])."
            )

    @property
    def _levels(self) -> tuple[str, ...]:
        """From the outermost inwards."""
        by_system = any(term.level == SYSTEM for term in self.terms)
        return (*self._group_levels, SYSTEM) if by_system else self._group_levels

    @property
    def _ordered_terms(self) -> list[Term]:
        return sorted(self.terms, key=lambda term: self._levels.index(term.level))

    @property
    def _effects(self) -> list[tuple[str, str]]:
        """The level and the parameter of each of a system's effects, outermost first."""
        return [(term.level, name) for term in self._ordered_terms for name in term.parameters]

    @property
    def _nodes(self) -> marginal.Nodes:
        levels = [level for level, _ in self._effects]
        return (self.nodes,) * len(levels) if self.nodes else marginal.default_nodes(levels)

    @property
    def _is_proportional(self) -> bool:
        """Whether there are random effects, and all they do is multiply the intensity."""
        names = {name for term in self.terms for name in term.parameters}
        return bool(names) and names <= self.model._proportional_powers.keys()

    def _each_effect(self, standard: Sequence[Array]) -> list[Array]:
        """The effects themselves, from independent standard normals."""
        effects: list[Array] = []
        for term in self._ordered_terms:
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
        for (_, name), effect in zip(self._effects, self._each_effect(standard), strict=True):
            shifts[name] = shifts.get(name, 0.0) + effect
        return shifts

    def _given(self, marks: Mapping[str, Numbers], shifts: Mapping[str, Real]) -> Any:
        """The model inside for one system, from its own marks and random effects."""
        total = dict(shifts)
        for name, own in self.covariates.items():
            values = {term: marks[groups.covariate_mark(name, term)] for term in own.coefficients}
            total[name] = total.get(name, 0.0) + own.log_factor(values)
        return shifted(self.model, total)

    # The model inside

    @property
    def _wrapped(self) -> dict[str, AbstractModel]:
        return {"model": self.model}

    def _with_wrapped(self, change: Callable[[AbstractModel], AbstractModel]) -> Self:
        return self.replaced(model=change(self.model))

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
            grouped=bool(self._group_levels),
            cost=marginal.cost(self, self._nodes),
        )

    # The data

    @property
    def _own_columns(self) -> tuple[str, ...]:
        names = (name for own in self.covariates.values() for name in own.names)
        return tuple(dict.fromkeys((*names, *self._group_levels)))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*super().columns, *self._own_columns)))

    @property
    def _covariate_names(self) -> tuple[str, ...]:
        names = (name for own in self.covariates.values() for name in own.names)
        return tuple(dict.fromkeys((*super()._covariate_names, *names)))

    @property
    def _mark_names(self) -> tuple[str, ...]:
        sets = self.covariates.items()
        terms = (groups.covariate_mark(name, x) for name, own in sets for x in own.coefficients)
        return (*super()._mark_names, *terms, *map(groups.group_mark, self._group_levels))

    def _own_marks(self, columns: Mapping[str, Column]) -> dict[str, Numbers]:
        missing = [name for name in self._own_columns if name not in columns]
        if missing:
            raise DataError(f"The model needs {listed(missing)}, which the data do not give.")
        marks = {groups.group_mark(x): groups.codes_of(columns[x]) for x in self._group_levels}
        for name, own in self.covariates.items():
            marks |= {groups.covariate_mark(name, x): y for x, y in own.marks(columns).items()}
        return marks

    def _marks(self, columns: Mapping[str, Column]) -> dict[str, Numbers]:
        return super()._marks(columns) | self._own_marks(columns)

    def _unit_rows(self, units: Units) -> Any:
        rows = super()._unit_rows(units)
        return rows | self._own_marks(units.columns) if self._own_columns else rows

    def _prepare(self, data: Data) -> Self:
        model = super()._prepare(data)
        for name in self._varied:
            Layout.of(model.model).indices(name)
        if not self._own_columns or is_traced(data):
            return model
        table = groups.as_table(data, self._own_columns)
        covariates = {name: own.prepare(table) for name, own in self.covariates.items()}
        model = model.replaced(covariates=covariates)
        # One system shows nothing of how groups nest.
        if len(self._group_levels) < 2 or len(table) == 1:
            return model
        codes = {level: groups.codes_of(table.columns[level]) for level in self._group_levels}
        return model.replaced(nesting=nested_order(codes, self.nesting))  # type: ignore[arg-type]

    def _prepare_fit(self, data: Data, fixed: tuple[str, ...]) -> Self:
        inside = tuple(name for name in fixed if name in Layout.of(self.model).names)
        model = self.replaced(model=self.model._prepare_fit(data, inside))
        # Where a coefficient varies, another origin of its covariate would give another model.
        stems = {name.partition("[")[0].rpartition(".")[2] for name in self._varied}
        if stems & set(self.model._covariate_names):
            model = self
        if not self.covariates:
            return model
        table = groups.as_table(data, self._own_columns)
        centred = {
            x: own if x in fixed else own.centred(table) for x, own in self.covariates.items()
        }
        return model.replaced(covariates=centred)

    def _encode(self, data: Data) -> Records:
        records = super()._encode(data)
        if not self._own_columns:
            return records
        table = groups.as_table(data, self._own_columns)
        if not isinstance(data, Fleet):
            self._check_own_columns(table)
        groups.require_constant(table, self._own_columns)
        marks = self._own_marks(table.columns)
        if isinstance(data, Fleet):
            rows = records.rows.replace(marks={**records.rows.marks, **marks})
        else:
            rows = records.rows | marks
        if not self._group_levels:
            return records._replace(rows=rows)
        outermost = np.asarray(marks[groups.group_mark(self._group_levels[0])])[records.starts]
        return records._replace(rows=rows, groups=outermost.astype(int))

    def _check_own_columns(self, table: Fleet) -> None:
        for own in self.covariates.values():
            own.check(table)
        groups.require_labels(table, self._group_levels)

    def _check_covariates(self, fleet: Fleet) -> None:
        super()._check_covariates(fleet)
        self._check_own_columns(fleet)
        if self._group_levels and self._traits.fails_once:
            refuse_rows(
                fleet,
                fleet._unseen,
                "the part entered late. Under a group effect the likelihood then depends on how "
                "the groups were sampled, which is not offered. Make the group a covariate.",
            )

    def _typical_sizes(self, rows: Any) -> dict[str, Real]:
        sizes = super()._typical_sizes(rows)
        marks = groups.marks_of(rows)
        for name, own in self.covariates.items():
            unit = self._size_of(name, rows)
            for term in own.coefficients:
                spread = jnp.sqrt(jnp.mean(marks[groups.covariate_mark(name, term)] ** 2))
                size = unit / jnp.where(spread > 0, spread, 1.0)
                sizes[f"covariates.{name}.coefficients.{term}"] = (
                    size if is_traced(size) else float(size)
                )
        return sizes

    def _size_of(self, name: str, rows: Any) -> Real:
        """How far a parameter typically moves, on the scale on which effects add."""
        layout = Layout.of(self.model)
        item = layout.parameters[layout.indices(name)[0]]
        if scale_of(item.domain) != "linear":
            return 1.0
        if item.domain.size is not None and isinstance(rows, History):
            gap = jnp.sum(rows.gap) / jnp.maximum(jnp.sum(rows.failed), 1)
            return item.domain.size(TimeScales(gap, jnp.max(rows.time)))
        return self.model._typical_sizes(rows).get(item.path, abs(item.default or 1.0))

    # The likelihood

    def system_log_likelihood(self, history: Any) -> Array:
        """The marginal log-likelihood of a system that is alone in its groups."""
        return marginal.log_likelihood(self, history, None, self._nodes)

    def _block_terms(self, rows: Any, weights: Numbers) -> Array:
        if not self._group_levels:
            return super()._block_terms(rows, weights)
        self._require_nesting()
        return marginal.log_likelihood(self, rows, weights, self._nodes)

    def _group_totals(self, values: Array, rows: Any, weights: Numbers) -> Array:
        if not self._group_levels:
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
        if any(self._scaled(name).startswith("logit") for name in self._varied):
            causes.append("An effect on a logit runs away where a parameter belongs on its bound.")
        if self.correlations:
            causes.append("A correlation has no effect once a standard deviation is 0.")
        return list(dict.fromkeys(causes))

    # The state rule

    def _of_row(self, state: _State, row: History) -> AbstractProcess:
        return self._given(row.marks, state.shifts)

    def _of_history(self, history: History) -> AbstractProcess:
        """The model inside for a system with no random effect."""
        return self._given(groups.own_values(history), {})

    def _state(self, inner: State, shape: tuple[int, ...] = ()) -> _State:
        return _State(inner, {name: jnp.zeros(shape) for _, name in self._effects})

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

    def _spell(self, state: _State, row: History) -> tuple[Array, Array]:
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

    def _states(self, history: History) -> tuple[_State, _State]:
        last, before = self._of_history(history)._states(history)
        return self._state(last), self._state(before, history.time.shape)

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
        if not self._group_levels or self.group_draws is not None:
            return self
        return self.replaced(group_draws=groups.FromPrior(key))

    def _given_groups(
        self, past: Records, values: np.ndarray, keys: Array
    ) -> tuple[AbstractModel, np.ndarray]:
        if not self._group_levels:
            return self, values
        draws, effects = marginal.draw_group_effects(self, past, values, keys)
        return self.replaced(group_draws=draws), np.column_stack([values, effects])

    def _group_effects(self, marks: Mapping[str, Numbers]) -> list[Array]:
        """The standard normals of the groups of one system, in this simulated path."""
        if not self._group_levels:
            return []
        if self.group_draws is None:
            raise ModelError(
                f"This is not offered for effects of {listed(self._group_levels)}. Use the model "
                "of one kind of system, model.at(covariates), or simulate a whole Design."
            )
        self._require_nesting()
        codes = [marks[groups.group_mark(level)] for level in self._group_levels]
        depths = [self._levels.index(level) for level, _ in self._effects if level != SYSTEM]
        return list(self.group_draws.of(codes, depths))

    def _resume(self, history: History, key: Array) -> _State:
        return self._resume_before(history, history, key)

    def _resume_before(self, history: History, planned: History, key: Array) -> _State:
        marks = groups.own_values(planned)
        effect_key, state_key = jax.random.split(jax.random.fold_in(key, 2))
        known = self._group_effects(marks)
        own = marginal.draw_own_effects(self, known, history, planned, effect_key)
        shifts = self._shifts([*known, *own])
        return _State(
            self._given(marks, shifts)._resume_before(history, planned, state_key), shifts
        )

    def draw_unit(self, key: Array, given: Unit) -> Unit:
        marks = self._own_marks(given)
        effect_key, unit_key = jax.random.split(key)
        known = self._group_effects(marks)
        own = jax.random.normal(effect_key, (len(self._effects) - len(known),), float)
        return self._given(marks, self._shifts([*known, *own])).draw_unit(unit_key, given)
