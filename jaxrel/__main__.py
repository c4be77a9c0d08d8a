"""The `jaxrel` command, also run as `python -m jaxrel`."""

import gc
import sys

from ._cli.arguments import main


def command() -> int:
    """`main` in its own process, where frequent garbage collection would cost a tenth more time."""
    gc.freeze()
    gc.set_threshold(100_000)
    try:
        return main()
    finally:
        gc.freeze()  # spares the collections at exit


if __name__ == "__main__":
    sys.exit(command())
