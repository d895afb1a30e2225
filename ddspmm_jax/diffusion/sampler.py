"""The one reverse-diffusion loop."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.diffusion.guidance import Denoiser, Loss, Rule
from ddspmm_jax.diffusion.schedule import Steps

Record = Callable[[Array, Any], Any]  # (a step's loss, its estimate) -> what is kept of it


def only_loss(loss: Array, estimate: Any) -> Array:
    """What a loop keeps of a step by default."""
    return loss


def sample(
    key: Array,
    denoise: Denoiser,
    loss: Loss,
    rule: Rule,
    steps: Steps,
    centre: Array,
    tick: Callable[[Array], None] | None = None,
    record: Record = only_loss,
) -> tuple[Array, Any]:
    """Walks down `steps` from `centre` plus noise. Returns the sample, and the loss at each step.

    Each step is: clean = denoise(noisy); the rule moves either or both; then equations (12) and (13),

        noisy ← next_signal·clean + kept_noise·(noisy - signal·clean)/noise + fresh_noise·ξ

    `centre` and the sample have any one shape, such as [players, frames, columns]; the losses are [steps].
    `tick`, if given, is traced with each step's number. `record(loss, clean)` says what is returned of
    each step in place of its loss.
    """
    count = len(steps.tau)

    def noise(number: Array | int) -> Array:
        return jax.random.normal(jax.random.fold_in(key, number), centre.shape)

    def advance(carry: tuple[Array, Any], row: tuple[Array, Steps]) -> tuple[tuple[Array, Any], Any]:
        noisy, state = carry
        number, step = row
        rule_key = jax.random.fold_in(key, count + 1 + number)
        clean = denoise(noisy, step)
        noisy, clean, state, value = rule.update(state, noisy, clean, step, loss, rule_key, denoise)
        own = (noisy - step.signal * clean) / step.noise
        noisy = step.next_signal * clean + step.kept_noise * own + step.fresh_noise * noise(number)
        if tick is not None:
            tick(number)
        return (noisy, state), record(value, clean)

    start = steps.signal[0] * centre + steps.noise[0] * noise(count)
    (result, _), losses = jax.lax.scan(advance, (start, rule.init(centre)), (jnp.arange(count), steps))
    return result, losses
