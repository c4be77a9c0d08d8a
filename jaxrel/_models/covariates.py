"""Covariates that multiply the intensity by exp(sum of coefficient x value).

This is the proportional intensity model. A categorical column has an indicator for each level but
the reference.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import numpy as np

from .._core.arrays import Numbers, Real, is_traced, namespace
from .._core.errors import DataError, ModelError, warn
from .._core.parameters import COEFFICIENT, as_parameter
from .._core.part import Part
from .._data.events import Labels
from .._data.fleet import FAILURE, Fleet
from .._data.history import History
from .._data.names import ByName, listed
from .columns import column, is_number, is_numeric, numbers_in, refuse_rows

_MOST_LEVELS = 200  # more are nearly always a column of numbers that was read as text
# Zero counts as far when it lies this many standard deviations from a covariate's mean. The
# coefficient and the level of the baseline are then correlated by over 0.99.
_FAR = 10.0


class Column(NamedTuple):
    """How one column of the table becomes terms of the linear predictor."""

    name: str
    levels: tuple[str, ...] | None = None  # those with a coefficient; None for a number
    reference: str | None = None  # the level with none
    origin: float | None = None

    @property
    def terms(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}[{x}]" for x in self.levels]


class Covariates(Part):
    """The coefficients of a model by name: "load" for a number, "site[north]" for a level."""

    coefficients: dict[str, Real] = eqx.field(metadata={"domain": COEFFICIENT})
    columns: tuple[Column, ...] = eqx.field(static=True)

    @staticmethod
    def of(given: Any, origin: Mapping[str, float] | None = None) -> "Covariates":
        """From a list of columns, or a dict of column to coefficient or to {level: coefficient}."""
        if isinstance(given, Covariates) and not origin:
            return given
        if isinstance(given, str):
            given = [given]
        if not isinstance(given, Iterable | None):
            raise ModelError(f"covariates must be a list of columns or a dict, not {given!r}.")
        named = dict(given) if isinstance(given, Mapping) else dict.fromkeys(given or (), 0.0)
        origin = dict(origin or {})
        unknown = origin.keys() - named.keys()
        if unknown:
            raise ModelError(f"origin names {sorted(unknown)}, which are not covariates.")
        coefficients: dict[str, Real] = {}
        columns = []
        for name, value in sorted(named.items()):
            if isinstance(value, Mapping):
                columns.append(Column(name, tuple(map(_label, value))))
                values = list(value.values())
            else:
                columns.append(Column(name, origin=float(origin[name]) if name in origin else None))
                values = [value]
            coefficients |= zip(columns[-1].terms, map(as_parameter, values), strict=True)
        return Covariates(coefficients, tuple(columns))

    def __getitem__(self, name: str) -> Real:
        return self.coefficients[name]

    def __len__(self) -> int:
        return len(self.columns)

    def __repr__(self) -> str:
        # Only the coefficients are shown, as the dict that a user would write.
        fields = super().__repr__().removeprefix("Covariates(coefficients=")
        return fields.rpartition(", columns=")[0] if self.coefficients else "{}"

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(item.name for item in self.columns)

    def log_factor(self, marks: Mapping[str, Numbers]) -> Real:
        """The linear predictor: the sum of each coefficient times its mark."""
        return sum(value * marks[name] for name, value in self.coefficients.items())

    def describe(self, effect: str = "intensity x exp(coefficient x value)") -> str:
        terms = []
        for item in self.columns:
            if item.levels is not None:
                terms.append(f"{item.name} against level {item.reference!r}")
            else:
                terms.append(f"{item.name} measured from {item.origin or 0:.10g}")
        return f"{effect}; " + ", ".join(terms)

    def prepare(self, fleet: Fleet) -> "Covariates":
        """Find the levels of each categorical column. The first in order is the reference."""
        coefficients = dict(self.coefficients)
        columns = []
        for item in self.columns:
            values = column(fleet, item.name)
            if item.reference is None and not (item.levels is None and is_numeric(values)):
                if item.levels is None:
                    _require_unset(item.name, coefficients.pop(item.name))
                note = fleet.account.note_on(item.name)
                if note and note not in fleet.account.doubts:
                    warn(note, UserWarning)
                item = _with_levels(item, fleet)
                coefficients = dict.fromkeys(item.terms, np.float64(0.0)) | coefficients
            columns.append(item)
        return self if tuple(columns) == self.columns else Covariates(coefficients, tuple(columns))

    def centred(self, fleet: Fleet, but: Container[str] = ()) -> "Covariates":
        """Measure from its mean each covariate, such as a year, that is far from zero.

        The baseline at zero would be an extrapolation, and may not even fit in a float.
        """
        columns = []
        for item in self.columns:
            if item.levels is None and item.origin is None and item.name not in but:
                values = fleet.columns[item.name]
                mean, spread = values.mean(), values.std()
                if abs(mean) > _FAR * spread > 1e-12 * abs(mean):
                    digits = -int(np.floor(np.log10(spread)))
                    item = item._replace(origin=round(float(mean), digits))
            columns.append(item)
        return Covariates(self.coefficients, tuple(columns))

    def check(self, fleet: Fleet) -> None:
        """Refuse blank values, and levels that the model does not know."""
        for item in self.columns:
            values = column(fleet, item.name)
            blank = ~np.isfinite(values) if is_numeric(values) else values == ""
            cause = f"the covariate {item.name!r} is blank or not finite. Fill it in on every row."
            refuse_rows(fleet, blank, cause)
            if item.levels is not None and item.reference is not None:
                known = [item.reference, *item.levels]
                labels, codes = _labelled(values)
                cause = f"{item.name!r} has a level that the model lacks. It knows {known}."
                refuse_rows(fleet, ~np.isin(labels, known)[codes], cause)

    def marks(self, columns: Mapping[str, Numbers | Labels]) -> dict[str, Numbers]:
        """The value of each term: a number less its origin, or the indicator of a level."""
        marks: dict[str, Numbers] = {}
        for item in self.columns:
            values = columns[item.name]
            if item.levels is not None:
                marks |= _indicators(item, values)
            elif is_numeric(values):
                marks[item.name] = numbers_in(columns, item.name) - (item.origin or 0.0)
            else:
                raise DataError(_needs_levels(item.name))
        return marks

    def typical_sizes(self, rows: History) -> dict[str, Real]:
        """A coefficient of typical size changes the log intensity by about 1."""
        sizes = {}
        for item in self.columns:
            if item.levels is None:
                values = rows.marks[item.name]
                xp = namespace(values)
                size = xp.sqrt(xp.mean(values**2))
                sizes[f"coefficients.{item.name}"] = 1 / xp.where(size > 0, size, 1.0)
        return sizes

    def label_words(self) -> list[str]:
        return list(self.names)

    def at(self, values: Mapping[str, float | str] | None) -> dict[str, Numbers]:
        """The marks of one system with these values, which may name other columns too."""
        given = ByName({name: np.array([value]) for name, value in (values or {}).items()})
        missing = [name for name in self.names if name not in given]
        if missing:
            raise ModelError(
                f"The result depends on {listed(missing)}. Say which system is meant, as in "
                f"covariates={{{missing[0]!r}: value}}."
            )
        for item in self.columns:
            value = given[item.name].item()
            known = [item.reference, *(item.levels or ())]
            if item.reference is not None and _label(value) not in known:
                raise ModelError(f"{item.name!r} has no level {value!r}; it has {listed(known)}.")
        return {term: column[0] for term, column in self.marks(given).items()}

    def likely_causes(
        self, fleet: Fleet, failed: np.ndarray | None = None, event: str = "failure"
    ) -> list[str]:
        """Levels with no failure, or none of another event, and columns that repeat each other."""
        if failed is None:
            failed = (fleet.kind == FAILURE) & fleet.observed
            failed = failed if fleet.counts is None else failed | (fleet.counts > 0)
        causes = []
        for item in self.columns:
            labels, codes = _labelled(fleet.columns[item.name], most=_MOST_LEVELS + 1)
            if item.levels is not None or len(labels) == 2:
                silent = labels[np.bincount(codes, failed, len(labels)) == 0]
                causes += [
                    f"Level {str(level)!r} of {item.name!r} has no {event}, so its rate runs to "
                    "zero. Merge it with another level or leave its systems out."
                    for level in silent
                ]
        return causes + _collinear(self.marks(fleet.columns))


Given: TypeAlias = Sequence[str] | Mapping[str, Any] | Covariates | None


def require_one_origin(sets: Iterable[Covariates]) -> None:
    """Sets of coefficients that read one column share its marks, so they must share its origin."""
    origins: dict[str, float] = {}
    for item in (x for own in sets for x in own.columns):
        origin = item.origin or 0.0
        if item.levels is None and origins.setdefault(item.name, origin) != origin:
            raise ModelError(
                f"{item.name!r} is measured from {origins[item.name]:g} in one part of the "
                f"model and from {origin:g} in another. Give both the same origin=."
            )


def _indicators(item: Column, values: Numbers | Labels) -> dict[str, Numbers]:
    """A column of 0 and 1 for each level that has a coefficient."""
    if isinstance(values, Labels):
        labels, codes = np.array(values.levels), values.codes
    elif isinstance(values, np.ndarray):
        labels, codes = _labelled(values)
    elif all(map(is_number, item.levels or ())):
        return {
            term: (values == float(level)).astype(float)
            for term, level in zip(item.terms, item.levels or (), strict=True)
        }
    else:
        raise DataError(
            f"The levels of {item.name!r} cannot be read from traced numbers. Give that mark as a "
            "NumPy array of text, or give a mark of 0 and 1 for each level."
        )
    xp = namespace(codes)
    return {
        term: xp.asarray(labels == level, dtype=float)[codes]
        for term, level in zip(item.terms, item.levels or (), strict=True)
    }


def _label(value: str | float) -> str:
    return value if isinstance(value, str) else f"{float(value):.15g}"


def _labelled(values: np.ndarray, most: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values as text, in order, and each row's position among them."""
    labels = values if is_numeric(values) else values.astype(str)
    distinct, codes = np.unique(labels, return_inverse=True)
    return np.array([_label(value) for value in distinct[:most].tolist()]), codes


def _needs_levels(name: str) -> str:
    return (
        f"The covariate {name!r} holds text, so it has a coefficient for each level but one. "
        f"Give them as {{{name!r}: {{level: coefficient}}}}, or just list the column for a fit."
    )


def _require_unset(name: str, coefficient: Real) -> None:
    if not is_traced(coefficient) and (np.ndim(coefficient) or coefficient != 0):
        raise DataError(_needs_levels(name))


def _with_levels(item: Column, fleet: Fleet) -> Column:
    """Fill in the levels of a categorical column, and its reference, from those in the data."""
    labels, _ = _labelled(fleet.columns[item.name])
    present = [label for label in labels.tolist() if label not in ("", "nan")]
    if len(present) > _MOST_LEVELS:
        raise DataError(
            f"The covariate {item.name!r} has {len(present):,} levels; at most {_MOST_LEVELS} are "
            "allowed. If it is a number, look for text in its column; else group the levels."
        )
    if not item.levels:
        return item._replace(levels=tuple(present[1:]), reference=(present or [""])[0])
    rest = [level for level in present if level not in item.levels]
    if len(rest) > 1:
        raise DataError(
            f"The levels {rest} of {item.name!r} have no coefficient. Only one, the reference, "
            "may go without."
        )
    return item._replace(reference=rest[0] if rest else None)


def _collinear(marks: dict[str, Numbers]) -> list[str]:
    """Messages on covariates that are constant, or whose correlation matrix is singular."""
    constant = [name for name, values in marks.items() if np.ptp(values) == 0]
    causes = [f"The covariate {name!r} is constant; leave it out." for name in constant]
    varying = [name for name in marks if name not in constant]
    if len(varying) > 1:
        sizes, directions = np.linalg.eigh(np.corrcoef([marks[name] for name in varying]))
        # Collinear but for rounding; a covariate takes part if its weight is more than rounding
        # too.
        involved = np.abs(directions[:, sizes < 1e-9]).sum(axis=1) > 1e-4
        if involved.any():
            names = ", ".join(repr(name) for name, on in zip(varying, involved, strict=True) if on)
            causes.append(f"The covariates {names} are collinear; leave one of them out.")
    return causes
