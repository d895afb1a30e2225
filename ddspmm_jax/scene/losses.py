"""One segment of a recording, and two measures of how well the sources' parameters explain it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import SynthParams, Tensor, midi_to_hz
from ddspmm_jax.dsp import drawn, room, synth
from ddspmm_jax.dsp.loss import compress, multiscale_loss, multiscale_magnitudes
from ddspmm_jax.dsp.room import Acoustics
from ddspmm_jax.dsp.spectral import power_spectrogram
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.pipeline.settings import Settings
from ddspmm_jax.sources.ddsp.model import Model


class Segment(NamedTuple):
    audio: Tensor  # [samples], at the model's level
    mask: Tensor  # [frames]: 0 in the padding after the recording's end
    score: ScoreFrames  # [sources, frames]
    labels: Tensor  # [sources]: the model's numbers for the instruments
    acoustics: Acoustics


class _View(NamedTuple):
    """One spectrogram of the phase-free loss."""

    size: int
    bins: int
    harmonics: int
    width: int  # bins that a partial is drawn on
    smear: float  # the share of a frame's power that each neighbour hears
    weight: float


# The long window tells the partials of low notes apart.
_VIEWS = (_View(1024, 513, 64, 8, 0.0, 1.0), _View(2048, 128, 16, 8, 0.1, 0.5))
_MAGNITUDE_FLOOR = 2e-4
_BEATING = 120.0  # how much less a bin counts where partials meet
_BEATING_BIAS = 0.1  # partials of unknown phase have a lower typical magnitude than their power's root
_OUTLIERS = 640.0  # a squared error above its inverse counts only by its root
_EDGE_S = 0.06
_EDGE_TRUST = 0.1
_ADAPTED_PARTIALS = 24


def waveform_loss(
    segment: Segment, key: Array, reverb: Array, mean: bool = True, oscillator: str = "wavetable"
) -> Callable[[Controls], Array]:
    """The paper's loss: the sources' waveforms are added, and compared with the mixture at six scales."""
    target = multiscale_magnitudes(segment.audio)
    white = jax.random.uniform(key, segment.audio.shape, minval=-1.0)

    def loss(controls: Controls) -> Array:
        dry = synth.synthesize_together(controls, white, oscillator)
        return multiscale_loss(target, synth.reverberate(dry, reverb), segment.mask, mean)

    return loss


def _smeared(power: Array, share: float) -> Array:
    if not share:
        return power
    padded = jnp.concatenate([power[:1], power, power[-1:]])
    return (1 - 2 * share) * power + share * (padded[:-2] + padded[2:])


def _errors(view: _View, heard: Array, controls: Controls, acoustics: Acoustics) -> Array:
    """The error of each frame."""
    some = controls._replace(amplitudes=controls.amplitudes[..., : view.harmonics])
    lobes, centres = drawn.lobes(some, view.size, view.width), drawn.partial_bins(some, view.size)
    partials = drawn.paint(lobes, centres, view.bins)
    dry = _smeared(partials + drawn.draw_noise((controls.noise**2).sum(0), view.size, view.bins), view.smear)
    floor_db = room.curve_at(acoustics.floor_db, np.arange(view.bins) * (SAMPLE_RATE_HZ / view.size))
    diffuse = room.echo(acoustics, dry) + 10 ** (floor_db / 10)
    made = compress(dry + diffuse, _MAGNITUDE_FLOOR)
    # 0 where one partial has a bin to itself. Elsewhere phases decide the level, which the model cannot know.
    shared = 1 - drawn.paint(lobes**2, centres, view.bins) / (partials + diffuse + 1e-12) ** 2
    shared, magnitude = jax.lax.stop_gradient((shared, made**2))
    error = (made * (1 - _BEATING_BIAS * shared) - heard) ** 2 / (1 + _BEATING * shared * magnitude)
    return (2 * error / (1 + jnp.sqrt(1 + _OUTLIERS * error))).sum(-1)


def phase_free_loss(segment: Segment) -> Callable[..., Array]:
    """Squared error on √magnitude, between the recording and the sum of the sources' drawn power spectra.

    The returned function takes controls, and optionally other acoustics than the segment's.
    """
    heard = [
        compress(power_spectrogram(segment.audio, v.size)[:, : v.bins], _MAGNITUDE_FLOOR) for v in _VIEWS
    ]
    # At a note's edge the window holds two pitches, and its pull toward a third between them is mostly false.
    inside = jnp.minimum(jnp.minimum(segment.score.since_s, segment.score.until_s) / _EDGE_S, 1)
    trust = _EDGE_TRUST ** (1 - inside**2)

    def loss(controls: Controls, acoustics: Acoustics = segment.acoustics) -> Array:
        held_hz = jax.lax.stop_gradient(controls.f0_hz)
        controls = controls._replace(f0_hz=held_hz + trust * (controls.f0_hz - held_hz))
        errors = (v.weight * _errors(v, h, controls, acoustics) for v, h in zip(_VIEWS, heard, strict=True))
        return sum(errors) @ segment.mask

    return loss


def parameter_loss(model: Model, segment: Segment, key: Array, settings: Settings) -> Callable[..., Array]:
    """The mixture loss that `settings` choose, through the decoder.

    It takes `SynthParams`. The phase-free one also takes corrections in dB to each source's lowest partials,
    [sources, frames or 1, `adapted_partials`], for a player whose tone the decoder cannot quite make.
    """
    decode, config = model.frozen_decoder(), model.preset.autoencoder
    if not settings.phase_free:
        waveform = waveform_loss(
            segment, key, model.reverb, settings.reduction == "mean", settings.oscillator
        )
        return lambda params, partials_db=None: waveform(decode(params))
    phase_free = phase_free_loss(segment)
    # Taken at the written pitch, the envelopes' gains need not be looked up at every step.
    partial_gains, noise_gains = jax.vmap(room.envelope_gains, (0, 0, None, None))(
        segment.acoustics.envelope_db, midi_to_hz(segment.score.pitch), config.harmonics, config.noise_bands
    )

    def loss(params: SynthParams, partials_db: Array | None = None) -> Array:
        gains = partial_gains
        if partials_db is not None:
            higher = ((0, 0), (0, 0), (0, config.harmonics - partials_db.shape[-1]))
            gains *= jnp.pad(jnp.exp(partials_db * (np.log(10) / 20)), higher, constant_values=1)
        return phase_free(room.coloured(decode(params), (gains, noise_gains)))

    return loss


def adapted_partials(model: Model, settings: Settings) -> int:
    adapts = settings.envelope and settings.phase_free and not settings.from_paper
    return min(_ADAPTED_PARTIALS, model.preset.autoencoder.harmonics) if adapts else 0
