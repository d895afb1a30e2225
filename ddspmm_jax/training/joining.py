"""A sample library's short files as solos, which fill a model's segments."""

import dataclasses

import numpy as np
from scipy.signal import butter, sosfiltfilt

from ddspmm_jax.core.score import Part
from ddspmm_jax.core.segments import cut
from ddspmm_jax.core.signals import Stem, midi_to_hz
from ddspmm_jax.training.augment import levelled

_SOLO_SEGMENTS = 2
_RUMBLE_HZ = 130.0
_SILENCE_S = 0.15  # kept before a file's first note and after its last
_CUTOFF_RATIO = 0.6  # of the lowest F0, which the filter then spares


def excerpt(stem: Stem, start: int, end: int) -> Stem:
    """From one frame to another."""
    start = max(start, 0)
    end = min(end, len(stem.f0_hz))
    grid = stem.grid
    audio = cut(stem.audio, start * grid.hop_samples, (end - start) * grid.hop_samples)
    part = stem.part.excerpt(start * grid.frame_s, end * grid.frame_s)
    return dataclasses.replace(stem, audio=audio, f0_hz=stem.f0_hz[start:end], part=part)


def without_rumble(stem: Stem) -> Stem:
    """In a soft sample the studio's rumble can be as loud as the note, and would be learned as its sound."""
    cutoff_hz = min(_CUTOFF_RATIO * float(midi_to_hz(stem.part.pitch.min())), _RUMBLE_HZ)
    audio = sosfiltfilt(butter(4, cutoff_hz, "highpass", fs=stem.grid.rate_hz, output="sos"), stem.audio)
    return dataclasses.replace(stem, audio=audio.astype(np.float32))


def _trimmed(stem: Stem) -> Stem:
    span_s = stem.part.onset_s[0] - _SILENCE_S, stem.part.offset_s[-1] + _SILENCE_S
    return excerpt(without_rumble(stem), *(round(time_s / stem.grid.frame_s) for time_s in span_s))


def _in_a_row(stems: list[Stem]) -> Stem:
    first = stems[0]
    starts_s = np.cumsum([0] + [len(stem.f0_hz) for stem in stems[:-1]]) * first.grid.frame_s
    notes = [
        (s.part.onset_s + t, s.part.offset_s + t, s.part.pitch) for s, t in zip(stems, starts_s, strict=True)
    ]
    onset_s, offset_s, pitch = map(np.concatenate, zip(*notes, strict=True))
    return dataclasses.replace(
        first,
        audio=np.concatenate([stem.audio for stem in stems]),
        f0_hz=np.concatenate([stem.f0_hz for stem in stems]),
        part=Part(first.part.name, first.part.instrument, onset_s, offset_s, pitch),
        tuning_cents=float(np.median([stem.tuning_cents for stem in stems])),
    )


def joined(stems: list[Stem]) -> list[Stem]:
    """Each instrument's files in a fixed random order, cut into solos of 24 s.

    An instrument gets one gain, so that its dynamics stay, and is then as loud as the others.
    """
    solos = []
    for instrument in sorted({stem.part.instrument for stem in stems}):
        own = [_trimmed(stem) for stem in stems if stem.part.instrument == instrument]
        whole = levelled(_in_a_row([own[k] for k in np.random.default_rng(0).permutation(len(own))]))
        frames = _SOLO_SEGMENTS * whole.grid.segment_frames
        solos += [excerpt(whole, start, start + frames) for start in range(0, len(whole.f0_hz), frames)]
    return [solo for solo in solos if len(solo.part.pitch)]
