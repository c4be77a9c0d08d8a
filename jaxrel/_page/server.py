"""The routes of the page, and the server that listens for them on the loopback."""

import asyncio
import json
import logging
import os
import secrets
import socket
from collections.abc import Callable
from importlib import resources
from typing import Any

import jinja2
import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

from .._core.messages import message_of
from .._data.names import quoted
from .._reading.recipes import parse_recipe
from . import choices, guards
from .analysis import Analysis, Question
from .view import view
from .wording import for_page
from .workspace import Sheet, Workspace

_FILES = resources.files(__package__)
_SCRIPTS = ("elements.js", "chart.js", "sections.js", "page.js")
_STATIC = dict.fromkeys(_SCRIPTS, "text/javascript") | {"page.css": "text/css"}
_EXAMPLE = {"work_orders.csv": "log", "pumps.csv": "register"}
_REPORT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'; sandbox"
)


class Page:
    """The handlers. Changes to the workspace run one at a time, away from the event loop."""

    def __init__(self, space: Workspace, token: str, cache: bool) -> None:
        self.space, self._token, self._cache = space, token, cache
        self.analysis: Analysis | None = None
        self._form: dict[str, Any] = {}
        self._changing = asyncio.Lock()

    def routes(self) -> list[Route]:
        return [
            Route("/", self.index),
            Route("/static/{name}", self.static),
            Route("/state", self.state),
            Route("/files", self.upload, methods=["POST"]),
            Route("/choose", self.choose, methods=["POST"]),
            Route("/progress", self.progress),
            Route("/report", self.report),
            Route("/download/{name}", self.download),
        ]

    async def index(self, _: Request) -> Response:
        source = _FILES.joinpath("static/index.html").read_text("utf-8")
        template = jinja2.Template(source, autoescape=True)
        limit = guards.MAX_UPLOAD_BYTES
        return HTMLResponse(template.render(token=self._token, scripts=_SCRIPTS, limit=limit))

    async def static(self, request: Request) -> Response:
        name = request.path_params["name"]
        if name not in _STATIC:
            return PlainTextResponse("There is no such file.", 404)
        return Response(_FILES.joinpath("static", name).read_bytes(), media_type=_STATIC[name])

    async def state(self, _: Request) -> Response:
        return await self._after(lambda: None)

    async def upload(self, request: Request) -> Response:
        name = request.query_params.get("name", "")

        def take(data: bytes) -> None:
            if name.lower().endswith(".toml"):
                self.space.use_recipe(parse_recipe(data, name))
            else:
                self.space.add_file(name, data)

        return await self._with_body(request, guards.MAX_UPLOAD_BYTES, take)

    async def choose(self, request: Request) -> Response:
        return await self._with_body(request, guards.MAX_CHOICE_BYTES, self._apply)

    async def _with_body(
        self, request: Request, limit: int, take: Callable[[bytes], None]
    ) -> Response:
        try:
            body = await guards.body_within(request, limit)
        except guards.TooLargeError as error:
            return _as_json({"error": str(error)}, 413)
        except ClientDisconnect:
            return Response(status_code=400)
        return await self._after(lambda: take(body))

    async def _after(self, change: Callable[[], None]) -> Response:
        """The state after a change, with the reason if that was refused."""

        def work() -> Response:
            error, status = None, 200
            try:
                change()
            except ValueError as refusal:
                error, status = for_page(message_of(refusal)), 400
            except Exception as fault:
                logging.getLogger(__name__).exception("A change to the page failed.")
                error, status = f"jaxrel could not do that ({type(fault).__name__}: {fault}).", 500
            running = self.analysis and self.analysis.view()
            extras = {"error": error, "analysis": running, "form": self._form}
            return _as_json(view(self.space) | extras, status)

        async with self._changing:
            return await run_in_threadpool(work)

    def _apply(self, body: bytes) -> None:
        """Carry out one choice, as `page.js` sends it."""
        space = self.space
        match json.loads(body, parse_constant=int):
            case {"action": "use", "sheet": int(sheet), "use": str(use)}:
                space.set_use(self._sheet(sheet), use)
            case {"action": "remove", "sheet": int(sheet)}:
                space.remove_file(self._sheet(sheet))
            case {"action": "role", "sheet": int(sheet), "column": str(column), "role": str(role)}:
                space.set_role(self._sheet(sheet), column, role)
            case {"action": "set", "values": dict(values)}:
                space.set_values(values)
            case {"action": "filter", "column": str(column), "excluded": list() | None as excluded}:
                space.change(choices.with_filter(space.options, column, excluded), set())
            case {"action": "undo"}:
                space.undo()
            case {"action": "example"}:
                for name, use in _EXAMPLE.items():
                    space.add_file(name, _FILES.joinpath("example", name).read_bytes(), use)
            case {"action": "analyse", "form": dict(form)}:
                self._analyse(form)
            case {"action": "cancel"}:
                self.stop()
            case _:
                raise ValueError("The page sent a choice that jaxrel does not know.")

    def _sheet(self, number: int) -> Sheet:
        if not 0 <= number < len(self.space.sheets):
            raise ValueError("That table is no longer here.")
        return self.space.sheets[number]

    def _analyse(self, form: dict[str, Any]) -> None:
        fleet, self._form = self.space.reading.fleet, form
        if fleet is None or not fleet.n_failures:
            raise ValueError("There is nothing to analyse until the log is read, with a failure.")
        question = Question.from_form(form, fleet)
        title = ", ".join(sheet.title for sheet in self.space.logs)
        self.stop()
        self.analysis = Analysis(fleet, question, title, self.space.revision, self._cache)

    def stop(self) -> None:
        if self.analysis:
            self.analysis.cancel()

    async def progress(self, _: Request) -> Response:
        return _as_json(self.analysis and self.analysis.view())

    def _result(self, name: str) -> str | None:
        return self.analysis.result.get(name) if self.analysis else None

    async def report(self, _: Request) -> Response:
        page = self._result("report")
        if page is None:
            return PlainTextResponse("There is no report yet.", 404)
        return HTMLResponse(_encoded(page), headers={"Content-Security-Policy": _REPORT_POLICY})

    async def download(self, request: Request) -> Response:
        name = request.path_params["name"]
        text = {"report.html": self._result("report"), "ranked.csv": self._result("ranking")}.get(
            name
        )
        if name == "recipe.toml":
            async with self._changing:
                text = self.space.recipe().as_toml() if self.space.reading.fleet else None
        if not text:
            return PlainTextResponse(f"There is no {quoted(name)} yet.", 404)
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return Response(_encoded(text), media_type="application/octet-stream", headers=headers)


def _encoded(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _as_json(value: object, status: int = 200) -> Response:
    return Response(json.dumps(value, allow_nan=False), status, media_type="application/json")


class Server:
    """The page of one workspace, at its `address`. It listens from the moment that it is made."""

    def __init__(self, space: Workspace, port: int = 0, *, cache: bool = True) -> None:
        try:
            self._socket = socket.create_server((guards.LOOPBACK, port))
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else error
            raise ValueError(f"Port {port} cannot be used ({reason}). Choose another.") from None
        _, port = self._socket.getsockname()
        token = secrets.token_urlsafe(32)
        self.address = f"http://{guards.LOOPBACK}:{port}/?token={token}"
        self.page = Page(space, token, cache)
        guard = Middleware(guards.Guard, port=port, token=token)
        config = uvicorn.Config(
            Starlette(routes=self.page.routes(), middleware=[guard]),
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=2,
        )
        self._server = uvicorn.Server(config)

    def run(self) -> None:
        """Serve until Ctrl-C, or until `stop` is called from another thread."""
        try:
            self._server.run(sockets=[self._socket])
        finally:
            self.page.stop()
            self._socket.close()

    def stop(self) -> None:
        self._server.should_exit = True
