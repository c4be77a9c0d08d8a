"""The structure of random effects: which parameters have one, at which level, and how they nest."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np

from ..._core.arrays import Real
from ..._core.errors import DataError, ModelError
from ..._data.names import listed, name_key

SYSTEM = "system"  # the level at which every system has an effect of its own

Levels: TypeAlias = str | Sequence[str] | Mapping[str, Any]
Random: TypeAlias = Mapping[Any, Levels]  # by a parameter's name, or by a tuple of names
Nodes: TypeAlias = tuple[int, ...]  # how many quadrature nodes each effect has

# By the number of effects on a system: odd, so that the mode is a node, and at most 125 in a grid.
_NODES = {1: 15, 2: 7, 3: 5, 4: 3}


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


class Structure(NamedTuple):
    """All the random effects of a model, in the order in which they are integrated."""

    terms: tuple[Term, ...]
    nesting: tuple[str, ...]  # empty while it is unknown
    given_nodes: int | None

    @property
    def group_levels(self) -> tuple[str, ...]:
        """The columns of groups, from the outermost inwards if their nesting is known."""
        return self.nesting or tuple(sorted({term.level for term in self.terms} - {SYSTEM}))

    @property
    def levels(self) -> tuple[str, ...]:
        """From the outermost inwards."""
        by_system = any(term.level == SYSTEM for term in self.terms)
        return (*self.group_levels, SYSTEM) if by_system else self.group_levels

    @property
    def ordered_terms(self) -> list[Term]:
        return sorted(self.terms, key=lambda term: self.levels.index(term.level))

    @property
    def effects(self) -> list[tuple[str, str]]:
        """The level and the parameter of each of a system's effects, outermost first."""
        return [(term.level, name) for term in self.ordered_terms for name in term.parameters]

    @property
    def nodes(self) -> Nodes:
        levels = [level for level, _ in self.effects]
        if self.given_nodes:
            return (self.given_nodes,) * len(levels)
        if len(levels) == 2 and levels[0] != SYSTEM == levels[1]:
            return 5, 9  # a group has more failures than a system, and so a more normal posterior
        return (_NODES.get(len(levels), 1),) * len(levels)

    def require_nesting(self) -> None:
        if len(self.group_levels) > 1 and not self.nesting:
            raise ModelError(
                f"Nothing here shows how {listed(self.group_levels)} are nested. List them from "
                "the outermost inwards, as Varying(..., nesting=[...])."
            )

    def describe(self, scaled: Callable[[str], str]) -> list[tuple[str, str]]:
        """The lines of a printed fit. `scaled` names a parameter with its scale."""
        lines = []
        for term in self.ordered_terms:
            depth = self.levels.index(term.level)
            within = f" within {self.levels[depth - 1]}" if depth else ""
            kind = "correlated normal effects" if term.correlation_names else "a normal effect"
            names = ", ".join(map(scaled, term.parameters))
            lines.append(("Random", f"{kind} of each {term.level}{within} on {names}"))
        return [*lines, ("Integral", method_name(self.nodes))] if lines else []


def method_name(nodes: Nodes) -> str:
    if max(nodes) == 1:
        return "Laplace's method"
    return f"adaptive Gauss-Hermite quadrature with {' x '.join(map(str, nodes))} nodes"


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
