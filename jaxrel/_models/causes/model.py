"""Several causes of failure, each with an intensity of its own."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..._core.arrays import Numbers, namespace
from ..._core.backend import double_precision
from ..._core.errors import ModelError
from ..._core.layout import Layout, is_built_in
from ..._core.numerics import invert
from ..._data.events import Column
from ..._data.fleet import FAILURE, FIRST_MAINTENANCE, Fleet
from ..._data.history import History
from ..._data.kinds import Data, as_fleet
from ..._data.names import cell_text, listed
from ..._parts.mistakes import require_part
from ..._parts.mixing import AbstractFrailty
from ..._parts.repairs import AbstractRepair, BrownProschan
from ..covariates import Covariates
from ..lifetime import Lifetime, Values, require_fraction, require_known
from ..mixed.composite import AbstractComposite, Change
from ..mixed.frailty import JointFrailty, suited
from ..mixed.terminal import Terminal
from ..model import AbstractModel
from ..process import RowTerms, Spell, States
from ..repair.repair_process import RepairProcess
from ..traits import Traits, strictest
from . import checks as cause_checks
from . import sharing
from . import views as cause_views
from .labels import UNKNOWN, CauseLabels, Masked, Masking, is_among
from .rule import CauseRule, CausesState, SeparateCauses
from .views import Processes


class Causes(AbstractComposite):
    """Failures of several causes, such as components, each with its own process.

    Parameters are named by cause, as "seal.shape". Another cause's failure never censors a system.

    Parameters
    ----------
    causes
        By label, a `RepairProcess`, a `TrendRenewal`, a `LEYP`, or a `Lifetime` for a cause that
        ends the life. Each has its own covariates, maintenance and frailty.
    age
        "own": a repair acts only on the cause that failed, and maintenance only on the causes
        that name it. "shared": there is one virtual age, on which every repair and every
        maintenance acts.
    shared
        Parameters that all causes have in common, such as ["q", "load"]. They keep those names.
    masked
        The label of a failure whose cause is unknown, or a dict of label to the possible causes.
        Being masked must not depend on the true cause. With a shared age, like repair effects
        then share their parameters, as a masked repair must do one known thing.
    masked_repair
        Instead: what the repair of a masked failure does to each possible cause.
    masking
        For a simulation, the share of failures that are masked, or a dict of them by label. A fit
        takes it from the data.
    frailty, terminal
        One frailty for all causes, and scrapping, as in `RepairProcess`.
    column
        The column that holds the labels.

    Examples
    --------
    >>> seal = jr.RepairProcess(jr.Weibull(scale=50, shape=2), jr.Perfect())
    >>> bearing = jr.RepairProcess(jr.Exponential(0.01))
    >>> list(jr.Causes({"seal": seal, "bearing": bearing}).causes)
    ['bearing', 'seal']
    """

    parts: dict[str, AbstractComposite]  # in which a shared parameter appears once
    masked_repair: AbstractRepair | None = eqx.field(metadata={"prefix": True})
    frailty: AbstractFrailty | None
    terminal: Terminal | None = eqx.field(metadata={"prefix": True})
    age: Literal["own", "shared"] = eqx.field(static=True)
    shared: tuple[str, ...] = eqx.field(static=True)
    labels: CauseLabels = eqx.field(static=True)
    column: str = eqx.field(static=True)
    counted: int | None = eqx.field(static=True)

    def __init__(
        self,
        causes: Processes,
        *,
        age: Literal["own", "shared"] = "own",
        shared: str | Sequence[str] = (),
        masked: Masked = None,
        masked_repair: AbstractRepair | None = None,
        masking: Masking = None,
        frailty: AbstractFrailty | None = None,
        terminal: Terminal | None = None,
        column: str = "cause",
    ) -> None:
        causes = cause_checks.as_causes(causes)
        if age not in ("own", "shared"):
            raise ModelError(f"age must be 'own' or 'shared', not {age!r}.")
        if age == "shared":
            cause_views.check_one_age(causes)
        self.age = age
        self.column = column
        self.counted = None
        self.shared = tuple(sorted({shared} if isinstance(shared, str) else {*shared}))
        cause_checks.check_shared(causes, self.shared)
        self.labels = CauseLabels.of(causes, masked, masking)
        if masked_repair is not None:
            require_part("masked_repair", masked_repair, AbstractRepair, "Minimal()")
            if not self.labels.masks:
                raise ModelError("masked_repair= needs masked=, the label of a masked failure.")
        self.masked_repair = masked_repair
        self.frailty = frailty
        self.terminal = suited(terminal, frailty)
        self.parts = self._with_shared(causes)

    def __check_init__(self) -> None:
        cause_views.check_effects(self._rule.views)
        cause_checks.check_whole(self._rule)
        masks = [label for label, _ in self.labels.masks]
        shares = dict(zip(masks, self.labels.shares or (), strict=False))
        for label, fault in self._masking_faults.items():
            if shares.get(label):
                raise ModelError(f"Failures cannot be masked as {label!r}: {fault}")

    @property
    def causes(self) -> dict[str, AbstractComposite]:
        """The process of each cause, with its shared parameters filled in."""
        return sharing.filled_in(self.parts)

    def _with_shared(self, causes: Processes) -> dict[str, AbstractComposite]:
        """The processes with one copy of each parameter that they must have in common."""
        one_age = self.age == "shared"
        masks = one_age and self.labels.masks and self.masked_repair is None and _alike(causes)

        def reason(name: str, path: str) -> str | None:
            if name in self.shared or name.partition("[")[0] in self.shared:
                return "it is shared. Give it one value"
            if one_age and path.startswith(("pm.", "accelerated.")):
                return "it acts on the one age that the causes share. Give it one value"
            if masks and path.startswith("repair."):
                return "a masked repair must do one thing. Give it one value, or masked_repair="
            return None

        return sharing.with_shared(causes, reason)

    def _changed(self, causes: Processes) -> Self:
        return self.replaced(parts=self._with_shared(causes))

    @property
    def _one_repair(self) -> bool:
        """Whether all causes share one age and the very same repair effect."""
        repairs = [x.repair for x in self.parts.values() if isinstance(x, RepairProcess)]
        return self.age == "shared" and not jax.tree.leaves(repairs[1:]) and _alike(self.causes)

    @property
    def _masking_faults(self) -> dict[str, str]:
        """By label, why a masked failure cannot be scored, for those that cannot."""
        known = bool(self.labels.masks) and (self.masked_repair is not None or self._one_repair)
        faults = {
            x: cause_checks.masking_fault(self._rule, own, known) for x, own in self.labels.masks
        }
        return {label: fault for label, fault in faults.items() if fault}

    @property
    def _rule(self) -> CauseRule:
        given = self.causes, self.labels, self.column, self._planned_labels, self.masked_repair
        if self.age == "shared":
            views = cause_views.one_age(*given, self._one_repair)
        else:
            views = cause_views.own_ages(*given)
        return CauseRule(views, self.labels, self.age, self.column, self.counted, self.frailty)

    @property
    def _joint(self) -> JointFrailty:
        latent = any(process._traits.latent for process in self.parts.values())
        if latent or isinstance(self.masked_repair, BrownProschan):
            return SeparateCauses(self, self.frailty, self.terminal, self._rule)
        return JointFrailty(self, self.frailty, self.terminal)

    def shared_parameters(self) -> dict[str, tuple[str, ...]]:
        return sharing.shared_paths(self.parts, "parts")

    def constructor_arguments(self) -> dict[str, object]:
        masks = dict(self.labels.masks)
        shares = self.labels.shares
        masking = None if shares is None else dict(zip(masks, shares, strict=True))
        given = {"causes": self.causes, "masked": masks or None, "masking": masking}
        return super().constructor_arguments() | given

    def __repr__(self) -> str:
        usual = {"shared": (), "column": "cause"}
        given = self.constructor_arguments()
        causes = given.pop("causes")
        options = [
            f"{name}={value!r}"
            for name, value in given.items()
            if value is not None and value != usual.get(name)
        ]
        return f"Causes({', '.join([repr(causes), *options])})"

    def label_words(self) -> list[str]:
        return [f"Causes ({self.age} age)", *(f"shared {name}" for name in self.shared)]

    def describe(self) -> list[tuple[str, str]]:
        ages = "each with its own age" if self.age == "own" else "every repair acts on one age"
        lines = [("Causes", f"{listed(self.parts, 50)} in column {self.column!r}; {ages}")]
        for name, process in self.causes.items():
            lines += [(f"{name}: {heading}", text) for heading, text in process.describe()]
        shared = self.shared_parameters()
        if shared:
            lines.append(("Shared", ", ".join(shared)))
        lines += [("Masked", f"{x!r} is one of {listed(own)}") for x, own in self.labels.masks]
        if self.masked_repair is not None:
            lines.append(("Masked repair", self.masked_repair.describe()))
        return lines + self._joint.describe()

    @double_precision
    def survival(self, time: ArrayLike, covariates: Values = None) -> Array:
        """For competing risks, the chance that a new part survives every cause up to `time`.

        Parameters
        ----------
        time
            An age, or an array of ages.
        covariates
            The part's value of each covariate, by column.

        Examples
        --------
        >>> wear, shock = jr.Lifetime(jr.Weibull(9, 3)), jr.Lifetime(jr.Exponential(0.1))
        >>> round(float(jr.Causes({"wear": wear, "shock": shock}).survival(5.0)), 3)
        0.511
        """
        return jnp.exp(-self._lifetime_hazard(time, covariates))

    @double_precision
    def life(self, fraction: ArrayLike, covariates: Values = None) -> Array:
        """For competing risks, the age by which this fraction of parts has failed of any cause.

        A `fraction` of 0.1 gives the B10 life. `covariates` is as in `survival`.
        """
        require_fraction(fraction)

        def age(exposure: Array) -> Array:
            return invert(lambda time: self._lifetime_hazard(time, covariates), exposure)

        return jnp.vectorize(age)(-jnp.log1p(-jnp.asarray(fraction, float)))

    def _lifetime_hazard(self, time: ArrayLike, covariates: Values) -> Array:
        """The cumulative hazard of the first failure of any cause."""
        lifetimes = [own for own in self.causes.values() if isinstance(own, Lifetime)]
        if len(lifetimes) < len(self.parts) or self.terminal is not None:
            raise ModelError(
                "survival and life are those of competing risks: every cause must be a Lifetime, "
                "with no terminal=. For a repairable system, use forecast(...).survival."
            )
        require_known(covariates, self._covariate_names)
        total = jnp.asarray(sum(own._cumulative_hazard(time, covariates) for own in lifetimes))
        if self.frailty is None:
            return total
        return -jnp.vectorize(self.frailty.log_moment)(jnp.zeros_like(total), total)

    # The state rule

    def initial_state(self) -> CausesState:
        return self._rule.initial_state()

    def advance(self, state: CausesState, row: History) -> CausesState:
        return self._rule.advance(state, row)

    def draw_marks(self, state: CausesState, row: History, key: Array) -> dict[str, Array]:
        return self._rule.draw_marks(state, row, key)

    def _spell(self, state: CausesState, row: History) -> Spell:
        return self._rule.spell(state, row)

    def _row_terms(self, state: CausesState, row: History) -> RowTerms:
        return self._rule.row_terms(state, row)

    def _row_log_likelihood(self, state: CausesState, row: History) -> Array:
        events, compensator = self._row_terms(state, row)
        return events - jnp.where(row.observed, compensator, 0.0)

    def _states(self, history: History) -> States:
        return self._rule.states(history)

    def _as_seen(self, state: CausesState) -> CausesState:
        return self._rule.as_seen(state)

    def _ends_service(self, rows: History) -> Numbers:
        return self._rule.ends_service(rows, self._joint.scrapped(rows))

    def _virtual_age(self, state: CausesState, row: History) -> Numbers:
        return self._rule.virtual_age(state, row)

    def _time_to_age(self, state: CausesState, row: History, age: Array) -> Array:
        return self._rule.time_to_age(state, row, age)

    def _waiting_time(self, state: CausesState, row: History, exposure: Array) -> Array:
        if self.counted is None:
            return super()._waiting_time(state, row, exposure)
        return self._rule.waiting_time(state, row, self.counted, exposure)

    def _other_events(
        self, state: CausesState, row: History, entered: Array, key: Array
    ) -> list[tuple[Array, int]]:
        scrapping = super()._other_events(state, row, entered, key)
        return scrapping + self._rule.other_failures(state, row, key)

    @property
    def _whole(self) -> Self:
        return self if self.counted is None else self.replaced(counted=None)

    @property
    def _is_sequential(self) -> bool:
        return self._rule.is_sequential

    # What the other layers ask

    @property
    def maintenance(self) -> tuple[str, ...]:
        labels = {x.casefold(): x for part in self.parts.values() for x in part.maintenance}
        return (*(labels[key] for key in sorted(labels)), *self._terminal_labels)

    @property
    def columns(self) -> tuple[str, ...]:
        own = (name for part in self.parts.values() for name in part.columns)
        return tuple(dict.fromkeys((*self._covariate_names, *own, self.column)))

    @property
    def _traits(self) -> Traits:
        processes = [view.process for view in self._rule.views]
        each = [process._traits for process in processes]
        # Given the frailty, causes that no failure changes are independent Poisson processes.
        poisson = all(isinstance(x, RepairProcess) and x._traits.count_law for x in processes)
        poisson &= self.masked_repair is None and not any(own.latent for own in each)
        fatal = any(own.final_event for own in each)
        given = Traits(
            state_rule=True,
            additive=type(self) is Causes and all(own.additive for own in each),
            latent=any(own.latent for own in each) or (self.counted is not None and not poisson),
            unknown_age=any(own.unknown_age for own in each),
            count_law=poisson,
            poisson=all(own.poisson for own in each),
            retires=fatal,
            fails_once=self.counted is None and all(own.fails_once for own in each),
            cost=max(own.cost for own in each),
            final_event=fatal,
            unwatched=strictest(own.unwatched for own in each),
        )
        return self._joint.traits(given)

    @property
    def _covariate_sets(self) -> dict[str, Covariates]:
        each = ((name, process._covariate_sets) for name, process in self.causes.items())
        own = {f"parts.{name}.{path}": x for name, sets in each for path, x in sets.items()}
        return own | super()._covariate_sets

    def _with_covariates(self, change: Change) -> Self:
        causes = {name: own._with_covariates(change) for name, own in self.causes.items()}
        return super()._with_covariates(change)._changed(causes)

    def _with_maintenance(self, label: str, effect: AbstractRepair) -> Self:
        return self._changed(
            {x: own._with_maintenance(label, effect) for x, own in self.causes.items()}
        )

    def _is_renewed_by(self, kind: int) -> bool:
        for view in self._rule.views:
            own = view.failures if kind == FAILURE else [view.maintenance[kind - FIRST_MAINTENANCE]]
            if not all(map(view.process._is_renewed_by, own)):
                return False
        return True

    def _kept_in_service(self) -> AbstractModel:
        """Competing risks become causes that share one age, which every failure sets to zero."""
        if not self._traits.fails_once or self.frailty is not None:
            return super()._kept_in_service()
        renewing = {name: part._kept_in_service() for name, part in self.parts.items()}
        cause_views.check_one_age(renewing)  # type: ignore[arg-type]
        return self.replaced(parts=renewing, age="shared")

    @property
    def _cause_names(self) -> tuple[str, ...]:
        return tuple(self.parts)

    def _of_cause(self, cause: str) -> Self:
        known = [name.casefold() for name in self.parts]
        if cell_text(cause).casefold() not in known:
            raise ModelError(f"The model has no cause {cause!r}; it has {listed(self.parts)}.")
        return self.replaced(counted=known.index(cell_text(cause).casefold()))

    def _own_failures(self, fleet: Fleet) -> tuple[np.ndarray, float]:
        failed, _ = super()._own_failures(fleet)
        if self.counted is None:
            return failed, 1.0
        codes = np.asarray(self.labels.codes(fleet.columns[self.column]))
        chances = self.labels.as_often_as(codes[failed]).chances()
        return failed & (codes == self.counted), chances[self.counted, self.counted]

    # The data

    @property
    def _drawn_levels(self) -> dict[str, tuple[str, ...]]:
        return {self.column: self.labels.names}

    def _prepare(self, data: Data) -> Self:
        model = super()._prepare(data)
        labels = self.labels
        if not isinstance(data, Fleet) or not labels.masks or labels.shares is not None:
            return model
        codes = labels.codes(data.columns.get(self.column, np.full(data.time.size, "")))
        codes = np.asarray(codes)[data.kind == FAILURE]
        if not (codes >= len(labels.causes)).any():
            return model
        return model.replaced(labels=labels.as_often_as(codes).rounded())

    def _prepare_fit(self, data: Data, fixed: tuple[str, ...]) -> Self:
        # Like a held one, a shared level of the baselines means another thing at another origin.
        return super()._prepare_fit(data, (*fixed, *self.shared_parameters()))

    def _marks(self, columns: Mapping[str, Column]) -> dict[str, Numbers]:
        marks = {x: y for own in self.causes.values() for x, y in own._marks(columns).items()}
        codes = self.labels.codes(columns[self.column])
        unusable = is_among(codes, map(self.labels.names.index, self._masking_faults))
        marks[self.column] = namespace(codes).where(unusable, UNKNOWN, codes)
        return marks | ({} if self.terminal is None else self.terminal.covariates.marks(columns))

    @property
    def _allows_unobserved(self) -> bool:
        return all(view.process._allows_unobserved for view in self._rule.views)

    def _check_unobserved(self, fleet: Fleet) -> None:
        for view in self._rule.views:
            view.process._check_unobserved(fleet)

    def _check_takes_counts(self) -> None:
        raise ModelError(
            "The fleet has counts per interval, which name no cause. Under minimal repair the "
            "causes are independent, so fit the counts of each with a RepairProcess of its own."
        )

    def _check_columns(self, fleet: Fleet, kind: np.ndarray) -> None:
        codes = cause_checks.check_labels(self._rule, fleet, self._masking_faults)
        self._joint.check_scrappings(fleet, kind)
        for own in super()._covariate_sets.values():
            own.check(fleet)
        rows = History(fleet.time, fleet.gap, kind, fleet.observed, {self.column: codes})
        for view in self._rule.views:
            own_fleet = view.fleet(fleet, rows)
            view.process._check_columns(own_fleet, own_fleet.kind)

    def _scored_columns(self, data: Data) -> frozenset[str]:
        each = (process._scored_columns(data) for process in self.causes.values())
        return super()._scored_columns(data).union({self.column}, *each)

    def _spikes(self, history: History, previous_kind: Numbers) -> Numbers:
        found = jnp.zeros(history.time.shape, bool)
        for view in self._rule.views:
            own = view.of(history)
            found |= view.process._spikes(own, jnp.pad(own.kind[:-1], ((1, 0), (0, 0))))
        return found

    def _of_each(
        self, fleet: Fleet, messages: Callable[[AbstractComposite, Fleet], list[str] | None]
    ) -> list[str]:
        """What each cause's process says of the fleet as it sees it."""
        rows = self._encode(fleet).rows
        found: dict[str, list[str]] = {}
        for view in self._rule.views:
            for message in messages(view.process, view.fleet(fleet, rows)) or ():
                found.setdefault(message, []).append(view.name)
        return [f"Cause {listed(names)}: {message}" for message, names in found.items()]

    def _verify(self, data: Data) -> None:
        fleet = as_fleet(data)
        if not is_built_in(self) or not fleet.gap.all():
            self._of_each(fleet, lambda process, own: process._verify(own))
            self._joint.verify(fleet)

    def _cautions(self, data: Data) -> list[str]:
        fleet = as_fleet(data)
        if fleet.gap[fleet.kind == FAILURE].all():
            return []
        return self._of_each(fleet, lambda process, own: process._cautions(own))

    def _unused_data(self, data: Data) -> list[str]:
        fleet = as_fleet(data, "Causes")
        if fleet.observed.all():
            return []
        each = self._of_each(fleet, lambda process, own: process._unused_data(own))
        return each + self._joint.unused_data(fleet)

    def _irregularities(self, free: Numbers) -> list[str]:
        is_free = dict(zip((item.path for item in Layout.of(self).parameters), free, strict=True))
        for holder, *others in self.shared_parameters().values():
            is_free |= dict.fromkeys(others, is_free[holder])
        messages = []
        for name, process in self.causes.items():
            own = [is_free[f"parts.{name}.{item.path}"] for item in Layout.of(process).parameters]
            messages += [f"Cause {name!r}: {x}" for x in process._irregularities(np.array(own))]
        return messages

    def _likely_causes(self, data: Data) -> list[str]:
        each = self._of_each(as_fleet(data), lambda x, own: x._likely_causes(own))
        fleet = as_fleet(data)
        codes = self.labels.codes(fleet.columns[self.column])[fleet.kind == FAILURE]
        unnamed = [x for code, x in enumerate(self.parts) if not (codes == code).any()]
        if unnamed:
            each.append(f"No failure is known to be of the cause {listed(unnamed)}.")
        return each + super()._likely_causes(data)


def _alike(causes: Processes) -> bool:
    """Whether all causes have repair effects of one form."""
    repairs = (x.repair if isinstance(x, RepairProcess) else None for x in causes.values())
    return len({Layout.of(repair) for repair in repairs}) == 1
