"""A server that only this machine can reach, and only from the viewer's own page."""

import errno
from collections.abc import Awaitable
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import Handler
from bokeh.document import Document
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.server.views.static_handler import StaticHandler
from bokeh.settings import settings
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import RequestHandler

from gpubf._errors import InputError
from gpubf._view.study import Study
from gpubf._view.tab import Tab

USUAL_PORT = 5006
_ADDRESS = "127.0.0.1"
_NAMES = ["localhost", _ADDRESS]  # with any port, since SSH may forward another one


def _is_own(request: HTTPServerRequest) -> bool:
    """Tell the viewer's page from a foreign one, which may have pointed its own name at this machine."""
    origin = f"http://{request.host}"
    headers = request.headers
    is_followed_link = headers.get("Sec-Fetch-Dest") == "document"  # such as one in Jupyter's terminal
    return (
        request.host_name in _NAMES
        and headers.get("Origin", origin) == origin
        and (is_followed_link or headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin"))
    )


class _Refusal(RequestHandler):
    def prepare(self) -> Awaitable[None]:
        self.set_status(403)
        return self.finish("gpubf view serves only its own page. Type its address, with localhost, into the browser.")


class _Site(BokehTornado):
    def find_handler(self, request: HTTPServerRequest, **more: Any) -> Any:
        if not _is_own(request):
            return self.get_handler_delegate(request, _Refusal)
        return super().find_handler(request, **more)

    def new_connection(self, protocol: Any, socket: Any, *more: Any) -> Any:
        socket.set_nodelay(True)  # or the end of a small message may wait 40 ms for more
        return super().new_connection(protocol, socket, *more)

    def resources(self, absolute_url: str | bool | None = None) -> Resources:
        """Return Bokeh's scripts from this server, whatever its environment variables say."""
        used: Any = ["bokeh", "bokeh-widgets"]
        return Resources(mode="server", root_url="/", path_versioner=StaticHandler.append_version, components=used)


class _Tabs(Handler):
    """Gives each session a tab of its own."""

    def __init__(self, study: Study) -> None:
        super().__init__()
        self._study = study
        self.open: dict[str, Tab] = {}

    def modify_document(self, doc: Document) -> None:
        assert doc.session_context is not None
        self.open[doc.session_context.id] = Tab(doc, self._study)

    async def on_session_destroyed(self, session_context: Any) -> None:
        self.open.pop(session_context.id).close()


def _sockets(port: int | None) -> list:
    """Listen on a port. With none, take the usual one if it is free, and else any."""
    try:
        return bind_sockets(USUAL_PORT if port is None else port, _ADDRESS)
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return bind_sockets(0, _ADDRESS)
        raise InputError(f"Port {port or USUAL_PORT} cannot be used: {error.strerror}. Give another --port.") from error


class Viewer:
    """It serves from its making to `close`. Both need a running event loop."""

    def __init__(self, study: Study, port: int | None) -> None:
        settings.allowed_ws_origin = _NAMES  # or an environment variable would replace them
        self._tabs = _Tabs(study)
        site = _Site({"/": Application(self._tabs)}, extra_websocket_origins=_NAMES, use_index=False)
        http = HTTPServer(site)
        sockets = _sockets(port)
        self.port: int = sockets[0].getsockname()[1]
        self.url = f"http://localhost:{self.port}/"
        http.add_sockets(sockets)
        self._server = BaseServer(IOLoop.current(), site, http)
        self._server.start()

    @property
    def tabs(self) -> list[Tab]:
        return list(self._tabs.open.values())

    def close(self) -> None:
        for tab in self.tabs:
            tab.close()
        self._server.stop(wait=False)
