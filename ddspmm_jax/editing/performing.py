"""Performances of bare scores, and the one edit that needs the prior."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.instruments import instrument_from_name, slug
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.segments import ScoreFrames, cut
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.editing.edits import voices_of
from ddspmm_jax.estimates.estimate import Estimate, voice_fields
from ddspmm_jax.io.models import load_model
from ddspmm_jax.io.results.levels import note_peaks_db
from ddspmm_jax.io.scores.reading import read_score
from ddspmm_jax.model.model import Model
from ddspmm_jax.model.perform import perform_segment
from ddspmm_jax.pipeline.driver import ModelLike
from ddspmm_jax.pipeline.preparing import unknown_instrument_notices
from ddspmm_jax.pipeline.synthesis import render
from ddspmm_jax.pipeline.voices import with_source_models
from ddspmm_jax.runtime.precision import full_precision
from ddspmm_jax.scene.timeline import Timeline, lay_out
from ddspmm_jax.sources.base import stacked
from ddspmm_jax.sources.registry import LINE, PIZZICATO, SOURCE_MODELS, source_model
from ddspmm_jax.sources.struck.strings import velocity

_OVERLAP_FRAMES = 48
_RELEASE_S = 0.5
_FAINTEST_HELD_DB = -120.0


@jax.jit
def _perform(
    model: Model, seed: Array, score: ScoreFrames, labels: Array, held: SynthParams | None
) -> SynthParams:
    return perform_segment(model, jax.random.fold_in(jax.random.key(seed[0]), seed[1]), score, labels, held)


def _joined(piece: Timeline, segments: list[SynthParams]) -> SynthParams:
    return SynthParams(*(piece.joined(x, axis=1) for x in zip(*jax.device_get(segments), strict=True)))


def _sampled(model: Model, piece: Timeline, seed: int, held: SynthParams | None = None) -> SynthParams:
    model.require_prior()
    samples = []
    frames = piece.segment_frames
    for start in piece.starts:
        known = held and SynthParams(*(cut(x, start, frames, axis=1, hold=True) for x in held))
        segment = piece.segment(start)
        numbers = np.array([seed, start], np.int32)
        samples.append(_perform(model, numbers, segment.score, segment.labels, known))
    return _joined(piece, samples)


@functools.partial(jax.jit, static_argnums=0)
def _unfitted(name: str, model: Model, conditioning: Any) -> SynthParams:
    fitting = source_model(name, model, model.grid).fitting(conditioning)
    return fitting.params({name: jnp.zeros(shape) for name, (shape, _) in fitting.plan.items()})


@full_precision()
def _played(model: Model, piece: Timeline, seed: int, held: SynthParams | None = None) -> SynthParams:
    """Every voice of a piece: the prior samples the lines, and other source models play as they start."""
    groups = []
    for name, voices in piece.voices.items():
        if name != LINE:
            given = ((piece.segment(start).other_sources or {})[name] for start in piece.starts)
            groups.append(_joined(piece, [_unfitted(name, model, x) for x in given]))
        elif len(voices):
            groups.append(_sampled(model, piece, seed, held))
    return SynthParams(*(np.asarray(x, np.float32)[piece.rows] for x in stacked(groups)))


def perform(
    score: Any, *, instruments: Sequence[str] | None = None, model: ModelLike = None, seed: int = 0
) -> Estimate:
    """The prior plays a score, with no recording.

    `score`, `instruments` and `model` are as in `estimate`. The result's `audio` is [players, samples].
    """
    written = read_score(score, instruments)
    loaded = model if isinstance(model, Model) else load_model(model)
    written = with_source_models(written)
    samples = round((written.end_s + _RELEASE_S) * loaded.grid.rate_hz)
    silence = np.zeros((len(written.players), samples), np.float32)
    piece = lay_out(loaded, silence[0], written.parts, 0.0, _OVERLAP_FRAMES)
    performance = Estimate(
        **voice_fields(written, _played(loaded, piece, seed)),
        audio=silence,
        envelope_db=piece.acoustics.envelope_db,
        seed=seed,
        model=loaded,
        grid=loaded.grid,
        warnings=written.notices + unknown_instrument_notices(loaded, written),
    )
    return render(performance)


def _known_name(model: Model, instrument: str) -> str:
    known = list(dict.fromkeys([*model.instruments, *(name for name in SOURCE_MODELS if name != PIZZICATO)]))
    name = slug(instrument) if slug(instrument) in known else instrument_from_name(instrument)
    if name not in known:
        raise InputError(f"The model does not know {instrument!r}. Choose from: {', '.join(known)}.")
    return name


def change_instrument(estimate: Estimate, source: int, instrument: str) -> Estimate:
    """Gives the player `source`, counted from 0, another instrument. The prior draws its timbre.

    Pitch and loudness stay. A piano or a plucked instrument takes only the notes, dynamics and overall level.
    """
    model = estimate.model
    if model is None:
        raise InputError(
            "An estimate by `harmonic` has no model to draw a timbre from. Estimate with --method=fast."
        )
    name = _known_name(model, instrument)
    parts = list(estimate.score.parts)
    silence = np.zeros_like(estimate.audio)
    voices = voices_of(estimate, source)
    own_model = name * (name in SOURCE_MODELS)
    old = SynthParams(*(x[voices] for x in estimate.voices))
    for voice in voices:
        parts[voice] = dataclasses.replace(parts[voice], instrument=name, source_model=own_model)
    if own_model:
        parts[voices.start : voices.stop] = _with_velocities([parts[k] for k in voices], estimate, voices)
    piece = lay_out(
        model, silence[0], tuple(parts[k] for k in voices), estimate.tuning_cents, _OVERLAP_FRAMES
    )
    features = model.preset.autoencoder.timbre_features
    held_db = np.maximum(old.loudness_db + np.float32(estimate.gain_db), _FAINTEST_HELD_DB)
    new = _played(model, piece, estimate.seed, SynthParams(old.f0_hz, held_db, old.timbre[..., :features]))
    if own_model:
        old_power, new_power = (np.sum(10 ** (x.loudness_db.astype(float) / 10)) for x in (old, new))
        new = new._replace(loudness_db=new.loudness_db + 10 * np.log10(old_power / new_power))
    order = np.arange(len(parts))
    order[voices] = len(parts) + np.arange(len(voices))
    envelope_db = np.array(estimate.envelope_db)
    both = stacked([estimate.voices, new if own_model else old._replace(timbre=new.timbre)])
    envelope_db[voices] = 0
    fields = voice_fields(
        dataclasses.replace(estimate.score, parts=tuple(parts)),
        SynthParams(*(np.asarray(x, np.float32)[order] for x in both)),
    )
    return dataclasses.replace(estimate, **fields, envelope_db=envelope_db, audio=silence, recording=None)


def _with_velocities(parts: list[Part], estimate: Estimate, voices: range) -> list[Part]:
    """From each note's peak, re the player's usual one."""
    peaks_db = [note_peaks_db(estimate, voice) for voice in voices]
    usual_db = np.median(np.concatenate(peaks_db)) if any(map(len, peaks_db)) else 0.0
    return [part.marked(velocity=velocity(db - usual_db)) for part, db in zip(parts, peaks_db, strict=True)]
