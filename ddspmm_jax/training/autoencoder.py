"""What the autoencoder learns: to resynthesize a stem from its F0, loudness and timbre."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.grid import HOP_SAMPLES, SEGMENT_FRAMES
from ddspmm_jax.core.segments import cut
from ddspmm_jax.core.signals import Stem, SynthParams, Tensor
from ddspmm_jax.dsp import drawn, spectral, synth
from ddspmm_jax.dsp.loss import compress, multiscale_loss, multiscale_magnitudes
from ddspmm_jax.sources.ddsp.analysis import continuous_f0_hz
from ddspmm_jax.sources.ddsp.model import Model
from ddspmm_jax.training.loop import Examples, Task

_WINDOW = 1024
_MEL_FLOOR_DB = -78.0  # under a typical frame's level
_TIMBRE_PENALTY = 0.002  # with the added noise, this sets the features' scale and keeps them apart


class Crop(NamedTuple):
    audio: Tensor
    f0_hz: Tensor
    mask: Tensor


def _examples(stems: list[Stem], rest_pitch: str) -> Examples:
    f0s_hz = [continuous_f0_hz(stem, rest_pitch) for stem in stems]

    def crop(index: int, start: int, frames: int) -> Crop:
        audio = cut(stems[index].audio, start * HOP_SAMPLES, frames * HOP_SAMPLES)
        mask = (np.arange(start, start + frames) < len(f0s_hz[index])).astype(np.float32)
        return Crop(audio, cut(f0s_hz[index], start, frames, hold=True), mask)

    return Examples([len(f0_hz) for f0_hz in f0s_hz], crop)


def _params(model: Model, batch: Crop) -> SynthParams:
    loudness = jax.vmap(lambda x: spectral.loudness_db(x, model.preset.autoencoder.loudness))(batch.audio)
    return SynthParams(batch.f0_hz, loudness, model.encode(batch.audio, batch.f0_hz))


def _sound(model: Model, controls: synth.Controls, key: Array) -> Array:
    white = jax.random.uniform(key, (len(controls.f0_hz), controls.f0_hz.shape[1] * HOP_SAMPLES), minval=-1.0)
    return jax.vmap(lambda c, w: synth.reverberate(synth.synthesize(c, w), model.reverb))(controls, white)


def _drawn_loss(controls: synth.Controls, crop: Crop, reference_db: Array) -> Array:
    """Partials by their compressed magnitudes; the quiet rest of the spectrum by mel bands and MFCCs."""
    bins, scale = _WINDOW // 2 + 1, 10 ** (-reference_db / 10)
    heard = spectral.power_spectrogram(crop.audio, _WINDOW) * scale
    made = (
        drawn.draw_harmonics(controls, _WINDOW, bins, width=16)
        + drawn.draw_noise(controls.noise**2, _WINDOW, bins)
    ) * scale
    partials = ((compress(heard) - compress(made)) ** 2).mean(-1) / jnp.sqrt(heard.mean(-1) + 0.01)
    filters = spectral.mel_filters(_WINDOW, 128)
    heard_mel, made_mel = (p @ (filters / filters.sum(0)) + 10 ** (_MEL_FLOOR_DB / 10) for p in (heard, made))
    error_db = 10 * jnp.log10(made_mel / heard_mel)
    error = (
        100 * partials
        + 0.1 * jnp.abs(error_db).mean(-1)
        + 0.1 * jnp.abs(spectral.cepstrum(error_db)).mean(-1)
    )
    weight = crop.mask.at[0].set(0)  # half of the first window lies before the crop
    return error @ weight / jnp.maximum(weight.sum(), 1)


def autoencoder_task(model: Model, training: list[Stem], validation: list[Stem]) -> Task:
    preset = model.preset

    def loss(weights: Any, variables: Any, batch: Crop, key: Array, training: bool) -> tuple[Array, Any]:
        current, (timbre_key, sound_key) = (
            dataclasses.replace(model, autoencoder=weights),
            jax.random.split(key),
        )
        params = _params(current, batch)
        penalty = _TIMBRE_PENALTY * (params.timbre**2).sum(-1).mean() if preset.timbre_noise else 0.0
        jitter = training * preset.timbre_noise * jax.random.normal(timbre_key, params.timbre.shape)
        controls = current.decode(params._replace(timbre=params.timbre + jitter))
        if preset.autoencoder_loss == "drawn":
            errors = jax.vmap(_drawn_loss, (0, 0, None))(controls, batch, model.stats.reference_db)
        else:
            targets = jax.vmap(multiscale_magnitudes)(batch.audio)
            errors = jax.vmap(multiscale_loss)(targets, _sound(current, controls, sound_key), batch.mask)
        return errors.mean() + penalty, variables

    held_out = _examples(validation, preset.prior.rest_pitch)
    first = Crop(*(x[None] for x in held_out.crop(0, 0, SEGMENT_FRAMES)))
    resynthesize = jax.jit(lambda m, crop: _sound(m, m.decode(_params(m, crop)), jax.random.key(0))[0])
    return Task(
        config=preset.autoencoder_training,
        loss=loss,
        weights=model.autoencoder,
        variables={},
        training=_examples(training, preset.prior.rest_pitch),
        validation=held_out,
        listen=lambda weights, _: np.asarray(
            resynthesize(dataclasses.replace(model, autoencoder=weights), first)
        ),
    )
