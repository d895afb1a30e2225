"""What a model remembers of its training data, besides weights."""

import dataclasses
import functools

import jax
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.level import player_level_db
from ddspmm_jax.core.segments import ScoreFrames, cut, score_frames
from ddspmm_jax.core.signals import Stem, SynthParams, midi_to_hz
from ddspmm_jax.dsp.spectral import comb_power, loudness_db, power_spectrogram
from ddspmm_jax.model.analysis import analyze
from ddspmm_jax.model.model import MIDI_PITCHES, Model
from ddspmm_jax.priors.residual import score_f0

# A label further than this from the score is a tracker's slip or a neighbouring note.
ANOTHER_NOTE_CENTS = 120
_loudness_db = jax.jit(loudness_db, static_argnums=(1, 2))


@functools.partial(jax.jit, static_argnums=(2, 3))
def _harmonic_power(audio: Array, f0_hz: Array, count: int, grid: Grid) -> Array:
    power = power_spectrogram(audio, grid.samples(64), grid.hop_samples)
    return comb_power(power, f0_hz, np.arange(1, count + 1), grid)


@dataclasses.dataclass(frozen=True)
class Performance:
    """A stem as the prior sees it."""

    params: SynthParams
    score: ScoreFrames
    label: int
    ensemble: str = ""


def _audio_segments(stem: Stem) -> list[tuple[int, np.ndarray]]:
    hop = stem.grid.hop_samples
    frames = stem.grid.segment_frames
    return [
        (start, cut(stem.audio, start * hop, frames * hop)) for start in range(0, len(stem.f0_hz), frames)
    ]


def with_level_statistics(model: Model, stems: list[Stem]) -> Model:
    """The statistics that the autoencoder needs before it can be trained."""
    definition = model.preset.autoencoder.loudness
    loudness = np.concatenate(
        [
            np.asarray(_loudness_db(audio, definition, model.grid))[: len(stem.f0_hz) - start]
            for stem in stems
            for start, audio in _audio_segments(stem)
        ]
    )
    stats = model.stats._replace(
        reference_db=np.float32(
            np.median([player_level_db(stem.audio, (stem.part,), stem.grid) for stem in stems])
        ),
        loudness=np.array([loudness.mean(), loudness.std() + 1e-3], np.float32),
    )
    return dataclasses.replace(model, stats=stats)


def performance_of(model: Model, stem: Stem) -> Performance:
    """The stem's parameters under the model's autoencoder, with its score."""
    params = analyze(model, stem)
    config = model.preset.prior
    score = score_frames(stem.part, len(stem.f0_hz), stem.tuning_cents, config.rest_pitch, stem.grid)
    if config.f0_residual == "cents":
        # Rests say nothing of intonation. Frames without a label of this note borrow their neighbours'.
        written_hz = midi_to_hz(score.pitch)
        frame = np.arange(len(stem.f0_hz))
        cents = 1200 * np.log2(params.f0_hz / written_hz)
        known = (np.abs(cents) < ANOTHER_NOTE_CENTS) & (score.active > 0) & (stem.f0_hz > 0)
        place = frame + len(frame) * score.event.astype(float)  # other notes are far away
        cents = np.interp(place, place[known], cents[known]) if known.any() else 0 * cents
        params = params._replace(f0_hz=(written_hz * 2 ** (cents * score.active / 1200)).astype(np.float32))
    return Performance(params, score, model.label(stem.part.instrument), stem.ensemble)


def with_residual_statistics(model: Model, performances: list[Performance]) -> Model:
    """The score's two levels, and the means and deviations that make Φ standardize."""
    params, score = jax.tree.map(lambda *x: np.concatenate(x), *[(p.params, p.score) for p in performances])
    sounding, silent = (params.loudness_db[score.active == state] for state in (1, 0))
    measured_db = (np.median(sounding), np.median(silent) if len(silent) else np.median(sounding) - 35)
    written = np.asarray(score_f0(model.preset.prior, score), float)
    stats = model.stats._replace(
        score_levels_db=np.array(model.preset.prior.score_levels_db or measured_db, np.float32),
        score_f0=np.array([written.mean(), written.std() + 1.0], np.float32),
        residual_mean=np.zeros_like(model.stats.residual_mean),
        residual_std=np.ones_like(model.stats.residual_std),
    )
    raw = np.asarray(dataclasses.replace(model, stats=stats).to_residual(params, score), float)
    mean = raw.mean(0).astype(np.float32)
    std = (raw.std(0) + 1e-4).astype(np.float32)
    return dataclasses.replace(model, stats=stats._replace(residual_mean=mean, residual_std=std))


def residuals_of(model: Model, performances: list[Performance]) -> list[np.ndarray]:
    """Φ of each, [frames, columns], in one call, since every new length would compile again."""
    joined = jax.tree.map(lambda *x: np.concatenate(x), *[(p.params, p.score) for p in performances])
    edges = np.cumsum([len(played.score.pitch) for played in performances])
    return np.split(np.asarray(model.to_residual(*joined)), edges[:-1])


def with_instrument_statistics(model: Model, stems: list[Stem], performances: list[Performance]) -> Model:
    """Mean timbres and harmonic templates. Instruments that are not in `stems` keep theirs."""
    timbre = np.array(model.stats.mean_timbre)
    templates_db = np.array(model.stats.templates_db)
    timbre_sum = np.zeros(timbre.shape)
    share_sum = np.zeros(templates_db.shape)
    frames = np.zeros(templates_db.shape[:2])
    for stem, played in zip(stems, performances, strict=True):
        f0_hz = played.params.f0_hz
        sounding = played.score.active > 0
        f0s_hz = functools.partial(cut, f0_hz, length=stem.grid.segment_frames, hold=True)
        segments = [
            _harmonic_power(x, f0s_hz(k), templates_db.shape[-1], stem.grid) for k, x in _audio_segments(stem)
        ]
        power = np.concatenate(segments)[: len(f0_hz)][sounding] + 1e-14
        pitch = np.clip(played.score.pitch[sounding].round().astype(int), 0, MIDI_PITCHES - 1)
        for label in {0, played.label}:
            timbre_sum[label] += played.params.timbre[sounding].sum(0)
            np.add.at(share_sum[label], pitch, np.sqrt(power / power.sum(-1, keepdims=True)))
            np.add.at(frames[label], pitch, 1)
    # Heavy tails let a pitch that was never played borrow from the nearest that were.
    nearness = 1 / (1 + np.subtract.outer(np.arange(MIDI_PITCHES), np.arange(MIDI_PITCHES)) ** 2.0) ** 3
    for label in np.flatnonzero(frames.sum(1)).tolist():
        timbre[label] = timbre_sum[label] / frames[label].sum()
        templates_db[label] = 20 * np.log10(nearness @ share_sum[label] / (nearness @ frames[label])[:, None])
    return dataclasses.replace(
        model, stats=model.stats._replace(mean_timbre=timbre, templates_db=templates_db)
    )
