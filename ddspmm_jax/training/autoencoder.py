"""What the autoencoder learns: to resynthesize a stem from its F0, loudness and timbre."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.config import imported
from ddspmm_jax.core.segments import ScoreFrames, cut, score_frames
from ddspmm_jax.core.signals import Stem, SynthParams, Tensor
from ddspmm_jax.dsp import analytic, spectral, synth
from ddspmm_jax.dsp.loss import compress, multiscale_loss, multiscale_magnitudes
from ddspmm_jax.dsp.room import neutral_acoustics
from ddspmm_jax.model.analysis import continuous_f0_hz
from ddspmm_jax.model.model import Model
from ddspmm_jax.model.preset import Preset
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.training.crops import disjoint
from ddspmm_jax.training.loop import Examples, Task

_MEL_FLOOR_DB = -78.0  # under a typical frame's level
_TIMBRE_PENALTY = 0.002  # with the added noise, this sets the features' scale and keeps them apart


class Crop(NamedTuple):
    """One example: some frames of a stem."""

    audio: Tensor
    f0_hz: Tensor
    mask: Tensor
    score: ScoreFrames


def _examples(stems: list[Stem], preset: Preset) -> Examples:
    rest_pitch = preset.prior.rest_pitch
    grid = preset.grid
    scores = [score_frames(s.part, len(s.f0_hz), s.tuning_cents, rest_pitch, grid) for s in stems]
    f0s_hz = [continuous_f0_hz(stem, preset) for stem in stems]

    def crop(index: int, start: int, frames: int) -> Crop:
        start = start - preset.context_frames
        frames = frames + 2 * preset.context_frames
        audio = cut(stems[index].audio, start * grid.hop_samples, frames * grid.hop_samples)
        mask = (np.arange(start, start + frames) < len(f0s_hz[index])).astype(np.float32)
        f0_hz, *score = (cut(x, start, frames, hold=True) for x in (f0s_hz[index], *scores[index]))
        return Crop(audio, f0_hz, mask, ScoreFrames(*score))

    examples = Examples([len(f0_hz) for f0_hz in f0s_hz], crop)
    return (
        examples if preset.crops == "random" else disjoint(examples, preset.autoencoder_training.crop_frames)
    )


def _trimmed(arrays: Any, context_frames: int, frames: int) -> Any:
    """A batch of `frames` frames, or of their samples, without its context."""

    def trim(x: Array) -> Array:
        margin = context_frames * x.shape[1] // frames
        return x[:, margin : x.shape[1] - margin]

    return jax.tree.map(trim, arrays)


def _params(model: Model, batch: Crop) -> SynthParams:
    loudness = jax.vmap(lambda x: spectral.loudness_db(x, model.preset.autoencoder.loudness, model.grid))(
        batch.audio
    )
    return SynthParams(batch.f0_hz, loudness, model.encode(batch.audio, batch.f0_hz))


def _sound(model: Model, controls: synth.Controls, key: Array) -> Array:
    white = jax.random.uniform(
        key, (len(controls.f0_hz), controls.f0_hz.shape[1] * model.grid.hop_samples), minval=-1.0
    )
    dry = synth.synthesize_each(controls, white, model.grid)
    return jax.vmap(synth.reverberate, (0, None))(dry, model.reverb)


def _analytic_loss(controls: synth.Controls, crop: Crop, model: Model) -> Array:
    """Partials by their compressed magnitudes; the quiet rest of the spectrum by mel bands and MFCCs."""
    grid = model.grid
    size = model.grid.samples(64)
    bins = size // 2 + 1
    scale = 10 ** (-model.stats.reference_db / 10)
    target = spectral.power_spectrogram(crop.audio, size, grid.hop_samples) * scale
    prediction = (
        analytic.harmonic_spectrogram(controls, size, bins, 16, grid)
        + analytic.noise_spectrogram(controls.noise**2, size, bins)
    ) * scale
    partials = ((compress(target) - compress(prediction)) ** 2).mean(-1) / jnp.sqrt(target.mean(-1) + 0.01)
    filters = spectral.mel_filters(size, 128, grid.rate_hz)
    target_mel, predicted_mel = (
        p @ (filters / filters.sum(0)) + 10 ** (_MEL_FLOOR_DB / 10) for p in (target, prediction)
    )
    error_db = 10 * jnp.log10(predicted_mel / target_mel)
    error = (
        100 * partials
        + 0.1 * jnp.abs(error_db).mean(-1)
        + 0.1 * jnp.abs(spectral.cepstrum(error_db)).mean(-1)
    )
    weight = crop.mask.at[0].set(0)  # half of the first window lies before the crop
    return error @ weight / jnp.maximum(weight.sum(), 1)


def _own_loss(controls: synth.Controls, crop: Crop, model: Model) -> Array:
    """A loss in the form that `estimate` takes, for a segment of one source."""
    controls, score = jax.tree.map(lambda x: x[None], (controls, crop.score))
    segment = Segment(crop.audio, crop.mask, score, np.zeros(1, int), neutral_acoustics(1), model.grid)
    return imported(model.preset.autoencoder_loss)(segment)(controls)


def autoencoder_task(model: Model, training: list[Stem], validation: list[Stem]) -> Task:
    """Trains the model's autoencoder on these stems."""
    preset = model.preset

    def loss(weights: Any, variables: Any, batch: Crop, key: Array, training: bool) -> tuple[Array, Any]:
        current = dataclasses.replace(model, autoencoder=weights)
        timbre_key, sound_key = jax.random.split(key)
        params, batch = _trimmed((_params(current, batch), batch), preset.context_frames, batch.mask.shape[1])
        penalty = _TIMBRE_PENALTY * (params.timbre**2).sum(-1).mean() if preset.timbre_noise else 0.0
        jitter = training * preset.timbre_noise * jax.random.normal(timbre_key, params.timbre.shape)
        controls = current.decode(params._replace(timbre=params.timbre + jitter))
        if preset.autoencoder_loss != "multiscale":
            crop_loss = _analytic_loss if preset.autoencoder_loss == "analytic" else _own_loss
            errors = jax.vmap(crop_loss, (0, 0, None))(controls, batch, model)
        else:
            targets = jax.vmap(multiscale_magnitudes)(batch.audio)
            distance = functools.partial(multiscale_loss, plain=preset.stft == "plain")
            errors = jax.vmap(distance)(targets, _sound(current, controls, sound_key), batch.mask)
        return errors.mean() + penalty, variables

    examples = _examples(training, preset)
    held_out = _examples(validation, preset) if validation else None
    first = jax.tree.map(lambda x: x[None], (held_out or examples).crop(0, 0, model.grid.segment_frames))
    resynthesize = jax.jit(lambda m, crop: _sound(m, m.decode(_params(m, crop)), jax.random.key(0))[0])
    return Task(
        config=preset.autoencoder_training,
        loss=loss,
        weights=model.autoencoder,
        variables={},
        training=examples,
        validation=held_out,
        grid=model.grid,
        example_audio=lambda weights, _: np.asarray(
            resynthesize(dataclasses.replace(model, autoencoder=weights), first)
        ),
    )
