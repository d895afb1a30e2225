import json
import shutil
import sys

import pytest

from ddspmm_jax.web.editor import job

# Stands in for the estimation, which takes too long to compile: it shows a bar, and waits to be let go.
ESTIMATE = """
import pathlib, shutil, sys, time
flags = dict(argument[2:].split("=", 1) for argument in sys.argv[1:])
out = pathlib.Path(flags["out"])
if pathlib.Path(flags["score"]).read_text() != "notes":
    print(f"ddspmm: {flags['score']} is not a score.", file=sys.stderr)
    sys.exit(2)
print("estimating:  40%|####", end="\\r\\r", file=sys.stderr, flush=True)
while not (out.parent / "go").exists():
    time.sleep(0.05)
shutil.copytree(out.parent / "duet", out)
"""


@pytest.fixture(scope="module")
def editor(performance, serve, tmp_path_factory):
    folder = tmp_path_factory.mktemp("editor") / "duet"
    performance((-20,) * 12, start_s=60).save(folder)
    with serve(folder) as url:
        yield folder, url


def test_a_note_is_typed_dragged_heard_undone_and_exported(tab, editor):
    folder, url = editor

    def saved():
        tab.until('document.querySelector("#saved").textContent != "Saving…"')
        return json.loads((folder / "edits.json").read_text())["edits"]

    tab.visit(url)
    tab.mouse.click(*tab.point(3.5))
    tab.keyboard.type("e720")
    tab.keyboard.press("Enter")
    tab.until("hears(950, 1030) && hears(420, 470) && !hears(630, 690)")
    assert saved() == [{"source": 0, "voice": 0, "note": 3, "cents": 720}]
    assert tab.text_content('[data-name="Pitch"]') == "+700 cents"
    tab.click("#tune")
    assert saved()[0]["cents"] == pytest.approx(20, abs=0.3)

    tab.drag(tab.point(3.5, "Cents", 0), 0, -12)
    assert saved()[0]["cents"] == pytest.approx(40, abs=1)
    tab.swipe((*tab.point(3.5, "Level", -20), 0, 13))
    tab.reads("#edits", "−6.0 dB")
    x, y = tab.point(3.5, "Cents", 50)
    tab.drag((x + 26, y), 0, 60)
    assert saved()[0]["vibrato"] == 0 and tab.text_content('[data-name="Vibrato"]') == "none"
    tab.keyboard.press("Control+z")
    assert "vibrato" not in saved()[0]
    tab.keyboard.press("Control+Shift+z")
    tab.select_option("#scope", "the passage in view")
    tab.fill("#gain_db", "-3")
    tab.keyboard.press("Enter")
    assert saved()[0]["vibrato"] == 0 and saved()[1] == {
        "source": 0,
        "start_s": 60,
        "end_s": 72.1,
        "gain_db": -3,
    }

    with tab.expect_download() as download:
        tab.click('[data-export="performance.mid"]')
    assert download.value.path().read_bytes().startswith(b"MThd")
    tab.visit(url)
    tab.reads("#saved", "2 edits saved")
    tab.click("#undo")
    assert len(saved()) == 1


@pytest.fixture
def drop(tab):
    def one(name, text):
        files = f'd.items.add(new File(["{text}"], "{name}"))'
        tab.evaluate(
            f'(d => ({files}, dispatchEvent(new DragEvent("drop", {{dataTransfer: d}}))))(new DataTransfer())'
        )

    return one


def test_dropped_files_are_estimated_and_opened(tab, editor, drop, monkeypatch):
    monkeypatch.setattr(job, "COMMAND", [sys.executable, "-c", ESTIMATE])
    folder, url = editor
    tab.visit(f"{url}../../")
    assert tab.locator("#results a").all_text_contents() == ["duet"]
    assert tab.text_content("h1") == "ddspmm-jax" and "MusicXML" in tab.text_content("#formats")
    drop("duet.wav", "sound")
    for name in "song.pdf", "song.mscz", "page.JPG":
        drop(name, "")
        tab.reads("#message", f"{name} is no score")
    tab.set_input_files("[name=mixture]", {"name": "x.png", "mimeType": "image/png", "buffer": b"x"})
    tab.reads("#message", "x.png is no score")
    assert tab.evaluate("[...document.forms[0].mixture.files].map((file) => file.name)") == ["duet.wav"]
    drop("bad.mid", "text")
    tab.reads("#message", "bad.mid is not a score.")
    drop("a, b.mid", "notes")
    tab.reads("#job", "duet-2: estimating, 40%")
    (folder.parent / "go").touch()
    tab.wait_for_url("**/results/duet-2/")
    tab.reads(".player h2", "cello")


@pytest.fixture
def jobs(tab, editor, serve, monkeypatch, tmp_path):
    """The first page of an editor of its own, and the flags of each job that it starts."""
    started, start = [], job.EstimateProcess.__init__

    def record(self, uploads, out, flags):
        started.append(flags)
        start(self, uploads, out, flags)

    monkeypatch.setattr(job, "COMMAND", [sys.executable, "-c", ESTIMATE])
    monkeypatch.setattr(job.EstimateProcess, "__init__", record)
    shutil.copytree(editor[0], tmp_path / "duet")
    with serve(tmp_path) as url:
        tab.visit(url)
        yield started
        tab.goto("about:blank")  # it asks after a running job


def test_after_back_nothing_of_the_last_piece_is_used(tab, jobs, drop, tmp_path):
    (tmp_path / "go").touch()
    tab.click("summary")
    tab.fill("[name=instruments]", "oboe")
    tab.fill("[name=end]", "9")
    for name, text in ("mixture", b"sound"), ("score", b"notes"):
        tab.set_input_files(f"[name={name}]", {"name": f"first.{name}", "mimeType": "", "buffer": text})
    tab.click("[type=submit]")
    tab.wait_for_url("**/results/first/")
    tab.go_back()
    tab.reads("#results", "first")
    drop("second.wav", "sound")
    assert tab.evaluate("document.forms[0].score.files.length") == 0
    drop("second.mid", "notes")
    tab.wait_for_url("**/results/second/")
    assert jobs[1:] == [{"mixture": "second.wav", "score": "second.mid"}]


def test_a_stopped_jobs_score_is_not_taken_for_the_next_recordings(tab, jobs, drop):
    drop("first.wav", "sound")
    drop("first.mid", "notes")
    tab.reads("#job", "40%")
    tab.click("#stop")
    tab.wait_for_selector("#job", state="hidden")
    drop("second.wav", "sound")
    tab.reads("#message", "first.mid is from the last run")
    drop("second.mid", "notes")
    tab.reads("#job", "second: estimating")
    assert [flags["score"] for flags in jobs] == ["first.mid", "second.mid"]


def test_an_excerpts_times_are_read_as_typed(tab, jobs, drop):
    tab.click("summary")
    tab.type("[name=start]", "12,5")
    tab.type("[name=end]", "1:75")
    drop("take.wav", "sound")
    drop("take.mid", "notes")
    tab.reads("#message", "“1:75” is not a time")
    tab.enter("[name=end]", "1:30,5 s")
    tab.reads("#job", "40%")
    assert [(flags["start"], flags["end"]) for flags in jobs] == [("12.5", "90.5")]
