"""The fit of any kinds of sound in one scene. It needs only their contracts."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import SynthParams, Tensor
from ddspmm_jax.methods.descent import descend_from_zero, offset_plan, offsets, unevenness
from ddspmm_jax.scene.losses import scene_loss, summed, views_of
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.sources.harmonic import Harmonic
from ddspmm_jax.sources.kind import Fitting, Kind, NoteKind, Power
from ddspmm_jax.sources.kinds import REST, kind_of
from ddspmm_jax.sources.rest import rest_fitting

_STEPS = 30
_RATES = (3.0, 1.0, 0.2)  # cents, dB, and each feature of timbre
_LINE_RATES = (3.0, 1.0, 0.7)  # their timbre is in dB
# Weights that keep a line near its usual spectrum. Against the rest, nothing else tells whose a partial is.
_NEAR, _NEAR_WITH_REST = 1e-5, 2e-3
_OWN = 30.0  # a player's lasting departure counts as this many frames'
_EVEN = (1.2e-5, 1.5e-3, 0.1)


def _curves_fitting(
    kind: Kind, score: ScoreFrames, labels: Tensor, steps: tuple = _RATES, near: float = 0.0
) -> Fitting:
    """Every curve moves for a whole voice, for a note and for a frame."""
    start = kind.start(score, labels)
    rates, even = (jnp.array([*x[:2], *x[2:] * start.timbre.shape[-1]]) for x in (steps, _EVEN))

    def params(x: dict[str, Array]) -> SynthParams:
        moved = offsets(x, score)
        f0_hz = start.f0_hz * 2 ** (moved[..., 0] / 1200)
        return SynthParams(f0_hz, start.loudness_db + moved[..., 1], start.timbre + moved[..., 2:])

    def penalty(x: dict[str, Array]) -> Array:
        unusual = (offsets(x, score) - x["source"])[..., 2:] ** 2
        return unevenness(x["frame"], score) @ even + near * (
            unusual.sum() + _OWN * (x["source"][..., 2:] ** 2).sum()
        )

    return Fitting(offset_plan(score, rates), lambda x, views: kind.power(params(x), views), penalty, params)


def fit_others(model: Any, segment: Segment) -> tuple[dict[str, SynthParams], list[Power]]:
    """The segment's fitted `others`, and its `backdrop`. The lines are fitted beside them, but not kept."""
    others, fittings, views = segment.others or {}, {}, views_of(segment.grid)
    for name, cues in others.items():
        if name == REST:
            fittings[name] = rest_fitting(segment.score, cues, views, segment.grid)
        elif isinstance(kind := kind_of(name, model, segment.grid), NoteKind):
            fittings[name] = kind.fitting(cues)
        else:
            fittings[name] = _curves_fitting(kind, cues, segment.labels)
    if len(segment.labels):
        near = _NEAR_WITH_REST if REST in others else _NEAR
        fittings[""] = _curves_fitting(
            Harmonic(model, segment.grid), segment.score, segment.labels, _LINE_RATES, near
        )
    mixture_loss = scene_loss(segment)

    # As one vector, the variables compile to one update rather than one each.
    plan = {(name, key): entry for name, fitting in fittings.items() for key, entry in fitting.plan.items()}
    rates = [jnp.broadcast_to(rate, shape).ravel() for shape, rate in plan.values()]

    def unpacked(flat: Array) -> dict[str, dict[str, Array]]:
        pieces = dict(zip(plan, jnp.split(flat, np.cumsum([x.size for x in rates[:-1]])), strict=True))
        return {
            name: {key: pieces[name, key].reshape(shape) for key, (shape, _) in fitting.plan.items()}
            for name, fitting in fittings.items()
        }

    def loss(flat: dict[str, Array]) -> Array:
        x = unpacked(flat["all"])
        penalty = sum(fitting.penalty(x[name]) for name, fitting in fittings.items())
        return mixture_loss([fitting.power(x[name], views) for name, fitting in fittings.items()]) + penalty

    rate = jnp.concatenate(rates)
    x = unpacked(descend_from_zero(loss, {"all": (rate.shape, rate)}, _STEPS)[0]["all"])
    backdrop = summed([fittings[name].power(x[name], views) for name in others])
    return {name: fittings[name].params(x[name]) for name in others}, backdrop
