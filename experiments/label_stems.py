"""Model labels for stems that have none, as a piece in URMP's layout.

python experiments/label_stems.py --title=01_Jupiter --instruments=violin,cello --out=pieces 1.wav 2.wav

It keeps pYIN's pitch, in the octave that SwiftF0 hears, where the two agree, and rounds it to notes. The
manual's figures use labels that were made by this method but not by this script. On Pirates' four stems the
two agree on voicing in 90 to 98 % of frames, and within 50 cents in 97 to 100 % of those that both voice.
"""

from pathlib import Path

import numpy as np
from absl import app, flags
from piece_writer import write_piece

from ddspmm_jax.core.instruments import RANGES
from ddspmm_jax.core.segments import cut
from ddspmm_jax.core.signals import Stem, midi_to_hz
from ddspmm_jax.dsp.pitch import notes_from_f0
from ddspmm_jax.dsp.tracking import track_f0
from ddspmm_jax.io.audio.recording import read_recording

TITLE = flags.DEFINE_string("title", None, "A number and a name, such as 01_Jupiter.", required=True)
INSTRUMENTS = flags.DEFINE_list("instruments", None, "One for each stem.", required=True)
OUT = flags.DEFINE_string("out", None, "The folder of pieces.", required=True)

_AGREEING_CENTS = 50


def labelled(audio: np.ndarray, instrument: str) -> Stem:
    """pYIN's pitch in SwiftF0's octave, where they agree. pYIN alone often takes the second harmonic."""
    low_hz, high_hz = midi_to_hz(np.add(RANGES[instrument], (-2, 2)))
    pyin_hz, swift_hz = (track_f0(audio, x, low_hz=low_hz, high_hz=high_hz) for x in ("pyin", "swiftf0"))
    octaves = np.log2(np.maximum(swift_hz, 1) / np.maximum(pyin_hz, 1))
    agree = (swift_hz > 0) & (1200 * np.abs(octaves - octaves.round()) < _AGREEING_CENTS)
    f0_hz = pyin_hz * 2 ** octaves.round() * agree
    return Stem(audio, f0_hz, notes_from_f0(f0_hz, instrument))


def main(arguments: list[str]) -> None:
    if len(arguments) - 1 != len(INSTRUMENTS.value) or not set(INSTRUMENTS.value) <= set(RANGES):
        raise app.UsageError(f"Give each stem one of these instruments: {', '.join(RANGES)}.")
    sounds = [read_recording(path).mono for path in arguments[1:]]
    sounds = [cut(audio, 0, max(map(len, sounds))) for audio in sounds]
    write_piece(Path(OUT.value), TITLE.value, list(map(labelled, sounds, INSTRUMENTS.value)))


if __name__ == "__main__":
    app.run(main)
