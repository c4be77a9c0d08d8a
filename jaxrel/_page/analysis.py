"""An analysis in a process of its own, which can be stopped even while JAX compiles."""

import contextlib
import dataclasses
import json
import math
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._data.fleet import Fleet
from .._data.names import quoted
from .wording import in_words


@dataclasses.dataclass(frozen=True)
class Question:
    """What is asked of the fleet. The fields are the arguments of `select` and `report`."""

    covariates: tuple[str, ...] = ()
    length: str | None = None
    unobserved: str | None = None
    horizon: float | None = None
    failure_cost: float | None = None
    pm_cost: float | None = None
    unit: str | None = None

    @classmethod
    def from_form(cls, form: Mapping[str, Any], fleet: Fleet) -> "Question":
        """Check what the browser sent."""
        covariates, length = tuple(form.get("covariates") or ()), form.get("length") or None
        for name in filter(None, [*covariates, length]):
            if name not in fleet.columns:
                raise ValueError(f"There is no column {quoted(name)}.")
        horizon, failure_cost, pm_cost = (
            _positive(form, name) for name in ("horizon", "failure_cost", "pm_cost")
        )
        if pm_cost and not failure_cost:
            raise ValueError("The best period of maintenance needs the cost of a failure too.")
        if form.get("unobserved") not in (None, "", "minimal", "renewed"):
            raise ValueError("Choose one of the assumptions on offer.")
        return cls(
            covariates=tuple(name for name in covariates if name != length),
            length=length,
            unobserved=form.get("unobserved") or None,
            horizon=horizon,
            failure_cost=failure_cost,
            pm_cost=pm_cost,
            unit=fleet.account.unit or str(form.get("unit") or "").strip() or None,
        )


def _positive(form: Mapping[str, Any], name: str) -> float | None:
    text = str(form.get(name) or "").strip()
    if not text:
        return None
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise ValueError(f"{in_words({name: ...})} must be a positive number, not {quoted(text)}.")


class Analysis:
    """Starts the worker, and gathers what it reports.

    `status` is "running", "done", "failed" or "cancelled". `revision` is that of the workspace
    whose fleet is analysed.
    """

    def __init__(
        self, fleet: Fleet, question: Question, title: str, revision: int, cache: bool
    ) -> None:
        self.revision, self.status = revision, "running"
        self.steps: list[str] = []
        self.share = 0.0
        self.result: dict[str, Any] = {}
        self._began = self._ended = time.monotonic()
        # The worker must import this very package, and nothing from the user's folder.
        paths = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "jaxrel._page.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))},
        )
        job = pickle.dumps((fleet, question, title, cache))
        threading.Thread(target=self._follow, args=(job,), daemon=True).start()

    def _follow(self, job: bytes) -> None:
        process = self._process
        assert process.stdin is not None
        assert process.stdout is not None
        # A worker that is cancelled breaks its pipes, perhaps in the middle of a line.
        with contextlib.suppress(OSError, ValueError), process:
            process.stdin.write(job)
            process.stdin.flush()
            for line in process.stdout:
                news = json.loads(line)
                if "step" in news:
                    self.steps.append(news["step"])
                    self.share = max(self.share, news["share"])
                else:
                    self.result = news
        with self._errors:
            if not self.result:
                self._errors.seek(0)
                last_words = self._errors.read().decode(errors="replace").strip().splitlines()[-1:]
                problem = " ".join(["The analysis stopped unexpectedly.", *last_words])
                self.result = {"problem": problem}
        self._finish("done" if "report" in self.result else "failed")

    def _finish(self, status: str) -> None:
        if self.status == "running":
            self._ended, self.status = time.monotonic(), status

    def cancel(self) -> None:
        self._finish("cancelled")
        self._process.kill()

    def view(self) -> dict[str, Any]:
        until = time.monotonic() if self.status == "running" else self._ended
        return {
            "status": self.status,
            "revision": self.revision,
            "steps": list(self.steps),
            "share": self.share,
            "seconds": round(until - self._began),
            "problem": self.result.get("problem") if self.status == "failed" else None,
            "ranked": bool(self.result.get("ranking")),
        }
