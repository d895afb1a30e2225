"""The refiner over a whole estimate, a segment at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.degradation import observed_frames, within
from ddspmm_jax.core.estimate import BaseEstimate
from ddspmm_jax.core.grid import HOP_SAMPLES, SAMPLE_RATE_HZ, SEGMENT_FRAMES
from ddspmm_jax.core.segments import blend_into, crossfaded, cut, segment_starts
from ddspmm_jax.core.spooling import spooled
from ddspmm_jax.dsp.filtering import band_limited
from ddspmm_jax.refinement.evidence import gather
from ddspmm_jax.refinement.network import refine
from ddspmm_jax.refinement.partials import carriers, sound
from ddspmm_jax.runtime.programs import compiled
from ddspmm_jax.runtime.threads import core_count, in_order
from ddspmm_jax.separation.masks import masked_blocks

_OVERLAP_FRAMES = 32


class Signals(NamedTuple):
    """The arguments of `gather`."""

    mixture: np.ndarray
    stems: np.ndarray
    syntheses: np.ndarray
    f0_hz: np.ndarray
    note: np.ndarray


def _lines(estimate: BaseEstimate) -> list[int]:
    return [player for player, part in enumerate(estimate.score.highest) if not part.kind]


def signals_of(
    estimate: BaseEstimate, mono: np.ndarray, start: int, rest: bool = False, band_hz: float = np.inf
) -> Signals:
    """Of the segment that begins at this frame. With `rest`, what is not in the score is a last source."""
    lines, gain = _lines(estimate), np.float32(10 ** (estimate.gain_db / 20))
    span = start * HOP_SAMPLES, SEGMENT_FRAMES * HOP_SAMPLES
    mixture, audio = gain * cut(mono, *span), gain * cut(estimate.audio, *span, axis=1)
    # The network knows no damage, so the recording and the syntheses are made to agree there.
    audio = band_limited(audio, band_hz, SAMPLE_RATE_HZ) if band_hz < SAMPLE_RATE_HZ / 2 else audio
    missing = within((span[0] + np.arange(span[1])) / SAMPLE_RATE_HZ, estimate.missing_s)
    mixture[missing] = audio[:, missing].sum(0)
    blocks = masked_blocks(
        mixture[:, None], SAMPLE_RATE_HZ, audio, SAMPLE_RATE_HZ, target=mixture if rest else None
    )
    stems = np.concatenate(list(blocks), axis=1)[..., 0]
    syntheses = np.concatenate([audio[lines], np.delete(audio, lines, 0), stems[len(audio) :]])
    time_s = estimate.grid.time_s(start + SEGMENT_FRAMES)[start:]
    note = np.array([estimate.score.highest[k].note_at(time_s) for k in lines], np.int32)
    f0_hz = cut(estimate.params.f0_hz[lines], start, SEGMENT_FRAMES, axis=1, hold=True)
    return Signals(mixture, stems[lines], syntheses, f0_hz, note)


@jax.jit
def _correct(weights: Any, signals: Signals, trust: Array) -> tuple[Array, Array]:
    gain_db, added = refine(weights, gather(*signals))
    rows = added * trust[..., None], signals.f0_hz
    return gain_db * trust, jax.lax.map(lambda row: sound(row[0], carriers(row[1])), rows)


def _trust(estimate: BaseEstimate, player: int) -> np.ndarray:
    """[frames]: the highest voice's share of a player's power, as the refiner knows nothing of chords."""
    power = 10 ** (estimate.voices.loudness_db[list(estimate.score.players[player])].astype(float) / 10)
    return ((power[0] / (power.sum(0) + 1e-300)) ** 2).astype(np.float32)


def corrections(
    estimate: BaseEstimate, mono: np.ndarray, weights: Any, rest: bool, band_hz: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """What to add to the loudness in dB, [players, frames], and to the stems, [samples, players]."""
    lines, (players, frames) = _lines(estimate), estimate.params.f0_hz.shape
    starts, gain_db = (
        segment_starts(frames, SEGMENT_FRAMES, _OVERLAP_FRAMES),
        np.zeros((players, frames), np.float32),
    )
    trust = np.array([_trust(estimate, player) for player in lines]) * observed_frames(
        frames, estimate.missing_s
    )

    def inputs(start: int) -> tuple[Any, Signals, np.ndarray]:
        return (
            weights,
            signals_of(estimate, mono, start, rest, band_hz),
            cut(trust, start, SEGMENT_FRAMES, axis=1),
        )

    first = inputs(0)
    program = compiled(_correct, *first)

    def correct(start: int) -> list[np.ndarray]:
        found = jax.device_get(program(*(inputs(start) if start else first)))
        rows = [np.zeros((players, x.shape[1]), np.float32) for x in found]
        rows[0][lines], rows[1][lines] = found[0], found[1] * 10 ** (-estimate.gain_db / 20)
        return rows

    def segments() -> Iterator[np.ndarray]:
        for start, (part_db, added) in zip(starts, in_order(correct, starts, core_count()), strict=True):
            blend_into(gain_db, part_db, start, _OVERLAP_FRAMES, axis=1)
            yield added.T

    return gain_db, spooled(crossfaded(segments(), _OVERLAP_FRAMES * HOP_SAMPLES))
