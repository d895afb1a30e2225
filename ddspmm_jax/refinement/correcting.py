"""The refiner over a whole estimate, a segment at a time."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.degradation import observed_frames, within
from ddspmm_jax.core.echo import Echo
from ddspmm_jax.core.grid import GRID, HOP_SAMPLES, SAMPLE_RATE_HZ, SEGMENT_FRAMES
from ddspmm_jax.core.makeup import sample_gains
from ddspmm_jax.core.score import REST, Score
from ddspmm_jax.core.segments import blend_into, crossfaded, cut, segment_starts
from ddspmm_jax.core.spooling import spooled
from ddspmm_jax.dsp.filtering import band_limited
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.refinement.evidence import Signals, evidence_of
from ddspmm_jax.refinement.layers import each
from ddspmm_jax.refinement.network import refine
from ddspmm_jax.refinement.partials import carriers, sound
from ddspmm_jax.runtime.batching import compile_first, map_segments, segments_per_device
from ddspmm_jax.runtime.threads import core_count, in_order
from ddspmm_jax.scene.padding import padded_count

_OVERLAP_FRAMES = 32
_INAUDIBLE_HZ = 1e5
_SEGMENTS_TO_COMPILE = 40  # on a CPU, about so many repay it
_PLAYER_GB = 0.25  # its working memory, times the estimates that may be finished at once


def _lines(score: Score) -> list[int]:
    return [player for player, part in enumerate(score.highest) if not part.source_model]


def _makeup(makeup_db: np.ndarray | None, start: int) -> np.ndarray:
    """The factor of each sample of a segment."""
    if makeup_db is None:
        return np.ones(1, np.float32)
    return sample_gains(makeup_db, start * HOP_SAMPLES, SEGMENT_FRAMES * HOP_SAMPLES, GRID)


def signals_of(
    estimate: Estimate,
    mono: np.ndarray,
    start: int,
    band_hz: float = np.inf,
    makeup_db: np.ndarray | None = None,
) -> Signals:
    """Of the segment that begins at this frame. `makeup_db` is the gain that `mono` has over the estimate."""
    lines = _lines(estimate.score)
    gain = np.float32(10 ** (estimate.gain_db / 20))
    span = start * HOP_SAMPLES, SEGMENT_FRAMES * HOP_SAMPLES
    mixture = gain * cut(mono, *span)
    audio = gain * _makeup(makeup_db, start) * cut(estimate.audio, *span, axis=1)
    # The network knows no damage, so the recording and the syntheses are made to agree there.
    audio = band_limited(audio, band_hz, SAMPLE_RATE_HZ) if band_hz < SAMPLE_RATE_HZ / 2 else audio
    missing = within((span[0] + np.arange(span[1])) / SAMPLE_RATE_HZ, estimate.missing_s)
    mixture[missing] = audio[:, missing].sum(0)
    syntheses = np.concatenate([audio[lines], np.delete(audio, lines, 0)])
    time_s = estimate.grid.time_s(start + SEGMENT_FRAMES)[start:]
    note = np.array([estimate.score.highest[k].note_at(time_s) for k in lines], np.int32)
    f0_hz = cut(estimate.params.f0_hz[lines], start, SEGMENT_FRAMES, axis=1, hold=True)
    return Signals(mixture, syntheses, f0_hz, note, estimate.echo)


def _padded(signals: Signals, trust: np.ndarray) -> tuple[Signals, np.ndarray]:
    """With silent lines up to a `padded_count`. They lie so high that no partial of theirs meets another."""
    lines = len(trust)
    more = ((0, padded_count(lines, lines) - lines), (0, 0))
    return Signals(
        signals.mixture,
        np.concatenate([np.pad(signals.syntheses[:lines], more), signals.syntheses[lines:]]),
        np.pad(signals.f0_hz, more, constant_values=_INAUDIBLE_HZ),
        np.pad(signals.note, more, constant_values=REST),
        signals.echo,
    ), np.pad(trust, more)


def _correct(weights: Any, item: tuple[Signals, Any], unscored: bool) -> tuple[Array, Array, Array]:
    signals, trust = item
    gain_db, cents, added = refine(weights, evidence_of(signals, unscored)[0])
    audio = each(lambda x, hz: sound(x, carriers(hz)), added * trust[..., None], signals.f0_hz)
    return gain_db * trust, cents * trust * (signals.note != REST), audio


def _compiles(segments: int) -> bool:
    """Otherwise NumPy runs the refiner."""
    return jax.default_backend() != "cpu" or segments >= _SEGMENTS_TO_COMPILE


def _per_device(players: int) -> int:
    return segments_per_device(_PLAYER_GB * padded_count(players, players))


def compile_corrections(weights: Any, score: Score, unscored: bool) -> None:
    """The program that `corrections` needs for a short estimate of this score."""
    if not (_compiles(1) and _lines(score)):
        return
    audio = np.zeros((len(score.players), SEGMENT_FRAMES * HOP_SAMPLES), np.float32)
    curves = np.zeros((len(_lines(score)), SEGMENT_FRAMES), np.float32)
    items = [_padded(Signals(audio[0], audio, curves, curves.astype(np.int32), Echo()), curves)]
    compile_first(_correct, weights, items, _per_device(len(audio)), unscored=unscored)


def _trust(estimate: Estimate, player: int) -> np.ndarray:
    """[frames]: the highest voice's share of a player's power, as the refiner knows nothing of chords."""
    power = 10 ** (estimate.voices.loudness_db[list(estimate.score.players[player])].astype(float) / 10)
    return ((power[0] / (power.sum(0) + 1e-300)) ** 2).astype(np.float32)


def corrections(
    estimate: Estimate,
    mono: np.ndarray,
    weights: Any,
    unscored: bool,
    band_hz: float = np.inf,
    makeup_db: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What to add: dB and cents, [players, frames], and signals for the stems, [samples, players]."""
    lines = _lines(estimate.score)
    players, frames = estimate.params.f0_hz.shape
    starts = segment_starts(frames, SEGMENT_FRAMES, _OVERLAP_FRAMES)
    curves = np.zeros((2, players, frames), np.float32)
    trust = np.array([_trust(estimate, player) for player in lines]) * observed_frames(
        frames, estimate.missing_s
    )

    def item(start: int) -> tuple[Signals, np.ndarray]:
        signals = signals_of(estimate, mono, start, band_hz, makeup_db)
        return signals, cut(trust, start, SEGMENT_FRAMES, axis=1)

    results: Iterator[Any]
    if _compiles(len(starts)):
        items = (_padded(*item(start)) for start in starts)
        results = map_segments(_correct, weights, items, _per_device(players), unscored=unscored)
    else:
        weights = jax.device_get(weights)
        results = in_order(lambda start: _correct(weights, item(start), unscored), starts, core_count() + 1)

    def segments() -> Iterator[np.ndarray]:
        for start, found in zip(starts, results, strict=True):
            gain_db, cents, added = (np.zeros((players, x.shape[1]), np.float32) for x in found)
            gain_db[lines], cents[lines], added[lines] = (x[: len(lines)] for x in found)
            blend_into(curves, np.stack([gain_db, cents]), start, _OVERLAP_FRAMES, axis=2)
            yield (added / _makeup(makeup_db, start)).T * np.float32(10 ** (-estimate.gain_db / 20))

    added = spooled(crossfaded(segments(), _OVERLAP_FRAMES * HOP_SAMPLES))
    return curves[0], curves[1], added
