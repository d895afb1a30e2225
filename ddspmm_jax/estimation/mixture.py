"""One segment of a recording, and two measures of how well the sources' controls explain it."""

from collections.abc import Callable
from typing import NamedTuple

import os
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.data.segments import ScoreFrames
from ddspmm_jax.dsp import drawn, synth
from ddspmm_jax.dsp.loss import compress, multiscale_loss, multiscale_magnitudes
from ddspmm_jax.dsp.room import Acoustics, curve_at, reverberation
from ddspmm_jax.dsp.spectral import power_spectrogram
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.types import SAMPLE_RATE_HZ, Tensor

H = dict(overlap=30.0, long=0.0, smear=0.0, floor=1e-3, robust=0.0, longsmear=0.1, bias=0.05, longedge=0.5)


class Segment(NamedTuple):
    audio: Tensor  # [samples], at the model's level
    mask: Tensor  # [frames]: 0 in the padding after the recording's end
    score: ScoreFrames  # [sources, frames]
    labels: Tensor  # [sources]: the model's numbers for the instruments
    acoustics: Acoustics


def waveform_loss(
    segment: Segment, key: Array, reverb: Array, mean: bool = True, oscillator: str = "wavetable"
) -> Callable[[Controls], Array]:
    """The paper's loss: the sources' waveforms are added, and compared with the mixture at six scales."""
    target = multiscale_magnitudes(segment.audio)
    white = jax.random.uniform(key, (len(segment.labels), len(segment.audio)), minval=-1.0)

    def loss(controls: Controls) -> Array:
        sources = jax.vmap(lambda c, w: synth.synthesize(c, w, oscillator=oscillator))(controls, white)
        return multiscale_loss(target, synth.reverberate(sources.sum(0), reverb), segment.mask, mean)

    return loss


def _smeared(power: Array, share: float) -> Array:
    padded = jnp.concatenate([power[:1], power, power[-1:]])
    return (1 - 2 * share) * power + share * (padded[:-2] + padded[2:])


def phase_free_loss(segment: Segment, scale=1.0) -> Callable[..., Array]:
    views = [(1024, 513, 64, H["smear"], 1.0), (2048, 128, 16, H["longsmear"], H["long"])]
    views = views if os.environ.get("LONG") else views[:1]
    heard = [compress(power_spectrogram(segment.audio, size)[:, :bins], H["floor"]) for size, bins, *_ in views]

    def loss(controls: Controls, acoustics: Acoustics = segment.acoustics) -> Array:
        echo, total = reverberation(acoustics, len(segment.mask)), 0.0
        noise = (controls.noise**2).sum(0)
        for target, (size, bins, harmonics, smear, weight) in zip(heard, views, strict=True):
            some = controls._replace(amplitudes=controls.amplitudes[..., :harmonics])
            lobes, centres = drawn.lobes(some, size), drawn.partial_bins(some, size)
            partials = drawn.paint(lobes, centres, bins)
            dry = _smeared(partials + drawn.draw_noise(noise, size, bins), smear)
            floor = 10 ** (curve_at(acoustics.floor_db, np.arange(bins) * (SAMPLE_RATE_HZ / size)) / 10)
            diffuse = echo @ dry + floor
            power = dry + diffuse
            made = compress(power, H["floor"])
            alone = drawn.paint(lobes**2, centres, bins)
            shared = 1 - alone / (partials + diffuse + 1e-12) ** 2
            trust = jax.lax.stop_gradient(1 / (1 + H["overlap"] * shared * made**2))
            e = trust * (made * (1 - H["bias"] * jax.lax.stop_gradient(shared)) - target) ** 2
            e = 2 * e / (1 + jnp.sqrt(1 + H["robust"] * e))
            edge = (jnp.minimum(segment.score.since_s, segment.score.until_s).min(0) < 0.05) * (size > 1024)
            total += weight * e.sum(-1) @ (segment.mask * jnp.where(edge, H["longedge"], 1))
        return total

    return loss
