"""What the command costs from end to end: start-up, steady time and memory, for a piece and ten of it.

python experiments/whole_runs.py --data=BACH10 --piece=08
"""

import dataclasses
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile
from absl import app, flags

from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Score
from ddspmm_jax.io.datasets.pieces import Piece, read_pieces
from ddspmm_jax.io.scores.midi import write_midi

DATA = flags.DEFINE_string("data", None, "Pieces in URMP's layout.", required=True)
PIECE = flags.DEFINE_string("piece", "08", "The piece to use.")


def write_inputs(piece: Piece, times: int, folder: Path) -> float:
    """The piece so many times over. Returns its length in seconds."""
    mixture = np.sum([stem.audio for stem in piece.stems], axis=0)
    shifts_s = np.arange(times)[:, None] * len(mixture) / SAMPLE_RATE_HZ
    parts = tuple(
        dataclasses.replace(
            part,
            onset_s=(part.onset_s + shifts_s).ravel(),
            offset_s=(part.offset_s + shifts_s).ravel(),
            pitch=np.tile(part.pitch, times),
        )
        for part in (stem.part for stem in piece.stems)
    )
    soundfile.write(folder / "mix.wav", np.tile(mixture, times), SAMPLE_RATE_HZ)
    write_midi(Score(parts), folder / "score.mid")
    return times * len(mixture) / SAMPLE_RATE_HZ


def report(case: str, music_s: float, folder: Path) -> None:
    command = [
        sys.executable,
        "-m",
        "ddspmm_jax",
        "estimate",
        "--mixture=mix.wav",
        "--score=score.mid",
        "--out=out",
    ]
    start_s, env = time.perf_counter(), os.environ | {"DDSPMM_CACHE": str(folder / "cache")}
    process = subprocess.Popen(command, cwd=folder, env=env, stderr=subprocess.PIPE)
    assert process.stderr is not None
    # The bar first moves when a segment is done, so this is an upper bound on the time to the first step.
    seen = b""
    while b" 20/" not in seen and (more := os.read(process.stderr.fileno(), 4096)):
        seen += more
    first_s = time.perf_counter() - start_s
    seen += process.stderr.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(seen.decode())
    whole_s, timing = (
        time.perf_counter() - start_s,
        json.loads((folder / "out/estimate.json").read_bytes())["timing"],
    )
    figures = (first_s, timing["compile_s"], timing["run_s"], 12 * timing["run_s"] / music_s, whole_s)
    cells = [case, f"{music_s:.0f}", *(f"{x:.2f}" for x in figures), f"{usage.ru_maxrss / 1e3:.0f}"]
    print("|", " | ".join(cells), "|", flush=True)


def main(_: list[str]) -> None:
    (piece,) = read_pieces(DATA.value, only=[PIECE.value])
    print("| run | music, s | first segment done, s | `compile_s` | `run_s` | per 12 s | in all, s | MB |")
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as name:
        for case, times in (("first ever", 1), ("second", 1), ("ten times as long", 10)):
            report(case, write_inputs(piece, times, Path(name)), Path(name))


if __name__ == "__main__":
    app.run(main)
