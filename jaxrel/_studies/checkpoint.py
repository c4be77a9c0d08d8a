"""Keeping each batch of a study on disk, so that a killed one resumes where it stopped."""

import io
import os
import re
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._core.atomic import write_atomically
from .._core.errors import warn
from .._core.fingerprints import fingerprint, fingerprint_of_code
from .table import Arrays

Work = Callable[[np.ndarray], Arrays]

# The hash of the settings and the code; and on a second line, that with all the code reads too.
_SETTINGS = "settings.sha256"
_FORMAT = "format 2: "  # the first had a bare hash


def resumable(work: Work, folder: str | os.PathLike[str], settings: object) -> Work:
    """`work`, which gives what the folder holds of a batch, and puts there what it computes.

    The folder must have been made with the same settings, and the user's code in them. Code may
    also read what has no fingerprint, such as a file, so one kept batch is always computed again.
    """
    folder = Path(folder)
    refusal = ValueError(
        f"The checkpoint {os.fspath(folder)!r} is of another study: its model, design, key, "
        "estimators, targets, options or code differ. Name another folder, or delete that one."
    )
    if folder.is_file():
        raise ValueError(f"checkpoint names a folder, but {os.fspath(folder)!r} is a file.")
    folder.mkdir(parents=True, exist_ok=True)
    _set_aside_if_unmarked(folder)
    of_code = _FORMAT + fingerprint_of_code(settings)
    of_all = fingerprint(settings).digest
    earlier = sorted(folder.glob("*-*-*.npz"))
    if not (folder / _SETTINGS).exists():
        if earlier:
            raise refusal
        write_atomically(folder / _SETTINGS, f"{of_code}\n{of_all}")
    if (folder / _SETTINGS).read_text("utf-8", "replace") not in (of_code, f"{of_code}\n{of_all}"):
        raise refusal

    def check_against_a_kept_batch(first: Arrays) -> None:
        for path in earlier:  # that of the first batch, unless it is damaged
            kept = _read(path)
            if kept is not None:
                start, last, count = map(int, path.stem.split("-"))
                again = first if start == 0 else work(np.minimum(start + np.arange(count), last))
                if not _agree(again, kept):
                    raise refusal
                return

    def remembered(indices: np.ndarray) -> Arrays:
        path = folder / f"{indices[0]}-{indices[-1]}-{len(indices)}.npz"
        kept = _read(path) if indices[0] else None  # the first batch is always computed again
        if kept is not None:
            return kept
        found = work(indices)
        if indices[0] == 0:
            check_against_a_kept_batch(found)
            if fingerprint(settings).digest != of_all:
                # The code changes what it reads, as a counter of calls does, so that cannot match.
                write_atomically(folder / _SETTINGS, of_code)
        content = io.BytesIO()
        np.savez(content, np.array(list(found)), *found.values())
        write_atomically(path, content.getvalue())
        return found

    return remembered


def _set_aside_if_unmarked(folder: Path) -> None:
    """Move a checkpoint of format 1 into a subfolder, so that the study runs afresh.

    Its hash left out the bounds, the held parameters and the targets, so it cannot be trusted.
    """
    settings = folder / _SETTINGS
    if not settings.exists() or not re.fullmatch(b"[0-9a-f]{64}", settings.read_bytes()):
        return
    aside = folder / "format-1"
    aside.mkdir(exist_ok=True)
    for path in (*folder.glob("*-*-*.npz"), settings):
        path.replace(aside / path.name)
    warn(
        f"The checkpoint {os.fspath(folder)!r} is from jaxrel 0.2, which did not record all that a "
        f"study depends on. The study runs afresh, and the old files are kept in {aside.name!r}."
    )


def _read(path: Path) -> Arrays | None:
    """None for a file that is missing or damaged, which is then computed again."""
    try:
        with np.load(path) as arrays:
            names, *values = arrays.values()
        return Arrays(zip(names.tolist(), values, strict=True))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def _agree(found: Arrays, kept: Arrays) -> bool:
    """Whether a batch that was computed again matches the kept one, as far as both go."""
    return found.keys() == kept.keys() and all(
        np.allclose(new[: len(old)], old[: len(new)], rtol=1e-5, atol=0, equal_nan=True)
        for new, old in zip(found.values(), kept.values(), strict=True)
    )
