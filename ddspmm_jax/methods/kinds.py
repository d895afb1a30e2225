"""The fit of any kinds of sound, note by note. It needs only their contract."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.methods.descent import descend_from_zero, offset_plan, offsets, unevenness
from ddspmm_jax.scene.losses import scene_loss, views_of
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.sources.kinds import kind_of

_STEPS = 40
_RATES = (3.0, 1.0, 0.2)  # cents, dB, and each feature of timbre
_EVEN = (1.2e-5, 1.5e-3, 0.1)


def fit_kinds(model: Any, segment: Segment, scores: dict[str, ScoreFrames]) -> dict[str, SynthParams]:
    """`scores` has the voices of each kind. They are fitted together, over the segment's backdrop."""
    kinds = {name: kind_of(name, model, segment.grid) for name in scores}
    starts = {name: kinds[name].start(score, segment.labels) for name, score in scores.items()}
    mixture_loss, views = scene_loss(segment), views_of(segment.grid)

    def columns(name: str, values: tuple[float, ...]) -> Array:
        return jnp.array([*values[:2], *values[2:] * starts[name].timbre.shape[-1]])

    def unpack(x: dict[Any, Array], name: str) -> SynthParams:
        start, moved = starts[name], offsets({k[1]: v for k, v in x.items() if k[0] == name}, scores[name])
        f0_hz = start.f0_hz * 2 ** (moved[..., 0] / 1200)
        return SynthParams(f0_hz, start.loudness_db + moved[..., 1], start.timbre + moved[..., 2:])

    def loss(x: dict[Any, Array]) -> Array:
        rough = sum(unevenness(x[name, "frame"], scores[name]) @ columns(name, _EVEN) for name in scores)
        return mixture_loss([kinds[name].power(unpack(x, name), views) for name in scores]) + rough

    plan = {(n, k): v for n in scores for k, v in offset_plan(scores[n], columns(n, _RATES)).items()}
    x, _ = descend_from_zero(loss, plan, _STEPS)
    return {name: unpack(x, name) for name in scores}
