"""What every model that wraps other models does alike: it passes questions on to them."""

import abc
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.arrays import Numbers, Real
from ..._core.errors import ModelError
from ..._core.layout import Layout
from ..._core.parameters import TimeScales
from ..._data.events import Column, Events
from ..._data.fleet import COUNTS, FAILURE, Fleet
from ..._data.history import History, Records
from ..._data.kinds import Data
from ..._data.names import counted
from ..._data.units import Units
from ..._parts.repairs import AbstractRepair
from ..columns import name_rows, refuse_rows
from ..implied import as_process
from ..model import AbstractModel
from ..process import AbstractProcess


class AbstractWrapper(AbstractProcess):
    """A model made of others, which all read one kind of data and know the same events.

    A subclass says where they are, and gives the likelihood and the state rule of the whole. Its
    `_traits` are promises of its own: it cannot pass on those whose hooks it does not give.
    """

    def __check_init__(self) -> None:
        name = type(self).__name__
        is_latent = any(model._traits.latent for model in self._wrapped.values())
        if is_latent and not self.overrides("_resume", AbstractProcess):
            raise ModelError(
                f"{name} cannot hold a model with something unseen, such as a frailty, since a "
                "state rule alone leaves that out. It needs `_resume`, and a likelihood that "
                "averages over what is unseen."
            )
        for trait, hook in (("count_law", "_count_law"), ("frailty", "_expected_frailty")):
            if not self.overrides(hook, AbstractModel) and getattr(self._traits, trait):
                raise ModelError(f"{name} has the trait {trait}, and so must define {hook}.")

    @property
    @abc.abstractmethod
    def _wrapped(self) -> dict[str, AbstractModel]:
        """The models inside, by their paths."""

    @abc.abstractmethod
    def _with_wrapped(self, change: Callable[[AbstractModel], AbstractModel]) -> Self:
        """The wrapper with each of those models changed."""

    @property
    @abc.abstractmethod
    def _is_random(self) -> bool:
        """Whether the wrapper itself averages over something unseen."""

    def _prefix(self, path: str) -> str:
        """What the names of the parameters of the model at this path begin with."""
        return ""

    @property
    def _first(self) -> AbstractModel:
        return next(iter(self._wrapped.values()))

    def _of_each(self, ask: Callable[[AbstractModel], Iterable[str]]) -> list[str]:
        """What all the models inside answer, in order and without repeats."""
        return list(dict.fromkeys(x for model in self._wrapped.values() for x in ask(model)))

    def describe(self) -> list[tuple[str, str]]:
        inside = (line for model in self._wrapped.values() for line in model.describe())
        return [*super().describe(), *inside]

    def shared_parameters(self) -> dict[str, tuple[str, ...]]:
        # Naming every parameter here keeps the name that it has in the model inside.
        paths = {}
        for at, model in self._wrapped.items():
            shared = model.shared_parameters()
            for item in Layout.of(model).parameters:
                own = shared.get(item.name, (item.path,))
                paths[self._prefix(at) + item.name] = tuple(f"{at}.{path}" for path in own)
        return paths

    @property
    def _spreads(self) -> dict[str, str]:
        return {
            self._prefix(at) + spread: self._prefix(at) + name
            for at, model in self._wrapped.items()
            for spread, name in model._spreads.items()
        }

    # Events and columns

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._of_each(lambda model: model.columns))

    @property
    def maintenance(self) -> tuple[str, ...]:
        return self._first.maintenance

    @property
    def _terminal_labels(self) -> tuple[str, ...]:
        return self._first._terminal_labels

    @property
    def _mark_names(self) -> tuple[str, ...]:
        return tuple(self._of_each(lambda model: model._mark_names))

    @property
    def _covariate_names(self) -> tuple[str, ...]:
        return tuple(self._of_each(lambda model: model._covariate_names))

    @property
    def _drawn_columns(self) -> tuple[str, ...]:
        return self._first._drawn_columns

    @property
    def _drawn_levels(self) -> dict[str, tuple[str, ...]]:
        return self._first._drawn_levels

    @property
    def _cause_names(self) -> tuple[str, ...]:
        return self._first._cause_names

    def _ends_service(self, rows: History) -> Numbers:
        return self._first._ends_service(rows)

    def _own_failures(self, fleet: Fleet) -> tuple[np.ndarray, float]:
        return self._first._own_failures(fleet)

    # Other forms of the model

    def _of_cause(self, cause: str) -> Self:
        return self._with_wrapped(lambda model: model._of_cause(cause))

    def _with_maintenance(self, label: str, effect: AbstractRepair) -> Self:
        return self._with_wrapped(lambda model: model._with_maintenance(label, effect))

    def _is_renewed_by(self, kind: int) -> bool:
        return all(model._is_renewed_by(kind) for model in self._wrapped.values())

    def _kept_in_service(self) -> AbstractModel:
        if self._is_random and self._traits.retires:
            raise ModelError(
                f"Under this {type(self).__name__}, each replacement would differ from the part "
                "before it, which a replacement policy does not allow for. Plan with a model of "
                "one kind of part, or compare plans with forecast."
            )
        return self._with_wrapped(lambda model: model._kept_in_service())

    @property
    def _whole(self) -> Self:
        return self._with_wrapped(lambda x: x._whole if isinstance(x, AbstractProcess) else x)

    def _with_room(self, capacity: int) -> Self:
        return self._with_wrapped(lambda model: as_process(model, capacity))

    # Binding to data

    def _prepare(self, data: Data) -> Self:
        return self._with_wrapped(lambda model: model._prepare(data))

    def _encode(self, data: Data) -> Records:
        """Let each model inside check the data, and merge the marks that they read."""
        each = [model._encode(data) for model in self._wrapped.values()]
        for model, records in zip(self._wrapped.values(), each, strict=True):
            has_hook = model.overrides("_edge_estimates", AbstractModel)
            if has_hook and model._edge_estimates(tuple(records.blocks())):
                raise ModelError(
                    f"{type(model).__name__} estimates a parameter at the edge of its support, "
                    f"which cannot be done inside a {type(self).__name__}. Give that one its value."
                )
        rows = each[0].rows
        if not isinstance(data, Fleet):
            return each[0]
        self._check_covariates(data)
        marks: dict[str, Numbers] = {}
        for name, values in (item for records in each for item in records.rows.marks.items()):
            if not np.array_equal(marks.setdefault(name, values), values, equal_nan=True):
                raise ModelError(f"The models read {name!r} differently. Give all one origin=.")
        return each[0]._replace(rows=rows.replace(marks=marks))

    def _marks(self, columns: Mapping[str, Column]) -> dict[str, Numbers]:
        each = (model._marks(columns) for model in self._wrapped.values())
        return {name: values for marks in each for name, values in marks.items()}

    def _unit_rows(self, units: Units) -> Any:
        return self._first._unit_rows(units)

    def _decode(self, units: Units) -> Data:
        return self._first._decode(units)

    def _check_covariates(self, fleet: Fleet) -> None:
        """Run each model's check, and refuse unobserved time that cannot be conditioned on."""
        for model in self._wrapped.values():
            model._check_covariates(fleet)
        if not self._is_random or not fleet._unseen.any():
            return
        name = type(self).__name__
        if self._traits.final_event and not self._conditions_on_entry:
            refuse_rows(
                fleet,
                fleet._unseen,
                f"the time before this row was not observed. Lasting through it tells of a system, "
                f"which {name} cannot allow for under this model. Keep to systems observed from "
                'new, or list every event and set unobserved="recorded".',
            )
        if self._conditions_on_entry:
            refuse_rows(
                fleet,
                fleet._paused,
                f"observation has a pause, and under this model {name} can condition only on the "
                "time before entry. If all events of the pause are in the table, count it as "
                "observed.",
            )

    def _check_takes_counts(self) -> None:
        for model in self._wrapped.values():
            model._check_takes_counts()

    @property
    def _allows_unobserved(self) -> bool:
        return all(model._allows_unobserved for model in self._wrapped.values())

    @property
    def _allows_outages(self) -> bool:
        return all(model._allows_outages for model in self._wrapped.values())

    def _time_scales(self, data: Data | Events) -> TimeScales:
        return self._first._time_scales(data)

    def _typical_sizes(self, rows: Any) -> dict[str, Real]:
        return {
            f"{at}.{path}": size
            for at, model in self._wrapped.items()
            for path, size in model._typical_sizes(rows).items()
        }

    # Left truncation

    @property
    def _conditions_on_entry(self) -> bool:
        """Whether the time before entry is known, and so tells of what the wrapper averages over.

        That holds where its failures are all on record, and for a part that lasted to its entry.
        """
        traits = self._traits
        return self._is_random and (traits.unwatched == "listed" or traits.fails_once)

    # Residuals

    @property
    def _counts_one_cause(self) -> bool:
        return Layout.of(self._whole) != Layout.of(self)

    def _compensators(self, history: History) -> Array:
        """Each is the fall of the marginal log-likelihood over an interval with no event."""
        if self._counts_one_cause or self._terminal_labels or COUNTS in history.marks:
            raise ModelError(
                f"A {type(self).__name__} with unseen differences between systems has residuals "
                "only for all failures together, with their exact times and no scrapping."
            )

        def fall(row: Array) -> Array:
            before = history.first(row)
            quiet = history.first(row + 1).replace(kind=before.kind)
            both = jax.tree.map(lambda *rows: jnp.stack(rows), before, quiet)
            start, end = jax.vmap(self.system_log_likelihood)(both)
            return start - end

        return lax.map(fall, jnp.arange(history.time.size))

    # What a user should be told

    def _verify(self, data: Data) -> None:
        for model in self._wrapped.values():
            model._verify(data)

    def _spikes(self, history: History, previous_kind: Numbers) -> Numbers | bool:
        found: Numbers | bool = False
        for model in self._wrapped.values():
            found = found | model._spikes(history, previous_kind)
        return found

    def _cautions(self, data: Data) -> list[str]:
        return self._of_each(lambda model: model._cautions(data))

    def _unused_data(self, data: Data) -> list[str]:
        messages = self._of_each(lambda model: model._unused_data(data))
        if messages or not isinstance(data, Fleet) or not self._is_random:
            return messages
        listed = (data.kind == FAILURE) & ~data.observed
        if self._conditions_on_entry or not listed.any():
            return []
        return [
            f"{counted(int(listed.sum()), 'failure')} outside observation "
            f"({name_rows(data, listed, 1)}) played no part in judging how each system differs. "
            'If the table lists every failure of that time, say so with unobserved="recorded" in '
            "the model inside; if not, leave them out."
        ]

    def _scored_columns(self, data: Data) -> frozenset[str]:
        return frozenset(self._of_each(lambda model: model._scored_columns(data)))

    def _irregularities(self, free: Numbers) -> list[str]:
        paths = [item.path for item in Layout.of(self).parameters]
        messages = []
        for at, model in self._wrapped.items():
            inside = np.array([path.startswith(f"{at}.") for path in paths])
            messages += model._irregularities(np.asarray(free)[inside])
        return list(dict.fromkeys(messages))

    @property
    def _integrates_numerically(self) -> bool:
        return False

    def _inaccuracies(self, data: Data) -> list[str]:
        return self._of_each(lambda model: model._inaccuracies(data))

    def _likely_causes(self, data: Data) -> list[str]:
        return self._of_each(lambda model: model._likely_causes(data))


def before_entry(history: History) -> History:
    """The rows before a delayed entry, as if they had been observed."""
    past = history.first(jnp.sum(~history.entered))
    return past.replace(observed=past.running)


def from_new(history: History) -> History:
    """The whole history, with the rows before a delayed entry as if they had been observed."""
    return history.replace(observed=history.observed | (~history.entered & history.running))
