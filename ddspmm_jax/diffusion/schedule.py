"""Noise levels, and the tables of steps that the sampler walks down."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ddspmm_jax.core.signals import Tensor


class Steps(NamedTuple):
    """A row per reverse step. A state at noise level τ is signal·clean + noise·ε."""

    tau: Tensor
    signal: Tensor  # √ᾱ(τ)
    noise: Tensor  # √(1 - ᾱ(τ))
    next_signal: Tensor
    kept_noise: Tensor  # weight of this state's own ε in the next state
    fresh_noise: Tensor  # weight of new noise
    progress: Tensor  # 0 at the first step, 1 at the last


def alpha_bars(count: int = 1000, beta_first: float = 1e-4, beta_last: float = 0.02) -> np.ndarray:
    """ᾱ(τ) of a linear β schedule, for τ from 0 (clean) to `count`."""
    return np.concatenate([[1.0], np.cumprod(1 - np.linspace(beta_first, beta_last, count))])


def _namespace(*values: Any) -> Any:
    """A table stays on the host unless its numbers are traced."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def steps_at(alpha_bar: np.ndarray, taus: Tensor, eta: float = 1.0) -> Steps:
    """Steps through the falling levels `taus`, then to 0. An `eta` of 1 is DDPM's posterior, 0 is DDIM."""
    xp = _namespace(taus, eta)
    table = xp.asarray(np.stack([alpha_bar, 1 - alpha_bar]))
    after = xp.append(taus[1:], 0)
    # The table holds powers.
    signal, noise = table[:, taus]
    next_signal, next_noise = table[:, after]
    fresh = eta**2 * next_noise / noise * (noise - next_noise) / next_signal
    squares = (signal, noise, next_signal, xp.maximum(next_noise - fresh, 0), fresh)
    columns = (taus, *map(xp.sqrt, squares), np.linspace(1, 0, len(taus))[::-1])
    return Steps(*(xp.asarray(column, np.float32) for column in columns))


def even_steps(alpha_bar: np.ndarray, count: int, eta: float = 1.0) -> Steps:
    """`count` evenly spaced levels from pure noise: the paper's, when that is all of them.

    `alpha_bar` [levels] is the model's. `eta` is 1 for DDPM's steps and 0 for DDIM's. Each field is [count].
    """
    return steps_at(alpha_bar, np.linspace(len(alpha_bar) - 1, 1, count).round().astype(int), eta)


def geometric_steps(alpha_bar: np.ndarray, count: int, first: float, last: float, eta: float) -> Steps:
    """`count` levels whose ratio of noise to signal falls geometrically from `first` to `last`.

    `alpha_bar`, `eta` and the result are as in `even_steps`.
    """
    ratios = np.sqrt(1 / alpha_bar[1:] - 1)
    xp = _namespace(first, last)
    nearest = xp.abs(xp.log(ratios[:, None] / xp.geomspace(first, last, count))).argmin(0)
    return steps_at(alpha_bar, nearest + 1, eta)


def log_even_steps(alpha_bar: np.ndarray, count: int, first: float, last: float) -> Steps:
    """As `geometric_steps` with an `eta` of 0, but at exactly those ratios, so that τ need not be whole."""
    ratios = jnp.geomspace(first, last, count)
    tau = jnp.interp(jnp.log(ratios), np.log(1 / alpha_bar[1:] - 1) / 2, np.arange(1.0, len(alpha_bar)))
    signal = jax.lax.rsqrt(1 + ratios**2)
    noise = ratios * signal
    progress = jnp.linspace(0, 1, count)
    return Steps(tau, signal, noise, jnp.append(signal[1:], 1), jnp.append(noise[1:], 0), 0 * noise, progress)
