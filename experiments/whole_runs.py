"""What the command costs from end to end: start-up, steady time and memory.

python experiments/whole_runs.py --data=BACH10 --piece=08 --minutes=5,50
"""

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
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.io.datasets.pieces import Piece, read_pieces
from ddspmm_jax.io.scores.midi.writing import write_midi

DATA = flags.DEFINE_string("data", None, "Pieces in URMP's layout.", required=True)
PIECE = flags.DEFINE_string("piece", "08", "The piece to use.")
MINUTES = flags.DEFINE_list("minutes", "5", "Lengths to repeat it to, as 48 kHz stereo.")


def write_inputs(piece: Piece, minutes: float, folder: Path) -> float:
    """The piece as it is, or else repeated in stereo. Returns its length in seconds."""
    stems, rate_hz = np.array([stem.audio for stem in piece.stems]).T, 48000 if minutes else SAMPLE_RATE_HZ
    length_s, left = len(stems) / SAMPLE_RATE_HZ, np.linspace(0.3, 0.7, stems.shape[1])
    times = max(1, round(60 * minutes / length_s))
    mixture = resample(
        stems @ (np.c_[left, 1 - left] if minutes else np.ones((len(left), 1))), SAMPLE_RATE_HZ, rate_hz
    )
    with soundfile.SoundFile(folder / "mix.wav", "w", rate_hz, mixture.shape[1]) as file:
        for _ in range(times):
            file.write(mixture)
    shifts_s = np.arange(times)[:, None] * length_s
    parts = [
        Part(
            p.name,
            p.instrument,
            (p.onset_s + shifts_s).ravel(),
            (p.offset_s + shifts_s).ravel(),
            np.tile(p.pitch, times),
        )
        for p in (stem.part for stem in piece.stems)
    ]
    write_midi(Score(tuple(parts)), folder / "score.mid")
    return times * length_s


def report(case: str, music_s: float, folder: Path) -> None:
    command = [sys.executable, "-m", "ddspmm_jax", "estimate", "--mixture=mix.wav", "--score=score.mid"]
    env = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    start_s, env["DDSPMM_CACHE"] = time.perf_counter(), str(folder / "cache")
    process = subprocess.Popen([*command, "--out=out", "--noprogress"], cwd=folder, env=env)
    _, status, usage = os.wait4(process.pid, 0)
    whole_s = time.perf_counter() - start_s
    if status:
        sys.exit(status)
    timing = json.loads((folder / "out/estimate.json").read_bytes())["timing"]
    figures = (timing["compile_s"], timing["run_s"], 12 * timing["run_s"] / music_s, whole_s)
    cells = [case, f"{music_s:.0f}", *(f"{x:.2f}" for x in figures), f"{usage.ru_maxrss / 1e3:.0f}"]
    print("|", " | ".join(cells), "|", flush=True)


def main(_: list[str]) -> None:
    (piece,) = read_pieces(DATA.value, only=[PIECE.value])
    print("| run | music, s | `compile_s` | `run_s` | per 12 s | in all, s | MB |\n" + "|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as name:
        longer = [(f"{text} minutes", float(text)) for text in MINUTES.value]
        for case, minutes in [("first ever", 0), ("second", 0), *longer]:
            report(case, write_inputs(piece, minutes, Path(name)), Path(name))


if __name__ == "__main__":
    app.run(main)
