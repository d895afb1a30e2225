"""Adam as one scan, and the tools that let a fit treat a note as a whole."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.sources.ddsp.model import Model

Tick = Callable[[Array], None] | None


def descend(
    loss: Callable[[Any], Array], start: Any, tx: optax.GradientTransformation, steps: int, tick: Tick = None
) -> Any:
    def step(carry: tuple[Any, Any], number: Array) -> tuple[tuple[Any, Any], None]:
        values, state = carry
        updates, state = tx.update(jax.grad(loss)(values), state)
        if tick is not None:
            tick(number)
        return (optax.apply_updates(values, updates), state), None

    return jax.lax.scan(step, (start, tx.init(start)), jnp.arange(steps))[0][0]


def cosine_adam(rates: Any, steps: int) -> optax.GradientTransformation:
    """Adam with a short memory, a first step size for each leaf, and a cosine decay."""
    return optax.chain(
        optax.adam(optax.cosine_decay_schedule(1.0, steps, 0.02), b1=0.7, b2=0.95),
        optax.stateless(lambda updates, _: jax.tree.map(jnp.multiply, updates, rates)),
    )


def per_column(model: Model, f0: float, loudness: float, timbre: float) -> Float[Array, " columns"]:
    return jnp.array([f0, loudness] + [timbre] * model.preset.autoencoder.timbre_features)


def per_note(
    values: Float[Array, "sources notes *rest"], score: ScoreFrames
) -> Float[Array, "sources frames *rest"]:
    """Spreads a value for each note or rest over its frames. There are as many rows as frames."""
    number = jnp.cumsum(jnp.diff(score.event, prepend=score.event[:, :1]) != 0, axis=1)
    return jax.vmap(lambda rows, index: rows[index])(values, number)


def unevenness(
    values: Float[Array, "sources frames columns"], score: ScoreFrames
) -> Float[Array, " columns"]:
    """Squared changes from frame to frame within notes and rests. Attacks and releases count less."""
    settled = jnp.minimum(jnp.minimum(score.since_s[:, :-1], score.until_s[:, 1:]) / 0.15 + 0.1, 1)
    weight = (jnp.diff(score.event) == 0) * settled**2
    return (jnp.diff(values, axis=1) ** 2 * weight[..., None]).sum((0, 1))
