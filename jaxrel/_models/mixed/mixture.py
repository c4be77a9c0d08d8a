"""Finite mixtures: each system belongs for life to one of several classes, and which is unseen."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.arrays import Numbers, Real, is_traced
from ..._core.errors import DataError, ModelError
from ..._core.layout import Layout, traced_values_of
from ..._core.parameters import Domain
from ..._core.part import Part
from ..._core.special import safe_log
from ..._data.fleet import COUNTS, Fleet
from ..._data.history import History, Records
from ..._data.kinds import Data
from ..._data.names import listed
from ..likelihood import map_systems
from ..model import AbstractModel, Unit
from ..process import AbstractProcess, RowTerms, Spell, State
from ..traits import Traits, strictest
from .classes import (
    IMMUNE,
    ROUNDING,
    check_classes,
    given_order,
    like_classes,
    ranking_key,
    shares_of,
)
from .wrapper import AbstractWrapper, before_entry, from_new

if TYPE_CHECKING:
    import pandas as pd

# With no start of its own, a search begins at the shares that the model holds, which add up to 1.
_SHARE = Domain("bounded", (0.0, 1.0), (0.0, 1.0))


class _Class(Part):
    """A class's model and its share. The class that takes the rest has no share."""

    share: Real | None = eqx.field(metadata={"domain": _SHARE, "optional": True})
    model: AbstractModel

    def label_words(self) -> list[str]:
        return []


class _State(NamedTuple):
    weights: Array  # of the classes, with the immune last: the shares, or 1 for a drawn class
    parts: tuple[State, ...]


class Mixture(AbstractWrapper):
    """Classes of systems, each with a model of its own, where a system's class is unseen.

    Parameters are named by class, as "weak.share" and "weak.scale". The last class has no share of
    its own and takes the rest, unless the rest are immune.

    Parameters
    ----------
    classes
        The model of each class, by name. All must know the same events.
    immune
        Whether the systems in none of the classes never fail: a cure or limited failure population
        model.
    shares
        The share of each class, by name. By default all are equal.
    order
        Classes whose models have one form could swap their labels. A fit keeps them in this order,
        from the shortest median time to a first failure to the longest; for `Units`, by their first
        parameter. By default it is the order that their given values have, or else that given.

    Examples
    --------
    >>> prone = jr.RepairProcess(jr.Exponential(0.5))
    >>> model = jr.Mixture({"prone": prone}, immune=True, shares={"prone": 0.4})
    >>> fleet = jr.Fleet.from_times([[1.0], []], end=2)
    >>> model.class_probabilities(fleet)["prone"].round(3).tolist()
    [1.0, 0.197]
    """

    members: dict[str, _Class]
    immune: bool = eqx.field(static=True)
    order: tuple[str, ...] = eqx.field(static=True)

    needs_many_starts: ClassVar[bool] = True

    def __init__(
        self,
        classes: Mapping[str, AbstractModel],
        *,
        immune: bool = False,
        shares: Mapping[str, float] | None = None,
        order: Sequence[str] | None = None,
    ) -> None:
        check_classes(classes, bool(immune))
        own = shares_of(list(classes), shares or {}, bool(immune))
        self.members = {name: _Class(own.get(name), classes[name]) for name in sorted(classes)}
        self.immune = bool(immune)
        if order is not None and sorted(order) != sorted(classes):
            raise ModelError(f"order must name each of the classes {listed(classes)} once.")
        self.order = given_order(classes) if order is None else tuple(order)

    @property
    def classes(self) -> dict[str, AbstractModel]:
        """The model of each class, by name."""
        return {name: self.members[name].model for name in self.order}

    @property
    def shares(self) -> dict[str, Real]:
        """The share of every class by name, with that of the "immune" if there are any."""
        own = {name: self.members[name].share for name in self.order}
        rest = 1 - sum(share for share in own.values() if share is not None)
        shares = {name: rest if share is None else share for name, share in own.items()}
        return shares | {IMMUNE: rest} if self.immune else shares

    def class_probabilities(self, data: Data) -> "pd.DataFrame":
        """Each system's posterior probability of each class, given its history.

        Parameters
        ----------
        data
            The systems, such as `fit.data`.

        Returns
        -------
        DataFrame
            A row for each system, and a column for each class.
        """
        import pandas as pd

        model = self._prepare(data)
        chances = map_systems(Mixture._posterior, model, model._encode(data))
        index = pd.Index(data.ids, name="system") if isinstance(data, Fleet) else None
        return pd.DataFrame(chances, index=index, columns=list(self.shares))

    def constructor_arguments(self) -> dict[str, object]:
        shares = {name: own.share for name, own in self.members.items() if own.share is not None}
        return {
            "classes": self.classes,
            "immune": self.immune,
            "shares": shares,
            "order": self.order,
        }

    def __repr__(self) -> str:
        shares = ", ".join(
            f"{name!r}: {share if is_traced(share) else np.round(share, 6)}"
            for name, share in self.shares.items()
            if name in self.members
        )
        immune = ", immune=True" if self.immune else ""
        return f"Mixture({self.classes!r}{immune}, shares={{{shares}}})"

    def label_words(self) -> list[str]:
        return ["Mixture with immune" if self.immune else "Mixture"]

    def describe(self) -> list[tuple[str, str]]:
        rest = [repr(name) for name, own in self.members.items() if own.share is None]
        others = "never fail" if self.immune else f"are {rest[0]}"
        lines = [("Mixture", f"classes {listed(self.order, 50)}; those with no share {others}")]
        for name, model in self.classes.items():
            lines += [(f"{name}: {heading}", text) for heading, text in model.describe()]
        return lines

    def in_order(self) -> Self:
        """Undo label switching: rank the classes of one form, as `order` describes."""
        shares, classes = self.shares, self.classes
        for names in like_classes(classes):
            layout = Layout.of(classes[names[0]])
            ranks = jnp.argsort(jnp.stack([ranking_key(classes[name]) for name in names]))
            values = jnp.stack([traced_values_of(classes[name]) for name in names])[ranks]
            moved = jnp.array([shares[name] for name in names])[ranks]
            for place, name in enumerate(names):
                classes[name], shares[name] = layout.build(values[place]), moved[place]
        members = {
            name: own.replaced(
                model=classes[name], share=None if own.share is None else shares[name]
            )
            for name, own in self.members.items()
        }
        return self.replaced(members=members)

    # The models inside

    @property
    def _wrapped(self) -> dict[str, AbstractModel]:
        return {f"members.{name}.model": model for name, model in self.classes.items()}

    def _with_wrapped(self, change: Callable[[AbstractModel], AbstractModel]) -> Self:
        members = {name: x.replaced(model=change(x.model)) for name, x in self.members.items()}
        return self.replaced(members=members)

    def _prefix(self, path: str) -> str:
        return path.removeprefix("members.").removesuffix("model")

    @property
    def _is_random(self) -> bool:
        return True

    @property
    def _traits(self) -> Traits:
        each = [model._traits for model in self.classes.values()]
        return Traits(
            state_rule=all(own.state_rule for own in each),
            draws_units=all(own.draws_units for own in each),
            latent=True,
            unknown_age=True,
            poisson=all(own.poisson for own in each),
            retires=any(own.retires for own in each),
            final_event=each[0].final_event,
            fails_once=each[0].fails_once,
            unwatched=strictest(own.unwatched for own in each),
            cost=len(each) * max(own.cost for own in each),
        )

    def _encode(self, data: Data) -> Records:
        if self.immune and not isinstance(data, Fleet):
            raise DataError("immune=True needs a Fleet, in which a system can be seen not to fail.")
        return super()._encode(data)

    def _likely_causes(self, data: Data) -> list[str]:
        return [
            *super()._likely_causes(data),
            "A class with a share of 0, or two classes that agree, leave parameters unidentified. "
            "The data may support fewer classes.",
        ]

    # The likelihood

    @property
    def _weights(self) -> Array:
        return jnp.array(list(self.shares.values()), float)

    def _by_class(self, history: Any) -> Array:
        """The log-likelihood of a system if it were in each class."""
        terms = [model.system_log_likelihood(history) for model in self.classes.values()]
        if self.immune:
            terms.append(jnp.where(jnp.any(history.failures > 0), -jnp.inf, 0.0))
        return jnp.stack(terms)

    def system_log_likelihood(self, history: Any) -> Array:
        if not self._conditions_on_entry:
            return _log_average(self._weights, self._by_class(history))
        whole, early = self._by_class(from_new(history)), self._by_class(before_entry(history))
        return _log_average(self._weights, whole) - _log_average(self._weights, early)

    def _posterior(self, history: Any) -> Array:
        """One system's posterior probability of each class."""
        terms = self._by_class(from_new(history) if self._conditions_on_entry else history)
        return jax.nn.softmax(safe_log(jnp.maximum(self._weights, 0.0)) + terms)

    def _compensators(self, history: History) -> Array:
        """By the forward filter, where each class's likelihood is a sum over the rows."""
        is_plain = COUNTS not in history.marks and not self._counts_one_cause
        if not (is_plain and all(process._traits.additive for process in self._processes)):
            return super()._compensators(history)
        rows = from_new(history) if self._conditions_on_entry else history
        each = [jax.vmap(x._row_terms)(x._states(rows).before, rows) for x in self._processes]
        if self.immune:
            each.append(RowTerms(jnp.where(rows.failed, -jnp.inf, 0.0), jnp.zeros_like(rows.gap)))
        events, exposures = (jnp.stack(terms, axis=1) for terms in zip(*each, strict=True))
        exposures = jnp.where(rows.observed[:, None], exposures, 0.0)
        before = jnp.pad(jnp.cumsum(events - exposures, axis=0)[:-1], ((1, 0), (0, 0)))
        averages = jax.vmap(_log_average, (None, 0))
        return averages(self._weights, before) - averages(self._weights, before - exposures)

    # The state rule

    @property
    def _processes(self) -> list[AbstractProcess]:
        return cast(list[AbstractProcess], list(self.classes.values()))

    def _each(self, state: _State) -> list[tuple[Array, AbstractProcess, State]]:
        """Each class that can fail, with its weight and its state."""
        return [
            (state.weights[place], process, state.parts[place])
            for place, process in enumerate(self._processes)
        ]

    def _chosen(self, state: _State, ask: Callable[[AbstractProcess, State], Numbers]) -> Array:
        """What the system's own class says. The first class answers for the immune."""
        answers = jnp.stack([ask(process, part) for _, process, part in self._each(state)])
        return answers[jnp.argmax(state.weights[: len(answers)])]

    def initial_state(self) -> _State:
        return _State(self._weights, tuple(process._first_state() for process in self._processes))

    def advance(self, state: _State, row: History) -> _State:
        parts = (process.advance(part, row) for _, process, part in self._each(state))
        return state._replace(parts=tuple(parts))

    def _spell(self, state: _State, row: History) -> Spell:
        intensity, integral = jnp.zeros(()), jnp.zeros(())
        for weight, process, part in self._each(state):
            log_intensity, accumulated = process._spell(part, row)
            intensity += jnp.where(weight > 0, weight * jnp.exp(log_intensity), 0.0)
            integral += jnp.where(weight > 0, weight * accumulated, 0.0)
        return Spell(safe_log(intensity), integral)

    def _waiting_time(self, state: _State, row: History, exposure: Array) -> Array:
        wait = self._chosen(state, lambda own, part: own._waiting_time(part, row, exposure))
        return jnp.where(self.immune & (state.weights[-1] == 1), jnp.inf, wait)

    def draw_marks(self, state: _State, row: History, key: Array) -> dict[str, Array]:
        marks: dict[str, Array] = {}
        for weight, process, part in self._each(state):
            for name, value in process.draw_marks(part, row, key).items():
                marks[name] = jnp.where(weight > 0, value, marks.get(name, value))
        return marks

    def retired(self, state: _State) -> Array:
        return self._chosen(state, lambda own, part: own.retired(part))

    def _virtual_age(self, state: _State, row: History) -> Array:
        return self._chosen(state, lambda own, part: own._virtual_age(part, row))

    def _other_events(
        self, state: _State, row: History, entered: Array, key: Array
    ) -> list[tuple[Array, int]]:
        return [
            (jnp.where(weight > 0, wait, jnp.inf), kind)
            for weight, process, part in self._each(state)
            for wait, kind in process._other_events(part, row, entered, key)
        ]

    def _resume(self, history: History, key: Array) -> _State:
        return self._resume_before(history, history, key)

    def _resume_before(self, history: History, planned: History, key: Array) -> _State:
        class_key, state_key = jax.random.split(jax.random.fold_in(key, 1))
        log_weights = safe_log(self._posterior(history))
        if self._traits.fails_once:  # the part is known to last from its history to its entry
            ahead = self._by_class(before_entry(planned)) - self._by_class(before_entry(history))
            log_weights += ahead
        drawn = jax.random.categorical(class_key, log_weights)
        parts = (process._resume_before(history, planned, state_key) for process in self._processes)
        return _State(jax.nn.one_hot(drawn, log_weights.size, dtype=float), tuple(parts))

    def draw_unit(self, key: Array, given: Unit) -> Unit:
        class_key, unit_key = jax.random.split(key)
        drawn = jax.random.categorical(class_key, safe_log(self._weights))
        each = [model.draw_unit(unit_key, given) for model in self.classes.values()]
        return jax.tree.map(lambda *entries: jnp.stack(entries)[drawn], *each)


def _log_average(weights: Array, terms: Array) -> Array:
    """log(weights @ exp(terms)). The weights stay linear, so that a share of 0 has derivatives."""
    possible = terms != -jnp.inf
    shift = lax.stop_gradient(jnp.max(jnp.where(weights > 0, terms, -jnp.inf)))
    # The cap is on classes with no share, and only keeps their derivatives finite. At exp(30), the
    # slope still tells a search to leave 0.
    scaled = jnp.exp(jnp.minimum(jnp.where(possible, terms - shift, 0.0), 30.0))
    total = jnp.sum(jnp.where(possible, weights * scaled, 0.0))
    result = jnp.where(jnp.isfinite(shift), safe_log(total) + shift, shift)
    return jnp.where(jnp.all(weights > -ROUNDING), result, -jnp.inf)
