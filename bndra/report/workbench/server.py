"""The web application, and what keeps it to its user's own browser."""

from __future__ import annotations

import io
import os
import socket
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import flask
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from bndra.errors import BndraError, InputError
from bndra.report.workbench import views
from bndra.report.workbench.draft import Draft
from bndra.report.workbench.editing import Editing, Store
from bndra.support import limits

LOOPBACK = "127.0.0.1"
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data:; "
    "style-src 'self' 'unsafe-inline'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def application(files: Sequence[Path], port: int, read_only: bool = False) -> flask.Flask:
    """Each request brings the model's text and the question with it, so tabs do not disturb one another."""
    start = Draft.of(files)
    start.load()  # so that a bad model is an error of the command
    store = Store()
    app = flask.Flask(__name__)
    app.config.update(
        MAX_CONTENT_LENGTH=3 * limits.MODEL_BYTES, MAX_FORM_MEMORY_SIZE=None, MAX_FORM_PARTS=None
    )
    hosts = {f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")}
    busy = threading.Lock()  # matplotlib's settings are global

    @app.before_request
    def guard() -> None:
        # Another site could reach this port by pointing its own name here, or by posting a form to it.
        request = flask.request
        host, origin = request.headers.get("Host", "").lower(), request.headers.get("Origin")
        if host not in hosts:
            flask.abort(403, f"Open the workbench as http://{LOOPBACK}:{port}/.")
        if (origin is not None or request.method not in ("GET", "HEAD")) and origin != f"http://{host}":
            flask.abort(403, "The workbench answers its own page only.")
        if request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin") and (
            request.headers.get("Sec-Fetch-Dest") != "document"
        ):
            flask.abort(403, "The workbench answers its own page only.")

    @app.after_request
    def fence(response: flask.Response) -> flask.Response:
        response.headers.update(_HEADERS)
        return response

    @app.route("/", methods=["GET", "POST"])
    def index() -> flask.typing.ResponseReturnValue:
        with busy:
            visit = views.Visit(Editing(start, flask.request.form, store, read_only))
            try:
                upload = flask.request.files.get("upload")
                visit.editing.run((upload.filename, upload.read()) if upload and upload.filename else None)
                with visit.draft.opened():
                    if download := visit.download():
                        name, content = download
                        return flask.send_file(io.BytesIO(content), as_attachment=True, download_name=name)
                    return visit.html(visit.answer())
            except BndraError as error:
                return visit.html(visit.remains(), error), 422

    return app


class _Quiet(WSGIRequestHandler):
    def log_request(self, *arguments: Any, **keywords: Any) -> None:
        pass


def listen(files: Sequence[Path], port: int, read_only: bool = False) -> BaseWSGIServer:
    """A server on the loopback address, ready for `serve_forever`. Port 0 takes any that is free."""
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"cannot listen on port {port}: {cause}", "Choose another with --port.") from None
    with listener:
        port = listener.getsockname()[1]
        app = application(files, port, read_only)
        return make_server(LOOPBACK, port, app, threaded=True, request_handler=_Quiet, fd=listener.fileno())
