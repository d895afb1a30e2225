"""Which source model plays each voice, and what it decides once the whole piece is known."""

import dataclasses

import numpy as np

from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.estimates.estimate import Estimate, voice_fields
from ddspmm_jax.scene.timeline import voices_by_player
from ddspmm_jax.sources.registry import LINE, PIZZICATO, SOURCE_MODELS, source_model


def with_source_models(score: Score, accompaniment: bool = True) -> Score:
    """A voice has one source model, so a line's plucked notes move to a further voice of their player.

    Without `accompaniment`, every voice is a line.
    """
    parts = []
    for voices in score.players:
        own = []
        further = []
        for part in (score.parts[k] for k in voices):
            plucked = part.mark("plucked")
            has_model = accompaniment and part.instrument in SOURCE_MODELS
            if not accompaniment or has_model or not plucked.any():
                own.append(dataclasses.replace(part, source_model=part.instrument if has_model else LINE))
            elif plucked.all():
                own.append(dataclasses.replace(part, source_model=PIZZICATO))
            else:
                own.append(dataclasses.replace(part.take(~plucked), source_model=LINE))
                further.append(dataclasses.replace(part.take(plucked), source_model=PIZZICATO))
        parts += [
            *own,
            *(dataclasses.replace(part, voice=k) for k, part in enumerate(further, own[-1].voice + 1)),
        ]
    return dataclasses.replace(score, parts=tuple(parts))


def finalized(estimate: Estimate) -> Estimate:
    """With what the source models decide from the whole piece, such as a piano's tuning and velocities."""
    parts = list(estimate.score.parts)
    curves = SynthParams(*map(np.array, estimate.voices))
    for name in {part.source_model for part in parts}:
        source = source_model(name, estimate.model, estimate.grid)
        for voices in voices_by_player(estimate.score.parts, name).values():
            own, params = source.finalize(
                [parts[k] for k in voices], SynthParams(*(x[voices] for x in curves))
            )
            for k, part in zip(voices, own, strict=True):
                parts[k] = part
            for whole, values in zip(curves, params, strict=True):
                whole[voices] = values
    score = dataclasses.replace(estimate.score, parts=tuple(parts))
    return dataclasses.replace(estimate, **voice_fields(score, curves))
