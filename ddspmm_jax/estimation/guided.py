"""The paper's Proposed: the prior's reverse diffusion, steered by the mixture loss."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.diffusion import guidance
from ddspmm_jax.diffusion.sampler import sample
from ddspmm_jax.diffusion.schedule import Steps, even_steps, geometric_steps
from ddspmm_jax.estimation.descent import Tick, per_column
from ddspmm_jax.estimation.mixture import Segment, parameter_loss
from ddspmm_jax.models.model import CLEAN_LIMIT, Model
from ddspmm_jax.settings import FAST_GRADIENTS_PER_LEVEL, Settings
from ddspmm_jax.types import SynthParams

# The fast sampler, tuned on Bach10's piece 07. Triples are for F0, loudness and timbre.
_RATES = (0.5, 0.25, 0.3)
_WEIGHTS = (2400.0, 400.0, 800.0)
_FIRST_NOISE = 1.5
_LAST_NOISE = 0.1
_REBOUND = 0.8
_LAST_RATE = 0.1
_DECAYS = (0.5, 0.9)
_TEMPERATURE = 0.0


def _recipe(model: Model, settings: Settings) -> tuple[guidance.Rule, Steps, float]:
    """The rule, the table of steps and the temperature."""
    if settings.sampler != "fast":
        rule = getattr(guidance, settings.sampler)(
            settings.guidance_weight, settings.guidance_exponent, CLEAN_LIMIT
        )
        return rule, even_steps(model.alpha_bar, settings.step_count), 1.0
    rates, weights = (per_column(model, *triple) for triple in (_RATES, _WEIGHTS))
    rule = guidance.tethered_adam(rates, weights, FAST_GRADIENTS_PER_LEVEL, _REBOUND, _LAST_RATE, _DECAYS)
    steps = geometric_steps(model.alpha_bar, settings.step_count, _FIRST_NOISE, _LAST_NOISE, eta=1.0)
    return rule, steps, _TEMPERATURE


def guided(model: Model, segment: Segment, key: Array, settings: Settings, tick: Tick = None) -> SynthParams:
    score, labels, (loss_key, sampler_key) = segment.score, segment.labels, jax.random.split(key)
    loss, (rule, steps, temperature) = (
        parameter_loss(model, segment, loss_key, settings),
        _recipe(model, settings),
    )
    centre = model.to_residual(model.score_params(score, labels), score)
    clean, _ = sample(
        sampler_key,
        lambda noisy, step: model.denoise(noisy, step, score, labels, settings.bfloat16),
        lambda clean: loss(model.from_residual(clean, score)),
        rule,
        steps,
        centre if settings.sampler == "fast" else jnp.zeros_like(centre),
        temperature,
        tick,
    )
    return model.from_residual(clean, score)
