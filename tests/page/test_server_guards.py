"""The page's own server, asked as a browser or another site would ask it."""

import http.client
import json
import signal
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote, urlsplit

import pytest
from serving import server  # noqa: F401

from jaxrel._page import guards

LOG = b"system,time\nA,1\nB,2\n"


def ask(address, path, body=None, *, token=True, **headers):
    """The status, the body and the headers of one request."""
    url = urlsplit(address)
    if token:
        path += ("&" if "?" in path else "?") + url.query
    connection = http.client.HTTPConnection(url.hostname, url.port, timeout=60)
    body = json.dumps(body) if isinstance(body, dict) else body
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    connection.request("GET" if body is None else "POST", path, body, headers)
    response = connection.getresponse()
    answer = response.status, response.read().decode(), response.headers
    connection.close()
    return answer


@pytest.fixture
def address(server):  # noqa: F811
    return server.address


def state(address):
    return json.loads(ask(address, "/state")[1])


def test_it_listens_on_the_loopback_only(server):  # noqa: F811
    assert server._socket.getsockname()[0] == "127.0.0.1"


def test_every_route_needs_the_token(server, address):  # noqa: F811
    for route in server.page.routes():
        path, body = (
            route.path.replace("{name}", "page.js"),
            LOG if "POST" in route.methods else None,
        )
        for query in ("", "?token=", "?token=wrong", "?token=%C3%A9"):
            assert ask(address, path + query, body, token=False)[0] == 403
    assert state(address)["sheets"] == []


def test_another_host_or_origin_is_refused(address):
    port = urlsplit(address).port
    for host in (f"site.invalid:{port}", "127.0.0.1", f"127.0.0.1.site.invalid:{port}"):
        assert ask(address, "/", Host=host)[0] == 403
    for origin in ("http://site.invalid", "null", f"http://127.0.0.1:{port + 1}"):
        assert ask(address, "/files?name=a.csv", LOG, Origin=origin)[0] == 403
    assert state(address)["sheets"] == []
    assert ask(address, "/", Host=f"localhost:{port}", Origin=f"http://localhost:{port}")[0] == 200


def test_the_page_loads_nothing_from_outside(address):
    _, page, headers = ask(address, "/")
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert "//" not in page


def test_no_path_is_read_on_a_browser_s_word(address, tmp_path):
    private = tmp_path / "private.csv"
    private.write_text("system,hidden\nA,sesame\nB,sesame2\n")
    ask(address, "/files?name=a.csv", LOG)
    answers = [
        ask(address, "/choose", {"action": "set", "values": {name: str(private)}})
        for name in ("register", "recipe")
    ]
    answers.append(ask(address, "/files?name=r.toml", f"format = 1\nregister = '{private}'"))
    answers += [
        ask(address, f"/{x}/{quote(str(private), safe='')}") for x in ("static", "download")
    ]
    answers.append(ask(address, "/static/../server.py"))
    assert [status for status, _, _ in answers] == [400, 400, 400, 404, 404, 404]
    assert "Add that file too" in answers[2][1]
    assert not any("sesame" in text for _, text, _ in answers)


def test_an_upload_s_name_is_no_path(address, tmp_path):
    ask(address, f"/files?name={quote(str(tmp_path / 'new.csv'))}", LOG)
    assert [sheet["title"] for sheet in state(address)["sheets"]] == ["new.csv"]
    assert not any(tmp_path.iterdir())


def test_uploads_are_limited(address, monkeypatch):
    monkeypatch.setattr(guards, "MAX_UPLOAD_BYTES", len(LOG))
    assert ask(address, "/files?name=a.csv", LOG + b"C,3\n")[0] == 413
    assert ask(address, "/files?name=a.csv", iter([LOG, b"C,3\n"]))[0] == 413  # of no stated length
    statuses = [ask(address, f"/files?name={i}.csv", LOG)[0] for i in range(21)]
    assert statuses == [200] * 20 + [400]


@pytest.mark.parametrize(
    ("path", "body", "message"),
    [
        ("/files?name=a.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0", "not a text table"),
        ("/files?name=b.csv", b" ", "empty"),
        ("/files?name=c.xlsx", b"PK\x03\x04 broken", "not a readable"),
        ("/files?name=r.toml", b"format = ", "In the recipe"),
        ("/choose", b"{", "Expecting"),
        ("/choose", {"action": "role", "sheet": 7, "column": "a", "role": ""}, "no longer"),
        ("/choose", {"action": "role", "sheet": 0, "column": "time", "role": "x"}, "no role"),
        ("/choose", {"action": "set", "values": {"ties": "all"}}, "must be one of"),
        ("/choose", {"action": "set", "values": {"labels": [1]}}, "cannot be"),
        ("/choose", {"action": "analyse", "form": {"horizon": "soon"}}, "positive number"),
    ],
)
def test_bad_input_gets_a_message_and_loses_no_choice(address, path, body, message):
    ask(address, "/files?name=log.csv", LOG)
    ask(address, "/choose", {"action": "set", "values": {"end": 10}})
    status, text, _ = ask(address, path, body)
    found = json.loads(text)
    assert (status, message in found["error"]) == (400, True)
    assert (found["options"], found["fleet"]["exposure"]) == ({"end": 10}, 20)


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C is sent as a POSIX signal")
def test_the_command_prints_its_address_and_stops_on_ctrl_c(tmp_path):
    (tmp_path / "log.csv").write_bytes(LOG)
    line = [
        sys.executable,
        "-m",
        "jaxrel",
        "open",
        tmp_path / "log.csv",
        "--end",
        "10",
        "--no-browser",
    ]
    root = Path(__file__).parents[2]
    with subprocess.Popen(line, cwd=root, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert state(process.stdout.readline().strip())["fleet"]["exposure"] == 20
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 0
        finally:
            process.kill()
