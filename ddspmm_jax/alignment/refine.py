"""Each voice's own onsets and offsets, from the harmonics that it does not share with the others."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ddspmm_jax.alignment.spectra import BANDS, FINE_FRAME_S, LOWEST_PITCH
from ddspmm_jax.alignment.templates import comb, sounding
from ddspmm_jax.types import Part, midi_to_hz

P = dict(
    reach=30,
    span=4,
    floor=0.03,
    fall=0.7,
    dip=1.0,
    sig=0.1,
    sig2=0.06,
    lag=0.0,
    power=0.5,
    share=1.0,
    near=0.1,
    passes=2,
    w=0.1,
    off=0.25,
    reg=0.3,
    dspan=8,
    rr=0.5,
    gap=0.06,
    offlag=0.0,
    own=0.5,
)

_BAND_HZ = midi_to_hz(LOWEST_PITCH + np.arange(BANDS))
_LEAKAGE = np.exp(-(((_BAND_HZ[:, None] - _BAND_HZ) / (20 + 0.025 * _BAND_HZ)) ** 2)).astype(np.float32)


def _weights(pitch: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    own = comb(pitch)
    weight = own ** P["power"] * (own / (own + P["share"] * rivals @ _LEAKAGE + 1e-9)) ** 2
    return weight / (weight.sum(axis=1, keepdims=True) + P["reg"])


def _evidence(bands, part, others):
    reach, span, ds = P["reach"], P["span"], P["dspan"]
    rivals = sounding(others, part.onset_s - P["near"], part.onset_s + P["near"])
    previous = np.roll(part.pitch, 1)
    joined = part.onset_s - np.append(-np.inf, part.offset_s[:-1]) < 0.1
    repeated = joined & (previous == part.pitch)
    changed = (joined & ~repeated)[:, None]
    new = _weights(part.pitch, rivals + changed * comb(previous))
    old = changed * _weights(previous, rivals + comb(part.pitch))
    frames = np.round(part.onset_s / FINE_FRAME_S).astype(int)[:, None] + np.arange(-reach, reach + 1)
    evidence = np.zeros(frames.shape)
    pad = 12
    for note, centre in enumerate(frames[:, reach]):
        index = np.arange(centre - reach - pad, centre + reach + pad + 1)
        local = bands.take(index, axis=0, mode="clip") * (index >= 0)[:, None]
        level = np.log(local + P["floor"] * local.max() * 0.1 + 0.1 * local.max(axis=0) + 1e-9)
        rising, falling = level @ new[note], level @ old[note]

        def at(x, k):
            return x[pad + k : len(x) - pad + k]

        def step(x):
            return np.mean([at(x, k) - at(x, -k) for k in range(1, 2 * span)], axis=0)

        if repeated[note]:
            evidence[note] = P["rr"] * step(rising) + P["dip"] * (
                (at(rising, ds - 2) + at(rising, -ds - 2)) / 2 - at(rising, -2)
            )
        else:
            evidence[note] = step(rising) - P["fall"] * step(falling)
    return frames * FINE_FRAME_S, evidence


def _decode(time_s, gain, least_s):
    total = gain[0]
    back = np.zeros(gain.shape, int)
    for note in range(1, len(gain)):
        options = total - 100 * np.maximum(least_s[note - 1] - (time_s[note][:, None] - time_s[note - 1]), 0)
        back[note] = options.argmax(axis=1)
        total = options.max(axis=1) + gain[note]
    choice = int(total.argmax())
    onset_s = np.empty(len(gain))
    for note in reversed(range(len(gain))):
        onset_s[note] = time_s[note, choice]
        choice = back[note, choice]
    return onset_s


def _offsets(bands, part, others, onset_s):
    end_s = len(bands) * FINE_FRAME_S
    next_s = np.append(onset_s[1:], max(end_s, onset_s[-1] + 0.01))
    joined = np.append(part.onset_s[1:], np.inf) - part.offset_s < 0.02
    limit_s = np.where(joined, next_s, np.clip(part.offset_s + 0.3, onset_s + 0.01, next_s))
    weights = _weights(part.pitch, sounding(others, part.onset_s + 0.05, part.offset_s - 0.05))
    offset_s = limit_s.copy()
    for note, (first, last) in enumerate(zip(onset_s / FINE_FRAME_S, limit_s / FINE_FRAME_S, strict=True)):
        level = bands[round(first) : round(last)] @ weights[note]
        if len(level) < 8:
            continue
        held = np.cumsum(
            np.clip(np.log((level + 1e-9) / (P["off"] * np.percentile(level[:-3], 85) + 1e-9)), -1, 1)
        )
        attack = int(level[:-3].argmax())
        found_s = onset_s[note] + (attack + held[attack:].argmax() + 1) * FINE_FRAME_S + P["offlag"]
        if found_s < limit_s[note] - P["gap"]:
            offset_s[note] = found_s
    return offset_s


def refine(bands: np.ndarray, parts: Sequence[Part]) -> list[Part]:
    """The warped parts, each with its own timing. `bands` are the recording's `fine_bands`."""
    others = [[other for other in parts if other is not part] for part in parts]
    found = [_evidence(bands, part, rest) for part, rest in zip(parts, others, strict=True)]
    expected = [part.onset_s for part in parts]
    _, chord = np.unique(np.round(np.concatenate(expected), 3), return_inverse=True)
    sig = P["sig"]
    for _ in range(P["passes"]):
        onsets = [
            _decode(
                t,
                e - P["w"] * np.log1p(((t - c[:, None]) / sig) ** 2) * 3 - 100 * (t < 0),
                np.clip(0.4 * np.diff(p.onset_s), 0.03, 0.1),
            )
            for (t, e), c, p in zip(found, expected, parts, strict=True)
        ]
        mean = (
            np.bincount(chord, np.concatenate(onsets))
            + P["own"] * np.bincount(chord, np.concatenate([p.onset_s for p in parts])) / np.bincount(chord)
        ) / (np.bincount(chord) + P["own"])
        expected = np.split(mean[chord], np.cumsum([len(p.pitch) for p in parts])[:-1])
        sig = P["sig2"]
    out = []
    for part, rest, onset_s in zip(parts, others, onsets, strict=True):
        ramp = 1e-3 * np.arange(len(onset_s))
        onset_s = np.maximum.accumulate(np.maximum(onset_s + P["lag"], 0) - ramp) + ramp
        out.append(dataclasses.replace(part, onset_s=onset_s, offset_s=_offsets(bands, part, rest, onset_s)))
    return out
