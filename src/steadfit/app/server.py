"""The server that listens on loopback, and the private file that leads a browser to it."""

import contextlib
import secrets
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.routing import Mount

from steadfit.app.guard import LOOPBACK, Guard
from steadfit.app.routes import Routes
from steadfit.app.store import Store
from steadfit.app.workers import Workers
from steadfit.core.errors import InputError

_PORT = ".port"
_REDIRECT = """<!doctype html><meta charset="utf-8"><title>steadfit</title>
<meta name="referrer" content="no-referrer"><meta http-equiv="refresh" content="0; url={0}">
<a href="{0}">Open steadfit</a>
"""


def _listener(port: int, folder: Path) -> socket.socket:
    """By default on the last port, since a browser keeps unsent edits by the port."""
    if port:
        try:
            return socket.create_server((LOOPBACK, port))
        except OSError as error:
            raise InputError(
                f"Cannot listen on port {port}: {error.strerror}. Leave out --port."
            ) from None
    with contextlib.suppress(OSError, ValueError, OverflowError):
        return socket.create_server((LOOPBACK, int((folder / _PORT).read_text())))
    listener = socket.create_server((LOOPBACK, 0))
    with contextlib.suppress(OSError):
        (folder / _PORT).write_text(str(listener.getsockname()[1]))
    return listener


class LocalServer(uvicorn.Server):
    """It listens from the start, so `address` may be opened before `serve_page` is called."""

    def __init__(self, folder: Path, port: int = 0) -> None:
        self.folder = folder = folder.expanduser().absolute()
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
            self.listener = _listener(port, folder)
            self._workers = Workers(folder)
        except OSError as error:
            raise InputError(
                f"Cannot keep projects in {folder}: {error.strerror}. Name another folder with "
                "--projects."
            ) from None
        self.listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        port, token = self.listener.getsockname()[1], secrets.token_urlsafe(24)
        self.address = f"http://{LOOPBACK}:{port}/{token}/"
        routes = Routes(Store(folder), self._workers).all()
        app = Starlette(routes=[Mount(f"/{token}", routes=routes)])
        settings: dict[str, Any] = {"loop": "asyncio", "http": "h11", "ws": "none"}
        settings |= {"lifespan": "off", "log_config": None, "access_log": False}
        super().__init__(uvicorn.Config(Guard(app, token, port), proxy_headers=False, **settings))

    @contextlib.contextmanager
    def opener(self) -> Iterator[str]:
        """The address of a file that only this user can read. Others can list a command line."""
        path = self.folder / f"open-{self.listener.getsockname()[1]}.html"
        path.unlink(missing_ok=True)  # which a server that was killed has left
        try:
            path.touch(0o600, exist_ok=False)
            path.write_text(_REDIRECT.format(self.address), encoding="utf-8")
            yield path.as_uri()
        finally:
            path.unlink(missing_ok=True)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._workers.close()  # first, or the server would wait for a long fit
        await super().shutdown(sockets)

    def serve_page(self) -> None:
        with self.listener:
            self.run([self.listener])
