"""The paper's loss: the sources' waveforms are added, and compared with the mixture at six scales."""

from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.dsp import synth
from ddspmm_jax.dsp.loss import multiscale_loss, multiscale_magnitudes
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.scene.segment import Segment

Stft = Literal["normalized", "plain"]
Noise = Literal["fixed", "fresh"]


def waveform_loss(
    segment: Segment,
    key: Array,
    reverb: Array,
    mean: bool = True,
    oscillator: str = "wavetable",
    stft: Stft = "normalized",
    noise: Noise = "fixed",
) -> Callable[[Controls], Array]:
    """The loss of the sources' controls. With "fresh" noise, any change in them draws the noise anew."""
    target = multiscale_magnitudes(segment.audio)

    def drawn(key: Array) -> Array:
        return jax.random.uniform(key, segment.audio.shape, minval=-1.0)

    def fresh(controls: Controls) -> Array:
        # Keyed by the controls, the loss stays a function of them alone, which is what every rule takes.
        bits = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(controls.f0_hz), jnp.uint32)
        return drawn(jax.random.fold_in(key, bits.sum()))

    fixed = drawn(key)

    def loss(controls: Controls) -> Array:
        white = fixed if noise == "fixed" else fresh(controls)
        dry = synth.synthesize_together(controls, white, oscillator, segment.grid)
        return multiscale_loss(target, synth.reverberate(dry, reverb), segment.mask, mean, stft == "plain")

    return loss
