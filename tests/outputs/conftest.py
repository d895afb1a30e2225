import numpy as np
import pytest

from ddspmm_jax.outputs.estimate import Estimate
from ddspmm_jax.types import FRAME_S, Part, Recording, Score, SynthParams, frame_count, midi_to_hz

INSTRUMENTS = ("violin", "cello", "flute", "any")


def _make(duration_s=3.0, sources=2, names=None, rate_hz=16000, features=3, **changes):
    """Players 12 cents sharp with ±30 cents of vibrato at 5.5 Hz, in notes of 0.9 s. Player k sits in
    channel k % 2 of the recording."""
    rng = np.random.default_rng(0)
    samples = round(duration_s * 16000)
    time_s = np.arange(frame_count(samples)) * FRAME_S
    onset_s = np.arange(0.05, duration_s - 0.9, 1.0)
    parts, f0_hz, loudness_db = [], [], []
    for source in range(sources):
        instrument = INSTRUMENTS[source % 4]
        pitch = 76 - 7 * source + 2 * (np.arange(len(onset_s)) % 3)
        part = Part(names[source] if names else instrument, instrument, onset_s, onset_s + 0.9, pitch)
        written = part.pitch_at(time_s)
        f0_hz.append(
            midi_to_hz(np.where(written < 0, 60, written) + 0.12 + 0.3 * np.sin(11 * np.pi * time_s))
        )
        loudness_db.append(np.where(written < 0, -90.0, -20.0 - 3 * source))
        parts.append(part)

    def play(rate_hz):
        at_s = np.arange(round(duration_s * rate_hz)) / rate_hz
        for f0, level in zip(f0_hz, loudness_db, strict=True):
            phase = 2 * np.pi * np.cumsum(np.interp(at_s, time_s, f0)) / rate_hz
            wave = np.sin(phase) + 0.3 * np.sin(7 * phase)
            yield np.float32(wave * np.interp(at_s, time_s, 10 ** (level / 20)))

    audio = np.stack(list(play(16000)))
    stereo = np.zeros((round(duration_s * rate_hz), 2), np.float32)
    for source, signal in enumerate(play(rate_hz)):
        stereo[:, source % 2] += signal
    timbre = rng.normal(size=(sources, len(time_s), features))
    fields = {
        "score": Score(tuple(parts)),
        "params": SynthParams(np.float32(f0_hz), np.float32(loudness_db), np.float32(timbre)),
        "audio": audio,
        "recording": Recording("duet.wav", stereo, rate_hz, audio.sum(axis=0)),
        "envelope_db": np.float32(rng.normal(size=(sources, 4))),
    }
    return Estimate(**fields | changes)


@pytest.fixture(scope="session")
def make_estimate():
    return _make
