"""`jaxrel open`: the page on which a file is given its meaning."""

import argparse
import contextlib
import os
import sys
import threading
import webbrowser

from .._core.errors import DataError
from .._core.messages import message_of
from .._reading import limits
from .._reading.formats.sources import Content, in_memory
from .._reading.notices import Notes
from .._reading.recipes import Recipe, parse_recipe
from . import output, reading
from .wording import for_shell


def run_page(arguments: argparse.Namespace, warned: output.Warnings) -> int:
    # The web framework loads only here, so that the other commands start sooner.
    from .._page.server import Server
    from .._page.workspace import Workspace

    space, given = Workspace(), reading.options(arguments)
    logs = reading.source(arguments) if arguments.files else []
    if isinstance(logs, dict):
        files = [(name, "failure" if label == "failure" else "pm") for label, name in logs.items()]
    else:
        files = [(name, "") for name in (logs if isinstance(logs, list) else [logs])]
    if os.path.isfile(given.get("register", "")):
        files.append((given["register"], "register"))
    for name, use in files:
        content = in_memory(name)
        assert isinstance(content, Content)
        space.add_file(content.name, content.data, use)
    recipe = _recipe(given.pop("recipe", None))
    if given or recipe.options:
        try:
            space.use_recipe(Recipe(recipe.beside(given, Notes()), recipe.logs))
        except DataError as error:
            output.show(f"jaxrel: warning: {for_shell(message_of(error))}", sys.stderr)
    server = Server(space, arguments.port, cache=not arguments.no_cache)
    output.show(server.address, sys.stdout)
    output.show("The page is served to this computer only. Press Ctrl-C to stop.", sys.stderr)
    if not arguments.no_browser:
        # A browser in the terminal would not return until it is closed.
        threading.Thread(target=webbrowser.open, args=(server.address,), daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt):
        server.run()
    return 0


def _recipe(path: str | None) -> Recipe:
    """The recipe alone. The page opens no file that is not named on the command line."""
    if path is None:
        return Recipe({})
    with open(path, "rb") as file:
        return parse_recipe(file.read(limits.MAX_RECIPE_BYTES + 1), os.path.basename(path))
