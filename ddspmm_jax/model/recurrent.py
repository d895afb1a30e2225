"""The paper's DDSP autoencoder: MFCCs to timbre, and parameters to controls, each through a GRU."""

import functools
import math
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.signals import SynthParams, Tensor
from ddspmm_jax.dsp.spectral import mfcc
from ddspmm_jax.dsp.synth import EXACT, Controls, below_nyquist
from ddspmm_jax.model.preset import AutoencoderConfig

NOISE_BIAS = -5.0
# Of F0 and of loudness. A finer table is no better, as float32 then rounds its slopes.
_TABLE_POINTS = (2048, 8192)
_UNROLLED_FRAMES = 15


def octaves(f0_hz: Array) -> Array:
    """F0 as the networks read it: octaves from middle C."""
    return jnp.log2(f0_hz / 261.63)


def _positive(x: Array) -> Array:
    return 2 * jnp.exp(math.log(10) * nn.log_sigmoid(x)) + 1e-7


def _activated(x: Array) -> Array:
    return nn.leaky_relu(nn.LayerNorm()(x))


class Mlp(nn.Module):
    """Dense layers, each with a layer norm and a leaky ReLU."""

    width: int
    layers: int = 3

    @nn.compact
    def __call__(self, x: Array) -> Array:
        for _ in range(self.layers):
            # With no bias, layer norm would reduce a scalar input to its sign.
            x = _activated(nn.Dense(self.width, bias_init=nn.initializers.normal(1.0))(x))
        return x


def _scan(step: Callable[[Array, Any], tuple[Array, Any]], start: Array, rows: Any) -> Any:
    """Off the CPU it is unrolled, which saves the kernels that count the steps and store their results."""

    def scanning(unroll: int) -> Callable[[Array, Any], Any]:
        return lambda start, rows: jax.lax.scan(step, start, rows, unroll=unroll)[1]

    return jax.lax.platform_dependent(start, rows, cpu=scanning(1), default=scanning(_UNROLLED_FRAMES))


def _following(state: Array, given: Array, own: Array) -> Array:
    """The next state, from the input's terms in the three gates and from this state's `own`."""
    reset, keep, new = jnp.split(given, 3, -1)
    terms = jnp.split(own, 3, -1)
    new = jnp.tanh(new + nn.sigmoid(reset + terms[0]) * terms[2])
    return new + nn.sigmoid(keep + terms[1]) * (state - new)


def _padded(bias: Array) -> Array:
    return jnp.pad(bias, (2 * len(bias), 0))


def _states(kernel: Array, bias: Array, products: Array) -> tuple[Array, Array]:
    """[frames, batch, ...]: the states, and the terms that each took from the one before."""

    def step(state: Array, given: Array) -> tuple[Array, tuple[Array, Array]]:
        own = state @ kernel
        state = _following(state, given, own + offsets)
        return state, (state, own)

    offsets = _padded(bias)
    states, own = _scan(step, jnp.zeros((products.shape[1], len(kernel)), products.dtype), products)
    return states, own + offsets


@jax.custom_jvp
def _recurrence(kernel: Array, bias: Array, products: Array) -> Array:
    return _states(kernel, bias, products)[0]


@functools.partial(_recurrence.defjvp, symbolic_zeros=True)
def _recurrence_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """All that is not a recurrence is done for all frames at once, so a step is one product and one kernel.

    That includes the weights' gradient. Inside the scan, devices would sum it at every frame.
    """
    kernel, _, products = primals
    d_kernel, d_bias, d_products = tangents
    states, own = _states(*primals)
    before = jnp.pad(states[:-1], ((1, 0), (0, 0), (0, 0)))
    # A unit depends only on its own state and gates, so one pull-back gives every slope.
    by_state, by_given, by_own = jax.vjp(_following, before, products, own)[1](jnp.ones_like(states))

    def over_gates(x: Array) -> Array:
        return functools.reduce(jnp.add, jnp.split(x, 3, -1))

    # A gradient multiplies by the kernel's transpose. Unless that is stored, a CPU makes it at every frame.
    transposed = jax.lax.optimization_barrier(kernel.T)

    def step(change: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        own_change = jnp.einsum("bw,gw->bg", change, transposed)
        change = row[0] * change + over_gates(row[1] * own_change) + row[2]
        return change, change

    pushes = [] if isinstance(d_products, SymbolicZero) else [by_given * d_products]
    pushes += [] if isinstance(d_kernel, SymbolicZero) else [by_own * (before @ d_kernel)]
    pushes += [] if isinstance(d_bias, SymbolicZero) else [by_own * _padded(d_bias)]
    pushed = over_gates(functools.reduce(jnp.add, pushes))
    return states, _scan(step, jnp.zeros_like(states[0]), (by_state, by_own, pushed))


class Gru(nn.Module):
    """A GRU that is given its input products, so that they are one large matrix product outside the scan."""

    @nn.compact
    def __call__(
        self, products: Float[Tensor, "batch frames gates"]
    ) -> Float[Tensor, "batch frames gates//3"]:
        width = products.shape[-1] // 3
        kernel = self.param("kernel", nn.initializers.lecun_normal(), (width, 3 * width))
        bias = self.param("bias", nn.initializers.zeros, (width,))
        return _recurrence(kernel, bias, products.swapaxes(0, 1)).swapaxes(0, 1)


def _liftered(mfccs: Float[Tensor, "batch frames count"], mels: int) -> Array:
    """Each coefficient at about unit size: the mean level is near -35 dB, and higher orders are smaller."""
    order = np.arange(mfccs.shape[-1], dtype=np.float32)
    return (mfccs / mels**0.5 + 35 * (order == 0)) * ((1 + order) ** 0.75 / 13)


class RecurrentEncoder(nn.Module):
    """Solo audio to timbre, [batch, frames, features], from its MFCCs."""

    config: AutoencoderConfig
    grid: Grid = GRID

    @nn.compact
    def __call__(self, audio: Float[Tensor, "batch samples"], f0_hz: Array) -> Array:
        mels = self.config.mels
        mfccs = jax.vmap(lambda x: mfcc(x, self.grid, mels))(audio)
        features = nn.InstanceNorm()(mfccs) if self.config.mfcc_norm == "instance" else _liftered(mfccs, mels)
        return nn.Dense(self.config.timbre_features)(Gru()(nn.Dense(3 * self.config.width)(features)))


class Branch(nn.Module):
    """One input's MLP, and its terms in the GRU's three gates and in the layer after the GRU."""

    width: int

    @nn.compact
    def __call__(self, x: Array) -> Array:
        a_third = nn.initializers.variance_scaling(1 / 3, "fan_in", "truncated_normal")
        return nn.Dense(4 * self.width, kernel_init=a_third)(Mlp(self.width)(x))


def _looked_up(table: Float[Tensor, "points outputs"], x: Array) -> Array:
    position = (jnp.arctan(x) / np.pi + 0.5) * len(table) - 0.5
    below = jnp.clip(position.astype(int), 0, len(table) - 2)
    return table[below] + (table[below + 1] - table[below]) * (position - below)[..., None]


class RecurrentDecoder(nn.Module):
    """Parameters [batch, frames, ...] to the synthesizers' controls."""

    config: AutoencoderConfig
    grid: Grid = GRID

    def setup(self) -> None:
        self.f0, self.loudness, self.timbre = (Branch(self.config.width) for _ in range(3))

    def tables(self) -> tuple[Array, Array]:
        """The two branches of one scalar, which are half of the arithmetic, on a grid.

        Layer norm makes each a function of the scalar's arctangent, so an even grid of that covers all.
        """
        pitches, levels = (jnp.tan(((jnp.arange(n) + 0.5) / n - 0.5) * np.pi)[:, None] for n in _TABLE_POINTS)
        with jax.default_matmul_precision("highest"):  # the slopes are small differences of the entries
            return self.f0(pitches), self.loudness(levels)

    @nn.compact
    def __call__(
        self,
        params: SynthParams,
        loudness: Float[Tensor, "batch frames"],
        tables: tuple[Array, Array] | None = None,
    ) -> Controls:
        """`loudness` is standardized."""
        width = self.config.width
        harmonics = self.config.harmonics
        pitch = octaves(params.f0_hz)
        if tables is None:
            terms = self.f0(pitch[..., None]) + self.loudness(loudness[..., None])
        else:
            terms = _looked_up(tables[0], pitch) + _looked_up(tables[1], loudness)
        gates, passed = jnp.split(terms + self.timbre(params.timbre), [3 * width], -1)
        hidden = Mlp(width, 2)(_activated(passed + nn.Dense(width)(Gru()(gates))))
        outputs = nn.Dense(1 + harmonics + self.config.noise_bands, precision=EXACT)(hidden)
        level, shape, noise = jnp.split(outputs, [1, 1 + harmonics], -1)
        shape = _positive(shape) * below_nyquist(params.f0_hz, harmonics, self.grid)
        amplitudes = _positive(level) * shape / (shape.sum(-1, keepdims=True) + 1e-12)
        return Controls(params.f0_hz, amplitudes, _positive(noise + NOISE_BIAS))
