import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.io.results.folder import check_writable, finish_saving, replacing
from ddspmm_jax.io.results.outputs import reserved_names


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def save(folder, files):
    with replacing(folder) as staging:
        put(staging, files)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".ddspmm-files.json")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_only_the_earlier_result_is_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = {"take.wav": "mine", "stems/vocals.wav": "mine"}
    put(tmp_path, own)
    save(".", {"mix.wav": "1", "stems/1.wav": "1", "model/weights": "1"})
    save(".", {"mix.wav": "2"})
    assert contents(tmp_path) == own | {"mix.wav": "2"}
    assert not (tmp_path / "model").exists()


@pytest.mark.parametrize(("own", "new"), [("mix.wav", "mix.wav"), ("stems", "stems/1.wav"), ("a/b", "a")])
def test_the_users_file_is_not_overwritten(tmp_path, own, new):
    put(tmp_path, {own: "mine"})
    with pytest.raises(InputError, match="would be overwritten"):
        save(tmp_path, {"first": "1", new: "1"})
    assert contents(tmp_path) == {own: "mine"}


def test_an_edited_file_is_kept(tmp_path, caplog):
    for edit in ("first edit", "second edit"):
        save(tmp_path, {"a.csv": "1"})
        put(tmp_path, {"a.csv": edit})
    save(tmp_path, {"a.csv": "2"})
    assert contents(tmp_path) == {
        "a.csv": "2",
        "a.csv.edited-1": "first edit",
        "a.csv.edited-2": "second edit",
    }
    assert "a.csv.edited-2" in caplog.text


def test_a_failed_first_write_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "new/result") as staging:
        put(staging, {"a": "1"})
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("failing_move", range(6))
def test_a_failed_swap_is_undone(tmp_path, monkeypatch, failing_move):
    earlier = {"a": "1", "stems/b": "1"}
    save(tmp_path, earlier)
    rename, moves = Path.rename, iter(range(100))

    def locked(source, target):
        if next(moves) == failing_move:
            raise PermissionError(13, "open in another program")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", locked)
    with pytest.raises(InputError, match="open in another program"):
        save(tmp_path, {"a": "2", "c": "2"})
    assert contents(tmp_path) == earlier
    save(tmp_path, {"a": "3"})
    assert contents(tmp_path) == {"a": "3"}


def test_nothing_outside_the_folder_is_touched(tmp_path):
    put(tmp_path, {"elsewhere/1.wav": "mine"})
    listed = {"../elsewhere/1.wav": 0, "stems/1.wav": 0, str(tmp_path / "elsewhere/1.wav"): 0}
    put(tmp_path, {"result/.ddspmm-files.json": json.dumps(listed)})
    (tmp_path / "result/stems").symlink_to(tmp_path / "elsewhere")
    save(tmp_path / "result", {"a": "1"})
    with pytest.raises(InputError, match="stems"):
        save(tmp_path / "result", {"stems/2.wav": "1"})
    assert contents(tmp_path / "elsewhere") == {"1.wav": "mine"}


def test_early_refusal(tmp_path):
    put(tmp_path, {"mix.wav": "mine"})
    check_writable(tmp_path / "new/result", reserved_names(None))
    assert [path.name for path in tmp_path.iterdir()] == ["mix.wav"]
    with pytest.raises(InputError, match="not a folder"):
        check_writable(tmp_path / "mix.wav/result")
    with pytest.raises(InputError, match=r"mix\.wav is not part of an earlier result"):
        check_writable(tmp_path, reserved_names(None))


OLD = {"estimate.json": "1", "a": "1", "stems/b": "1"}
NEW = {"estimate.json": "2", "a": "2", "c/d": "2"}
# One interpreter forks for every case: each child gets the signal before its n-th move, or while it writes.
STOPPED_SAVES = f"""
import os, pathlib, signal, sys
from ddspmm_jax.io.results.folder import replacing
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs begin by ignoring it
rename, number = pathlib.Path.rename, int(sys.argv[2])
for folder in pathlib.Path(sys.argv[1]).iterdir():
    if os.fork():
        assert os.wait()[1]
        continue
    moves = iter(range(1, 100))
    def stopping(source, target):
        if str(next(moves)) == folder.name:
            os.kill(os.getpid(), number)
        return rename(source, target)
    pathlib.Path.rename = stopping
    with replacing(folder / "result") as staging:
        (staging / "c").mkdir()
        for name, text in {NEW}.items():
            (staging / name).write_text(text)
        if not folder.name.isdigit():
            os.kill(os.getpid(), number)
    os._exit(0)
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_at_any_point_leaves_a_whole_result_and_no_litter(tmp_path, number):
    (tmp_path / "first").mkdir()
    for name in ("writing", *"12345678"):
        save(tmp_path / name / "result", OLD)
    subprocess.run(
        [sys.executable, "-c", STOPPED_SAVES, tmp_path, f"{number:d}"], check=True, capture_output=True
    )
    for name in "12345678":
        result = tmp_path / name / "result"
        if number == signal.SIGKILL:
            shown = {name: text for name, text in contents(result).items() if name[0] != "."}
            assert shown == OLD or "estimate.json" not in shown
            finish_saving(result)
        assert NEW.items() <= contents(result).items()
    assert OLD.items() <= contents(tmp_path / "writing/result").items()
    assert not (tmp_path / "first/result").exists()
    for folder in tmp_path.iterdir():
        save(folder / "result", OLD)
        assert contents(folder / "result") == OLD and not list(folder.rglob(".ddspmm-saving*"))


@pytest.mark.parametrize("earlier", [False, True])
def test_saves_at_the_same_moment_do_not_mix(tmp_path, earlier):
    if earlier:
        save(tmp_path / "result", OLD)
    results = [{f"{k}/{n}": k for n in range(20)} | {"estimate.json": k} for k in "wxyz"]
    start, done = threading.Barrier(4), []

    def saving(files):
        start.wait()
        save(tmp_path / "result", files)
        done.append(files)

    threads = [threading.Thread(target=saving, args=(files,)) for files in results]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    assert len(done) == 4 and contents(tmp_path / "result") in results
    assert os.listdir(tmp_path) == ["result"]


def test_an_address_is_not_taken_for_a_folder():
    with pytest.raises(InputError, match="gs://bucket/result is an address"):
        check_writable("gs://bucket/result")
