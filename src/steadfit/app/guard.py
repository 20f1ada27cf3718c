"""Lets a request through only if it comes from the page that this process opened."""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK = "127.0.0.1"
MOST_BYTES, MOST_PROJECT_BYTES = 50 * 2**20, 500 * 2**20
OPEN = "/open"  # the route that takes a project's file

# BokehJS writes its styles into the page. With no outside source, a style can send nothing.
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """The token is the first part of every path. A cookie would go to other local ports too."""

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app, self._token = app, token.encode()
        self._hosts = {f"{name}:{port}" for name in (LOOPBACK, "localhost")}

    def _refusal(self, scope: Scope) -> tuple[str, int] | None:
        headers = Headers(scope=scope)
        host, size = headers.get("host"), headers.get("content-length")
        if host not in self._hosts or headers.get("origin") not in (None, f"http://{host}"):
            return "steadfit answers only its own page.", 403
        given = scope["path"].removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(given.encode(errors="replace"), self._token):
            return "Open the whole address that `steadfit app` printed.", 403
        # The server holds a body to its declared length, so checking that one is enough.
        if "transfer-encoding" in headers:
            return "A request must declare its length.", 411
        most = MOST_PROJECT_BYTES if scope["path"] == f"/{given}{OPEN}" else MOST_BYTES
        if size is not None and int(size) > most:
            return f"The app takes up to {most >> 20} MB at a time.", 413
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(scope)
        app = self._app if refusal is None else PlainTextResponse(*refusal)
        await app(scope, receive, send_with_headers)
