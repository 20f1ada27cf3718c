"""The command app."""

import contextlib
import threading
import webbrowser

import click

from steadfit.cli.common import GroupedCommand, option


@click.command(cls=GroupedCommand, short_help="Fit, invert and calibrate in the browser.")
@option(
    "--port",
    group="Running",
    type=click.IntRange(1024, 65535),
    metavar="N",
    help="Listen on this port; by default on a free one.",
)
@option("--no-browser", group="Running", is_flag=True, help="Only print the address.")
def app(port: int | None, no_browser: bool) -> None:
    """\b
    steadfit app

    Open a page on which to drop a file, see its fit and click on it. The page is served from this
    machine to this machine, and nothing leaves it.
    """
    from steadfit.app.server import LocalServer  # the other commands do without its imports

    server = LocalServer(port or 0)
    click.echo(f"steadfit is at {server.address}\nPress Ctrl+C to stop it.")
    if not no_browser:
        threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt):
        server.serve_page()
