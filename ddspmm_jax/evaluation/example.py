"""A synthetic duet with known vibrato and dynamics: the opening of Beethoven's "Ode to Joy"."""

import numpy as np

from ddspmm_jax.core.grid import HOP_SAMPLES, SAMPLE_RATE_HZ
from ddspmm_jax.core.score import REST, Part
from ddspmm_jax.core.signals import Stem, midi_to_hz

VIBRATO_HZ = 5.5
VIBRATO_CENTS = 30.0
_BEAT_S = 0.65
_LEAD_S = 0.4
_MELODY = [78, 78, 79, 81, 81, 79, 78, 76, 74, 74, 76, 78, 76, 74, 74], [1] * 12 + [1.5, 0.5, 2]
_BASS = [50, 52, 57, 49, 47, 55, 45, 50], [2] * 8


def _play(
    instrument: str, tune: tuple[list, list], vibrato_cents: float, levels_db: tuple[float, ...], seed: int
) -> Stem:
    """Plain additive synthesis, which shares no code with the models that will be asked to explain it."""
    rng, pitch, edges_s = (
        np.random.default_rng(seed),
        np.array(tune[0]),
        _LEAD_S + _BEAT_S * np.cumsum([0, *tune[1]]),
    )
    part = Part(instrument.title(), instrument, edges_s[:-1], edges_s[1:] - 0.04, pitch)
    time_s = np.arange(round((edges_s[-1] + _LEAD_S) * SAMPLE_RATE_HZ)) / SAMPLE_RATE_HZ
    note = np.maximum(np.searchsorted(part.onset_s, time_s, side="right") - 1, 0)
    cents = rng.normal(0, 8, len(pitch))[note] + vibrato_cents * np.sin(2 * np.pi * VIBRATO_HZ * time_s)
    f0_hz = midi_to_hz(pitch[note] + cents / 100)
    gate = np.clip(np.minimum(time_s - part.onset_s[note], part.offset_s[note] + 0.03 - time_s) / 0.05, 0, 1)
    gain = gate * 10 ** (np.interp(time_s, np.linspace(0, time_s[-1], len(levels_db)), levels_db) / 20)
    phase = 2 * np.pi * np.cumsum(f0_hz) / SAMPLE_RATE_HZ
    tone = sum(np.sin(k * phase) * k**-1.4 * np.clip((7800 - k * f0_hz) / 300, 0, 1) for k in range(1, 31))
    audio = gain * (tone + rng.normal(0, 0.006, len(time_s))) + rng.normal(0, 5e-5, len(time_s))
    labels_hz = np.where(part.note_at(time_s) == REST, 0, f0_hz)[::HOP_SAMPLES]
    return Stem(audio.astype(np.float32), labels_hz.astype(np.float32), part)


def example_stems() -> tuple[Stem, Stem]:
    """A violin that swells with wide vibrato, over a cello that fades with little."""
    return _play("violin", _MELODY, VIBRATO_CENTS, (-30, -16, -24), 1), _play(
        "cello", _BASS, 8.0, (-17, -29), 2
    )
