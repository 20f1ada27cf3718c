"""The command `steadfit app` in a process of its own, and plain requests to it."""

import contextlib
import http.client
import json
import signal
import subprocess
import sys
from urllib.parse import urlsplit


def request(address, route, body=None, headers=(), path=None):
    parts = urlsplit(address)
    with contextlib.closing(http.client.HTTPConnection(parts.hostname, parts.port)) as connection:
        method = "GET" if body is None else "POST"
        connection.request(method, (path or parts.path) + route, body, dict(headers))
        response = connection.getresponse()
        return response.status, response.read(), response.headers


def sent(address, route, body=None):
    """The JSON that comes back."""
    return json.loads(request(address, route, json.dumps(body) if type(body) is dict else body)[1])


@contextlib.contextmanager
def started(folder, *arguments, **keywords):
    """The process, with its `address`."""
    command = [sys.executable, "-m", "steadfit", "app", "--projects", folder]
    if sys.platform != "win32":  # a job in the background inherits an ignored SIGINT
        keywords["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    arguments = arguments if keywords.get("env") else [*arguments, "--no-browser"]
    with subprocess.Popen(
        [*command, *arguments], stdout=subprocess.PIPE, text=True, **keywords
    ) as own:
        try:
            own.address = own.stdout.readline().split()[-1]
            yield own
        finally:
            own.kill()
