"""The paper's loss: the sources' waveforms are added, and compared with the mixture at six scales."""

from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.dsp.loss import multiscale_loss, multiscale_magnitudes
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.scene.forward import Forward
from ddspmm_jax.scene.likelihood import Likelihood
from ddspmm_jax.scene.segment import Segment

Oscillator = Literal["wavetable", "direct"]
Stft = Literal["normalized", "plain"]
Noise = Literal["fixed", "fresh"]


class Multiscale(Likelihood):
    """The paper's equation (2)."""

    voice_gb = 0.25  # as off the CPU, with a sine for each harmonic and sample

    reduction: Literal["mean", "sum"] = "mean"
    oscillator: Oscillator = "wavetable"
    stft: Stft = "normalized"
    noise: Noise = "fixed"  # if "fresh", any change in the controls draws the noise anew

    def __call__(self, forward: Forward, key: Array) -> Callable[[Controls], Array]:
        segment = forward.segment
        target = multiscale_magnitudes(segment.audio)
        rendered = forward.waveform(key, self.oscillator)

        def fresh_key(controls: Controls) -> Array:
            # Keyed by the controls, the loss stays a function of them alone, which is what every rule takes.
            bits = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(controls.f0_hz), jnp.uint32)
            return jax.random.fold_in(key, bits.sum())

        def loss(controls: Controls) -> Array:
            audio = rendered(controls, fresh_key(controls) if self.noise == "fresh" else None)
            return multiscale_loss(
                target, audio, segment.mask, self.reduction == "mean", self.stft == "plain"
            )

        return loss


def waveform_loss(
    segment: Segment,
    key: Array,
    reverb: Array,
    mean: bool = True,
    oscillator: Oscillator = "wavetable",
    stft: Stft = "normalized",
    noise: Noise = "fixed",
) -> Callable[[Controls], Array]:
    """The paper's loss, as a function of `Controls`, [players, frames, ...]. `reverb` is the model's.

    `key` draws the synthesizers' noise. The other arguments are the settings of `Multiscale`.
    """
    loss = Multiscale(reduction="mean" if mean else "sum", oscillator=oscillator, stft=stft, noise=noise)
    return loss(Forward(segment._replace(accompaniment=None), reverb, False), key)
