"""The probability-flow ODE of a posterior p(x)·exp(-L(x)), where L is half a sum of squared residuals.

With the state z = x + σ·ε, the ODE needs E[x | z, y]. A linear term in L only shifts the input of the prior's
denoiser D, so the saddle point of that mean is

    x = D(z + shift),   shift = -σ²·∇L(x)

This is exact for a Gaussian prior and linear residuals. Each level takes one Gauss-Newton step on that
equation, with momentum, and then a step of DPM-Solver++(2M) (Lu and colleagues, 2022). States are
[players, frames, columns].
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.diffusion.guidance import Denoiser
from ddspmm_jax.diffusion.linear_algebra import inverse_cholesky, solve_positive_definite
from ddspmm_jax.diffusion.sampler import Record, only_loss
from ddspmm_jax.diffusion.schedule import Steps

Residuals = Callable[[Array], Array]  # a state -> [frames, bins], in standard deviations of the noise
_FLAT = 1e-12  # under a ratio, in padding. Its derivative divides by the square, which must not underflow


class Solver(NamedTuple):
    """The settings of each level's Gauss-Newton step."""

    momentum: float
    damping: float  # Levenberg's, added to the curvature
    largest_step: float  # in any column
    curvature_steps: int  # the levels that share one Gauss-Newton matrix


class _State(NamedTuple):
    noisy: Array
    mean: Array  # E[x | z, y] at the last level
    shift: Array
    velocity: Array
    curvature: Array


def _by_frame(x: Array) -> Array:
    return x.swapaxes(0, 1).reshape(x.shape[1], -1)


def _by_player(x: Array, like: Array) -> Array:
    return x.reshape(len(x), len(like), -1).swapaxes(0, 1)


def _curvature(forward: Callable[[Array], Array], shape: tuple[int, int, int]) -> Array:
    """JᵀJ of each frame, from the product with J. Frames hardly touch, so one tangent serves them all."""
    units = jnp.eye(shape[0] * shape[2]).reshape(-1, shape[0], 1, shape[2])
    jacobian = jax.lax.map(lambda unit: forward(jnp.broadcast_to(unit, shape)), units)
    return jnp.einsum("itb,jtb->tij", jacobian, jacobian)


def _descended(noisy: Array, mean: Array, last_mean: Array, ratio: Array, number: Array) -> Array:
    """The state at `ratio` times this noise. Levels are evenly spaced in log σ."""
    extrapolated = mean + 0.5 * (number > 0) * (mean - last_mean)
    return extrapolated + ratio * (noisy - extrapolated)


def sample_prior(key: Array, denoise: Denoiser, steps: Steps, shape: tuple[int, ...]) -> Array:
    """The same ODE with no measurement."""
    sigmas = steps.noise / steps.signal

    def advance(carry: tuple[Array, Array], row: tuple[Array, Steps]) -> tuple[tuple[Array, Array], None]:
        noisy, last_mean = carry
        number, step = row
        mean = denoise(step.signal * noisy, step)
        return (_descended(noisy, mean, last_mean, sigmas[1] / sigmas[0], number), mean), None

    start = sigmas[0] * jax.random.normal(key, shape), jnp.zeros(shape)
    return jax.lax.scan(advance, start, (jnp.arange(len(sigmas)), steps))[0][1]


def inpaint(denoise: Denoiser, steps: Steps, known: Array, mask: Array, momentum: float) -> Array:
    """`known` where `mask`, [frames], is 1. Between those frames, the path of the ODE from no noise at all.

    That is the posterior's centre, and nearer to the truth than a sample is.
    """
    sigmas = steps.noise / steps.signal
    ratio = sigmas[1] / sigmas[0]

    def advance(carry: tuple[Array, ...], step: Steps) -> tuple[tuple[Array, ...], None]:
        noisy, _, shift, velocity = carry
        clean = denoise(step.signal * (noisy + shift), step)
        newton = mask[:, None] * (known - clean)
        mean = clean + newton
        velocity = momentum * velocity + newton
        return (mean + ratio * (noisy - mean), mean, ratio * (shift + velocity), velocity), None

    start: tuple[Array, ...] = (jnp.zeros_like(known),) * 4
    return jax.lax.scan(advance, start, steps)[0][1]


def _newton_step(
    mismatch: Array, curvature: Array, forward: Residuals, sigma: Array, solver: Solver, like: Array
) -> tuple[Array, Array]:
    """Each frame's direction, and the share of it that is taken."""
    stiffness = sigma**-2 + solver.damping
    direction = -solve_positive_definite(curvature + stiffness * np.eye(curvature.shape[-1]), mismatch)
    # The matrix is an earlier level's, so each frame's step is cut to what today's curvature allows.
    bend = (forward(_by_player(direction, like)) ** 2).sum(-1) + stiffness * (direction**2).sum(-1)
    length = jnp.minimum(-(direction * mismatch).sum(-1) / (bend + _FLAT), 1)
    return direction, jnp.minimum(length, solver.largest_step / (jnp.abs(direction).max(-1) + _FLAT))


def _first_state(key: Array, sigma: Array, shape: tuple[int, int, int]) -> _State:
    zeros = jnp.zeros(shape)
    size = shape[0] * shape[2]
    return _State(
        sigma * jax.random.normal(key, shape), zeros, zeros, zeros, jnp.zeros((shape[1], size, size))
    )


def _last_draw(key: Array, end: _State, sigma: Array) -> Array:
    """What is still open at the last level is nearly Gaussian."""
    frames, size, _ = end.curvature.shape
    white = jax.random.normal(key, (frames, size, 1))
    return end.mean + _by_player(
        inverse_cholesky(end.curvature + np.eye(size) / sigma**2).mT @ white, end.mean
    )


def sample_posterior(
    key: Array,
    denoise: Denoiser,
    residuals: Residuals,
    steps: Steps,
    shape: tuple[int, int, int],
    solver: Solver,
    tick: Callable[[Array], None] | None = None,
    record: Record = only_loss,
) -> tuple[Array, Any]:
    """A sample, and what is recorded of L and the mean at each level. `steps` are from `log_even_steps`."""
    sigmas = steps.noise / steps.signal
    ratio = sigmas[1] / sigmas[0]
    first_key, last_key = jax.random.split(key)

    def advance(state: _State, row: tuple[Array, Array, Steps]) -> tuple[_State, Any]:
        number, sigma, step = row
        clean = denoise(step.signal * (state.noisy + state.shift), step)
        errors, forward = jax.linearize(residuals, clean)
        (gradient,) = jax.linear_transpose(forward, clean)(errors)
        due = number % solver.curvature_steps == 0
        curvature = jax.lax.cond(due, lambda: _curvature(forward, shape), lambda: state.curvature)
        mismatch = _by_frame(gradient + state.shift / sigma**2)
        direction, length = _newton_step(mismatch, curvature, forward, sigma, solver, clean)
        newton = _by_player(length[:, None] * direction, clean)
        # Momentum fades in a frame whose step was cut, or has turned back.
        onward = (direction * _by_frame(state.velocity)).sum(-1) > 0
        kept = solver.momentum * length * jnp.where(onward, 1, 0.5)
        mean = clean + newton
        velocity = kept[:, None] * state.velocity + newton
        if tick is not None:
            tick(number)
        noisy = _descended(state.noisy, mean, state.mean, ratio, number)
        shift = ratio * (state.shift + velocity)
        return _State(noisy, mean, shift, velocity, curvature), record((errors**2).sum() / 2, mean)

    start = _first_state(first_key, sigmas[0], shape)
    end, values = jax.lax.scan(advance, start, (jnp.arange(len(sigmas)), sigmas, steps))
    return _last_draw(last_key, end, sigmas[-1]), values
