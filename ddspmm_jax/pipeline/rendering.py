"""Performances of bare scores, and the one edit that needs the prior."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.estimate import AnyEstimate, voice_fields
from ddspmm_jax.core.instruments import instrument_from_name, slug
from ddspmm_jax.core.segments import ScoreFrames, cut
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.io.models import load_model
from ddspmm_jax.io.results.estimate import Estimate
from ddspmm_jax.io.scores.reading import read_score
from ddspmm_jax.pipeline.edits import voices_of
from ddspmm_jax.pipeline.run import ModelLike, unknown_instrument_notices
from ddspmm_jax.pipeline.synthesis import render
from ddspmm_jax.scene.timeline import Timeline, lay_out
from ddspmm_jax.sources.ddsp.model import Model
from ddspmm_jax.sources.ddsp.perform import perform_segment

_OVERLAP_FRAMES = 48
_RELEASE_S = 0.5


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
        numbers = np.array([seed, start], np.int32)
        drawn.append(
            jax.device_get(_perform(model, numbers, piece.segment(start).score, piece.labels, known))
        )
    return SynthParams(*(piece.joined(column, axis=1) for column in zip(*drawn, strict=True)))


def perform(
    score: Any, *, instruments: Sequence[str] | None = None, model: ModelLike = None, seed: int = 0
) -> Estimate:
    """The prior plays a score, with no recording."""
    written, loaded = read_score(score, instruments), model if isinstance(model, Model) else load_model(model)
    samples = round(
        (max(part.offset_s.max(initial=0) for part in written.parts) + _RELEASE_S) * loaded.grid.rate_hz
    )
    silence = np.zeros((len(written.players), samples), np.float32)
    piece = lay_out(loaded, silence[0], written.parts, 0.0, _OVERLAP_FRAMES)
    performance = Estimate(
        **voice_fields(written, _draw(loaded, piece, seed)),
        audio=silence,
        envelope_db=piece.acoustics.envelope_db,
        seed=seed,
        model=loaded,
        grid=loaded.grid,
        warnings=written.notices + unknown_instrument_notices(loaded, written),
    )
    return render(performance)


def change_instrument(estimate: AnyEstimate, source: int, instrument: str) -> AnyEstimate:
    """Gives one part to another instrument: the prior draws its timbre, while pitch and loudness stay."""
    model, name = estimate.model, instrument_from_name(instrument) or slug(instrument)
    if model is None:
        raise InputError(
            "An estimate by `harmonic` has no model to draw a timbre from. Estimate with --method=guided."
        )
    name = slug(instrument) if slug(instrument) in model.instruments else name
    if name not in model.instruments:
        raise InputError(
            f"The model does not know {instrument!r}. Choose from: {', '.join(model.instruments)}."
        )
    parts, silence = list(estimate.score.parts), np.zeros_like(estimate.audio)
    for voice in (voices := voices_of(estimate, source)):
        parts[voice] = dataclasses.replace(parts[voice], instrument=name, kind="")
    held = SynthParams(*(x[voices] for x in estimate.voices))
    held = held._replace(loudness_db=held.loudness_db + np.float32(estimate.gain_db))
    piece = lay_out(
        model, silence[0], tuple(parts[k] for k in voices), estimate.tuning_cents, _OVERLAP_FRAMES
    )
    timbre, envelope_db = np.array(estimate.voices.timbre), np.array(estimate.envelope_db)
    timbre[voices], envelope_db[voices] = _draw(model, piece, estimate.seed, held).timbre, 0
    fields = voice_fields(
        dataclasses.replace(estimate.score, parts=tuple(parts)), estimate.voices._replace(timbre=timbre)
    )
    return dataclasses.replace(estimate, **fields, envelope_db=envelope_db, audio=silence, recording=None)
