"""Keeping each batch of a study on disk, so that a killed one resumes where it stopped."""

import hashlib
import io
import os
import zipfile
from collections import OrderedDict
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from .._core.atomic import write_atomically

Arrays = OrderedDict[str, np.ndarray]
Work = Callable[[np.ndarray], Arrays]

_SETTINGS = "settings.sha256"


def resumable(work: Work, folder: str | os.PathLike[str], settings: Iterable[object]) -> Work:
    """`work`, which gives what the folder holds of a batch, and puts there what it computes.

    Code has no fingerprint, so the first batch is always computed, and compared with the one kept.
    """
    folder, digest = Path(folder), hashlib.sha256()
    for item in settings:
        digest.update(item.tobytes() if isinstance(item, np.ndarray) else repr(item).encode())
    refusal = ValueError(
        f"The checkpoint {os.fspath(folder)!r} is of another study: its model, design, key, "
        "estimators or code differ. Name another folder, or delete that one."
    )
    if folder.is_file():
        raise ValueError(f"checkpoint names a folder, but {os.fspath(folder)!r} is a file.")
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / _SETTINGS).exists():
        write_atomically(folder / _SETTINGS, digest.hexdigest())
    if (folder / _SETTINGS).read_text("utf-8") != digest.hexdigest():
        raise refusal

    def remembered(indices: np.ndarray) -> Arrays:
        path = folder / f"{indices[0]}-{indices[-1]}-{len(indices)}.npz"
        if indices[0] == 0:
            found = work(indices)
            if not all(_agree(found, _read(other)) for other in folder.glob("0-*.npz")):
                raise refusal
        elif (kept := _read(path)) is not None:
            return kept
        else:
            found = work(indices)
        content = io.BytesIO()
        np.savez(content, np.array(list(found)), *found.values())
        write_atomically(path, content.getvalue())
        return found

    return remembered


def _read(path: Path) -> Arrays | None:
    """None for a file that is missing or damaged, which is then computed again."""
    try:
        with np.load(path) as arrays:
            names, *values = arrays.values()
        return OrderedDict(zip(names.tolist(), values, strict=True))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def _agree(found: Arrays, kept: Arrays | None) -> bool:
    return kept is None or (
        found.keys() == kept.keys()
        and all(
            np.allclose(new[: len(old)], old[: len(new)], rtol=1e-5, atol=0, equal_nan=True)
            for new, old in zip(found.values(), kept.values(), strict=True)
        )
    )
