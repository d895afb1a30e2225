"""Synthetic duets with known vibrato, dynamics and touch: the opening of Beethoven's "Ode to Joy"."""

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
# For each bass note, a chord that is broken over it.
_CHORDS = [
    (57, 62, 66),
    (59, 62, 67),
    (62, 66, 69),
    (57, 64, 67),
    (59, 62, 66),
    (59, 62, 67),
    (57, 61, 64),
    (57, 62, 66),
]


def _play(
    instrument: str, tune: tuple[list, list], vibrato_cents: float, levels_db: tuple[float, ...], seed: int
) -> Stem:
    """Plain additive synthesis, which shares no code with the models that will be asked to explain it."""
    rng = np.random.default_rng(seed)
    pitch = np.array(tune[0])
    edges_s = _LEAD_S + _BEAT_S * np.cumsum([0, *tune[1]])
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


def example_piano(samples: int) -> tuple[np.ndarray, tuple[Part, ...], np.ndarray]:
    """Broken chords under the pedal, for the violin: the sound, two voices, and their notes' velocities."""
    rng = np.random.default_rng(3)
    bass_s = _LEAD_S + 2 * _BEAT_S * np.arange(len(_CHORDS))
    broken_s = (bass_s[:, None] + _BEAT_S / 2 * np.arange(1, 4)).ravel()
    parts = (
        Part("Piano", "piano", broken_s, broken_s + _BEAT_S / 2 - 0.02, np.ravel(_CHORDS)),
        Part("Piano", "piano", bass_s, bass_s + _BEAT_S, np.array(_BASS[0]), voice=1),
    )
    onset_s = np.append(broken_s, bass_s)
    pitch = np.concatenate([part.pitch for part in parts])
    lifted_s = np.append(bass_s.repeat(3), bass_s) + 2 * _BEAT_S
    velocities = rng.integers(40, 96, len(pitch))
    audio = np.zeros(samples, np.float32)
    for start_s, end_s, f0_hz, velocity in zip(onset_s, lifted_s, midi_to_hz(pitch), velocities, strict=True):
        sounding = audio[round(start_s * SAMPLE_RATE_HZ) : round((end_s + 0.3) * SAMPLE_RATE_HZ)]
        age_s = np.arange(len(sounding), dtype=np.float32) / SAMPLE_RATE_HZ
        number = np.arange(1, 15)[:, None]
        hz = f0_hz * number * np.sqrt(1 + 1.2e-6 * f0_hz * number**2)
        gains = np.abs(np.sin(number * np.pi / 8.5)) * number**-1.6 * np.exp(-hz / (30 * velocity))
        tone = (gains * np.exp(-age_s * (0.9 + hz / 900)) * np.sin(2 * np.pi * hz * age_s)).sum(0)
        tone += np.exp(-age_s / 0.03) * np.convolve(
            rng.normal(0, 0.01, len(sounding)), np.hanning(12), "same"
        )
        held = np.minimum(age_s / 0.003, 1) * np.exp(-20 * np.maximum(age_s - (end_s - start_s), 0))
        sounding += 0.4 * (velocity / 64) ** 2 * held * tone
    return audio, parts, velocities
