"""`select`: fit the usual models, then those that the first results call for."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np

from .._core.coordinates import Bounds
from .._core.errors import DataError, warn
from .._core.layout import params_of
from .._core.messages import Message, message_of, option
from .._data.fleet import Fleet
from .._data.kinds import as_fleet
from .._inference import Fit, fit
from .._models import AbstractModel
from .._runtime.threads import side_by_side
from .candidates import (
    BASELINES,
    FRAILTIES,
    REPAIRS,
    Menu,
    maintenance_effects,
    scrapping,
    spelling,
)
from .covariates import CAUSE_GROUP, prepare, with_cause_groups
from .outcomes import Outcome, attempt
from .ranking import best_of, ranking
from .result import Selection
from .screening import frailty_may_win

# Called with a candidate's name, its fit or None if it was refused, and how many are done of all.
Progress = Callable[[str, Fit | None, int, int], object]

_USUAL_REPAIRS = ("Minimal", "Perfect", "KijimaI", "KijimaII")
# Records count as left-truncated if the median system had lived this share of its age at entry.
_LATE_ENTRY = 0.25
# A few systems put no upper limit on how they differ, and a forecast needs one. With a variance
# of 10, a tenth of the systems already have nearly all the failures.
_MOST_UNLIKE = 10.0


def select(
    fleet: Fleet,
    *,
    covariates: str | Sequence[str] = (),
    exposure: str | None = None,
    baseline: str | Sequence[str] = (),
    repair: str | Sequence[str] = (),
    pm: str | Mapping[str | None, str] | None = None,
    frailty: Literal["gamma", "lognormal", "none"] | None = None,
    unobserved: Literal["recorded", "minimal", "renewed"] | None = None,
    as_given: bool = False,
    progress: Progress | None = None,
) -> Selection:
    """Fit the usual models to a fleet, and choose the best by AIC, as `jaxrel fit` does.

    The candidates are a constant rate, and a Weibull baseline with minimal, perfect, Kijima I and
    Kijima II repair. Left truncation adds a Gompertz baseline, a column `cause` adds a model by
    cause, and a score test for overdispersion adds a gamma frailty and LEYP. The warnings of the
    best fit are raised, and those of the others stay in their `messages`.

    Parameters
    ----------
    fleet
        The histories.
    covariates
        Columns that scale the intensity. `"log(length)"` takes the log of one.
    exposure
        A column to which the rate of failures is proportional, such as a length.
    baseline, repair
        Names of classes to compare in place of the usual ones. Every baseline meets every repair,
        and `"LEYP"` counts as a repair.
    pm
        The effect of preventive maintenance, named as a repair is, or a dict of them by label. The
        default is `"ARA"`.
    frailty
        The frailty of every candidate, or `"none"` to try none.
    unobserved
        As in `RepairProcess`.
    as_given
        Whether to leave the covariates alone. Otherwise levels with few failures are pooled, and a
        covariate of wide range is replaced by its log if that fits better.
    progress
        Called as `progress(name, fit, done, total)` when each candidate is finished, with None for
        one that was refused. The total grows if further candidates are called for.

    Returns
    -------
    Selection
        The best `fit` and its `name`, all `fits`, and their `summary()`.

    Examples
    --------
    >>> import jaxrel as jr
    >>> chosen = jr.select(jr.datasets.plane7914(), baseline=["exponential", "weibull"],
    ...                    repair="minimal")
    >>> chosen.name
    'Exponential + Minimal'
    """
    chosen = choose(
        as_fleet(fleet, "select", counts=True),
        covariates=covariates,
        exposure=exposure,
        baseline=baseline,
        repair=repair,
        pm=pm,
        frailty=frailty,
        unobserved=unobserved,
        as_given=as_given,
        progress=progress,
    )
    for message in chosen.fit.messages:
        warn(message)
    return chosen


def choose(
    fleet: Fleet,
    *,
    covariates: str | Sequence[str] = (),
    exposure: str | None = None,
    baseline: str | Sequence[str] = (),
    repair: str | Sequence[str] = (),
    pm: str | Mapping[str | None, str] | None = None,
    frailty: str | None = None,
    unobserved: str | None = None,
    as_given: bool = False,
    progress: Progress | None = None,
) -> Selection:
    """`select`, for a caller that shows the best fit's messages by itself."""
    baselines = [spelling(name, BASELINES, "baseline") for name in _several(baseline)]
    repairs = [spelling(name, [*REPAIRS, "LEYP"], "repair") for name in _several(repair)]
    kind = None if frailty is None else spelling(frailty, [*FRAILTIES, "none"], "frailty")
    if "LEYP" in repairs and kind in FRAILTIES:
        raise DataError("LEYP takes no frailty: its failures already tell the systems apart.")
    if not fleet.n_failures:
        raise DataError("No failure was observed, so there is nothing to fit.")
    effects = maintenance_effects(fleet, pm)
    by_default = not (baselines or repairs or kind in FRAILTIES)
    prepared = prepare(fleet, _several(covariates), exposure, as_given, try_logs=by_default)
    if by_default:
        prepared = prepared._replace(fleet=with_cause_groups(prepared.fleet))
    menu = Menu(prepared, effects, unobserved, scrapping(fleet, effects))

    contest = _Contest(menu, by_default, progress)
    pairs = _first_pairs(fleet, baselines, repairs, by_default)
    contest.add({f"{one} + {other}": menu.model(one, other, kind) for one, other in pairs})
    if not contest.fits:
        raise next(iter(contest.errors.values()))
    notes = _add_further(contest, try_frailty=kind is None) if by_default else []
    refused = {name: message_of(error) for name, error in contest.errors.items()}
    return Selection(contest.fits, refused, tuple(notes))


def _several(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


@dataclasses.dataclass
class _Contest:
    """The fits so far. Under `bounded`, the variance of a frailty has an upper bound."""

    menu: Menu
    bounded: bool
    progress: Progress | None
    fits: dict[str, Fit] = dataclasses.field(default_factory=dict)
    errors: dict[str, ValueError] = dataclasses.field(default_factory=dict)

    def add(self, models: Mapping[str, AbstractModel]) -> None:
        """Fit the models on all cores. Each is reported once it and those before it are done."""
        waiting, finished = list(models), dict[str, Outcome[Fit]]()
        total, reporting = len(self.fits) + len(self.errors) + len(models), threading.Lock()

        def run(name: str) -> None:
            outcome = attempt(self._fit, models[name])
            with reporting:
                finished[name] = outcome
                while waiting and waiting[0] in finished:
                    ready = waiting.pop(0)
                    self._record(ready, finished[ready], total)

        side_by_side([functools.partial(run, name) for name in models])

    def _record(self, name: str, outcome: Outcome[Fit], total: int) -> None:
        if outcome.value is not None:
            self.fits[name] = outcome.value
        elif outcome.error is not None:
            self.errors[name] = outcome.error
        if self.progress:
            self.progress(name, outcome.value, len(self.fits) + len(self.errors), total)

    def _fit(self, model: AbstractModel) -> Fit:
        names = [name for name in ("variance", "alpha") if name in params_of(model)]
        bounds: Bounds = dict.fromkeys(names, (0, _MOST_UNLIKE))
        fleet, _, fixed = self.menu.prepared
        return fit(model, fleet, fixed=fixed, bounds=bounds if self.bounded else None)


def _first_pairs(
    fleet: Fleet, baselines: list[str], repairs: list[str], by_default: bool
) -> list[tuple[str, str]]:
    """The baseline and the repair of each candidate that needs no earlier result."""
    pairs = []
    for baseline in baselines or (["Weibull"] if repairs else ["Exponential", "Weibull"]):
        usual = ["Minimal"] if baseline == "Exponential" else _USUAL_REPAIRS
        pairs += [(baseline, repair) for repair in repairs or usual]
    # A power law's shape is told mostly by young systems. With none, a log-linear rate is surer.
    lived = fleet.entry / np.maximum(fleet.end, np.finfo(float).tiny)
    if by_default and np.median(lived) > _LATE_ENTRY:
        pairs.append(("Gompertz", "Minimal"))
    return pairs


def _add_further(contest: _Contest, try_frailty: bool) -> list[str]:
    """Fit the models for unlike systems and for causes, and return notes on what was decided."""
    menu, fleet = contest.menu, contest.menu.prepared.fleet
    models: dict[str, AbstractModel] = {}
    notes: list[str] = []
    if try_frailty and len(fleet) > 1:
        models = _for_unlike_systems(menu, contest.fits)
        if not models:
            notes.append(
                Message(
                    "A score test finds that the systems differ no more than by chance, so no "
                    "frailty or LEYP was fitted; ",
                    option(frailty="gamma"),
                    " fits one all the same.",
                )
            )
    if CAUSE_GROUP in fleet.columns:
        name = "By cause + frailty" if models else "By cause"
        models[name] = menu.by_cause(frailty=bool(models))
        notes.append(
            "The likelihood of the model by cause is given less that of causes drawn at random, so "
            "that it compares with the others."
        )
    if models:
        contest.add(models)
    return notes


def _for_unlike_systems(menu: Menu, fits: Mapping[str, Fit]) -> dict[str, AbstractModel]:
    """A frailty on the best model so far and on minimal repair, where it may win, and LEYP."""
    ageing = {x: fits[x] for x in ("Weibull + Minimal", "Gompertz + Minimal") if x in fits}
    best, minimal, aic = best_of(fits), best_of(ageing or fits), ranking(fits)["aic"]
    models: dict[str, AbstractModel] = {}
    for name in dict.fromkeys([best, minimal]):
        if frailty_may_win(fits[name], aic[name] - aic[best]):
            baseline, _, repair = name.partition(" + ")
            models[f"{name} + frailty"] = menu.model(baseline, repair, "gamma")
    fleet = menu.prepared.fleet
    if models and not fleet.maintenance and fleet.counts is None:
        baseline, _, _ = minimal.partition(" + ")
        models[f"{baseline} + LEYP"] = menu.model(baseline, "LEYP")
    return models
