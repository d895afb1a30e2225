"""Gradient descent as one scan."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.diffusion.guidance import EPS_ROOT
from ddspmm_jax.diffusion.sampler import Record
from ddspmm_jax.scene.problem import Tick


def descend(
    loss: Callable[[Any], Array], start: Any, tx: Any, steps: int, tick: Tick, record: Record
) -> tuple[Any, dict[str, Any]]:
    """Where it ends, and its diagnostics. `tx` is an optimizer of Optax."""
    import optax  # a run whose programs are kept need not load it

    def step(carry: tuple[Any, Any], number: Array) -> tuple[tuple[Any, Any], Any]:
        values, state = carry
        value, gradient = jax.value_and_grad(loss)(values)
        updates, state = tx.update(gradient, state)
        if tick is not None:
            tick(number)
        values = optax.apply_updates(values, updates)
        return (values, state), record(value, values)

    (end, _), by_step = jax.lax.scan(step, (start, tx.init(start)), jnp.arange(steps))
    return end, by_step | {"gradients": steps, "denoiser_calls": 0}


def descend_from_zero(
    loss: Callable[[Any], Array],
    plan: dict[Any, tuple],
    steps: int,
    tick: Tick = None,
    record: Record = lambda loss, _: {"loss": loss},
) -> tuple[Any, dict[str, Any]]:
    """Adam with a short memory and a cosine decay. `plan` has each variable's shape and first step size."""
    import optax

    # As one vector, the variables compile to one update rather than one each.
    rates = [jnp.broadcast_to(rate, shape).ravel() for shape, rate in plan.values()]
    rate = jnp.concatenate(rates)

    def unpacked(flat: Array) -> dict[Any, Array]:
        pieces = zip(
            plan.items(), jnp.split(flat, np.cumsum([x.size for x in rates[:-1]], dtype=int)), strict=True
        )
        return {name: piece.reshape(shape) for (name, (shape, _)), piece in pieces}

    tx = optax.chain(
        optax.adam(optax.cosine_decay_schedule(1.0, steps, 0.02), b1=0.7, b2=0.95, eps_root=EPS_ROOT),
        optax.stateless(lambda update, _: update * rate),
    )
    end, diagnostics = descend(
        lambda flat: loss(unpacked(flat)),
        jnp.zeros(rate.shape),
        tx,
        steps,
        tick,
        lambda x, flat: record(x, unpacked(flat)),
    )
    return unpacked(end), diagnostics
