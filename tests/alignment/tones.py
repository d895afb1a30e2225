"""Scores, and recordings of them in additive tones, whose true notes are known exactly."""

import dataclasses

import numpy as np

from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.signals import midi_to_hz


def line(seed, lowest, beats=32):
    """A random walk in C major, a note every 0.4 or 0.8 s."""
    rng = np.random.default_rng(seed)
    scale = np.array([pitch for pitch in range(lowest, lowest + 14) if pitch % 12 in (0, 2, 4, 5, 7, 9, 11)])
    edges = np.unique(np.append(0, np.cumsum(rng.choice([1, 1, 2], beats)).clip(max=beats))) * 0.4
    steps = np.cumsum(rng.choice([-2, -1, 1, 2, 3], len(edges) - 1)) % len(scale)
    return Part(f"line {seed}", "any", edges[:-1], edges[1:], scale[steps])


def trio(seed=0, beats=32):
    return Score(tuple(line(seed + voice, lowest, beats) for voice, lowest in enumerate((67, 55, 40))))


def retimed(score, old_s, new_s):
    return score.retimed(lambda time_s: np.interp(time_s, old_s, new_s))


def transposed(score, shifts):
    pairs = zip(score.parts, shifts, strict=True)
    return Score(tuple(dataclasses.replace(part, pitch=part.pitch + shift) for part, shift in pairs))


def play(score, tuning_cents=0.0, after_s=0.3, cents_per_s=0.0, decay_s=np.inf):
    length = round((column(score, "offset_s").max() + after_s) * SAMPLE_RATE_HZ)
    mono = 1e-4 * np.random.default_rng(0).normal(size=length)
    for part in score.parts:
        for onset_s, offset_s, pitch in zip(part.onset_s, part.offset_s, part.pitch, strict=True):
            time_s = np.arange(int((offset_s - onset_s) * SAMPLE_RATE_HZ)) / SAMPLE_RATE_HZ
            f0_hz = midi_to_hz(pitch + (tuning_cents + cents_per_s * onset_s) / 100)
            phase = np.float32(2 * np.pi * f0_hz * time_s)
            tone = sum(np.sin(harmonic * phase) * 0.65**harmonic for harmonic in range(1, 7))
            envelope = np.minimum(np.minimum(time_s, time_s[::-1]) / 0.025, 1) * np.exp(-time_s / decay_s)
            mono[round(onset_s * SAMPLE_RATE_HZ) :][: len(tone)] += 0.1 * envelope * tone
    return mono.astype(np.float32)


def in_hall(mono):
    length = round(1.2 * SAMPLE_RATE_HZ)
    response = np.random.default_rng(0).normal(size=length) * np.logspace(0, -3, length)
    response *= 10 ** (-5 / 20) / np.linalg.norm(response)
    response[0] = 1
    size = 2 ** (len(mono) + length).bit_length()
    return np.fft.irfft(np.fft.rfft(mono, size) * np.fft.rfft(response, size))[: len(mono)].astype(np.float32)


def column(score, name):
    return np.concatenate([getattr(part, name) for part in score.parts])


def assert_follows(match, truth):
    for part in match.score.parts:
        assert (part.offset_s > part.onset_s).all() and (part.onset_s[1:] >= part.offset_s[:-1]).all()
    np.testing.assert_array_equal(column(match.score, "pitch"), column(truth, "pitch"))
    assert np.mean(abs(column(match.score, "onset_s") - column(truth, "onset_s")) <= 0.05) >= 0.95
