"""Performs generated lines through FluidSynth, and writes them in URMP's layout.

The recordings are synthetic. Their F0 labels are measured from the rendered audio, because samples carry
their own tuning and vibrato.

    python experiments/build_corpus.py --flagfile=experiments/corpus_train.flags
"""

import subprocess
import tempfile
from pathlib import Path

import librosa
import numpy as np
import pretty_midi
import soundfile
from absl import app, flags
from scipy.ndimage import gaussian_filter1d

from ddspmm_jax.core.grid import FRAME_S, HOP_SAMPLES, SAMPLE_RATE_HZ, frame_count
from ddspmm_jax.core.instruments import PROGRAMS, URMP_CODES
from ddspmm_jax.core.score import REST, Part
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.dsp.pitch import refine_f0
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.training.sampled import wander

OUT = flags.DEFINE_string("out", None, "Folder to write.", required=True)
FONTS = flags.DEFINE_list("fonts", None, "Sound font files.", required=True)
LINEUPS = flags.DEFINE_list("lineups", None, "Ensembles in URMP's codes, such as fl_fl,vn.", required=True)
TAKES = flags.DEFINE_integer("takes", 1, "Pieces for each font and line-up.")
SECONDS = flags.DEFINE_integer("seconds", 24, "Length of a piece.")
SEED = flags.DEFINE_integer("seed", 0, "Seed of the music and of its performance.")

# Where each instrument usually plays, in MIDI numbers.
COMPASS = {
    "vn": (55, 91), "va": (48, 79), "vc": (36, 69), "db": (28, 55), "fl": (60, 93), "ob": (58, 86),
    "cl": (50, 86), "sax": (49, 80), "bn": (34, 67), "tpt": (54, 82), "hn": (41, 74), "tbn": (40, 70),
    "tba": (29, 58),
}  # fmt: skip
VIBRATO_CENTS = {"vn": 25, "va": 22, "vc": 20, "db": 12, "fl": 14, "ob": 10, "sax": 12}
MAJOR = (0, 2, 4, 5, 7, 9, 11)
CONTROL_S = 0.008
VOICED_SHARE = 0.7  # with less, the note has yet to speak, or the last one still rings


def compose(rng: np.random.Generator, code: str, key: int, grid_s: np.ndarray) -> Part:
    """A diatonic walk on a grid of semiquavers, with leaps, repeats, rests and mixed articulation."""
    scale = [p for p in range(COMPASS[code][0], COMPASS[code][1] + 1) if (p - key) % 12 in MAJOR]
    degree, tick, notes, detached = int(rng.integers(len(scale))), 0, [], rng.uniform(0, 0.5)
    lengths, habit = (1, 2, 4, 6, 8, 12), rng.dirichlet([1, 3, 4, 1, 2, 0.5])
    while tick + (length := rng.choice(lengths, p=habit)) < len(grid_s):
        onset_s, offset_s = grid_s[tick] + rng.normal(0, 0.012), grid_s[tick + length]
        tick += length
        if rng.random() < 0.09:
            continue
        degree += int(rng.choice([-7, -4, -2, -1, -1, -1, 0, 1, 1, 1, 2, 3, 7]))
        degree = len(scale) - 1 - abs(len(scale) - 1 - abs(degree))  # reflected at both ends
        if rng.random() < detached:
            offset_s -= min(0.25, rng.uniform(0.1, 0.4) * (offset_s - onset_s))
        else:
            offset_s += 0.05  # legato: cut back to the next onset below
        notes.append((onset_s, offset_s, scale[degree]))
    onsets_s, offsets_s, pitch = np.array(notes).T
    offsets_s = np.minimum(offsets_s, np.append(onsets_s[1:], np.inf))
    return Part(code, URMP_CODES[code], onsets_s.round(3), offsets_s.round(3), pitch.astype(int))


def perform(rng: np.random.Generator, part: Part, seconds: int) -> tuple[pretty_midi.PrettyMIDI, np.ndarray]:
    """MIDI with a player's intonation, vibrato and dynamics, and its pitch bend in cents per frame."""
    time_s = np.arange(0, seconds, CONTROL_S)
    count, notes = len(time_s), len(part.pitch)
    note = np.maximum(np.searchsorted(part.onset_s, time_s, side="right") - 1, 0)
    age_s = np.maximum(time_s - part.onset_s[note], 0)
    through = np.minimum(age_s / (part.offset_s - part.onset_s)[note], 1)
    rate_hz = rng.uniform(4.6, 6.6) + 0.3 * wander(rng, count, 60)
    depth = VIBRATO_CENTS.get(part.name, 4) * rng.uniform(0, 1) * rng.uniform(0.3, 1.2, notes)[note]
    vibrato = np.sin(2 * np.pi * np.cumsum(rate_hz) * CONTROL_S) * np.minimum(age_s / 0.25, 1)
    cents = rng.normal(0, 8) + rng.normal(0, 8, notes)[note] + depth * vibrato + 3 * wander(rng, count, 14)
    cents += rng.normal(-4, 14, notes)[note] * np.exp(-age_s / 0.05)
    level_db = 2.5 * wander(rng, count, 120) + 0.6 * wander(rng, count, 10) + rng.uniform(0, 0.8) * vibrato
    level_db += rng.normal(-1, 3, notes)[note] * (through - 0.5)
    level_db += rng.uniform(0, 4, notes)[note] * (np.sin(np.pi * through) - 1)
    expression = np.clip(85 * 10 ** (gaussian_filter1d(level_db, 1.5) / 40), 1, 127)
    velocity = np.clip(rng.uniform(60, 100) + 8 * wander(rng, notes, 2), 35, 127)

    track = pretty_midi.Instrument(PROGRAMS[part.instrument])
    for onset_s, offset_s, pitch, strength in zip(
        part.onset_s, part.offset_s, part.pitch, velocity, strict=True
    ):
        track.notes.append(pretty_midi.Note(int(strength), int(pitch), onset_s, offset_s))
    for t, bend, value in zip(time_s, np.clip(cents, -150, 150), expression, strict=True):
        track.pitch_bends.append(pretty_midi.PitchBend(int(bend / 200 * 8192), t))
        track.control_changes.append(pretty_midi.ControlChange(11, int(value), t))
    midi = pretty_midi.PrettyMIDI(resolution=960)
    midi.instruments.append(track)
    return midi, cents[:: round(FRAME_S / CONTROL_S)]


def render(midi: pretty_midi.PrettyMIDI, font: str, seconds: int) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        midi.write(f"{folder}/part.mid")
        options = [
            "-ni",
            "-q",
            "-R",
            "0",
            "-C",
            "0",
            "-g",
            "1",
            "-r",
            "48000",
            "-O",
            "float",
            "-o",
            "synth.dynamic-sample-loading=1",
        ]
        command = ["fluidsynth", *options, "-F", f"{folder}/part.wav", font, f"{folder}/part.mid"]
        subprocess.run(command, check=True, capture_output=True)
        audio = read_recording(f"{folder}/part.wav").mono[: seconds * SAMPLE_RATE_HZ]
    return np.pad(audio, (0, seconds * SAMPLE_RATE_HZ - len(audio)))


def harmonic_share(audio: np.ndarray, f0_hz: np.ndarray) -> np.ndarray:
    """How much of each frame's power lies on the harmonics of its F0."""
    power = np.abs(librosa.stft(audio, n_fft=1024, hop_length=HOP_SAMPLES).T[: len(f0_hz)]) ** 2
    spacing = np.maximum(f0_hz, 1)[:, None] * (1024 / SAMPLE_RATE_HZ)
    number = np.maximum(np.round(np.arange(513) / spacing), 1)
    on_harmonic = np.abs(np.arange(513) - number * spacing) < 1.2 + 0.005 * np.arange(513)
    return (power * on_harmonic).sum(1) / power.sum(1)


def write_piece(rng: np.random.Generator, title: str, lineup: str, font: str, seconds: int) -> None:
    folder = Path(OUT.value) / f"{title}_{lineup}"
    folder.mkdir(parents=True, exist_ok=True)
    grid_s = 0.3 + np.cumsum(15 / rng.uniform(56, 126) * np.exp(0.07 * wander(rng, 10 * seconds, 8)))
    key, mixture = int(rng.integers(12)), np.zeros(seconds * SAMPLE_RATE_HZ)
    time_s = np.arange(frame_count(len(mixture))) * FRAME_S
    for number, code in enumerate(lineup.split("_"), 1):
        part = compose(rng, code, key, grid_s[grid_s < seconds - 0.4])
        midi, cents = perform(rng, part, seconds)
        audio = render(midi, font, seconds)
        audio *= 10 ** (rng.uniform(-29, -23) / 20) / audio.std()
        audio += rng.normal(0, 5e-5, len(audio)).astype(np.float32)  # no microphone is digitally silent
        written = part.pitch_at(time_s)
        f0_hz = refine_f0(audio, np.where(written == REST, 0, midi_to_hz(written + cents / 100)))
        f0_hz[harmonic_share(audio, f0_hz) < VOICED_SHARE] = 0
        name = f"{number}_{code}_{title}"
        soundfile.write(folder / f"AuSep_{name}.wav", audio, SAMPLE_RATE_HZ, "PCM_24")
        np.savetxt(folder / f"F0s_{name}.txt", np.c_[time_s, f0_hz], "%.3f", "\t")
        notes = np.c_[part.onset_s, midi_to_hz(part.pitch), part.offset_s - part.onset_s]
        np.savetxt(folder / f"Notes_{name}.txt", notes, "%.3f", "\t")
        mixture += audio
    soundfile.write(folder / f"AuMix_{folder.name}.wav", mixture, SAMPLE_RATE_HZ, "PCM_24")


def main(_: list[str]) -> None:
    pieces = [(font, lineup) for font in FONTS.value for lineup in LINEUPS.value for _ in range(TAKES.value)]
    for number, (font, lineup) in enumerate(pieces, 1):
        rng = np.random.default_rng([SEED.value, number])
        write_piece(rng, f"{number:03d}_Synthetic{number}", lineup, font, SECONDS.value)


if __name__ == "__main__":
    app.run(main)
