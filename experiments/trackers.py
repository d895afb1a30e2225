"""The pitch trackers against Bach10's labels and the Philharmonia's file names.

python experiments/trackers.py --bach10=BACH10 --library=PHILHARMONIA
"""

import collections
import time
from collections.abc import Iterator

import numpy as np
from absl import app, flags

from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.instruments import RANGES
from ddspmm_jax.core.level import frame_power
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.dsp.tracking import track_f0
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.io.datasets.layout import find_pieces
from ddspmm_jax.io.datasets.pieces import read_pieces

BACH10 = flags.DEFINE_string("bach10", None, "Bach10 in URMP's layout.", required=True)
LIBRARY = flags.DEFINE_string("library", None, "The Philharmonia's folder of instruments.", required=True)
PIECES = flags.DEFINE_list("pieces", ["08"], "Of Bach10.")
EVERY = flags.DEFINE_integer("every", 6, "Takes one in so many of the library's single notes.")
TRACKERS = flags.DEFINE_list("trackers", ["swiftf0", "pyin"], "The trackers to compare.")


def recordings() -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    """A row's name, the instrument, the audio, and the true F0 where it is scored."""
    for piece in read_pieces(BACH10.value, only=PIECES.value):
        for stem in piece.stems:
            yield "Bach10", stem.part.instrument, stem.audio, stem.f0_hz
    notes = [
        piece for piece in find_pieces(LIBRARY.value) if piece.sample and piece.sample.length != "phrase"
    ]
    for piece in notes[1 :: EVERY.value]:
        (files,) = piece.stems
        low, high = RANGES.get(files.instrument, (0, 0))
        if low <= piece.sample.pitch <= high:
            audio = read_recording(files.audio).mono[: 3 * SAMPLE_RATE_HZ]
            loud = frame_power(audio) > 0.03 * frame_power(audio).max()
            yield files.instrument, files.instrument, audio, loud * midi_to_hz(piece.sample.pitch)


def main(_: list[str]) -> None:
    cases = list(recordings())
    for tracker in TRACKERS.value:
        track_f0(cases[0][2][:8000], tracker, low_hz=200, high_hz=400)  # loads and compiles it
        errors, began_s = collections.defaultdict(list), time.process_time()
        for row, instrument, audio, true_hz in cases:
            low_hz, high_hz = midi_to_hz(np.add(RANGES[instrument], (-2, 2)))
            found_hz = track_f0(audio, tracker, low_hz=low_hz, high_hz=high_hz)[true_hz > 0]
            errors[row] += list(
                1200 * np.log2(np.where(found_hz > 0, found_hz, np.nan) / true_hz[true_hz > 0])
            )
        speed = sum(len(case[2]) for case in cases) / SAMPLE_RATE_HZ / (time.process_time() - began_s)
        print(f"{tracker}: {speed:.0f} times real time. % of frames unvoiced, an octave off, otherwise wrong")
        for row, values in errors.items():
            cents, limit = np.abs(values), 50 if row == "Bach10" else 150  # some names are a semitone off
            octave = np.abs(cents - 1200) < 150
            shares = (f"{100 * x.mean():5.1f}" for x in (np.isnan(cents), octave, (cents > limit) & ~octave))
            print(f"  {row:12}", *shares, f"  median {np.nanmedian(cents):.1f} cents")


if __name__ == "__main__":
    app.run(main)
