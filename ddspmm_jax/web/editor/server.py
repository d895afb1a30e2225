"""The editor's routes, and the guard before them."""

import contextlib
import logging
import os
import secrets
import socket
import threading
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote

import flask
from flask import request
from werkzeug.datastructures import FileStorage
from werkzeug.exceptions import HTTPException
from werkzeug.serving import BaseWSGIServer, make_server

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.web.editor.history import History
from ddspmm_jax.web.editor.job import EstimateProcess, plain_name
from ddspmm_jax.web.editor.library import Library
from ddspmm_jax.web.editor.session import EXPORTS
from ddspmm_jax.web.report import writing

MAX_UPLOAD_BYTES = 2**30
_MAX_REQUEST_BYTES = 2**23
_HOST = "127.0.0.1"
_PAGE = Path(__file__).with_name("page")
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@contextlib.contextmanager
def serving(folder: str | os.PathLike, port: int = 0) -> Iterator[tuple[BaseWSGIServer, str]]:
    """A server that is listening, and the address of its page."""
    library = Library(folder)
    token = secrets.token_urlsafe(24)
    try:
        listener = socket.create_server((_HOST, port))
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {os.strerror(error.errno or 0)}. Leave out --port."
        ) from None
    with listener, TemporaryDirectory(prefix="ddspmm-") as scratch:
        port = listener.getsockname()[1]
        url = f"http://{_HOST}:{port}/{token}/"
        if library.first:
            library.session(library.first, refresh=True)  # a fault in it is reported on the command line
            url += f"results/{quote(library.first)}/"
        app = flask.Flask(__name__, static_folder=None)
        jobs: list[EstimateProcess] = []
        _guard(app, token, port)
        app.register_blueprint(_home_routes(library, jobs, Path(scratch)), url_prefix=f"/{token}")
        for routes in (_result_routes(library), _export_routes(library, Path(scratch))):
            app.register_blueprint(routes, url_prefix=f"/{token}/results/<name>")
        logging.getLogger("werkzeug").setLevel(logging.WARNING)
        server = make_server(_HOST, port, app, threaded=True, fd=listener.fileno())
        try:
            yield server, url
        finally:
            server.server_close()
            for job in jobs:
                job.stop()


def _guard(app: flask.Flask, token: str, port: int) -> None:
    """The token is in the path and not in a cookie, which a browser would send to every port of this host."""
    hosts = [host if port == 80 else f"{host}:{port}" for host in (_HOST, "localhost")]
    app.config["MAX_CONTENT_LENGTH"] = _MAX_REQUEST_BYTES

    @app.before_request
    def admit() -> None:
        host = request.headers.get("Host")
        own = f"http://{request.headers.get('Host')}"
        if not (
            host in hosts
            and request.headers.get("Origin", own if request.method in ("GET", "HEAD") else "") == own
            and secrets.compare_digest(request.path.split("/")[1].encode(errors="replace"), token.encode())
        ):
            flask.abort(403, "Open the address that `ddspmm edit` printed. It is new at each start.")

    @app.after_request
    def seal(response: flask.Response) -> flask.Response:
        response.headers.update(_HEADERS)
        return response

    def refuse(error: Exception) -> flask.Response:
        text = str(error)
        status = 400
        if isinstance(error, HTTPException):
            text = str(error.description)
            status = error.code or 400
        if status == 413:
            text = (
                f"That is more than the editor takes at once, {(request.max_content_length or 0) >> 20} MiB. "
                "Cut the recording, or save it as FLAC."
            )
        return flask.Response(text.encode(errors="replace"), status, mimetype="text/plain")

    for error_type in InputError, OSError, HTTPException:
        app.register_error_handler(error_type, refuse)


def _json(content: Any) -> flask.Response:
    return flask.Response(writing.as_json(content), mimetype="application/json")


def _page(template: Path, entry: str, **content: str) -> str:
    return "".join(writing.page(template, _PAGE / entry, content, connect="'self'"))


def _submitted() -> tuple[list[FileStorage], dict[str, str]]:
    """The recording and then the scores of this request, and its flags."""
    request.max_content_length = MAX_UPLOAD_BYTES
    recordings = request.files.getlist("mixture")
    scores = request.files.getlist("score")
    if len(recordings) != 1 or not scores:
        raise InputError("Give one recording, and its score.")
    flags = {name: text for name in ("instruments", "start", "end") if (text := request.form.get(name))}
    if not all(text.isprintable() for text in flags.values()):
        raise InputError("The instruments, the start and the end must be plain text.")
    return recordings + scores, flags


def _home_routes(library: Library, jobs: list[EstimateProcess], scratch: Path) -> flask.Blueprint:
    routes = flask.Blueprint("home", __name__)
    starting = threading.Lock()

    @routes.get("/")
    def home() -> str:
        return _page(_PAGE / "home.html", "home.js")

    @routes.get("/status")
    def status() -> flask.Response:
        job = jobs[-1].status if jobs else None
        return _json(
            {
                "job": job,
                "results": library.names(),
                "folder": str(library.home),
                "max_bytes": MAX_UPLOAD_BYTES,
            }
        )

    @routes.post("/job")
    def start() -> flask.Response:
        files, flags = _submitted()
        with starting:
            if jobs and jobs[-1].status["state"] == "running":
                raise InputError(f"{jobs[-1].status['name']} is being estimated. Wait for it, or stop it.")
            uploads = TemporaryDirectory(dir=scratch)
            names = [_keep(file, Path(uploads.name)) for file in files]
            flags |= {"mixture": names[0], "score": ",".join(names[1:])}
            jobs[:] = [EstimateProcess(uploads, library.new_folder(Path(names[0]).stem), flags)]
        return status()

    @routes.delete("/job")
    def stop() -> flask.Response:
        for job in jobs:
            job.stop()
        return status()

    return routes


def _keep(file: FileStorage, folder: Path) -> str:
    name = plain_name(file.filename or "")
    while (folder / name).exists():
        name = f"_{name}"
    file.save(folder / name)
    return name


def _result_routes(library: Library) -> flask.Blueprint:
    routes = flask.Blueprint("result", __name__)

    @routes.get("/")
    def page(name: str) -> str:
        data = writing.as_json(library.session(name, refresh=True).data())
        return _page(writing.PAGE / "report.html", "editor.js", data=data)

    @routes.get("/players")
    def players(name: str) -> flask.Response:
        return _json(library.session(name).players())

    @routes.put("/edits")
    def edit(name: str) -> flask.Response:
        match request.get_json():
            case {"was": was, "now": now}:
                return _json(library.session(name).replace_edits(was, now))
        raise InputError('Send the saved list of edits as "was", and the new one as "now".')

    @routes.post("/<any(undo, redo):direction>")
    def step(name: str, direction: str) -> flask.Response:
        match request.get_json():
            case {"was": was}:
                taken = History.undone if direction == "undo" else History.redone
                return _json(library.session(name).advance(was, taken))
        raise InputError('Send the saved list of edits as "was".')

    @routes.get("/sound/<any(recording, resynthesis, edited):group>/<int:first>/<int:stop>")
    def sound(name: str, group: str, first: int, stop: int) -> flask.Response:
        players = request.args.getlist("player", int)
        samples = library.session(name).sound(group, first, stop, players, "rest" in request.args)
        return flask.Response(samples.T.astype("<f4").tobytes(), mimetype="application/octet-stream")

    return routes


def _export_routes(library: Library, scratch: Path) -> flask.Blueprint:
    routes = flask.Blueprint("export", __name__)
    exports: dict[str, TemporaryDirectory] = {}  # the latest of each file

    # Made first and fetched after, so that the page can show a failure, and the browser a download.
    @routes.post(f"/export/<any{EXPORTS}:filename>")
    def export(name: str, filename: str) -> flask.Response:
        folder = TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True)
        notices = library.session(name).export(Path(folder.name, filename), request.args.getlist("solo", int))
        if filename in exports:
            exports[filename].cleanup()
        exports[filename] = folder
        return _json({"notices": notices})

    @routes.get(f"/export/<any{EXPORTS}:filename>")
    def download(name: str, filename: str) -> flask.Response:
        if filename not in exports:
            flask.abort(404)
        return flask.send_file(
            Path(exports[filename].name, filename), as_attachment=True, download_name=f"{name}-{filename}"
        )

    return routes
