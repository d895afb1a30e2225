import json
from pathlib import Path

import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.io.results.folder import ESTIMATE_FILES, check_writable, replacing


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
    check_writable(tmp_path / "new/result", ESTIMATE_FILES)
    assert [path.name for path in tmp_path.iterdir()] == ["mix.wav"]
    with pytest.raises(InputError, match="not a folder"):
        check_writable(tmp_path / "mix.wav/result")
    with pytest.raises(InputError, match=r"mix\.wav is not part of an earlier result"):
        check_writable(tmp_path, ESTIMATE_FILES)
