"""The prior as a player: a score in, a plausible performance out, with no recording."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.diffusion.guidance import Loss, Rule
from ddspmm_jax.diffusion.sampler import sample
from ddspmm_jax.diffusion.schedule import Steps, geometric_steps
from ddspmm_jax.model.model import Model

_STEPS = 24


def perform_segment(
    model: Model, key: Array, score: ScoreFrames, labels: Array, held: SynthParams | None = None
) -> SynthParams:
    """A sample for each player. With `held`, its F0 and loudness stay and only the timbre is sampled."""
    centre = jnp.zeros((*score.pitch.shape, len(model.stats.residual_mean)))

    def hold(state: None, noisy: Array, clean: Array, step: Steps, loss: Loss, *_: Any) -> tuple:
        if held is None:
            return noisy, clean, state, 0.0
        known = clean.at[..., :2].set(model.to_residual(held, score)[..., :2])
        return noisy + step.signal * (known - clean), known, state, 0.0

    steps = geometric_steps(model.alpha_bar, _STEPS, first=20.0, last=0.05, eta=0.5)
    clean, _ = sample(
        key,
        lambda x, step: model.denoise(x, step, score, labels),
        jnp.sum,
        Rule(lambda _: None, hold),
        steps,
        centre,
    )
    params = model.from_residual(clean, score)
    return params if held is None else held._replace(timbre=params.timbre)
