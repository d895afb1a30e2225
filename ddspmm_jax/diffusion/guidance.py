"""Guidance rules: how a loss on the clean estimate steers each reverse step.

States are [..., frames, columns].
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.diffusion.schedule import Steps

Loss = Callable[[Array], Array]


class Rule(NamedTuple):
    """`init(centre) -> state`; `update(state, noisy, clean, step, loss) -> (noisy, clean, state, value)`."""

    init: Callable[[Array], Any]
    update: Callable[[Any, Array, Array, Steps, Loss], tuple[Array, Array, Any, Array]]


def _stateless(move: Callable[[Array, Array, Steps, Array], tuple[Array, Array]]) -> Rule:
    def update(state: None, noisy: Array, clean: Array, step: Steps, loss: Loss) -> tuple:
        value, gradient = jax.value_and_grad(loss)(clean)
        return *move(noisy, clean, step, gradient), state, value

    return Rule(lambda centre: None, update)


def unguided() -> Rule:
    return _stateless(lambda noisy, clean, step, gradient: (noisy, clean))


def paper(weight: float = 3.0, exponent: float = 4.0, limit: float = jnp.inf) -> Rule:
    """The printed rule: clean ← clean - λ·∇, with λ = weight·progress^exponent. `limit` clips the result."""

    def move(noisy: Array, clean: Array, step: Steps, gradient: Array) -> tuple[Array, Array]:
        return noisy, jnp.clip(clean - weight * step.progress**exponent * gradient, -limit, limit)

    return _stateless(move)


def authors(weight: float = 3.0, exponent: float = 4.0, limit: float = jnp.inf) -> Rule:
    """The rule in the authors' code: noisy ← noisy - (0.025·λ/3)·∇/rms(∇), each column by its own RMS.

    The clean estimate is then recomputed from the same predicted noise.
    """

    def move(noisy: Array, clean: Array, step: Steps, gradient: Array) -> tuple[Array, Array]:
        direction = gradient * jax.lax.rsqrt((gradient**2).mean(-2, keepdims=True) + 1e-30)
        shift = 0.025 / 3 * weight * step.progress**exponent * direction
        return noisy - shift, jnp.clip(clean - shift / step.signal, -limit, limit)

    return _stateless(move)
