"""The verdicts on wear, and on what repairs and maintenance achieve."""

from typing import TYPE_CHECKING

import numpy as np

from .._core.layout import is_built_in
from .._data.fleet import Fleet
from .._data.names import counted, quoted
from .._parts import AbstractRepair
from . import formats
from .findings import FEW_FAILURES, SIGNIFICANT, TOO_FEW_FAILURES, Findings, Verdict

if TYPE_CHECKING:
    import pandas as pd


def tells_age_from_date(fleet: Fleet) -> bool:
    """Whether a trend is one with age. If all clocks start on one day, it is only one in time."""
    if not fleet.account.ages_known:
        return False
    return fleet.calendar is None or len(np.unique(fleet.calendar.origin)) > 1


def wear(found: Findings) -> Verdict:
    """From the test of trend, and from whether the fitted baseline hazard rises."""
    subject, trend, slope = found.subject, found.trend.value, found.slope.value
    model, fleet = subject.best.model, subject.fleet
    rises, falls = slope is not None and slope.lower > 0, slope is not None and slope.upper < 0
    by_age = tells_age_from_date(fleet)
    question = "Is the fleet wearing out?" if by_age else "Are failures coming faster?"
    if len(fleet) == 1 and by_age:
        question = "Is the system wearing out?"
    over = "with age" if by_age else "over the time of the records"

    # Under a falling hazard failures come in bursts, which Laplace's test takes for a trend.
    bursts = falls and not (model._traits.poisson or model._traits.count_law)
    if bursts:
        detail = "Failures are likeliest soon after a repair, and get rarer as a system runs on."
        return Verdict(question, "No", detail)
    if trend is not None and trend.p_value <= SIGNIFICANT:
        if found.trend.warnings:
            pace = "faster" if trend.statistic > 0 else "more slowly"
            detail = f"Failures come {pace} {over}, but a season or a hard year may be the cause."
            return Verdict(question, "Not clear", detail)
        if found.trend_is_pooled and by_age:
            order = "more" if trend.statistic > 0 else "less"
            detail = f"Older systems fail {order} often, though that may be how they were built."
            return Verdict(question, "Probably" if trend.statistic > 0 else "No", detail)
        if trend.statistic > 0:
            return Verdict(question, "Yes", f"Failures come faster {over}.")
        detail = f"Failures have become rarer {over}."
        if rises:
            detail += " The model still finds wear between events."
        return Verdict(question, "No", detail)
    if trend is None and slope is not None:
        if rises or falls:
            detail = f"In the model, the rate of failure {'rises' if rises else 'falls'} {over}."
            return Verdict(question, "Yes" if rises else "No", detail)
        return Verdict(question, "No sign of it", f"The model finds no clear trend {over}.")
    if rises and not model._traits.poisson:
        work = "repairs and maintenance" if model._planned_labels else "repairs"
        detail = f"There is wear, but with the {work} the records show no clear rise in failures."
        return Verdict(question, "Yes, but upkeep holds it in check" if by_age else "No", detail)
    if rises:
        detail = "The model finds a rising rate, but a plain test of trend does not."
        return Verdict(question, "Probably", detail)
    if trend is None:
        return Verdict(question, "Not known", "These records allow no test of trend.")
    if fleet.n_failures < FEW_FAILURES:
        detail = f"No trend shows in {counted(fleet.n_failures, 'failure')}"
        return Verdict(question, "Too early to say", f"{detail}, but a slow one could pass unseen.")
    return Verdict(question, "No sign of it", f"The rate of failures shows no clear trend {over}.")


def repairs(found: Findings) -> Verdict:
    subject, table = found.subject, found.estimates.value
    model = subject.best.model
    work = "repairs and maintenance" if model._planned_labels else "repairs"
    question = f"What do {work} achieve?"
    if table is None or found.forecast.error or not is_built_in(model):
        return Verdict(question, "Not known", "See the estimates below.")
    if subject.fleet.n_failures < TOO_FEW_FAILURES:
        return Verdict(question, "Too early to say", f"The forecast takes {subject.winner}.")
    # An effect with no parameter is a finding only if it beat another.
    tried = {type(getattr(fit.model, "repair", None)) for fit in subject.fits.values()}
    compared = len(tried - {type(None)}) > 1
    if model._traits.poisson and compared:
        detail = "No effect of a repair on later failures shows in the records"
        detail += ", and none of maintenance." if model._planned_labels else "."
        return Verdict(question, "They get a system running, and no more", detail)

    effects = getattr(model, "pm", None) or {}
    details = [
        f"Maintenance {quoted(label)} {_effect(found, effects[label], f'{label}.', table)}."
        for label in model._planned_labels
        if label in effects
    ]
    repair = getattr(model, "repair", None)
    if isinstance(repair, AbstractRepair):
        finding = f"A repair {_effect(found, repair, '', table)}"
        if found.jump.value is not None and repair._share_removed != 0:
            times = formats.rounded(found.jump.value, 2)
            finding = f"A repair raises the rate of failure about {times} times"
            details.insert(
                0, "There is no wear to remove, and a repair brings back early failures."
            )
        if isinstance(repair._share_removed, float) and not compared:
            details.insert(0, "No other effect of a repair was fitted.")
            finding = f"Assumed: {finding.lower()}"
        return Verdict(question, finding, " ".join(details))
    if model._drawn_levels:
        return Verdict(question, "That is modelled by cause", "See the estimates below.")
    if model._traits.count_law and "alpha" in table.index:
        detail = (
            f"Each failure adds {table.estimate['alpha']:.0%} of an unfailed system's rate, "
            "through harm or because it marks a weak system."
        )
        return Verdict(question, "A system that has failed fails more", detail)
    return Verdict(question, "See the estimates below", " ".join(details))


def _effect(found: Findings, effect: AbstractRepair, prefix: str, table: "pd.DataFrame") -> str:
    """What an effect does, to follow its name. `prefix` begins its parameters' names."""
    removed, slope = effect._share_removed, found.slope.value
    if isinstance(removed, float):
        limits = np.full(3, removed)
    elif removed and prefix + removed.removeprefix("1 - ") in table.index:
        row = table.loc[prefix + removed.removeprefix("1 - ")]
        limits = row[["estimate", "lower", "upper"]].to_numpy(float)
        limits = 1 - limits if removed.startswith("1 - ") else limits
    else:
        return f"acts as {effect.describe().partition(',')[0]}; see the estimates"
    share, *ends = limits
    if removed == 0:
        return "leaves a system as it was before"
    # Taking age away helps only if the hazard rises with age.
    if slope is not None and effect._acts_on_age and not slope.lower > 0:
        if not slope.upper < 0:
            return "has no clear effect, as no wear shows that it could remove"
        if not min(ends) > 0:
            return "has no clear effect, and there is no wear to remove"
        return "raises the rate of failure, as it undoes running-in and there is no wear to remove"
    if removed == 1:
        return "leaves a system as good as new"
    if share < 0:
        return f"does harm: it adds about {-share:.0%} to {effect._acts_on}"
    interval = f" ({min(ends):.0%} to {max(ends):.0%})" if np.isfinite(ends).all() else ""
    return f"removes about {share:.0%} of {effect._acts_on}{interval}"
