"""What a repair process refuses, and what it warns of."""

import functools
from collections.abc import Collection, Mapping

import numpy as np

from ..._core.arrays import Numbers, namespace
from ..._core.backend import untraced
from ..._core.errors import DataError, ModelError
from ..._core.layout import Layout, is_built_in, parts_of
from ..._core.messages import InPython, Message, option
from ..._data.fleet import FAILURE, NO_EVENT, Fleet
from ..._data.history import History
from ..._parts.baseline import AbstractBaseline
from ..._parts.distributions import Exponential
from ..._parts.flexible import AbstractSplineBaseline, InitialAge, Sum
from ..._parts.mistakes import require_part
from ..._parts.repairs import ARI, AbstractRepair, BrownProschan, Minimal, Perfect
from ..columns import name_rows, numeric_column, refuse_rows
from ..process import WAYS_OUT_OF_TIES
from ..time_units import defaults_of
from .rule import RepairRule

ASSUMPTIONS = {
    "recorded": "every event outside observation is in the table",
    "minimal": "events outside observation that are not in the table changed nothing",
    "renewed": "a system is as good as new whenever its observation starts",
}
MOST_ROWS_WITH_HIDDEN_RENEWALS = 2000  # the filter then takes four million steps a system


def check_parts(
    baseline: object, repair: object, pm: Mapping[str, object], unobserved: str | None
) -> None:
    require_part("baseline", baseline, AbstractBaseline, "Weibull()")
    require_part("repair", repair, AbstractRepair, "KijimaII()")
    for label, effect in pm.items():
        require_part(f"pm[{label!r}]", effect, AbstractRepair, "ARA()")
    if unobserved not in (None, *ASSUMPTIONS):
        raise ModelError(f"unobserved must be one of {list(ASSUMPTIONS)}, not {unobserved!r}.")


def check_labels(own: Collection[str], shared: Mapping[str, str]) -> None:
    """`own` has the labels with an effect of their own, and `shared` those that borrow one."""
    labels = [str(label).casefold() for label in (*own, *shared)]
    if len(set(labels)) < len(labels) or {"failure", "end"} & set(labels):
        raise ModelError(
            f"The pm labels {(*own, *shared)} must differ in more than case, from each other "
            "and from 'failure' and 'end'."
        )
    for label, other in shared.items():
        if other != "failure" and other not in own:
            raise ModelError(
                f"pm[{label!r}] shares the effect of {other!r}, which has none. Name 'failure' "
                f"or one of {list(own)}."
            )


def check_effects(rule: RepairRule) -> None:
    """Refuse repair effects that cannot act in one model."""
    effects = [effect for effect, _ in rule.effects]
    built_in = [effect for effect in effects if is_built_in(effect)]
    sound_with_ari = ARI | Minimal | Perfect | BrownProschan
    mixed = [effect for effect in built_in if not isinstance(effect, sound_with_ari)]
    if mixed and any(isinstance(effect, ARI) for effect in effects):
        raise ModelError(
            f"ARI cannot be combined with {type(mixed[0]).__name__}: a lower age under the same "
            "reduction makes the intensity negative. Combine it with ARI, Minimal or Perfect."
        )
    if rule.hides_renewals and any(effect.columns for effect in effects):
        raise ModelError("BrownProschan cannot be combined with an effect that reads columns.")


def check_marks(rule: RepairRule, fleet: Fleet, kind: np.ndarray) -> None:
    """Refuse values that an effect cannot use, on the rows that it follows."""
    for effect, kinds in rule.effects:
        for name in effect.columns:
            unusable, wanted = effect.refuse_marks(name, numeric_column(fleet, name))
            cause = f"{type(effect).__name__} needs {name!r} to be {wanted}."
            refuse_rows(fleet, unusable & np.isin(kind, kinds), cause)


def check_takes_counts(rule: RepairRule, repair: AbstractRepair) -> None:
    """Refuse counts per interval, unless the state does not depend on the failure times."""
    if not isinstance(repair, Minimal):
        raise ModelError(
            f"The fleet has counts per interval, but under {type(repair).__name__} the "
            "state after an interval depends on when in it the failures fell, which is unknown. "
            "Use minimal repair, or give the time of each failure."
        )
    if rule.hides_renewals:
        raise ModelError(
            "The fleet has counts per interval, and the sum over the unseen renewals of "
            "BrownProschan needs the time of each failure. Give maintenance another effect."
        )


def check_hidden_length(fleet: Fleet) -> None:
    lengths = np.diff(fleet.offsets)
    if lengths.max() > MOST_ROWS_WITH_HIDDEN_RENEWALS:
        raise DataError(
            f"System {fleet.ids.tolist()[lengths.argmax()]!r} has {lengths.max():,} rows. The cost "
            "of BrownProschan grows with the square of a history, so it takes at most "
            f"{MOST_ROWS_WITH_HIDDEN_RENEWALS:,}. Use KijimaII, or a shorter record."
        )


def check_unobserved(rule: RepairRule, fleet: Fleet, has_frailty: bool) -> None:
    """Refuse left truncation and gaps where they leave the state unknown."""
    if rule.unobserved is None and not rule.is_poisson:
        offers = "; ".join(f"{name!r} if {meaning}" for name, meaning in ASSUMPTIONS.items())
        refuse_rows(
            fleet,
            fleet._unseen,
            Message(
                "the time before this row was not observed (a late entry or a gap), so the state "
                "of the system is unknown. Use minimal repair, which is exact, or state an "
                "assumption with ",
                InPython("RepairProcess(..., unobserved=...)", option("unobserved")),
                f": {offers}.",
            ),
        )
    if rule.unobserved == "recorded" and has_frailty and rule.hides_renewals:
        raise ModelError(
            "unobserved='recorded' cannot be used with both frailty and BrownProschan."
        )


def check_ages(rule: RepairRule, fleet: Fleet, ages: np.ndarray, steady: bool) -> None:
    """Refuse a user's effect that leaves a negative or NaN virtual age.

    `ages` are at the ends of the intervals. At a `steady` speed, those at their starts follow.
    """
    wrong = ~((ages - fleet.gap if steady else ages) >= -1e-9 * fleet.time)
    custom = [type(effect).__name__ for effect, _ in rule.effects if not is_built_in(effect)]
    if wrong.any() and custom:
        fault = "NaN" if np.isnan(ages[wrong][0]) else "negative"
        raise ModelError(
            f"The repair effect {', '.join(custom)} leaves a virtual age that is {fault} before "
            f"{name_rows(fleet, wrong, 1)}. Its update must give an age of 0 or more."
        )


def tied_failures(rule: RepairRule, rows: History, previous_kind: Numbers) -> Numbers:
    """A failure right after a repair makes the likelihood unbounded as the age left goes to 0."""
    reducing = []
    for effect, kinds in rule.effects:
        if not isinstance(effect, Minimal | ARI):
            reducing += kinds
    xp = namespace(rows.gap, previous_kind)
    tied = (rows.gap == 0) & rows.failed & xp.isin(previous_kind, xp.asarray(reducing, dtype=int))
    possible = bool(reducing) and (xp is not np or tied.any())
    return tied & (possible and is_singular_at_zero(Layout.of(rule.baseline)))


@functools.lru_cache(maxsize=256)
@untraced
def is_singular_at_zero(baseline: Layout) -> bool:
    """Whether this kind of baseline has a hazard of zero or infinity at age zero."""
    # Any shape but exactly 1 would do.
    typical = baseline.build(defaults_of(baseline) * np.linspace(0.91, 0.93, baseline.size))
    return not np.isfinite(typical.log_hazard(0.0))


def tie_cautions(rule: RepairRule, fleet: Fleet, rows: History) -> list[str]:
    """The warning that tied failures make the likelihood unbounded, if they do."""
    previous = np.roll(rows.kind, 1)
    previous[fleet.offsets[:-1]] = NO_EVENT
    tied = np.asarray(tied_failures(rule, rows, previous))
    if not tied.any():
        return []
    return [
        f"Tied failures at {name_rows(fleet, tied)} make the likelihood unbounded: it has a "
        "spike where a repair leaves no age and the hazard at age zero is infinite. The spike "
        f"is an artefact and was passed over. {WAYS_OUT_OF_TIES}"
    ]


def moving_corners(rule: RepairRule, layout: Layout, free: Numbers) -> list[str]:
    """A parameter that moves failures across a jump or a corner of the hazard."""
    if not isinstance(rule.baseline, AbstractSplineBaseline | Sum | InitialAge):
        return []
    splines = [part for part in parts_of(rule.baseline) if isinstance(part, AbstractSplineBaseline)]
    ages_are_known = Minimal | Perfect | ARI | BrownProschan
    moving: tuple[str, ...] = ("accelerated.",)
    if not all(isinstance(effect, ages_are_known) for effect, _ in rule.effects):
        moving += ("repair.", "pm.")
    names = [
        item.name
        for item, is_free in zip(layout.parameters, free, strict=True)
        if is_free and (item.path.startswith(moving) or item.path.endswith("initial_age"))
    ]
    if not names or all(part.is_smooth for part in splines):
        return []
    return [
        f"The likelihood is not smooth in {', '.join(names)}, which moves failures across the "
        "jumps or corners of the hazard. The maximum may be missed and the standard errors do not "
        "hold. Use a Spline of degree 2 or more, or hold the parameter and compare fits."
    ]


def no_shape(fleet: Fleet) -> list[str]:
    """Failures that lie where the shape of a hazard cannot be told from them."""
    failed = (fleet.kind == FAILURE) & fleet.observed
    if fleet.counts is not None:
        failed = failed | (fleet.counts > 0)
        starts = fleet.time - fleet.gap
        if not failed.any() or (
            fleet.time[failed].min() < fleet.end.max() and starts[failed].any()
        ):
            return []
        return [
            "Every failure was counted in a first interval, or every one in the last. The shape of "
            "the hazard shows only in failures at different ages; hold it, or use Exponential()."
        ]
    if not failed.any() or fleet.time[failed].min() < fleet.end.max():
        return []
    return [
        f"The only failures ({name_rows(fleet, failed)}) are at the greatest age observed, so "
        "an ever steeper hazard fits ever better and its shape cannot be estimated."
    ]


def likely_causes(rule: RepairRule, labels: list[str], fleet: Fleet, kind: np.ndarray) -> list[str]:
    """Why the data may not identify the effects, whose `labels` are in their order."""
    causes = no_shape(fleet)
    followed = fleet.time < fleet.end[fleet.system_index]
    kinds = kind[followed]
    for label, (effect, own) in zip(labels, rule.effects, strict=True):
        if not isinstance(effect, Minimal | Perfect) and not np.isin(kinds, own).any():
            causes.append(f"No system ran on after a {label!r}, so its effect leaves no trace.")
    if not rule.is_poisson and isinstance(rule.baseline, Exponential):
        causes.append("Under a constant hazard the virtual age makes no difference.")
    return causes
