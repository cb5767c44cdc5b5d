"""Serving the page to this machine alone, with all its scripts, so that it needs no network."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import xarray as xr
from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from jaxid.errors import InputError
from jaxid.exploring.page import Page
from jaxid.mapping.probing import Prober

LOOPBACK = "127.0.0.1"


def serve(
    result: xr.Dataset, prober: Prober | None, port: int, announce: Callable[[str], None]
) -> None:
    """Run until the process is stopped. Port 0 is any free one."""
    try:
        sockets = bind_sockets(port, LOOPBACK)
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {error.strerror}. Choose another."
        ) from error
    port = sockets[0].getsockname()[1]
    # Whatever the environment says: scripts come from here, and only our own page may connect.
    settings.resources.set_value("server")
    origins = [f"{host}:{port}" for host in (LOOPBACK, "localhost")]
    settings.allowed_ws_origin.set_value(origins)

    async def run(worker: ThreadPoolExecutor) -> None:
        def fill(document: object) -> None:
            Page(document, result, prober, worker)

        pages = BokehTornado(
            {"/": Application(FunctionHandler(fill))}, extra_websocket_origins=origins
        )
        listener = HTTPServer(pages)
        listener.add_sockets(sockets)
        BaseServer(IOLoop.current(), pages, listener).start()
        announce(f"http://{LOOPBACK}:{port}/")
        await asyncio.Event().wait()

    with ThreadPoolExecutor(1) as worker:
        asyncio.run(run(worker))
