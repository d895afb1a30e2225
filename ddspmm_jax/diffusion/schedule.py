"""Noise levels, and the tables of steps that the sampler walks down."""

from typing import NamedTuple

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


def steps_at(alpha_bar: np.ndarray, taus: np.ndarray, eta: float = 1.0) -> Steps:
    """Steps through the falling levels `taus`, then to 0. An `eta` of 1 is DDPM's posterior, 0 is DDIM."""
    now, following = alpha_bar[taus], alpha_bar[np.append(taus[1:], 0)]
    fresh = eta**2 * (1 - following) / (1 - now) * (1 - now / following)
    squares = (now, 1 - now, following, np.maximum(1 - following - fresh, 0), fresh)
    columns = (taus, *np.sqrt(squares), np.linspace(1, 0, len(taus))[::-1])
    return Steps(*(np.asarray(column, np.float32) for column in columns))


def even_steps(alpha_bar: np.ndarray, count: int, eta: float = 1.0) -> Steps:
    """`count` evenly spaced levels from pure noise: the paper's, when that is all of them."""
    return steps_at(alpha_bar, np.linspace(len(alpha_bar) - 1, 1, count).round().astype(int), eta)


def geometric_steps(alpha_bar: np.ndarray, count: int, first: float, last: float, eta: float) -> Steps:
    """`count` levels whose ratio of noise to signal falls geometrically from `first` to `last`."""
    ratios = np.sqrt(1 / alpha_bar[1:] - 1)
    nearest = np.abs(np.log(ratios[:, None] / np.geomspace(first, last, count))).argmin(0)
    return steps_at(alpha_bar, nearest + 1, eta)
