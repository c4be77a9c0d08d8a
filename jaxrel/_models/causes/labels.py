"""The labels that a failure may have: a cause, or a mask that leaves several possible."""

import dataclasses
import functools
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ..._core.arrays import Numbers, Real, namespace
from ..._core.errors import ModelError
from ..._data.events import Column, Labels
from ..._data.names import cell_text, listed

Masked: TypeAlias = str | Sequence[str] | Mapping[str, Sequence[str]] | None
Masking: TypeAlias = float | Mapping[str, float] | None
UNKNOWN = -1.0  # the code of a label that is no cause and no mask


@dataclasses.dataclass(frozen=True)
class CauseLabels:
    """A label's code is its position among the causes followed by the masks."""

    causes: tuple[str, ...]
    masks: tuple[tuple[str, tuple[str, ...]], ...]  # with the causes that each may hide
    shares: tuple[float, ...] | None  # of those causes' failures that each mask hides

    @staticmethod
    def of(causes: Iterable[str], masked: Masked, masking: Masking) -> "CauseLabels":
        """Build the labels from the arguments of `Causes`."""
        causes = tuple(causes)
        if not isinstance(masked, Mapping):
            names = masked if isinstance(masked, list | tuple) else [masked]
            masked = {} if masked is None else dict.fromkeys(names, causes)  # type: ignore[arg-type]
        masks = []
        for label, hidden in masked.items():
            own = {cell_text(x) for x in hidden} if not isinstance(hidden, str) else set()
            if len(own) < 2 or own - set(causes):
                raise ModelError(
                    f"masked[{label!r}] must list two or more of the causes {listed(causes)}, "
                    f"not {hidden!r}."
                )
            masks.append((cell_text(label), tuple(sorted(own))))
        labels = CauseLabels(causes, tuple(sorted(masks)), None)
        if len({name.casefold() for name in labels.names}) < len(labels.names) or "" in causes:
            raise ModelError(
                f"The causes and the masks {listed(labels.names)} must differ in more than case, "
                "and no cause may be blank."
            )
        return labels if masking is None else labels._masking(masking)

    def _masking(self, masking: float | Mapping[str, float]) -> "CauseLabels":
        """Return the labels with the share of failures that each mask hides."""
        names = [label for label, _ in self.masks]
        given = masking if isinstance(masking, Mapping) else dict.fromkeys(names, masking)
        if not names or set(given) - set(names):
            raise ModelError("masking= gives a share for each label of masked=, and for no other.")
        labels = dataclasses.replace(self, shares=tuple(float(given.get(x, 0)) for x in names))
        if not (labels.chances() >= -1e-12).all():
            raise ModelError(
                f"masking must be shares from 0 on that add up to at most 1 for each cause, not "
                f"{masking!r}."
            )
        return labels

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.causes, *(label for label, _ in self.masks))

    @property
    def candidates(self) -> np.ndarray:
        """By label and cause, whether a failure with that label may be of that cause."""
        hidden = [(cause,) for cause in self.causes] + [own for _, own in self.masks]
        return np.array([[cause in own for cause in self.causes] for own in hidden])

    def chances(self) -> np.ndarray:
        """By cause and label, the chance that a failure of that cause gets that label."""
        count = len(self.causes)
        masks = self.candidates[count:].T * np.array(self.shares or [0.0] * len(self.masks))
        return np.hstack([np.diag(1 - masks.sum(axis=1)), masks])

    def as_often_as(self, codes: np.ndarray) -> "CauseLabels":
        """With each mask as common as it is among failures with these codes."""
        seen = np.bincount(codes[codes >= 0].astype(int), minlength=len(self.names))
        count = len(self.causes)
        candidates = self.candidates
        totals = np.ones(count)
        # The EM algorithm for each cause's number of failures. Its error shrinks by about the share
        # of masked failures a step, so these serve up to a share of 90%.
        for _ in range(200):
            totals = totals * ((seen / np.maximum(candidates @ totals, 1e-300)) @ candidates)
        shares = (seen / np.maximum(candidates @ totals, 1e-300))[count:]
        shares /= max(1.0, (shares @ candidates[count:]).max())
        return dataclasses.replace(self, shares=tuple(shares.tolist()))

    def rounded(self) -> "CauseLabels":
        """Shares are structure, so like fleets reuse a compilation only if they are coarse."""
        labels = dataclasses.replace(
            self, shares=tuple(float(f"{x:.2g}") for x in self.shares or ())
        )
        return labels if (labels.chances() >= 0).all() else self

    def codes(self, column: Column) -> Numbers:
        """The code of each value, or `UNKNOWN`."""
        known = {name.casefold(): float(code) for code, name in enumerate(self.names)}
        if isinstance(column, Labels):
            table = [known.get(cell_text(level).casefold(), UNKNOWN) for level in column.levels]
            return namespace(column.codes).asarray(table)[column.codes]
        if column.dtype.kind in "OUT":
            cells = column.ravel().tolist()
            found = {x: known.get(cell_text(x).casefold(), UNKNOWN) for x in set(cells)}
            return np.fromiter(map(found.__getitem__, cells), float).reshape(column.shape)
        xp = namespace(column)
        codes = xp.where(xp.isnan(column), known.get("", UNKNOWN), UNKNOWN)
        for name, code in known.items():
            if name.lstrip("-").replace(".", "", 1).isdecimal():
                codes = xp.where(column == float(name), code, codes)
        return codes


def is_among(code: Real, codes: Iterable[int]) -> Numbers:
    """Whether a code, which may be traced, is one of `codes` or is NaN."""
    return functools.reduce(operator.or_, (code == other for other in codes), code != code)  # type: ignore[return-value]
