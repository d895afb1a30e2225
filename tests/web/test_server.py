import http.client
import io
import json
import threading
import time
import zipfile
from urllib.parse import urlsplit

import numpy as np
import pytest
import soundfile
from werkzeug.datastructures import FileStorage
from werkzeug.test import encode_multipart

from ddspmm_jax.alignment import messages
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.editing.edit_list import apply_edits, edits_from_json
from ddspmm_jax.estimates.notes import measure_notes
from ddspmm_jax.web.editor import server as editor
from ddspmm_jax.web.editor.job import plain_name
from ddspmm_jax.web.editor.session import Session
from ddspmm_jax.web.editor.wording import for_page


def listing(*edits):
    return {"format_version": 1, "edits": list(edits)}


@pytest.fixture(scope="module")
def estimate(make_estimate):
    return make_estimate(rate_hz=22050, start_s=7)


@pytest.fixture(scope="module")
def home(estimate, tmp_path_factory):
    """A folder of one result, with a link to another that lies outside it."""
    root = tmp_path_factory.mktemp("editor")
    for name in "home/duet", "private":
        estimate.save(root / name)
    (root / "home/link").symlink_to(root / "private")
    return root / "home"


@pytest.fixture(scope="module")
def ask(home):
    with editor.serving(home) as (server, url):
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        address = urlsplit(url)

        def send(path, method="GET", body=None, token=address.path, **headers):
            if isinstance(body, dict):
                body, headers["Content-Type"] = json.dumps(body), "application/json"
            headers = {"Origin": f"http://{address.netloc}"} | headers
            connection = http.client.HTTPConnection(address.netloc)
            connection.request(method, token + path, body, {k: v for k, v in headers.items() if v})
            with connection.getresponse() as response:
                return response.status, response.read()

        yield send
        server.shutdown()


@pytest.fixture
def edit(ask, home):
    yield lambda was, now, **more: ask("results/duet/edits", "PUT", {"was": was, "now": now}, **more)
    (home / "duet/edits.json").unlink(missing_ok=True)


def upload(ask, start, **contents):
    files = {field: FileStorage(io.BytesIO(content), name) for field, (name, content) in contents.items()}
    boundary, body = encode_multipart(files | {"start": start})
    return ask("job", "POST", body, **{"Content-Type": f'multipart/form-data; boundary="{boundary}"'})


@pytest.mark.parametrize(
    "wrong",
    [{"token": "/other/"}, {"Host": "example.test"}, {"Origin": "http://example.test"}, {"Origin": ""}],
)
def test_it_answers_only_its_own_page(edit, home, wrong):
    assert edit(listing(), listing({"source": 0, "cents": 5}), **wrong)[0] == 403
    assert not (home / "duet/edits.json").exists()


def test_it_reads_only_its_folder(ask):
    assert json.loads(ask("status")[1])["results"] == ["duet"]
    assert ask("results/duet/")[0] == 200
    for path in "link/", "../", "..%2Fprivate/", "duet/estimate.json", "duet/export/..%2Fmix.wav":
        assert ask(f"results/{path}")[0] in (400, 404)
    assert [plain_name(x) for x in ("../../a,b.mid", "C:\\x\\..", "Dvořák 1.wav")] == [
        "a_b.mid",
        "file",
        "Dvořák 1.wav",
    ]


def test_uploads_are_limited_and_bad_ones_get_the_commands_message(ask, home, monkeypatch):
    files = {"mixture": ("take.wav", b"RIFF" * 99), "score": ("piece.mid", b"")}
    assert upload(ask, "soon", **files)[0] == 200
    while (job := json.loads(ask("status")[1])["job"])["state"] == "running":
        time.sleep(0.1)
    assert job["message"].startswith("“From” is 'soon'. Write it in seconds")
    assert not (home / "take").exists()
    monkeypatch.setattr(editor, "MAX_UPLOAD_BYTES", 300)
    assert upload(ask, "soon", **files)[0] == 413


def test_edits_are_saved_whole_or_refused(edit, home):
    first = listing({"source": 1, "note": 1, "cents": 30})
    assert edit(listing(), first)[0] == 200
    assert b"no note of index 9" in edit(first, listing({"source": 0, "note": 9, "cents": 1}))[1]
    assert b"another tab" in edit(listing(), listing())[1]
    assert Session(home / "duet").data()["saved"] == first


def test_the_figures_the_sound_and_the_exports_have_the_edits(ask, edit, estimate):
    edits = listing({"source": 1, "note": 1, "cents": 30, "gain_db": -6, "vibrato": 0.5})
    edit(listing(), edits)
    shown = json.loads(ask("results/duet/players")[1])[1]["voices"][0]["notes"]
    notes = measure_notes(apply_edits(estimate, edits_from_json(edits)), 1)
    assert shown["intonation_cents"] == pytest.approx([note.intonation_cents for note in notes], abs=0.1)

    def heard(group, players="player=0&player=1"):
        return np.frombuffer(ask(f"results/duet/sound/{group}/0/66150?{players}")[1], "<f4").reshape(2, -1).T

    def exported(kind):
        assert ask(f"results/duet/export/{kind}", "POST")[0] == 200
        return io.BytesIO(ask(f"results/duet/export/{kind}")[1])

    remix, stems = soundfile.read(exported("remix.wav"))[0], zipfile.ZipFile(exported("stems.zip"))
    assert np.abs(heard("recording") - estimate.recording.samples).max() < 1e-6
    assert np.abs(heard("edited") - remix).max() < 1e-6 < 0.01 < np.abs(heard("recording") - remix).max()
    assert np.abs(heard("edited", "player=1") - soundfile.read(stems.open("2_cello.wav"))[0]).max() < 1e-6


def test_a_damaged_list_is_named_and_kept(edit, home):
    (home / "duet/edits.json").write_text("{")
    with pytest.raises(InputError, match=r"edits\.json is not JSON"), editor.serving(home / "duet"):
        pass
    assert edit(listing(), listing())[0] == 400 and (home / "duet/edits.json").read_text() == "{"


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (messages.wrong_score(0.3), "Check that both are of the same piece."),
        (messages.dropouts([(1, 2.5)]), "the music around it."),
        ("Notes sound. Add the part, or give it a stem of its own with --rest.", "sound. Add the part."),
        (
            "a --b.wav has no note. Check --start, --end and --align.",
            "a --b.wav has no note. Check “From”, “To”.",
        ),
        ("Name it with --instruments.", "Name it with “Instruments”."),
    ],
)
def test_a_message_offers_only_what_the_page_can_do(message, shown):
    assert for_page(message).endswith(shown)
