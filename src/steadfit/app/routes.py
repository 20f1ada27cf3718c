"""What the server answers. No route turns a request into a path."""

import importlib.util
import json
import os
from collections.abc import Awaitable, Callable
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Route

from steadfit.app import archive
from steadfit.app.desk import KINDS, Question
from steadfit.app.forms import form_of, tools
from steadfit.app.guard import MOST_BYTES, MOST_PROJECT_BYTES, OPEN
from steadfit.app.project import file_name
from steadfit.app.store import DiskError, Edit, Store
from steadfit.app.workers import Workers
from steadfit.core.errors import InputError
from steadfit.io.instruments.relaxometers import PARAMETERS
from steadfit.io.saved import structured
from steadfit.models.named import NAMED_MODELS
from steadfit.tools.examples import examples

_Sent = TypeVar("_Sent")
_MEDIA = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_BUNDLES = "bokeh", "bokeh-widgets", "bokeh-tables", "bokeh-api"
_NO_ROOM = 507


def _page() -> list[Route]:
    """A route for each of the page's files, and for BokehJS, which is in the package bokeh."""
    own = [
        Route(
            "/" + file.name.removesuffix("index.html"),
            Response(file.read_bytes(), media_type=_MEDIA[suffix]),
            methods=["GET"],
        )
        for file in (files("steadfit.app") / "page").iterdir()
        if (suffix := file.name.rpartition(".")[2]) in _MEDIA
    ]
    package = importlib.util.find_spec("bokeh")  # importing it would take a second
    assert package and package.origin
    folder = Path(package.origin).parent / "server" / "static" / "js"
    paths = (folder / f"{name}.min.js" for name in _BUNDLES)
    bundles = ((path.name, FileResponse(path, media_type=_MEDIA["js"])) for path in paths)
    return [*own, *(Route(f"/{name}", file, methods=["GET"]) for name, file in bundles)]


def _sent(body: bytes, kind: type[_Sent], **more: str) -> _Sent:
    try:
        return structured(json.loads(body, parse_constant=lambda _: None) | more, kind)
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError("That is no request that the page makes.") from None


def _threaded(work: Callable[[Request, bytes], Any]) -> Callable[[Request], Awaitable[Response]]:
    async def endpoint(request: Request) -> Response:
        try:
            found = await run_in_threadpool(work, request, await request.body())
        except InputError as error:
            status = _NO_ROOM if isinstance(error, DiskError) else 400
            return JSONResponse({"refusal": str(error)}, status)
        if isinstance(found, bytes):
            return Response(found, media_type="application/octet-stream")
        return (
            found
            if isinstance(found, Response)
            else Response(json.dumps(found), media_type="application/json")
        )

    return endpoint


class Routes:
    def __init__(self, store: Store, workers: Workers) -> None:
        self._store, self._workers = store, workers

    def _about(self, request: Request, body: bytes) -> Any:
        keys = ("about", "formula", "parameters", "predictors")
        return {
            "forms": {name: form_of(tool) for name, tool in tools().items()},
            "named": [
                {"name": name} | {key: getattr(model, key) for key in keys}
                for name, model in NAMED_MODELS.items()
            ],
            "examples": examples(),
            "folder": str(self._store.folder),
            "suffix": archive.SUFFIX,
            "companions": [PARAMETERS],
            "is_windows": os.name == "nt",
            "most_bytes": {"data": MOST_BYTES, "project": MOST_PROJECT_BYTES},
        }

    def _head(self, request: Request, body: bytes) -> Any:
        """Nothing if the page has this revision. One that has none is opening the project."""
        key, known = request.path_params["key"], request.query_params.get("known")
        if known == str(self._store.revision(key)):
            return {}
        return self._store.head(key, checks=known is None)._asdict()

    def _edit(self, request: Request, body: bytes) -> Any:
        return self._store.apply(request.path_params["key"], _sent(body, Edit))._asdict()

    def _step(self, request: Request, body: bytes) -> Any:
        is_back = request.url.path.endswith("undo")
        return self._store.step(request.path_params["key"], is_back=is_back)._asdict()

    def _ask(self, request: Request, body: bytes) -> Response:
        question = _sent(body, Question, project=request.path_params["key"])
        if question.kind not in KINDS or question.place < 0:
            raise InputError("That is no question that the page asks.")
        try:
            answer = self._workers.ask(question, request.query_params.get("ticket") or "none")
        except OSError as error:
            raise DiskError(f"Cannot work in {self._store.folder}: {error.strerror}.") from None
        kind = "octet-stream" if answer.is_file else "json"
        return Response(answer.content, media_type=f"application/{kind}")

    def _open(self, request: Request, body: bytes) -> Any:
        name = file_name(request.query_params.get("name", "The file"))
        return {"key": archive.unpacked(self._store, body, name)}

    def all(self) -> list[Route]:
        store, workers = self._store, self._workers

        def key(request: Request) -> str:
            return str(request.path_params["key"])

        def ticket(request: Request) -> str:
            return request.query_params.get("ticket", "")

        gets: dict[str, Callable[[Request, bytes], Any]] = {
            "/about": self._about,
            "/projects": lambda *_: store.listed(),
            "/progress": lambda request, _: {"progress": workers.progress(ticket(request))},
            "/project/{key}": self._head,
            "/project/{key}/file": lambda request, _: archive.packed(store, key(request)),
        }
        posts: dict[str, Callable[[Request, bytes], Any]] = {
            OPEN: self._open,
            "/cancel": lambda request, _: workers.cancel(ticket(request)),
            "/project/{key}/edit": self._edit,
            "/project/{key}/undo": self._step,
            "/project/{key}/redo": self._step,
            "/project/{key}/data": lambda request, body: {"blob": store.keep(key(request), body)},
            "/project/{key}/ask": self._ask,
            "/project/{key}/delete": lambda request, _: store.discard(key(request)),
        }
        return [
            *_page(),
            *(Route(path, _threaded(work)) for path, work in gets.items()),
            *(Route(path, _threaded(work), methods=["POST"]) for path, work in posts.items()),
        ]
