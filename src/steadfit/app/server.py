"""The routes, and the server that listens on loopback."""

import hashlib
import json
import re
import secrets
import socket
from importlib.resources import files
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route

from steadfit.app.answers import DOWNLOADS, Question, Upload
from steadfit.app.forms import form_of, tools
from steadfit.app.guard import LOOPBACK, MOST_BYTES, TOO_LARGE, Guard
from steadfit.app.worker import Worker
from steadfit.core.errors import InputError
from steadfit.models.named import NAMED_MODELS
from steadfit.tools.examples import examples

_MOST_UPLOADS = 4
_MEDIA = {"html": "text/html", "css": "text/css", "js": "text/javascript"}


def _page_routes() -> list[Route]:
    """A route for each of the page's files, so that no request is turned into a path."""
    return [
        Route(
            "/" + file.name.removesuffix("index.html"),
            Response(file.read_bytes(), media_type=_MEDIA[suffix]),
            methods=["GET"],
        )
        for file in (files("steadfit.app") / "page").iterdir()
        if (suffix := file.name.rpartition(".")[2]) in _MEDIA
    ]


def _question(body: bytes) -> tuple[str, Question] | None:
    try:
        sent = json.loads(body)
        file, question = sent["file"], Question(*map(sent.get, Question._fields))
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    kinds = zip((file, *question), (str, str, str, dict, int), strict=False)
    if not all(isinstance(value, kind) for value, kind in kinds):
        return None
    is_known = question.tool in tools() and question.download in (None, *DOWNLOADS)
    return (file, question) if is_known else None


class _Routes:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._uploads: dict[str, Upload] = {}

    async def about(self, request: Request) -> Response:
        keys = ("about", "formula", "parameters", "predictors")
        models = [
            {"name": name} | {key: getattr(model, key) for key in keys}
            for name, model in NAMED_MODELS.items()
        ]
        forms = {name: form_of(*offer) for name, offer in tools().items()}
        limit = {"most_bytes": MOST_BYTES, "too_large": TOO_LARGE}
        return JSONResponse({"forms": forms, "models": models, "examples": examples(), **limit})

    async def upload(self, request: Request) -> Response:
        content = await request.body()
        name = re.split(r"[/\\]", request.query_params.get("name", ""))[-1]
        name = "".join(filter(str.isprintable, name))[-200:] or "data"
        key = secrets.token_hex(8)
        self._uploads[key] = Upload(name, hashlib.sha256(content).hexdigest(), content)
        for old in list(self._uploads)[:-_MOST_UPLOADS]:
            del self._uploads[old]
        return JSONResponse({"file": key, "name": name})

    async def ask(self, request: Request) -> Response:
        if (asked := _question(await request.body())) is None:
            return PlainTextResponse("That is no question that the page asks.", 400)
        if (upload := self._uploads.get(asked[0])) is None:
            return JSONResponse({"forgotten": True})  # the page then sends the file again
        answer = await run_in_threadpool(self._worker.ask, upload, asked[1])
        kind = "octet-stream" if answer.is_file else "json"
        return Response(answer.content, media_type=f"application/{kind}")

    async def progress(self, request: Request) -> Response:
        return JSONResponse({"progress": self._worker.progress})

    async def cancel(self, request: Request) -> Response:
        self._worker.cancel()
        return JSONResponse({})

    def all(self) -> list[Route]:
        return [
            *_page_routes(),
            Route("/about", self.about),
            Route("/progress", self.progress),
            Route("/upload", self.upload, methods=["POST"]),
            Route("/ask", self.ask, methods=["POST"]),
            Route("/cancel", self.cancel, methods=["POST"]),
        ]


class LocalServer(uvicorn.Server):
    """It listens from the start, so `address` may be opened before `serve_page` is called."""

    def __init__(self, port: int = 0) -> None:
        try:
            self.listener = socket.create_server((LOOPBACK, port))
        except OSError as error:
            raise InputError(
                f"Cannot listen on port {port}: {error.strerror}. Leave out --port."
            ) from None
        self.listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        port, token = self.listener.getsockname()[1], secrets.token_urlsafe(24)
        self.address = f"http://{LOOPBACK}:{port}/{token}/"
        self._worker = Worker()
        app = Starlette(routes=[Mount(f"/{token}", routes=_Routes(self._worker).all())])
        settings: dict[str, Any] = {"loop": "asyncio", "http": "h11", "ws": "none"}
        settings |= {"lifespan": "off", "log_config": None, "access_log": False}
        super().__init__(uvicorn.Config(Guard(app, token, port), proxy_headers=False, **settings))

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._worker.close()  # first, or the server would wait for a long fit
        await super().shutdown(sockets)

    def serve_page(self) -> None:
        with self.listener:
            self.run([self.listener])
