"""Serves the page on loopback, to those who know its address."""

import asyncio
import json
import re
import secrets
import threading
import webbrowser
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, HTTPError, RequestHandler
from tornado.websocket import WebSocketClosedError, WebSocketHandler

from relc.dsl import limits
from relc.dsl.diagnostics import error
from relc.dsl.source import as_typed
from relc.editing.findings import Overrides
from relc.editing.highlighting import rules
from relc.viewing.jobs import Message
from relc.viewing.session import PageSession

_LOOPBACK = "127.0.0.1"
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    # Should a model's text ever get into the markup, it can neither run nor reach another site.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline';"
    " img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class _Site(NamedTuple):
    path: Path
    overrides: Overrides
    token: str
    sessions: set[PageSession]


async def serve(path: Path, overrides: Overrides, port: int, opens_browser: bool) -> None:
    """Runs until it is interrupted."""
    try:
        sockets = bind_sockets(port, _LOOPBACK)
    except OSError as failure:
        fix = "choose another, or leave out --port"
        raise error(f"cannot listen on port {port}: {failure.strerror}", help=fix) from None
    site = _Site(path, overrides, secrets.token_hex(16), set())
    application = Application(
        [(r"/\w*/socket", _Socket, {"site": site}), (r".*", _Asset, {"site": site})],
        log_function=lambda handler: None,
        websocket_max_message_size=4 * limits.MAX_FILE_BYTES,  # so that a text that is too long is told so
    )
    server = HTTPServer(application)
    server.add_sockets(sockets)
    address = f"http://{_LOOPBACK}:{sockets[0].getsockname()[1]}/{site.token}/"
    print(f"{address}\nEdits in that page are saved to {as_typed(str(path))}. Ctrl-C stops it.", flush=True)
    if opens_browser:  # a browser in the terminal would not return
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    try:
        await asyncio.Event().wait()
    finally:
        server.stop()
        await asyncio.gather(*(session.close() for session in site.sessions))


class _Guarded(RequestHandler):
    def initialize(self, site: _Site) -> None:
        self._site = site

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        """The host is checked because another site can point a name of its own at this machine."""
        request, own_origin = self.request, f"http://{self.request.host}"
        token = request.path.removeprefix("/").partition("/")[0]
        if not (
            request.host_name in (_LOOPBACK, "localhost")
            and request.headers.get("Origin", own_origin) == own_origin
            and secrets.compare_digest(token.encode(), self._site.token.encode())
        ):
            self.set_status(403)
            self.finish("Open the whole address that relc view printed. It is new at each start.")


class _Asset(_Guarded):
    def get(self) -> None:
        if self.request.path.count("/") == 1:
            return self.redirect(f"{self.request.path}/")
        name = self.request.path.split("/", 2)[2] or "page.html"
        asset = next((asset for asset in files("relc.viewing").iterdir() if asset.name == name), None)
        if not (asset and (media_type := _MEDIA_TYPES.get(name.rpartition(".")[2]))):
            raise HTTPError(404)
        self.set_header("Content-Type", f"{media_type}; charset=utf-8")
        self.write(asset.read_bytes())


class _Socket(_Guarded, WebSocketHandler):
    def open(self, *_: str, **__: str) -> None:
        self.set_nodelay(True)
        path, overrides = self._site[:2]
        name, remark = as_typed(path.name), ", ".join([*overrides.settings, *overrides.clocks])
        self._send({"name": name, "remark": remark, "colours": rules(r"\w", None), "gallery": _gallery()})
        self._session = PageSession(path, overrides, self._send)
        self._site.sessions.add(self._session)

    def on_message(self, message: str | bytes) -> None:
        match json.loads(message):
            case {"serial": serial, "version": version, "text": str(text), "fields": dict(fields), "panes": panes}:
                self._session.change(serial, version, text, fields, panes)
            case {"download": "report" | "diagram" as what, "format": str(format)} if format.isalpha():
                self._session.download(what, format)

    def on_close(self) -> None:
        if session := getattr(self, "_session", None):  # a refused request has none
            self._closing = asyncio.create_task(session.close())
            self._closing.add_done_callback(lambda _: self._site.sessions.discard(session))

    def _send(self, message: Message) -> None:
        with suppress(WebSocketClosedError):  # the page may close at any time, even as this is on its way
            self.write_message(message).add_done_callback(lambda sent: sent.cancelled() or sent.exception())


def _gallery() -> list[Message]:
    """The models that ship with relc, the simplest first."""
    texts = {path.name: path.read_text("utf-8") for path in files("relc.specs").iterdir() if path.name.endswith(".rel")}
    models = []
    for name, text in sorted(texts.items(), key=lambda item: len(item[1])):
        title = re.search(r'(?m)^model "(.*)"', text)
        models.append({"name": name.removesuffix(".rel"), "title": title[1] if title else "", "text": text})
    return models
