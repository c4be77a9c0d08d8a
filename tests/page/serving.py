import threading

import pytest

from jaxrel._page.server import Server
from jaxrel._page.workspace import Workspace


@pytest.fixture
def server():
    """An empty page, on a free port of the loopback."""
    server = Server(Workspace(), cache=False)
    thread = threading.Thread(target=server.run)
    thread.start()
    yield server
    server.stop()
    thread.join()
