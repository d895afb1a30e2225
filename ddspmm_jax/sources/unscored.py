"""Whatever sounds and is not in the score: notes of any pitch, and noise. It is fitted, but never played.

Its sound costs something, so the players keep what they can explain.

It tends to keep its level, so that a missing note on a lower player's partial is still its own. It is fitted
with `--rest`, and whenever a player seems to be missing.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import SynthParams, midi_to_hz
from ddspmm_jax.sources.base import Fitting, Power, SourceModel, StftConfig, Voices, stft_configs
from ddspmm_jax.sources.struck.fit import dense_powers
from ddspmm_jax.sources.struck.strings import BANDS_HZ, power

PITCHES = np.arange(33, 97, 0.5, dtype=np.float32)
_NUMBERS = np.arange(1, 25, dtype=np.float32)
_SPREAD = 0.007  # of a partial's frequency: what lies between two pitches, and some vibrato
_LOBE_BINS = 0.58
_START_DB = -50.0
_NOISE_DB = -80.0
_STEP_DB = 3.5
_UNISON_SEMITONES = 0.8
# Weights of the penalties, chosen on Bach10's piece 07 with a part left out.
_COST = 0.025
_GAPS = 0.008
_SMOOTHNESS_WEIGHT = 3e-4
_SPECTRUM_L2_WEIGHT = 1e-4


def _lobes(f0_hz: Array, stft: StftConfig, grid: Grid) -> Array:
    """[pitches, partials, bins], for partials of unit power."""
    centre = f0_hz[:, None, None] * (_NUMBERS[:, None] * stft.size / grid.rate_hz)
    variance = _LOBE_BINS**2 + (_SPREAD * centre) ** 2
    distance2 = (np.arange(stft.bins) - centre) ** 2 / variance
    return (
        jnp.where(distance2 < 30, jnp.exp(-0.5 * distance2), 0)
        * (_LOBE_BINS * stft.size / 8)
        / jnp.sqrt(variance)
    )


def note_power(x: dict[str, Array], lines: ScoreFrames, tuning_cents: Array) -> Array:
    """[frames, PITCHES], from the fit's variables. It is 0 in unison with a line."""
    unison = jnp.abs(lines.pitch[..., None] - PITCHES - tuning_cents / 100) < _UNISON_SEMITONES
    return (1 - (unison * lines.active[..., None]).max(0, initial=0)) * power(_START_DB + x["notes"])


class Unscored(SourceModel):
    """A harmonic spectrum at every quarter tone, each with a free level in each frame."""

    def conditioning(self, voices: Voices) -> tuple[ScoreFrames, np.float32]:
        return voices.lines, np.float32(voices.tuning_cents)

    def fitting(self, conditioning: tuple[ScoreFrames, Array]) -> Fitting:
        lines, tuning_cents = conditioning
        frames = lines.pitch.shape[1]
        pitches = PITCHES + tuning_cents / 100
        playing = lines.active.max(0, initial=0)
        plan = {
            "notes": ((frames, len(PITCHES)), _STEP_DB),
            "spectra": ((len(PITCHES), len(_NUMBERS)), 0.8),
            "noise": ((frames, len(BANDS_HZ)), 2.0),
        }

        lobes = jnp.concatenate(
            [_lobes(midi_to_hz(pitches), x, self.grid) for x in stft_configs(self.grid)], -1
        )

        def spectrograms(x: dict[str, Array], stfts: Sequence[StftConfig]) -> list[Power]:
            shares = power(x["spectra"]) * _NUMBERS**-2
            spectra = jnp.einsum("ph,phb->pb", shares / shares.sum(-1, keepdims=True), lobes)
            return dense_powers(
                note_power(x, *conditioning), spectra, power(_NOISE_DB + x["noise"]), stfts, self.grid
            )

        def penalty(x: dict[str, Array]) -> Array:
            cost = power((_START_DB + x["notes"]) / 4).sum() + power((_NOISE_DB + x["noise"]) / 4).sum()
            uneven = jnp.sqrt(jnp.diff(x["notes"], axis=0) ** 2 + 1).sum()
            # A missing player does not stop when their note falls on another's partial.
            level_db = 10 * jnp.log10(note_power(x, *conditioning).sum(-1) * 10 ** (-_START_DB / 10) + 1e-3)
            usual_db = 10 * jnp.log10(
                jax.lax.stop_gradient(power(level_db) @ playing) / (playing.sum() + 1) + 1e-3
            )
            gaps = jax.nn.relu(usual_db - level_db) @ playing
            return (
                _GAPS * gaps
                + _COST * cost
                + _SMOOTHNESS_WEIGHT * uneven
                + _SPECTRUM_L2_WEIGHT * (x["spectra"] ** 2).sum()
            )

        nobody = SynthParams(jnp.zeros((0, frames)), jnp.zeros((0, frames)), jnp.zeros((0, frames, 0)))
        return Fitting(plan, spectrograms, penalty, lambda x: nobody)
