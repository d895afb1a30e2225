"""The one reverse-diffusion loop."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.diffusion.guidance import Denoiser, Loss, Rule
from ddspmm_jax.diffusion.schedule import Steps


def sample(
    key: Array,
    denoise: Denoiser,
    loss: Loss,
    rule: Rule,
    steps: Steps,
    centre: Array,
    tick: Callable[[Array], None] | None = None,
) -> tuple[Array, Array]:
    """Walks down `steps` from `centre` plus noise. Returns the sample, and the loss at each step.

    Each step is: clean = denoise(noisy); the rule moves either or both; then equations (12) and (13),

        noisy ← next_signal·clean + kept_noise·(noisy - signal·clean)/noise + fresh_noise·ξ

    `centre` and the sample have any one shape, such as [players, frames, columns]; the losses are [steps].
    `tick`, if given, is traced with each step's number.
    """
    count = len(steps.tau)

    def noise(number: Array | int) -> Array:
        return jax.random.normal(jax.random.fold_in(key, number), centre.shape)

    def advance(carry: tuple[Array, Any], row: tuple[Array, Steps]) -> tuple[tuple[Array, Any], Array]:
        noisy, state = carry
        number, step = row
        rule_key = jax.random.fold_in(key, count + 1 + number)
        clean = denoise(noisy, step)
        noisy, clean, state, value = rule.update(state, noisy, clean, step, loss, rule_key, denoise)
        own = (noisy - step.signal * clean) / step.noise
        noisy = step.next_signal * clean + step.kept_noise * own + step.fresh_noise * noise(number)
        if tick is not None:
            tick(number)
        return (noisy, state), value

    start = steps.signal[0] * centre + steps.noise[0] * noise(count)
    (result, _), losses = jax.lax.scan(advance, (start, rule.init(centre)), (jnp.arange(count), steps))
    return result, losses
