"""Writing a file so that a reader, or a crash, never meets half of it."""

import contextlib
import os
import secrets
import shutil
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], text: str | bytes) -> None:
    """Replace the file at `path` with bytes or UTF-8 `text`, or leave it as it was."""
    data = text if isinstance(text, bytes) else text.encode(errors="backslashreplace")
    if Path(path).exists() and not Path(path).is_file():
        # A pipe or a device cannot be replaced, and a folder gives its usual error.
        Path(path).write_bytes(data)
        return
    target = Path(path).resolve()
    draft = target.with_name(f".jaxrel-{secrets.token_hex(6)}.tmp")
    try:
        with open(draft, "xb") as file:
            with contextlib.suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
