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
Denoiser = Callable[[Array, Steps], Array]  # (noisy state, its row of the table) -> clean estimate
EPS_ROOT = 1e-30  # under a root, which has no derivative at 0
_AUTHORS_STEP = 0.025  # the RMS step that a weight of 3 gives in their code, whose norm spans a piece


class Rule(NamedTuple):
    """`init(centre)` gives the rule's own first state. At each step the sampler then calls

        noisy, clean, state, value = update(state, noisy, clean, step, loss, key, denoise)

    `clean` is the denoiser's estimate for `noisy`, `step` is this row of the table of steps, and `key` is
    this step's own. `value` is the loss that is reported.
    """

    init: Callable[[Array], Any]
    update: Callable[..., tuple[Array, Array, Any, Array]]


def _stateless(move: Callable[[Array, Array, Steps, Array], tuple[Array, Array]]) -> Rule:
    def update(state: None, noisy: Array, clean: Array, step: Steps, loss: Loss, *_: Any) -> tuple:
        # Under a user's `grad`, the curvature of the paper's loss would overflow within some steps.
        value, gradient = jax.value_and_grad(loss)(jax.lax.stop_gradient(clean))
        return *move(noisy, clean, step, gradient), state, value

    return Rule(lambda centre: None, update)


def unguided() -> Rule:
    """Samples the prior, and only reports the loss."""
    return _stateless(lambda noisy, clean, step, gradient: (noisy, clean))


def paper(weight: Array | float = 3.0, exponent: float = 4.0, limit: float = jnp.inf) -> Rule:
    """The printed rule, equation (11): clean ← clean - λ·∇, with λ = weight·progress^exponent.

    `weight` may have a value per column, and `limit` clips the result.
    """

    def move(noisy: Array, clean: Array, step: Steps, gradient: Array) -> tuple[Array, Array]:
        return noisy, jnp.clip(clean - weight * step.progress**exponent * gradient, -limit, limit)

    return _stateless(move)


def authors(weight: Array | float = 3.0, exponent: float = 4.0, limit: float = jnp.inf) -> Rule:
    """The rule in the authors' code: noisy ← noisy - (0.025·λ/3)·∇/rms(∇), each column by its own RMS.

    The clean estimate is then recomputed from the same predicted noise.
    """

    def move(noisy: Array, clean: Array, step: Steps, gradient: Array) -> tuple[Array, Array]:
        direction = gradient / jnp.sqrt((gradient**2).mean(-2, keepdims=True) + EPS_ROOT)
        shift = _AUTHORS_STEP / 3 * weight * step.progress**exponent * direction
        return noisy - shift, jnp.clip(clean - shift / step.signal, -limit, limit)

    return _stateless(move)


class _ProximalState(NamedTuple):
    point: Array  # where the last level's descent ended
    momentum: Any
    square: Any


def proximal_adam(
    rate: Array | float,
    weight: Array | float,
    gradients: int,
    dual_weight: float = 0.0,
    last_rate: float = 0.1,
    betas: tuple[float, float] = (0.5, 0.9),
) -> Rule:
    """A few Adam steps on weight·loss(x) + |x - anchor|²/2σ², where σ is the level's noise over its signal.

    `rate` and `weight` may have a value per column, and the rate falls to `last_rate` of itself. The proximal
    term is solved exactly: x ← anchor + (x - anchor - η·m)/(1 + η/(weight·σ²)), where η = rate/√v.

    The anchor lies beyond the clean estimate by `dual_weight` times what the denoiser removed, which is put
    back for the next level. That is ADMM's dual variable: it lets the prior go on pulling as σ falls.
    """
    import optax  # a run whose programs are kept need not load it

    mean, mean_square = map(optax.ema, betas)

    def update(state: _ProximalState, noisy: Array, clean: Array, step: Steps, loss: Loss, *_: Any) -> tuple:
        variance = (step.noise / step.signal) ** 2
        removed = noisy / step.signal - clean
        anchor = clean - dual_weight * removed
        size = rate * (last_rate + (1 - last_rate) * jnp.cos(step.progress * jnp.pi / 2) ** 2)

        def descend(state: _ProximalState, _: None) -> tuple[_ProximalState, Array]:
            value, gradient = jax.value_and_grad(loss)(state.point)
            momentum, first = mean.update(gradient, state.momentum)
            square, second = mean_square.update(gradient**2, state.square)
            stiffness = jnp.sqrt(square + EPS_ROOT) / size
            pull = (stiffness * (state.point - anchor) - momentum) / (stiffness + 1 / (weight * variance))
            return _ProximalState(anchor + pull, first, second), value

        state, values = jax.lax.scan(descend, state, length=gradients)
        following = (1 - step.next_signal**2) / step.next_signal**2
        result = state.point + dual_weight * removed * following / variance
        return step.signal * result, result, state, values[-1]

    return Rule(lambda x: _ProximalState(x, mean.init(x), mean_square.init(x)), update)
