"""A SoundFont's notes, rendered by the `fluidsynth` program, and parts played with them."""

import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pretty_midi
import soundfile

from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.instruments import PROGRAMS, RANGES, URMP_CODES
from ddspmm_jax.core.score import Part
from ddspmm_jax.dsp.resampling import resample

Notes = Mapping[int, np.ndarray]  # the sound of each pitch

HELD_S = 3.0
_SPACING_S = 4.0
_PIZZICATO = 45
# The instrument, the General MIDI program and the velocity of each set of notes.
_SOUNDS = [(name, PROGRAMS[name], 85) for name in (*URMP_CODES.values(), "harpsichord", "guitar", "harp")]
_SOUNDS += [("voice", 52, 85), ("voice", 53, 85), ("guitar", _PIZZICATO, 85)]
_SOUNDS += [("piano", program, velocity) for program in (0, 1) for velocity in (40, 70, 105)]


def _rendered(font: str, instrument: str, program: int, velocity: int) -> Notes:
    low, high = RANGES[instrument]
    starts_s = {pitch: _SPACING_S * (pitch - low) for pitch in range(low, high + 1)}
    midi = pretty_midi.PrettyMIDI()
    midi.instruments = [pretty_midi.Instrument(program)]
    midi.instruments[0].notes = [pretty_midi.Note(velocity, p, t, t + HELD_S) for p, t in starts_s.items()]
    with tempfile.TemporaryDirectory() as folder:
        score, sound = (str(Path(folder, name)) for name in ("notes.mid", "notes.wav"))
        midi.write(score)
        options = (
            "-niq",
            "-R0",
            "-C0",
            "-Ofloat",
            f"-r{2 * SAMPLE_RATE_HZ}",
            "-osynth.dynamic-sample-loading=1",
        )
        subprocess.run(["fluidsynth", *options, "-F", sound, font, score], check=True)
        audio = resample(soundfile.read(sound)[0][:, 0], 2 * SAMPLE_RATE_HZ, SAMPLE_RATE_HZ)
    notes = {
        p: audio[round(t * SAMPLE_RATE_HZ) :][: round(HELD_S * SAMPLE_RATE_HZ)] for p, t in starts_s.items()
    }
    return {pitch: note for pitch, note in notes.items() if note.std() > 0.01 * audio.std()}


def soundfont_notes(font: str) -> list[tuple[str, Notes]]:
    """Sets of notes, each with its instrument's name."""
    return [(sound[0], _rendered(font, *sound)) for sound in _SOUNDS]


def played(rng: np.random.Generator, part: Part, notes: Notes, samples: int, release_s: float) -> np.ndarray:
    """The part, whose notes must be among `notes`."""
    audio = np.zeros(samples, np.float32)
    for onset_s, offset_s, pitch in zip(part.onset_s, part.offset_s, part.pitch, strict=True):
        span = audio[round(onset_s * SAMPLE_RATE_HZ) : round((offset_s + 6 * release_s) * SAMPLE_RATE_HZ)]
        span = span[: len(notes[pitch])]
        after_s = np.arange(len(span), dtype=np.float32) / SAMPLE_RATE_HZ - np.float32(offset_s - onset_s)
        span += rng.lognormal(0, 0.3) * notes[pitch][: len(span)] * np.exp(-after_s.clip(0) / release_s)
    return audio
