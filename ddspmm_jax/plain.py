"""The paper's parts as plain functions of one's own arrays, with any leading axes."""

import functools
import math

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import HOP_SAMPLES, SAMPLE_RATE_HZ, Grid
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.diffusion import guidance, sampler
from ddspmm_jax.diffusion.schedule import Steps, alpha_bars, even_steps
from ddspmm_jax.dsp import loss as losses
from ddspmm_jax.dsp import synth
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.priors.config import PriorConfig
from ddspmm_jax.priors.unet import UNet2d


def _flattened(**given: tuple[Tensor, str]) -> tuple[tuple[int, ...], list[Array]]:
    """The arrays' common leading axes, and each array with those made one.

    Each comes with the names of its last axes, and axes of one name must have one size.
    """
    arrays = {name: jnp.asarray(x) for name, (x, _) in given.items()}
    sizes: dict[str, int] = {}
    leading: tuple[int, ...] = ()
    tails = []
    for name, (_, axes) in given.items():
        shape = arrays[name].shape
        split = len(shape) - len(axes.split())
        own = dict(zip(axes.split(), shape[split:], strict=False))
        agrees = all(size and sizes.get(axis, size) == size for axis, size in own.items())
        broadcasts = all(
            1 in pair or pair[0] == pair[1] for pair in zip(leading[::-1], shape[:split][::-1], strict=False)
        )
        if split < 0 or not (agrees and broadcasts):
            others = "".join(f", {x} has {arrays[x].shape}" for x in arrays if x != name)
            raise InputError(
                f"{name} must be [{', '.join(['...', *axes.split()])}], but has the shape {shape}{others}."
            )
        sizes |= own
        leading = np.broadcast_shapes(leading, shape[:split])
        tails.append(shape[split:])
    pairs = zip(arrays.values(), tails, strict=True)
    return leading, [
        jnp.broadcast_to(x, leading + tail).reshape(math.prod(leading), *tail) for x, tail in pairs
    ]


@functools.partial(jax.jit, static_argnames=("rate_hz", "hop_samples"))
def synthesize(
    controls: Controls, key: Array, rate_hz: int = SAMPLE_RATE_HZ, hop_samples: int = HOP_SAMPLES
) -> Array:
    """Harmonics and filtered noise, [..., frames * hop_samples]. Frame t is at sample t * hop_samples.

    `controls` has `f0_hz` [..., frames], the harmonics' `amplitudes` [..., frames, harmonics], and `noise`
    [..., frames, bands], a filter's magnitudes from 0 Hz to Nyquist. Harmonics above Nyquist are silent.
    `key` draws the noise, which differs along the leading axes.
    """
    grid = Grid(rate_hz, hop_samples)
    f0_hz, amplitudes, noise = controls
    leading, arrays = _flattened(
        f0_hz=(f0_hz, "frames"), amplitudes=(amplitudes, "frames harmonics"), noise=(noise, "frames bands")
    )
    f0_hz, amplitudes, noise = (x.astype(float) for x in arrays)
    audible = Controls(f0_hz, amplitudes * synth.below_nyquist(f0_hz, amplitudes.shape[-1], grid), noise)
    white = jax.random.uniform(key, (len(f0_hz), f0_hz.shape[1] * hop_samples), minval=-1.0)
    play = functools.partial(synth.synthesize, oscillator="direct", grid=grid)
    return jax.vmap(play)(audible, white).reshape(*leading, -1)


@jax.jit
def multiscale_loss(audio: Tensor, target: Tensor) -> Array:
    """The paper's equation (2), between signals [..., samples]. It has a value for each leading index.

    It sums, over windows of 128 to 4,096 samples, the mean of |S - Ŝ| + |log S - log Ŝ|.
    """
    leading, arrays = _flattened(audio=(audio, "samples"), target=(target, "samples"))

    def distance(audio: Array, target: Array) -> Array:
        return losses.multiscale_loss(losses.multiscale_magnitudes(target), audio, jnp.ones(1))

    return jax.vmap(distance)(*(x.astype(float) for x in arrays)).reshape(leading)


class UNet(nn.Module):
    """The paper's network, which predicts an array like its input. The defaults are the paper's sizes.

    It has batch norms, so training passes `training=True` and `mutable="batch_stats"`.
    """

    channels: tuple[int, ...] = PriorConfig.channels
    bottleneck: int = PriorConfig.bottleneck
    instruments: int = 1

    @nn.compact
    def __call__(
        self,
        noisy: Tensor,
        step: Tensor,
        score: Tensor = None,
        instrument: Tensor = 0,
        training: bool = False,
    ) -> Array:
        """`noisy` is [..., frames, features], and any `score` [..., frames, inputs].

        `step`, the noise level τ, and `instrument`, a number under `instruments`, are one value or [...].
        """
        score = jnp.zeros((*jnp.shape(noisy)[:-1], 1)) if score is None else score
        leading, (noisy, step, score, instrument) = _flattened(
            noisy=(noisy, "frames features"),
            step=(step, ""),
            score=(score, "frames inputs"),
            instrument=(instrument, ""),
        )
        config = PriorConfig(channels=tuple(self.channels), bottleneck=self.bottleneck)
        predicted = UNet2d(config, self.instruments)(noisy, step.astype(float), score, instrument, training)
        return predicted.reshape(*leading, *predicted.shape[1:])


def sample(
    key: Array,
    denoise: guidance.Denoiser,
    loss: guidance.Loss,
    shape: tuple[int, ...],
    steps: int | Steps = 1000,
    rule: guidance.Rule | None = None,
) -> tuple[Array, dict[str, Array]]:
    """The paper's sampler, equations (10) to (13), from pure noise of any `shape`.

    Args:
        key: draws the noise.
        denoise: `denoise(noisy, step)` is the expected clean array, given that noisy = step.signal·clean +
            step.noise·ε at the noise level `step.tau`.
        loss: of a clean array. If it has a value for each leading index, they are added.
        shape: of the sample.
        steps: a count of the paper's 1,000 levels, or a table from `diffusion.schedule`.
        rule: from `diffusion.guidance`. By default it is `paper()`, equation (11).

    Returns:
        The sample, and its trajectory: "loss" [steps] and "clean" [steps, *shape].
    """
    table = steps if isinstance(steps, Steps) else even_steps(alpha_bars(), steps)

    def checked(noisy: Array, step: Steps) -> Array:
        if (clean := denoise(noisy, step)).shape != noisy.shape:
            raise InputError(f"denoise must return the shape {noisy.shape}, and returned {clean.shape}.")
        return clean

    def record(value: Array, clean: Array) -> dict[str, Array]:
        return {"loss": value, "clean": clean}

    guided = rule or guidance.paper()
    return sampler.sample(
        key, checked, lambda x: loss(x).sum(), guided, table, jnp.zeros(shape), None, record
    )
