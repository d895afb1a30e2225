"""Models from a Hugging Face hub, here one of the test's own on loopback."""

import hashlib
import sys
import threading

import flask
import pytest
from werkzeug.serving import make_server

import ddspmm_jax as dm

COMMIT = "a" * 40


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """The names of the files that were asked for, of the model lab/strings."""
    from huggingface_hub import constants

    folder = tmp_path / "published"
    dm.load_model().save(folder)
    (folder / "setup.py").write_text("raise SystemExit")
    app, asked = flask.Flask(__name__), set()

    @app.get("/api/models/lab/strings/revision/<revision>")
    def describe(revision):
        return {
            "id": "lab/strings",
            "sha": COMMIT,
            "siblings": [{"rfilename": x.name} for x in folder.iterdir()],
        }

    @app.get("/api/models/lab/strings/tree/<revision>")
    def tree(revision):
        return [
            {"type": "file", "path": x.name, "size": x.stat().st_size, "oid": COMMIT}
            for x in folder.iterdir()
        ]

    @app.get("/lab/strings/resolve/<revision>/<name>")
    def download(revision, name):
        asked.add(name)
        content = (folder / name).read_bytes()
        return content, {"X-Repo-Commit": COMMIT, "ETag": hashlib.sha256(content).hexdigest()}

    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    address = f"http://127.0.0.1:{server.server_port}"
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr(constants, "ENDPOINT", address)
    monkeypatch.setattr(
        constants, "HUGGINGFACE_CO_URL_TEMPLATE", address + "/{repo_id}/resolve/{revision}/{filename}"
    )
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_TELEMETRY", True)
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
    yield asked
    server.shutdown()


def test_a_saved_model_comes_back_from_a_hub_and_no_code_with_it(hub):
    assert dm.load_model("hf://lab/strings").digest == dm.load_model().digest
    assert "prior.npz" in hub and "setup.py" not in hub
    with pytest.raises(dm.InputError, match="hf://lab/winds cannot be downloaded"):
        dm.load_model("hf://lab/winds")


def test_without_the_extra_the_message_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    with pytest.raises(dm.InputError, match=r"\.\[hub\]"):
        dm.load_model("hf://lab/strings")
