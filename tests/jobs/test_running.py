import csv
import json
import os
import shutil
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from ddspmm_jax.cli import main
from ddspmm_jax.pipeline import saving, segments
from ddspmm_jax.runtime import provenance

NAMES = ["=first", *(f"take {k}" for k in range(18)), "bad"]
FLAGS = ["estimate", "--method=score", "--align=never", "--outputs=notes", "--noprogress"]
# The command, killed in the middle of its first save.
DOOMED = """
import os, signal
from ddspmm_jax.cli.main import main
from ddspmm_jax.pipeline import saving
saving.write_notes = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main()
"""


@pytest.fixture
def manifest(tmp_path):
    time_s = np.arange(16000) / 16000
    soundfile.write(tmp_path / "a.wav", 0.2 * np.sin(2 * np.pi * 440 * time_s) * (0.2 + time_s), 16000)
    (tmp_path / "violin.txt").write_text("0.0 440 0.45\n0.5 440 0.45\n")
    (tmp_path / "bad.mid").write_text("no score")

    def write(names):
        rows = [
            f"{name},a.wav,{'bad.mid' if name == 'bad' else 'violin.txt'},{k / 100}"
            for k, name in enumerate(names)
        ]
        (tmp_path / "jobs.csv").write_text("\n".join(["name,mixture,score,start", *rows]))
        return [*FLAGS, f"--manifest={tmp_path / 'jobs.csv'}"]

    return write


def status(command):
    try:
        main.run(command)
    except SystemExit as stop:
        return stop.code
    return 0


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.mark.slow
def test_two_processes_of_which_one_is_killed_give_what_one_gives(manifest, tmp_path):
    command, alone, shared = manifest(NAMES), tmp_path / "alone", tmp_path / "shared"
    assert status([*command, f"--out={alone}"]) == 1
    summary = rows(alone / "summary.csv")
    assert [row["name"] for row in summary] == ["'=first", *NAMES[1:]]
    assert [row["status"] for row in summary] == ["done"] * 19 + ["failed"] and "bad.mid" in summary[-1][
        "message"
    ]
    assert [row["name"] for row in rows(alone / "notes.csv")][::2] == ["'=first", *NAMES[1:-1]]

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        cluster = [f"--coordinator=127.0.0.1:{probe.getsockname()[1]}", "--processes=2", f"--out={shared}"]
    processes = [
        subprocess.Popen([sys.executable, *program, *command, *cluster, f"--process_id={number}"])
        for number, program in enumerate([("-c", DOOMED), ("-m", "ddspmm_jax")])
    ]
    try:
        assert [process.wait(400) for process in processes] == [-signal.SIGKILL, 1]
    finally:
        for process in processes:
            process.kill()
    for name in ("summary.csv", "notes.csv"):
        assert (shared / name).read_bytes() == (alone / name).read_bytes()
    assert sorted(os.listdir(shared)) == sorted(os.listdir(alone))


def test_a_second_run_does_only_what_is_missing_or_changed(manifest, tmp_path, capsys):
    def done_now(*flags):
        status([*manifest(["one", "two", "bad"]), f"--out={tmp_path / 'out'}", *flags])
        return [
            line.split("'")[1] for line in capsys.readouterr().err.splitlines() if line.endswith("' done.")
        ]

    assert (done_now(), done_now()) == (["one", "two"], [])
    (tmp_path / "out/two/notes.csv").unlink()
    assert done_now() == ["two"]
    assert done_now("--seed=1") == done_now("--seed=1", "--outputs=notes,bars") == ["one", "two"]
    (tmp_path / "violin.txt").write_text("0.0 440 0.9\n")
    assert done_now("--seed=1") == ["one", "two"] and len(rows(tmp_path / "out/notes.csv")) == 2


def test_a_save_that_fails_costs_no_estimating(manifest, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    command = [*manifest(["one"]), f"--out={tmp_path / 'out'}"]
    with monkeypatch.context() as patch:
        patch.setattr(saving, "write_notes", full)
        assert status(command) == 1 and "No space left" in rows(tmp_path / "out/summary.csv")[0]["message"]
    monkeypatch.setattr(segments, "solve", None)
    assert status(command) == 0


def test_a_job_that_kills_its_process_ends_up_alone_and_last(manifest, tmp_path):
    doomed = DOOMED.replace(
        "saving.write_notes = lambda *_: os.kill(os.getpid(), signal.SIGKILL)",
        "from ddspmm_jax.jobs import running\n"
        "read = running._read\n"
        "running._read = lambda job, *x: os.kill(os.getpid(), 9) if job.name == 'one' else read(job, *x)",
    )
    command = [sys.executable, "-c", doomed, *manifest(["one", "two", "three"]), f"--out={tmp_path / 'out'}"]
    for _ in range(4):
        assert subprocess.run(command).returncode == -signal.SIGKILL
        if all((tmp_path / "out" / name / "notes.csv").exists() for name in ("two", "three")):
            return
    pytest.fail("the other jobs never got done")


def run_rows(tmp_path, capsys, *lines):
    """The names of the jobs that this run did, and each row's status."""
    (tmp_path / "jobs.csv").write_text("\n".join(["name,mixture,score", *lines]))
    status([*FLAGS, f"--manifest={tmp_path / 'jobs.csv'}", f"--out={tmp_path / 'out'}"])
    done = [line.split("'")[1] for line in capsys.readouterr().err.splitlines() if line.endswith("' done.")]
    return done, [row["status"] for row in rows(tmp_path / "out/summary.csv")]


def test_an_input_is_known_by_its_content_wherever_it_lies(manifest, tmp_path, capsys):
    for folder in ("copy", "other"):
        (tmp_path / folder).mkdir()
    shutil.copy(tmp_path / "a.wav", tmp_path / "copy")
    soundfile.write(tmp_path / "other/a.wav", soundfile.read(tmp_path / "a.wav")[0] / 4, 16000)
    shutil.copystat(tmp_path / "a.wav", tmp_path / "other/a.wav")  # the same name, size and time
    assert run_rows(tmp_path, capsys, "one,a.wav,violin.txt") == (["one"], ["done"])
    assert run_rows(tmp_path, capsys, "one,copy/a.wav,violin.txt") == ([], ["done"])
    assert run_rows(tmp_path, capsys, "one,other/a.wav,violin.txt") == (["one"], ["done"])
    shutil.copy2(tmp_path / "a.wav", tmp_path / "other/a.wav")
    assert run_rows(tmp_path, capsys, "one,other/a.wav,violin.txt") == (["one"], ["done"])


@pytest.mark.parametrize("row", ["one,gone/a.wav,violin.txt", "one,a.wav,gone/violin.txt"])
def test_a_row_whose_file_is_missing_fails_and_loses_nothing(manifest, tmp_path, capsys, row):
    run_rows(tmp_path, capsys, "one,a.wav,violin.txt")
    assert run_rows(tmp_path, capsys, row) == ([], ["failed"])
    assert "does not exist" in rows(tmp_path / "out/summary.csv")[0]["message"]
    assert not rows(tmp_path / "out/notes.csv")
    assert run_rows(tmp_path, capsys, "one,a.wav,violin.txt") == ([], ["done"])


def test_the_jobs_of_another_release_are_done_again(manifest, tmp_path, capsys, monkeypatch):
    lines = "one,a.wav,violin.txt", "two,a.wav,violin.txt"
    run_rows(tmp_path, capsys, lines[0])
    monkeypatch.setattr(provenance, "_package_digest", lambda: "of a later release")
    assert run_rows(tmp_path, capsys, *lines)[0] == ["one", "two"]


def test_the_flags_take_times_as_warnings_print_them(manifest, tmp_path):
    inputs = f"--mixture={tmp_path / 'a.wav'}", f"--score={tmp_path / 'violin.txt'}"
    times = "--start=0:00.2", "--end=0:00.9", "--missing=0:00.5–0:00.6"
    main.run([*FLAGS, *inputs, *times, f"--out={tmp_path / 'out'}"])
    found = json.loads((tmp_path / "out/estimate.json").read_bytes())
    np.testing.assert_allclose(found["missing_s"], [[0.5, 0.6]])
    assert found["samples"] == 0.7 * 16000


def test_accented_names_in_an_ascii_locale(manifest, tmp_path, ddspmm):
    (tmp_path / "a.wav").rename(tmp_path / "répétition.wav")
    (tmp_path / "jobs.csv").write_text("name,mixture,score\nDvořák,répétition.wav,violin.txt", "utf-8")
    env = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = ddspmm(*FLAGS, f"--manifest={tmp_path / 'jobs.csv'}", f"--out={tmp_path / 'été'}", env=env)
    assert "'Dvořák' done" in done.stderr and len(rows(tmp_path / "été/Dvořák/notes.csv")) == 2
