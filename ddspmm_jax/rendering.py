"""Audio from estimates and from bare scores, and the one edit that needs the prior."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from ddspmm_jax.checkpoint import load_model
from ddspmm_jax.data.instruments import instrument_from_name, slug
from ddspmm_jax.data.score import read_score
from ddspmm_jax.data.segments import ScoreFrames, cut
from ddspmm_jax.edits import checked_part
from ddspmm_jax.errors import InputError
from ddspmm_jax.estimation.compiled import compiled
from ddspmm_jax.estimation.perform import perform_segment
from ddspmm_jax.estimation.piece import Piece, lay_out
from ddspmm_jax.estimation.synthesis import synthesize_piece
from ddspmm_jax.models.model import Model
from ddspmm_jax.outputs.estimate import Estimate
from ddspmm_jax.pipeline import ModelLike, unknown_instrument_notices
from ddspmm_jax.types import SAMPLE_RATE_HZ, SEGMENT_FRAMES, Score, SynthParams

_OVERLAP_FRAMES = 48
_RELEASE_S = 0.5


def render(estimate: Estimate) -> Estimate:
    """The estimate with its `audio` synthesized from its parameters, as they are now."""
    arguments = estimate.envelope_db, estimate.gain_db, estimate.seed, estimate.audio.shape[1]
    return dataclasses.replace(estimate, audio=synthesize_piece(estimate.model, estimate.params, *arguments))


@compiled
def _perform(
    model: Model, seed: Array, score: ScoreFrames, labels: Array, held: SynthParams | None
) -> SynthParams:
    return perform_segment(model, jax.random.fold_in(jax.random.key(seed[0]), seed[1]), score, labels, held)


def _draw(model: Model, piece: Piece, seed: int, held: SynthParams | None = None) -> SynthParams:
    model.require_prior()
    drawn = []
    for start in piece.starts:
        known = held and SynthParams(*(cut(x, start, SEGMENT_FRAMES, axis=1, hold=True) for x in held))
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
        (max(part.offset_s.max(initial=0) for part in written.parts) + _RELEASE_S) * SAMPLE_RATE_HZ
    )
    silence = np.zeros((len(written.parts), samples), np.float32)
    piece = lay_out(loaded, silence[0], written.parts, 0.0, _OVERLAP_FRAMES)
    performance = Estimate(
        score=written,
        params=_draw(loaded, piece, seed),
        audio=silence,
        envelope_db=piece.acoustics.envelope_db,
        seed=seed,
        model=loaded,
        warnings=written.notices + unknown_instrument_notices(loaded, written),
    )
    return render(performance)


def change_instrument(estimate: Estimate, source: int, instrument: str) -> Estimate:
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
    parts[source] = dataclasses.replace(checked_part(estimate, source), instrument=name)
    held = SynthParams(*(x[source, None] for x in estimate.params))
    held = held._replace(loudness_db=held.loudness_db + np.float32(estimate.gain_db))
    piece = lay_out(model, silence[0], (parts[source],), estimate.tuning_cents, _OVERLAP_FRAMES)
    timbre, envelope_db = np.array(estimate.params.timbre), np.array(estimate.envelope_db)
    timbre[source], envelope_db[source] = _draw(model, piece, estimate.seed, held).timbre[0], 0
    return dataclasses.replace(
        estimate,
        score=Score(tuple(parts), estimate.score.notices),
        params=estimate.params._replace(timbre=timbre),
        envelope_db=envelope_db,
        audio=silence,
        recording=None,
    )
