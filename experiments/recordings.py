"""One piece as people really have it: with the written score, quiet, compressed, at A = 415 and in a hall.

python experiments/recordings.py --data=BACH10 --piece=08
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.signal
import soundfile
from absl import app, flags

import ddspmm_jax as dm
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.evaluation.metrics import segment_metrics
from ddspmm_jax.evaluation.tables import COLUMNS
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.training.augment import resampled

DATA = flags.DEFINE_string("data", None, "Pieces in URMP's layout, each with a Sco_*.mid.", required=True)
PIECE = flags.DEFINE_string("piece", "08", "The piece to use.")
SHOWN = ("f0_cents", "f0_median_cents", "loudness_sounding_db", "mfcc")


def in_a_hall(audio: np.ndarray, decay_s: float = 1.2, level_db: float = -5.0) -> np.ndarray:
    time_s = np.arange(decay_s * SAMPLE_RATE_HZ) / SAMPLE_RATE_HZ
    tail = np.random.default_rng(1).normal(size=len(time_s)) * 10 ** (-3 * time_s / decay_s)
    response = np.append(1, tail * 10 ** (level_db / 20) / np.linalg.norm(tail))
    return scipy.signal.fftconvolve(audio, response)[: len(audio)]


def report(
    case: str, stems: list[Stem], mixture: Any, score: Any = None, gain: float = 1.0, **options: Any
) -> None:
    """Prints a row of the table. `gain` takes the recording back to the stems' level."""
    result = dm.estimate(mixture, score or Score(tuple(stem.part for stem in stems)), **options)
    rows = [
        row
        for stem, f0_hz, audio in zip(stems, result.params.f0_hz, gain * result.audio, strict=True)
        for row in segment_metrics(stem, f0_hz[: len(stem.f0_hz)], audio[: len(stem.audio)])
    ]
    print(
        "|",
        " | ".join([case, *(f"{np.nanmean([row[m] for row in rows]):.2f}" for m in SHOWN)]),
        "|",
        flush=True,
    )


def main(_: list[str]) -> None:
    (piece,) = read_pieces(DATA.value, only=[PIECE.value])
    stems = list(piece.stems)
    mixture = np.sum([stem.audio for stem in stems], axis=0)
    print("|", " | ".join(["case", *(COLUMNS[m] for m in SHOWN)]), "|\n" + "|---" * (1 + len(SHOWN)) + "|")
    report("clean, aligned score", stems, mixture)
    written = next(piece.folder.glob("Sco_*.mid"))
    report("the written score", stems, mixture, written, instruments=[stem.part.instrument for stem in stems])
    with tempfile.TemporaryDirectory() as folder:
        stereo = resample(mixture, SAMPLE_RATE_HZ, 44100)[:, None] * np.ones(2)
        files = {"quiet.wav": "-30 dB, 16 bits", "stereo.flac": "44.1 kHz stereo FLAC", "stereo.mp3": "MP3"}
        for name, case in files.items():
            gain, path = 10**1.5 if name == "quiet.wav" else 1.0, Path(folder, name)
            soundfile.write(path, stereo / gain, 44100)
            report(case, stems, path, gain=gain)
    baroque = [resampled(stem, 415 / 440) for stem in stems]
    report("A = 415", baroque, np.sum([stem.audio for stem in baroque], axis=0))
    hall = in_a_hall(mixture)
    report("hall", stems, hall)
    report("hall, `room=false`", stems, hall, room=False)
    report("hall, `score` method", stems, hall, method="score")
    report(
        "hall, the written score", stems, hall, written, instruments=[stem.part.instrument for stem in stems]
    )


if __name__ == "__main__":
    app.run(main)
