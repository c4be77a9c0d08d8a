"""Studies of every combination of some true parameters and design settings."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._core.constraints import require_ties
from .._core.layout import Layout, values_of, with_params
from .._data.names import counted, listed
from .._execution.source import Designs
from .._models.model import AbstractModel
from .._simulation.design import Design
from . import latex
from .results import Study, shown_columns

if TYPE_CHECKING:
    import pandas as pd

Grid = Mapping[str, Iterable[object]]
Cell = tuple[Hashable, ...]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class StudyGrid(Mapping[Cell, Study]):
    """The result of `study(..., grid=...)`: like a dict of each cell's values to its `Study`.

    Attributes
    ----------
    names
        The grid's names, in the order of a cell's values.

    Examples
    --------
    >>> model = jr.RepairProcess(jr.Weibull(1.0, 2.0))
    >>> grid = jr.study(model, jr.Design(10, 2.0), replicates=20, grid={"shape": [1.5, 2.0]})
    >>> list(grid), grid[1.5].truth["shape"]
    ([(1.5,), (2.0,)], 1.5)
    """

    names: tuple[str, ...]
    studies: dict[Cell, Study]

    def __getitem__(self, cell: Hashable) -> Study:
        key = cell if isinstance(cell, tuple) else (cell,)
        if key not in self.studies:
            raise KeyError(f"The cells are values of {self.names}, such as {next(iter(self))}.")
        return self.studies[key]

    def __iter__(self) -> Iterator[Cell]:
        return iter(self.studies)

    def __len__(self) -> int:
        return len(self.studies)

    def summary(self) -> "pd.DataFrame":
        """The tables of `Study.summary` as one, indexed by the grid's names and then the target."""
        return self._stacked(Study.summary)

    def counts(self) -> "pd.DataFrame":
        """By cell and estimator, how many replicates ended in each way."""
        return self._stacked(Study.counts)

    def to_latex(
        self,
        columns: Sequence[str] = latex.COLUMNS,
        *,
        digits: int = 3,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        """The table for a paper, with a block of rows for each cell. See `Study.to_latex`."""
        rows = {cell: own._rows() for cell, own in self.items()}
        notes = [next(iter(self.values()))._size(), *self._notes()]
        return latex.to_latex(self.names, rows, notes, columns, digits, caption, label)

    def _notes(self) -> list[str]:
        """Each note once, with its cell unless all have it."""
        notes = []
        for cell, own in self.items():
            where = ", ".join(f"{x} = {y}" for x, y in zip(self.names, cell, strict=True))
            for note in own.notes:
                is_common = all(note in other.notes for other in self.values())
                notes.append(note if is_common else f"At {where}, {note}")
        return list(dict.fromkeys(notes))

    def _stacked(self, table: Callable[[Study], "pd.DataFrame"]) -> "pd.DataFrame":
        import pandas as pd

        return pd.concat({cell: table(own) for cell, own in self.items()}, names=self.names)

    def __repr__(self) -> str:
        table = shown_columns(self.summary()).to_string(float_format="{:.4g}".format, na_rep="-")
        first = next(iter(self.values()))
        sizes = f"{counted(len(self), 'setting')} of {counted(first.replicates, 'replicate')}"
        return "\n".join([f"{sizes}; {100 * first.level:g}% intervals", *self._notes(), "", table])


def cells_of(
    grid: Grid, model: AbstractModel, design: Designs
) -> dict[Cell, tuple[AbstractModel, Designs]]:
    """The model and the design of each cell. All are built, and so checked, before any is run."""
    if not isinstance(grid, Mapping) or not grid:
        raise ValueError('grid must be a dict of name to values, as in {"shape": [1.5, 2.5]}.')
    names = Layout.of(model).names
    parameters = {*names, *(name.partition("[")[0] for name in names)}
    settings = design.settings if isinstance(design, Design) else {}
    for name in grid:
        if name in parameters and name in settings:
            raise ValueError(
                f"{name!r} is both a parameter and a design setting. Rename the first."
            )
        if name not in parameters and name not in settings and not callable(design):
            raise ValueError(
                f"grid names {name!r}, but the parameters are {listed(names)} and the settings of "
                f"this design are {listed(settings) or 'none'}."
            )
    axes = [_labelled(name, values) for name, values in grid.items()]
    cells: dict[Cell, tuple[AbstractModel, Designs]] = {}
    for cell in itertools.product(*axes):
        chosen = {name: axis[label] for name, axis, label in zip(grid, axes, cell, strict=True)}
        others: dict[str, Any] = {
            name: value for name, value in chosen.items() if name not in parameters
        }
        own = design
        if others:
            own = (
                functools.partial(design, **others)
                if callable(design)
                else Design(**settings | others)
            )
        truth = with_params(model, {x: chosen[x] for x in chosen if x in parameters})
        require_ties(Layout.of(model), values_of(truth))
        cells[cell] = truth, own
    return cells


def _labelled(name: str, values: Iterable[object]) -> dict[Hashable, object]:
    """Return one axis of a grid, as a dict of label to value."""
    if isinstance(values, Mapping) and values:
        return dict(values)
    given = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    labels = [_label(value) for value in given]
    if not given or len(set(labels)) < len(given):
        raise ValueError(f"grid[{name!r}] must be a list of different values, or a dict by label.")
    return dict(zip(labels, given, strict=True))


def _label(value: object) -> Hashable:
    if isinstance(value, np.generic | np.ndarray | jax.Array) and not value.ndim:
        return value.item()
    return value if isinstance(value, int | float | str) else repr(value)
