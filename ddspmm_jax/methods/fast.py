"""The paper's Proposed: the prior's reverse diffusion, steered by the mixture loss."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.diffusion import guidance
from ddspmm_jax.diffusion.sampler import sample
from ddspmm_jax.diffusion.schedule import Steps, even_steps, geometric_steps
from ddspmm_jax.methods.descent import Tick, per_column
from ddspmm_jax.pipeline.settings import FAST_GRADIENTS_PER_LEVEL, Settings
from ddspmm_jax.scene.losses import Segment, adapted_partials, parameter_loss
from ddspmm_jax.sources.ddsp.model import CLEAN_LIMIT, Model

# The fast sampler. Rates and weights are for F0, loudness, timbre and the corrections to the partials.
_RATES = (0.6, 0.5, 0.3, 0.3)
_WEIGHTS = (3000.0, 450.0, 550.0, 800.0)
_CORRECTION_UNIT_DB = 5.0
_FIRST_NOISE = 1.2
_LAST_NOISE = 0.2
_REBOUND = 0.8
_LAST_RATE = 0.05
_JUMP_PENALTY = 2e-3


def _recipe(model: Model, settings: Settings) -> tuple[guidance.Rule, Steps]:
    """The rule and the table of steps."""
    if settings.sampler != "fast":
        rule = getattr(guidance, settings.sampler)(
            settings.guidance_weight, settings.guidance_exponent, CLEAN_LIMIT
        )
        return rule, even_steps(model.alpha_bar, settings.step_count)
    corrections = adapted_partials(model, settings)
    rates, weights = (
        jnp.append(per_column(model, *x[:3]), jnp.full(corrections, x[3])) for x in (_RATES, _WEIGHTS)
    )
    rule = guidance.tethered_adam(rates, weights, FAST_GRADIENTS_PER_LEVEL, _REBOUND, _LAST_RATE)
    steps = geometric_steps(model.alpha_bar, settings.step_count, _FIRST_NOISE, _LAST_NOISE, eta=1.0)
    if settings.samples > 1:
        # The rule keeps none of the old noise. One estimate gains by that, but draws would agree too well.
        steps = steps._replace(fresh_noise=np.hypot(steps.kept_noise, steps.fresh_noise))
    return rule, steps


def guided(model: Model, segment: Segment, key: Array, settings: Settings, tick: Tick = None) -> SynthParams:
    """The state's columns are the prior's, then any corrections to the partials, which are not returned."""
    score, labels, (loss_key, sampler_key) = segment.score, segment.labels, jax.random.split(key)
    mixture_loss = parameter_loss(model, segment, loss_key, settings)
    centre = model.to_residual(model.score_params(score, labels), score)
    columns, sounding = centre.shape[-1], (score.active * segment.mask)[..., None]

    def denoise(noisy: Array, step: Steps) -> Array:
        residual, corrections = jnp.split(noisy, [columns], -1)
        # A player keeps one correction throughout, so its clean estimate is its mean.
        mean = (
            (corrections * sounding).sum(1, keepdims=True)
            / (sounding.sum(1, keepdims=True) + 1)
            / step.signal
        )
        clean = model.denoise(residual, step, score, labels, settings.bfloat16)
        return jnp.concatenate([clean, jnp.broadcast_to(mean, corrections.shape)], -1)

    def loss(clean: Array) -> Array:
        residual, corrections = jnp.split(clean, [columns], -1)
        value = mixture_loss(model.from_residual(residual, score), _CORRECTION_UNIT_DB * corrections)
        if not (settings.sampler == "fast" and settings.phase_free):
            return value
        # Players do jump in pitch, so the prior allows it; but most jumps that this loss asks for are clicks.
        return value + _JUMP_PENALTY * (jnp.diff(residual[..., 0]) ** 2 * (jnp.diff(score.event) == 0)).sum()

    start = jnp.pad(
        centre * (settings.sampler == "fast"), ((0, 0), (0, 0), (0, adapted_partials(model, settings)))
    )
    clean, _ = sample(sampler_key, denoise, loss, *_recipe(model, settings), start, tick)
    return model.from_residual(clean[..., :columns], score)
