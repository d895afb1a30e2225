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
from ddspmm_jax.core.estimate import AnyEstimate, voice_fields
from ddspmm_jax.core.instruments import instrument_from_name, slug
from ddspmm_jax.core.notes import note_frames
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.segments import ScoreFrames, cut
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.io.models import load_model
from ddspmm_jax.io.results.estimate import Estimate
from ddspmm_jax.io.scores.reading import read_score
from ddspmm_jax.pipeline.edits import voices_of
from ddspmm_jax.pipeline.kinds import with_kinds
from ddspmm_jax.pipeline.run import ModelLike, unknown_instrument_notices
from ddspmm_jax.pipeline.synthesis import render
from ddspmm_jax.runtime.precision import full_precision
from ddspmm_jax.scene.timeline import Timeline, lay_out
from ddspmm_jax.sources.ddsp.model import Model
from ddspmm_jax.sources.ddsp.perform import perform_segment
from ddspmm_jax.sources.kind import NoteKind, stacked
from ddspmm_jax.sources.kinds import KINDS, PIZZICATO, kind_of
from ddspmm_jax.sources.struck.strings import velocity

_OVERLAP_FRAMES = 48
_RELEASE_S = 0.5
_FAINTEST_HELD_DB = -120.0


@jax.jit
def _perform(
    model: Model, seed: Array, score: ScoreFrames, labels: Array, held: SynthParams | None
) -> SynthParams:
    return perform_segment(model, jax.random.fold_in(jax.random.key(seed[0]), seed[1]), score, labels, held)


def _draw(model: Model, piece: Timeline, seed: int, held: SynthParams | None = None) -> SynthParams:
    model.require_prior()
    drawn = []
    for start in piece.starts:
        known = held and SynthParams(
            *(cut(x, start, model.grid.segment_frames, axis=1, hold=True) for x in held)
        )
        lines = piece.segment(start).score, piece.labels[piece.voices[""]]
        numbers = np.array([seed, start], np.int32)
        drawn.append(jax.device_get(_perform(model, numbers, *lines, known)))
    return SynthParams(*(piece.joined(column, axis=1) for column in zip(*drawn, strict=True)))


@functools.partial(jax.jit, static_argnums=0)
def _unfitted(kind: NoteKind, cues: Any) -> SynthParams:
    fitting = kind.fitting(cues)
    return fitting.params({name: jnp.zeros(shape) for name, (shape, _) in fitting.plan.items()})


@full_precision()
def _played(model: Model, piece: Timeline, seed: int, held: SynthParams | None = None) -> SynthParams:
    """Every voice of a piece: the prior draws the lines, and other kinds play as they start."""
    groups = []
    for name, voices in piece.voices.items():
        kind = kind_of(name, model, piece.grid)
        if isinstance(kind, NoteKind):
            kind = dataclasses.replace(kind, model=None)  # as a static argument it must be hashable
            drawn = [
                jax.device_get(_unfitted(kind, (piece.segment(x).others or {})[name])) for x in piece.starts
            ]
            groups.append(SynthParams(*(piece.joined(column, axis=1) for column in zip(*drawn, strict=True))))
        elif name:
            score = ScoreFrames(*(x[voices] for x in piece.score))
            groups.append(kind.start(score, piece.labels[voices]))
        elif len(voices):
            groups.append(_draw(model, piece, seed, held))
    return SynthParams(*(np.asarray(x, np.float32)[piece.rows] for x in stacked(groups)))


def perform(
    score: Any, *, instruments: Sequence[str] | None = None, model: ModelLike = None, seed: int = 0
) -> Estimate:
    """The prior plays a score, with no recording."""
    written, loaded = read_score(score, instruments), model if isinstance(model, Model) else load_model(model)
    written = with_kinds(written)
    samples = round(
        (max(part.offset_s.max(initial=0) for part in written.parts) + _RELEASE_S) * loaded.grid.rate_hz
    )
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


def change_instrument(estimate: AnyEstimate, source: int, instrument: str) -> AnyEstimate:
    """Gives one part to another instrument: the prior draws its timbre, while pitch and loudness stay.

    A piano or a plucked instrument plays the notes in its own way, with their dynamics and overall level.
    """
    model, name = estimate.model, instrument_from_name(instrument) or slug(instrument)
    if model is None:
        raise InputError(
            "An estimate by `harmonic` has no model to draw a timbre from. Estimate with --method=guided."
        )
    known = list(dict.fromkeys([*model.instruments, *(kind for kind in KINDS if kind != PIZZICATO)]))
    name = slug(instrument) if slug(instrument) in known else name
    if name not in known:
        raise InputError(f"The model does not know {instrument!r}. Choose from: {', '.join(known)}.")
    parts, silence = list(estimate.score.parts), np.zeros_like(estimate.audio)
    voices, kind = voices_of(estimate, source), name * (name in KINDS)
    old = SynthParams(*(x[voices] for x in estimate.voices))
    for voice in voices:
        parts[voice] = dataclasses.replace(parts[voice], instrument=name, kind=kind)
    if kind:
        parts[voices.start : voices.stop] = _with_velocities([parts[k] for k in voices], old, estimate)
    piece = lay_out(
        model, silence[0], tuple(parts[k] for k in voices), estimate.tuning_cents, _OVERLAP_FRAMES
    )
    features = model.preset.autoencoder.timbre_features
    held_db = np.maximum(old.loudness_db + np.float32(estimate.gain_db), _FAINTEST_HELD_DB)
    new = _played(model, piece, estimate.seed, SynthParams(old.f0_hz, held_db, old.timbre[..., :features]))
    if kind:
        old_power, new_power = (np.sum(10 ** (x.loudness_db.astype(float) / 10)) for x in (old, new))
        new = new._replace(loudness_db=new.loudness_db + 10 * np.log10(old_power / new_power))
    order = np.arange(len(parts))
    order[voices], envelope_db = len(parts) + np.arange(len(voices)), np.array(estimate.envelope_db)
    both, envelope_db[voices] = (
        stacked([estimate.voices, new if kind else old._replace(timbre=new.timbre)]),
        0,
    )
    fields = voice_fields(
        dataclasses.replace(estimate.score, parts=tuple(parts)),
        SynthParams(*(np.asarray(x, np.float32)[order] for x in both)),
    )
    return dataclasses.replace(estimate, **fields, envelope_db=envelope_db, audio=silence, recording=None)


def _with_velocities(parts: list[Part], params: SynthParams, estimate: AnyEstimate) -> list[Part]:
    """From each note's peak, re the player's usual one."""
    peaks_db = [
        np.array(
            [
                curve[min(x.start, len(curve) - 1) : max(x.stop, x.start + 1)].max()
                for x in note_frames(part, estimate.frame_time_s)
            ]
        )
        for part, curve in zip(parts, params.loudness_db, strict=True)
    ]
    usual_db = np.median(np.concatenate(peaks_db)) if any(map(len, peaks_db)) else 0.0
    return [
        dataclasses.replace(part, marks={**part.marks, "velocity": velocity(peak_db - usual_db)})
        for part, peak_db in zip(parts, peaks_db, strict=True)
    ]
