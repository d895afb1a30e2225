"""A player's curves into audio, a note at a time. A note rings on after its voice has turned to the next."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.segments import interpolated
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.core.spooling import spooled
from ddspmm_jax.dsp.framing import hann, overlap_add
from ddspmm_jax.sources.struck import strings as s
from ddspmm_jax.sources.struck.strikes import RING_S, first_frames, last_frames

_RANGE_DB = 65.0  # below a note's peak, nothing is synthesized
_RISE_S = 0.004
_CUT_S = 0.012
_NOISE_HOP_MS = 8
_BLOCK_SAMPLES = 2**18


class Described(NamedTuple):
    """Where the curves describe one note."""

    voice: int
    number: int
    frames: slice
    last_frame: int  # that its sound is read from
    again_s: float  # when its string is next struck


def described_notes(parts: Sequence[Part], frames: int, grid: Grid) -> Iterator[Described]:
    """One player's notes. The latest comes first."""
    notes = []
    edges = [np.append(first_frames(part, grid), frames).clip(0, frames).tolist() for part in parts]
    for voice, part in enumerate(parts):
        rows = zip(part.onset_s.tolist(), part.offset_s.tolist(), part.pitch.tolist(), strict=True)
        notes += [
            (onset_s, offset_s, voice, index, pitch) for index, (onset_s, offset_s, pitch) in enumerate(rows)
        ]
    lasts = [last_frames(part, grid).clip(max=frames - 1).tolist() for part in parts]
    again_s: dict[int, float] = {}
    for onset_s, _, voice, index, pitch in sorted(notes, reverse=True):
        first, stop = edges[voice][index : index + 2]
        if first < stop:
            yield Described(voice, index, slice(first, stop), lasts[voice][index], again_s.get(pitch, np.inf))
        again_s[pitch] = onset_s


def _with_tail(
    strings: s.Strings, part: Part, curves: SynthParams, note: Described, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """F0 and the levels in dB, from the note's first frame until it has died."""
    first = note.frames.start
    stop = note.last_frame + 1
    offset_s = part.offset_s[note.number]
    released = max(int(np.ceil(offset_s / grid.frame_s)), first + 1)
    f0_hz = curves.f0_hz[np.arange(first, stop).clip(max=released - 1)]
    timbre = curves.timbre[first:stop]
    levels_db = timbre[:, : s.LEVELS].clip(-300, 100)
    audible = f0_hz[0] * s.partial_ratios(timbre[0, s.STIFFNESS].clip(-9, 0)) < grid.rate_hz / 2
    total = s.power(levels_db[:, : len(s.KNOTS)] @ s.BETWEEN_KNOTS) @ audible
    total += s.power(levels_db[:, len(s.KNOTS) :]).sum(-1)
    levels_db = levels_db + (curves.loudness_db[first:stop] - 10 * np.log10(total))[:, None]

    later = np.arange(stop - 1, max(released + round(RING_S / grid.frame_s), stop))
    fall_db = s.natural_fall_db(strings, f0_hz[-1:], later * grid.frame_s - part.onset_s[note.number])
    damping = curves.timbre[later.clip(max=len(curves.timbre) - 1), s.DAMPING] * timbre[-1, s.DAMPER]
    fall_db += np.cumsum(damping.clip(0) * (later >= released))[:, None] * grid.frame_s
    tail_db = levels_db[-1] - (fall_db[1:] - fall_db[0])[:, s.ENVELOPE_OF_LEVEL]
    return np.pad(f0_hz, (0, len(tail_db)), "edge"), np.concatenate([levels_db, tail_db])


def _partials(hz: np.ndarray, amplitudes: np.ndarray, rng: np.random.Generator, grid: Grid) -> np.ndarray:
    """Both are [frames + 1, partials]."""
    turns = hz[:-1].astype(float) * grid.frame_s
    phase = (np.cumsum(turns, axis=0) - turns + rng.random(hz.shape[1])) % 1
    fraction = np.arange(grid.hop_samples, dtype=np.float32) / grid.hop_samples
    waves = (2 * np.pi * turns).astype(np.float32)[..., None] * fraction
    waves += (2 * np.pi * phase).astype(np.float32)[..., None]
    ends = np.stack([amplitudes[:-1], np.diff(amplitudes, axis=0)], axis=1) @ np.sin(waves, out=waves)
    return (ends[:, 0] + ends[:, 1] * fraction).ravel()


def _noise(bands: np.ndarray, rng: np.random.Generator, grid: Grid) -> np.ndarray:
    """From each band's power in [frames + 1, bands]."""
    hop = grid.samples(_NOISE_HOP_MS)
    steps = interpolated(
        bands, np.arange((len(bands) - 1) * grid.hop_samples // hop + 1) * hop / grid.hop_samples
    )
    spectra = np.sqrt(steps @ s.band_shapes(2 * hop, grid.rate_hz) * (2 * hop))
    angles = rng.random(spectra.shape, np.float32) * np.float32(2 * np.pi)
    blocks = np.fft.irfft(spectra * (np.cos(angles) + 1j * np.sin(angles))) * np.sqrt(hann(2 * hop))
    return overlap_add(blocks, hop)[hop:-hop]


def _notes(
    strings: s.Strings, parts: Sequence[Part], params: SynthParams, seed: Sequence[int], grid: Grid
) -> Iterator[tuple[int, np.ndarray]]:
    """Each note's first sample and its sound, in the order in which they begin."""

    def struck_s(note: Described) -> float:
        delay_s = params.timbre[note.voice, note.frames.start, s.DELAY]
        return max(parts[note.voice].onset_s[note.number] + delay_s, 0.0)

    for note in sorted(described_notes(parts, params.f0_hz.shape[1], grid), key=struck_s):
        part = parts[note.voice]
        curves = SynthParams(*(x[note.voice] for x in params))
        stiffness = curves.timbre[note.frames.start, s.STIFFNESS]
        onset_s = struck_s(note)
        f0_hz, levels_db = _with_tail(strings, part, curves, note, grid)
        faint_db = max(levels_db.max() - _RANGE_DB, s.SILENT_DB)
        audible = np.flatnonzero(levels_db.max(axis=1) > faint_db)
        first = round(onset_s * grid.rate_hz)
        if not len(audible) or note.again_s < part.onset_s[note.number] + s.ONE_STRIKE_S:
            continue
        length_s = min((audible[-1] + 2) * grid.frame_s, max(note.again_s - onset_s, 0) + _CUT_S)
        position = onset_s / grid.frame_s - note.frames.start + np.arange(int(length_s / grid.frame_s) + 2)
        levels_db = interpolated(levels_db, position).clip(-300).astype(np.float32)
        hz = interpolated(f0_hz[:, None], position) * s.partial_ratios(stiffness.clip(-9, 0))
        partials_db = np.where(hz < grid.rate_hz / 2, levels_db[:, : len(s.KNOTS)] @ s.BETWEEN_KNOTS, -300)
        kept = partials_db.max(axis=0) > faint_db
        rng = np.random.default_rng([*seed, note.voice, note.number])
        wave = _noise(s.power(levels_db[:, len(s.KNOTS) :]), rng, grid)
        wave += _partials(hz[:, kept], np.sqrt(2 * s.power(partials_db[:, kept])), rng, grid)
        time_s = np.arange(len(wave), dtype=np.float32) / grid.rate_hz
        wave *= np.minimum(time_s / _RISE_S, (np.float32(length_s) - time_s) / _CUT_S).clip(0, 1)
        yield first, wave


def _mixed(notes: Iterable[tuple[int, np.ndarray]], samples: int) -> Iterator[np.ndarray]:
    """Consecutive blocks of their sum. Only what still rings is held."""
    done = 0
    ringing = np.zeros(0, np.float32)
    for first, wave in itertools.chain(notes, [(samples, ringing)]):
        while done < min(first, samples):
            count = min(first - done, samples - done, _BLOCK_SAMPLES)
            yield np.pad(ringing[:count], (0, max(count - len(ringing), 0)))
            done += count
            ringing = ringing[count:]
        ringing = np.pad(ringing, (0, len(wave) - len(ringing))) if len(wave) > len(ringing) else ringing
        ringing[: len(wave)] += wave


def play(
    strings: s.Strings, parts: Sequence[Part], params: SynthParams, seed: Sequence[int], grid: Grid
) -> np.ndarray:
    """One player's whole sound, [samples], from their notes and their curves [voices, frames, ...]."""
    samples = params.f0_hz.shape[1] * grid.hop_samples
    return spooled(_mixed(_notes(strings, parts, params, seed, grid), samples))
