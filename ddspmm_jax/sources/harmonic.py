"""A line of harmonics with no trained model. Its timbre is each harmonic's level in dB, then the noise's."""

import jax.numpy as jnp
import numpy as np

from ddspmm_jax.core.level import LEVEL_DB
from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import SynthParams, Tensor, midi_to_hz
from ddspmm_jax.dsp.synth import Controls, below_nyquist
from ddspmm_jax.model.model import MIDI_PITCHES
from ddspmm_jax.sources.base import Harmonics

HARMONIC_NUMBERS = np.arange(1, 41, dtype=np.float32)
_REST_DB = -30.0
_NOISE_DB = -25.0
_NOISE_SHAPE = (1 / (1 + np.arange(65, dtype=np.float32) / 3)) ** 1.3


class Harmonic(Harmonics):
    """What plays a line when the method has no model."""

    def start(self, score: ScoreFrames, labels: Tensor) -> SynthParams:
        """The instrument's usual spectrum at each pitch, if there is a model to know it."""
        count = len(HARMONIC_NUMBERS)
        spectrum_db = jnp.broadcast_to(-28 * jnp.log10(HARMONIC_NUMBERS), (*score.pitch.shape, count))
        if self.model:
            pitch = jnp.clip(score.pitch.round().astype(int), 0, MIDI_PITCHES - 1)
            known_db = jnp.asarray(self.model.stats.templates_db)[labels[:, None], pitch, :count]
            spectrum_db = jnp.full_like(spectrum_db, -80).at[..., : known_db.shape[-1]].set(known_db)
        timbre = jnp.pad(spectrum_db, ((0, 0), (0, 0), (0, 1)), constant_values=_NOISE_DB)
        return SynthParams(midi_to_hz(score.pitch), LEVEL_DB + _REST_DB * (1 - score.active), timbre)

    def decode(self, params: SynthParams) -> Controls:
        gains = jnp.exp(params.timbre[..., : len(HARMONIC_NUMBERS) + 1] * (np.log(10) / 20))
        amplitudes = gains[..., :-1] * below_nyquist(params.f0_hz, len(HARMONIC_NUMBERS), self.grid)
        return Controls(params.f0_hz, amplitudes, gains[..., -1:] * _NOISE_SHAPE).at_level(params.loudness_db)
