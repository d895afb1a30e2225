"""The refiner's building blocks, for NumPy and JAX arrays alike.

On a CPU, NumPy runs the refiner on a few minutes of music in less time than XLA takes to compile it.
The layers have the names and the parameters of Flax's own, which take only JAX's arrays.
"""

from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import numpy as np

from ddspmm_jax.core.signals import Tensor


def namespace(x: Tensor) -> Any:
    """NumPy or JAX's NumPy, whichever made this array."""
    return x.__array_namespace__()


def held(x: Tensor) -> Tensor:
    """With no gradient."""
    return x if isinstance(x, np.ndarray) else jax.lax.stop_gradient(x)


def each(function: Callable[..., Any], *rows: Tensor) -> Any:
    """`function` of one row of each array at a time, with its results stacked."""
    if not isinstance(rows[-1], np.ndarray):
        return jax.lax.map(lambda row: function(*row), rows)
    return jax.tree.map(lambda *x: np.stack(x), *map(function, *rows))


def shifted(x: Tensor, frames: int) -> Tensor:
    """[lines, frames, ...], so many frames later."""
    widths = [(0, 0), (max(frames, 0), max(-frames, 0)), *[(0, 0)] * (x.ndim - 2)]
    return namespace(x).pad(x, widths)[:, max(-frames, 0) :][:, : x.shape[1]]


def phasor(angle: Tensor) -> Tensor:
    """exp(i·angle), for an angle in radians."""
    return namespace(angle).cos(angle) + 1j * namespace(angle).sin(angle)


def sigmoid(x: Tensor) -> Tensor:
    """The logistic function, for NumPy's arrays and JAX's."""
    return 0.5 + 0.5 * namespace(x).tanh(0.5 * x)


def swiglu(x: Tensor) -> Tensor:
    """The first half of the last axis, times the second half's swish. It spares NumPy's temporaries."""
    value, gate = namespace(x).split(x, 2, -1)
    half = 0.5 * gate
    gated = namespace(x).tanh(half)
    gated += 1
    gated *= half
    gated *= value
    return gated


def parameter(module: nn.Module, name: str, init: Any, *shape: int) -> Tensor:
    """`module.param`, which would trace `init` at every call to check the shape."""
    return (
        module.get_variable("params", name)
        if module.has_variable("params", name)
        else module.param(name, init, shape)
    )


class Dense(nn.Module):
    """Flax's dense layer, for NumPy's arrays and JAX's."""

    features: int
    kernel_init: Any = nn.initializers.lecun_normal()

    @nn.compact
    def __call__(self, x: Tensor) -> Tensor:
        kernel = parameter(self, "kernel", self.kernel_init, x.shape[-1], self.features)
        y = x.reshape(-1, x.shape[-1]) @ kernel
        y += parameter(self, "bias", nn.initializers.zeros, self.features)
        return y.reshape(*x.shape[:-1], -1)


def normalized(x: Tensor) -> Tensor:
    """To a root mean square of 1 along the last axis."""
    return x * (namespace(x).einsum("...c,...c->...", x, x)[..., None] / x.shape[-1] + 1e-6) ** -0.5


class RMSNorm(nn.Module):
    """Flax's RMS norm, for NumPy's arrays and JAX's."""

    @nn.compact
    def __call__(self, x: Tensor) -> Tensor:
        return normalized(x) * parameter(self, "scale", nn.initializers.ones, x.shape[-1])
