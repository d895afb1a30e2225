"""Φ: synthesis parameters as standardized departures from the score, and the prior's view of that score."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import SynthParams, Tensor, midi_to_hz
from ddspmm_jax.priors.config import PriorConfig

LOWEST_F0_HZ = 8.0


class Statistics(NamedTuple):
    """Measured on the training data. Instruments are in the model's order."""

    reference_db: Tensor  # median level of a sounding frame, re full scale
    loudness: Tensor  # mean and standard deviation of the loudness parameter
    score_levels_db: Tensor  # loudness of notes and of rests
    score_f0: Tensor  # mean and standard deviation of `score_f0`
    residual_mean: Tensor  # [2 + timbre features]
    residual_std: Tensor
    mean_timbre: Tensor  # [instruments, timbre features]
    templates_db: Tensor  # [instruments, MIDI pitches, harmonics]: each harmonic's share of the power
    # The Gaussian control's. A model from before it has none.
    gaussian_mean: Tensor = None  # [instruments, columns]
    gaussian_factors: Tensor = None  # [bands, columns, columns]: F, where F·Fᵀ is the covariance


def score_f0(config: PriorConfig, score: ScoreFrames) -> Array:
    """The score's pitch on the scale of the F0 residual."""
    return midi_to_hz(score.pitch) if config.f0_residual == "hz" else 100 * score.pitch


def score_loudness_db(stats: Statistics, score: ScoreFrames) -> Array:
    """Equation (4): one level in notes and another in rests, [..., frames]."""
    return jnp.where(score.active > 0, stats.score_levels_db[0], stats.score_levels_db[1])


def to_residual(
    config: PriorConfig, stats: Statistics, params: SynthParams, score: ScoreFrames
) -> Float[Tensor, "... frames features"]:
    """Φ. The columns are F0, loudness, then timbre."""
    if config.f0_residual == "hz":
        f0 = params.f0_hz - midi_to_hz(score.pitch)
    else:
        f0 = 1200 * jnp.log2(params.f0_hz / midi_to_hz(score.pitch))
    loudness = params.loudness_db - score_loudness_db(stats, score)
    columns = jnp.concatenate([f0[..., None], loudness[..., None], params.timbre], -1)
    return (columns - stats.residual_mean) / stats.residual_std


def from_residual(config: PriorConfig, stats: Statistics, residual: Array, score: ScoreFrames) -> SynthParams:
    """Φ⁻¹."""
    columns = residual * stats.residual_std + stats.residual_mean
    f0 = score_f0(config, score) + columns[..., 0]
    f0_hz = jnp.maximum(f0, LOWEST_F0_HZ) if config.f0_residual == "hz" else midi_to_hz(f0 / 100)
    return SynthParams(f0_hz, columns[..., 1] + score_loudness_db(stats, score), columns[..., 2:])


def conditioning(config: PriorConfig, stats: Statistics, score: ScoreFrames) -> Float[Tensor, "... inputs"]:
    """The standardized score pitch; with `note_inputs`, also activity and the nearness of note edges."""
    inputs = [(score_f0(config, score) - stats.score_f0[0]) / stats.score_f0[1]]
    if config.note_inputs:
        sign = 2 * score.active - 1
        leap = jnp.diff(score.pitch, prepend=score.pitch[..., :1])
        inputs += [sign, jnp.tanh(leap / 2)]
        inputs += [2 * sign * jnp.exp(-t / s) for t in (score.since_s, score.until_s) for s in (0.04, 0.3)]
    return jnp.stack(inputs, -1)
