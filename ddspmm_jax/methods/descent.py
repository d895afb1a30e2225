"""Adam as one scan, and the tools that let a fit treat a note as a whole."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.lookup import rows_at
from ddspmm_jax.scene.problem import Tick


def descend(
    loss: Callable[[Any], Array], start: Any, tx: optax.GradientTransformation, steps: int, tick: Tick = None
) -> tuple[Any, dict[str, Any]]:
    """Where it ends, and its diagnostics."""

    def step(carry: tuple[Any, Any], number: Array) -> tuple[tuple[Any, Any], Array]:
        values, state = carry
        value, gradient = jax.value_and_grad(loss)(values)
        updates, state = tx.update(gradient, state)
        if tick is not None:
            tick(number)
        return (optax.apply_updates(values, updates), state), value

    (end, _), losses = jax.lax.scan(step, (start, tx.init(start)), jnp.arange(steps))
    return end, {"loss": losses, "gradients": steps, "denoiser_calls": 0}


def descend_from_zero(
    loss: Callable[[Any], Array], plan: dict[Any, tuple], steps: int, tick: Tick = None
) -> tuple[Any, dict[str, Any]]:
    """Adam with a short memory and a cosine decay. `plan` has each variable's shape and first step size."""
    tx = optax.chain(
        optax.adam(optax.cosine_decay_schedule(1.0, steps, 0.02), b1=0.7, b2=0.95),
        optax.stateless(lambda updates, _: {name: updates[name] * rate for name, (_, rate) in plan.items()}),
    )
    return descend(loss, {name: jnp.zeros(shape) for name, (shape, _) in plan.items()}, tx, steps, tick)


def offset_plan(score: ScoreFrames, rates: Array) -> dict[str, tuple]:
    """Variables that move each column for a whole source, for a note, and for a frame."""
    shape = (*score.pitch.shape, len(rates))
    return {"source": ((shape[0], 1, shape[2]), rates / 2), "note": (shape, rates), "frame": (shape, rates)}


def offsets(x: dict[str, Array], score: ScoreFrames) -> Array:
    return x["source"] + per_note(x["note"], score) + x["frame"]


def per_note(
    values: Float[Tensor, "sources notes *rest"], score: ScoreFrames
) -> Float[Tensor, "sources frames *rest"]:
    """Spreads a value for each note or rest over its frames. There are as many rows as frames."""
    number = jnp.cumsum(jnp.diff(score.event, prepend=score.event[:, :1]) != 0, axis=1)
    return jax.vmap(rows_at)(values, number)


def unevenness(
    values: Float[Tensor, "sources frames columns"], score: ScoreFrames
) -> Float[Tensor, " columns"]:
    """Squared changes from frame to frame within notes and rests. Attacks and releases count less."""
    settled = jnp.minimum(jnp.minimum(score.since_s[:, :-1], score.until_s[:, 1:]) / 0.15 + 0.1, 1)
    weight = (jnp.diff(score.event) == 0) * settled**2
    return (jnp.diff(values, axis=1) ** 2 * weight[..., None]).sum((0, 1))
