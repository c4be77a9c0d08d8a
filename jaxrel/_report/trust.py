"""How far to trust a report: what could change a decision, the largest first."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from .._core.messages import Message
from .._data.names import counted
from .._forecast.backtest_result import BY_CHANCE, NAIVE, Backtest
from .._selection.result import close_rivals
from . import formats
from .findings import FEW_FAILURES, SIGNIFICANT, TOO_FEW_FAILURES, Findings
from .subject import Subject

# A large fleet rejects every model. The misfit matters if this share of failures is out of place.
_LARGE_MISFIT = 0.05
# A tenth of fewer systems than this is one system, or none.
FEWEST_TO_RANK = 20


class Trust(NamedTuple):
    """The `grade` is "good", "unsure" or "poor". `checks` were passed; `remarks` change nothing."""

    answer: str
    grade: str
    doubts: list[str]
    checks: list[str]
    remarks: list[str]


def backtest_words(subject: Subject, result: Backtest) -> str:
    parts, total = result._holdout, result._trials[subject.winner].forecast.total
    day = formats.one_date(parts.past.take(parts.scored), parts.past.end[parts.scored])
    part = f"records after {day}"
    if day is None:
        part = f"last {formats.span(np.median(parts.horizons[parts.scored]), subject.unit, 2)}"
        part += " of observation" if parts.interrupted else ""
    text = (
        f"With the {part} held back, the model forecast {formats.count(total.estimate)} failures "
        f"({formats.between(total, 12)}), and there were {result.observed:,}."
    )
    if result._earlier:
        held = result._intervals(subject.winner)["held"]
        text += f" From {held.count()} origins in all, the interval held at {held.sum()}."
    if np.count_nonzero(parts.scored) >= FEWEST_TO_RANK and result.observed:
        own, naive = (result._curves[name].at(0.1) for name in (subject.winner, NAIVE))
        whole = "systems" if result._lengths is None else "length"
        text += f" Its riskiest tenth of the {whole} had {own:.0%} of the last failures;"
        text += f" sorting by past failures caught {naive:.0%}."
    return text


def backtest_caveats(raised: Iterable[str], heard: Collection[str]) -> list[str]:
    """The warnings of a backtest, but for those that the whole records gave too."""
    return [Message("In the backtest: ", text) for text in raised if text not in heard]


def trust(found: Findings) -> Trust:
    subject, account = found.subject, found.subject.fleet.account
    faults, gaps, checks, remarks = _checks(found)
    read = [text for text in account.doubts if text not in account.loss]
    read += [text for text in subject.notices if text not in account.doubts]
    losses = [account.loss] if account.loss else []
    heard = [
        *found.forecast.warnings,
        *found.present.warnings,
        *found.trend.warnings,
        *found.cost.notes("cost"),
        *found.periods.notes("best period"),
    ]
    if not subject.best.status.is_proper:
        heard += subject.best.messages
    # Models that fit about equally well give much the same totals, so this is only a remark.
    remarks += close_rivals(subject.fits)
    doubts = list(dict.fromkeys(map(subject.spell, [*losses, *faults, *read, *heard, *gaps])))
    if losses:
        answer, grade = "Check the data first: much of the log is left out", "poor"
    elif faults:
        answer, grade = "Treat this with care: the model failed a check", "poor"
    elif read:
        answer, grade = "Check how the data were read before you act", "unsure"
    elif subject.fleet.n_failures < TOO_FEW_FAILURES:
        answer, grade = "A rough guide only: there are very few failures", "unsure"
    elif doubts:
        answer, grade = f"Usable, with {counted(len(doubts), 'reservation')}", "unsure"
    else:
        answer, grade = "The model passed its checks", "good"
    if losses and faults:
        answer += ", and the model failed a check"
    return Trust(answer, grade, doubts, checks, [subject.spell(text) for text in remarks])


def _checks(found: Findings) -> tuple[list[str], list[str], list[str], list[str]]:
    """The checks that failed, were not made or not clear, and passed, and lesser remarks."""
    faults: list[str] = []
    gaps: list[str] = []
    checks: list[str] = []
    remarks: list[str] = []
    if found.forecast.error:
        faults.append(Message("No forecast: ", found.forecast.reason))
    if found.agreement.value is None:
        gaps.append(Message("The model was not tested against the data: ", found.agreement.reason))
    else:
        test, misplaced = found.agreement.value
        chance = "p < 0.001" if test.p_value < 0.001 else f"p = {test.p_value:.2g}"
        if test.p_value > SIGNIFICANT:
            checks.append(f"A test of fit finds nothing against the model ({chance}).")
        elif misplaced is not None and misplaced < _LARGE_MISFIT:
            checks.append(
                f"A test of fit finds only a slight misfit ({chance}): {misplaced:.0%} of the "
                "failures come sooner or later than the model has them."
            )
        else:
            faults.append(
                f"The data reject the model ({chance}): the gaps between failures do not follow "
                "it, so its intervals may be too narrow."
            )
            gaps += found.agreement.warnings
    backtest = found.backtest.value
    if backtest is None:
        gaps.append(Message("The forecast was not backtested: ", found.backtest.reason))
    else:
        for doubt in backtest.doubts():
            (remarks if doubt.endswith(BY_CHANCE) else faults).append(doubt)
        gaps += backtest_caveats(found.backtest.warnings, found.forecast.warnings)
        checks.append(backtest_words(found.subject, backtest))
    failures = found.subject.fleet.n_failures
    if failures < FEW_FAILURES:
        gaps.insert(0, f"All this rests on only {counted(failures, 'failure')}.")
    return faults, gaps, checks, remarks
