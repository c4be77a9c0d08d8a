"""The structure of random effects: which parameters have one, at which level, and on what scale."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from ..._core.arrays import Real
from ..._core.errors import DataError, ModelError
from ..._core.layout import Layout
from ..._core.parameters import Domain
from ..._data.names import listed, name_key
from ..model import AbstractModel

SYSTEM = "system"  # the level at which every system has an effect of its own

Levels: TypeAlias = str | Sequence[str] | Mapping[str, Any]
Random: TypeAlias = Mapping[Any, Levels]  # by a parameter's name, or by a tuple of names


class Term(NamedTuple):
    """Jointly normal effects on some parameters, one set for each group of a level."""

    level: str
    parameters: tuple[str, ...]

    def deviation_name(self, parameter: str) -> str:
        return f"{parameter}.sd[{self.level}]"

    def correlation_name(self, first: int, second: int) -> str:
        """Past the first parameter it is a partial correlation, given the parameters before."""
        kind = "partial_correlation" if first else "correlation"
        return f"{self.parameters[first]}:{self.parameters[second]}.{kind}[{self.level}]"

    @property
    def correlation_names(self) -> list[str]:
        pairs = itertools.combinations(range(len(self.parameters)), 2)
        return [self.correlation_name(*pair) for pair in pairs]

    def factor(self, correlations: Mapping[str, Real]) -> list[list[Real]]:
        """The rows of the Cholesky factor of the correlation matrix, from a canonical vine."""
        rows = []
        for second in range(len(self.parameters)):
            row: list[Real] = []
            left: Real = 1.0
            for first in range(second):
                correlation = correlations[self.correlation_name(first, second)]
                row.append(correlation * left)
                left = left * jnp.sqrt(1 - correlation**2)
            rows.append([*row, left])
        return rows


def read_terms(random: Random) -> tuple[tuple[Term, ...], dict[str, Any], tuple[str, ...]]:
    """The terms, the standard deviations given by name, and any nesting that a list declares."""
    if not isinstance(random, Mapping):
        raise ModelError(f'random must be a dict such as {{"rate": "site"}}, not {random!r}.')
    terms: list[Term] = []
    deviations: dict[str, Any] = {}
    nesting: tuple[str, ...] = ()
    for key, given in random.items():
        parameters = key if isinstance(key, tuple) else (key,)
        levels = [given] if isinstance(given, str) else given
        is_sound = isinstance(levels, Mapping | list | tuple) and levels and parameters
        if not is_sound or not all(isinstance(name, str) for name in (*parameters, *levels)):
            raise ModelError(
                'random must give each parameter a column, "system", a list of those, or a dict '
                f"of those to a standard deviation, not {key!r}: {given!r}."
            )
        own = [Term(SYSTEM if name_key(x) == SYSTEM else x, parameters) for x in levels]
        terms += own
        nesting = max(nesting, tuple(x.level for x in own if x.level != SYSTEM), key=len)
        if not isinstance(given, Mapping):
            continue
        for term, value in zip(own, given.values(), strict=True):
            values = value if isinstance(value, list | tuple) else [value] * len(parameters)
            if len(values) != len(parameters):
                raise ModelError(f"random[{key!r}] needs a standard deviation for each parameter.")
            deviations |= dict(zip(map(term.deviation_name, parameters), values, strict=True))
    names = [term.deviation_name(name) for term in terms for name in term.parameters]
    if len(set(names)) < len(names):
        raise ModelError(f"random gives {max(names, key=names.count)} twice.")
    columns = {term.level for term in terms} - {SYSTEM}
    return tuple(sorted(terms)), deviations, nesting if len(nesting) == len(columns) else ()


def nested_order(codes: Mapping[str, np.ndarray], declared: tuple[str, ...]) -> tuple[str, ...]:
    """The levels from the outermost inwards: as the data nest them, or else as `declared`."""

    def groups(*levels: str) -> int:
        return np.unique(np.stack([codes[level] for level in levels]), axis=1).shape[1]

    order = sorted(declared or codes, key=groups)
    crossed = [pair for pair in itertools.pairwise(order) if groups(*pair) > groups(pair[1])]
    if not crossed:
        return tuple(order)
    if declared:
        return declared
    outer, inner = crossed[0]
    raise DataError(
        f"A label of {inner!r} occurs with several of {outer!r}, and crossed random effects are "
        f"not offered. If those are different groups, say so with nesting={[outer, inner]}; "
        "if not, make one of the two a covariate."
    )


def scale_of(domain: Domain) -> str:
    """The scale on which effects add, which keeps a parameter within its usual range."""
    ends = sum(map(math.isfinite, domain.bounds))
    return ("linear", "log", "logit")[ends]


def _moved(value: Real, shift: Real, domain: Domain) -> Real:
    """A value with a shift added on its own scale: linear, log or logit."""
    lower, upper = domain.bounds
    if scale_of(domain) == "linear":
        return value + shift
    if scale_of(domain) == "log" and math.isfinite(lower):
        return lower + (value - lower) * jnp.exp(shift)
    if scale_of(domain) == "log":
        return upper - (upper - value) * jnp.exp(-shift)
    # Written with the odds, so that it holds on the bounds too.
    below, above = (value - lower) * jnp.exp(shift), upper - value
    moved = lower + (upper - lower) * below / (below + above)
    return jnp.where((value >= lower) & (value <= upper), moved, jnp.nan)


def shifted(model: AbstractModel, shifts: Mapping[str, Real]) -> Any:
    """The model with each named parameter moved on its own scale."""
    layout = Layout.of(model)
    by_index: dict[int, Real] = {}
    for name, shift in shifts.items():
        for index in layout.indices(name):
            by_index[index] = by_index.get(index, 0.0) + shift
    leaves, structure = jax.tree.flatten(model)
    start = 0
    for position, shape in enumerate(layout.shapes):
        if shape is None:
            continue
        indices = range(start, start + math.prod(shape))
        start = indices.stop
        if any(index in by_index for index in indices):
            shift = jnp.array([by_index.get(index, 0.0) for index in indices]).reshape(shape)
            leaves[position] = _moved(leaves[position], shift, layout.parameters[indices[0]].domain)
    return jax.tree.unflatten(structure, leaves)


def domain_of(model: AbstractModel, name: str) -> Domain | None:
    """The domain of a parameter; None for a coefficient of a level that data have yet to show."""
    layout = Layout.of(model)
    column = name.partition("[")[0].rpartition(".")[2]
    if name not in layout.names and "[" in name and column in model._covariate_names:
        return None
    try:
        return layout.parameters[layout.indices(name)[0]].domain
    except ModelError:
        raise ModelError(
            f"Varying names {name!r}, but the model has only {listed(layout.names, 20)}."
        ) from None
