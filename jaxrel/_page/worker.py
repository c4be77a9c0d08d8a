"""The process that runs an analysis. It reads the job, and answers in JSON lines."""

import contextlib
import json
import os
import pickle
import sys
import threading
from collections.abc import Callable

from .._core.errors import held_warnings
from .._core.messages import message_of
from .._data.fleet import Fleet
from .._inference import Fit
from .._report.page import render_page
from .._report.subject import Subject
from .._report.tables import as_csv_file
from .._selection.result import refusals
from .._selection.selecting import choose
from .._storage import enable_compilation_cache
from .analysis import Question
from .wording import for_page

# The share of the progress bar that the fits take. Each part of the report then adds the same.
_FITTING, _EACH_PART = 0.5, 0.095


def analyse(
    fleet: Fleet, question: Question, title: str, tell: Callable[[str, float], object]
) -> dict[str, str | None]:
    """The `report` and the `ranking` as text. `tell` gets each step, and the share that is done."""
    parts: list[str] = []

    def fitted(name: str, fit: Fit | None, done: int, total: int) -> None:
        outcome = "does not suit these records" if fit is None else "fitted"
        # Further candidates may follow, so the last of these does not fill the fits' share.
        tell(f"{name}: {outcome}", _FITTING * done / (total + 1))

    def reported(part: str) -> None:
        parts.append(part)
        if part != "the best period" or question.pm_cost:
            tell(f"Worked out {part}", _FITTING + _EACH_PART * len(parts))

    with held_warnings() as heard:
        chosen = choose(
            fleet,
            covariates=question.covariates,
            exposure=question.length,
            unobserved=question.unobserved,
            progress=fitted,
        )
    tell(f"Best by AIC: {chosen.name}", _FITTING)
    subject = Subject(
        chosen.fits,
        title,
        unit=question.unit,
        horizon=question.horizon,
        failure_cost=question.failure_cost,
        pm_cost=question.pm_cost,
        length=question.length,
        notices=tuple(heard),
        choices=(*refusals(chosen.not_fitted), *chosen.notes),
        spell=for_page,
    )
    page, found = render_page(subject, reported)
    table = found.ranking.value
    return {"report": page, "ranking": None if table is None else as_csv_file(table)}


def main() -> None:
    fleet, question, title, cache = pickle.load(sys.stdin.buffer)
    # Whatever a library prints must not come between the lines of the answer.
    answers, sys.stdout = sys.stdout, sys.stderr
    sending = threading.Lock()

    def send(news: dict[str, object]) -> None:
        with sending:
            print(json.dumps(news), file=answers, flush=True)

    def end_with_the_server() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=end_with_the_server, daemon=True).start()
    if cache:
        with contextlib.suppress(OSError):
            enable_compilation_cache()
    try:
        send(
            {**analyse(fleet, question, title, lambda x, share: send({"step": x, "share": share}))}
        )
    except ValueError as error:
        send({"problem": for_page(message_of(error))})


if __name__ == "__main__":
    main()
