"""Whatever sounds and is not in the score: notes of any pitch, and noise. It is fitted, but never played.

Its sound costs something, so the players keep what they can explain.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import SynthParams, midi_to_hz
from ddspmm_jax.dsp.spectral import HANN_POWER
from ddspmm_jax.sources.kind import Fitting, Power, View
from ddspmm_jax.sources.struck.strings import BANDS_HZ, band_shapes, power

_PITCHES = np.arange(33, 97, 0.5, dtype=np.float32)
_NUMBERS = np.arange(1, 25, dtype=np.float32)
_SPREAD = 0.007  # of a partial's frequency: what lies between two pitches, and some vibrato
_START_DB = -65.0
_UNISON_SEMITONES = 0.8
_COST = 0.05
_EVEN = 1e-4
_NEAR_SPECTRUM = 3e-4


def rest_fitting(lines: ScoreFrames, tuning_cents: Array, grid: Grid) -> Fitting:
    frames, pitches = lines.pitch.shape[1], _PITCHES + tuning_cents / 100
    unison = jnp.abs(lines.pitch[..., None] - pitches) < _UNISON_SEMITONES
    free = 1 - (unison * lines.active[..., None]).max(0, initial=0)
    plan = {
        "notes": ((frames, len(_PITCHES)), 2.5),
        "spectra": ((len(_PITCHES), len(_NUMBERS)), 0.8),
        "noise": ((frames, len(BANDS_HZ)), 2.0),
    }

    def drawn(x: dict[str, Array], views: Sequence[View]) -> list[Power]:
        notes, shares = free * power(_START_DB + x["notes"]), power(x["spectra"]) * _NUMBERS**-2
        shares, bands = shares / shares.sum(-1, keepdims=True), power(_START_DB - 15 + x["noise"])
        powers = []
        for view in views:
            centre = midi_to_hz(pitches)[:, None, None] * (_NUMBERS[:, None] * view.size / grid.rate_hz)
            variance = 0.58**2 + (_SPREAD * centre) ** 2
            lobes = jnp.exp(-0.5 * jnp.minimum((np.arange(view.bins) - centre) ** 2 / variance, 60))
            spectra = jnp.einsum("ph,phb->pb", shares, lobes * (0.58 * view.size / 8) / jnp.sqrt(variance))
            noise = HANN_POWER * bands @ band_shapes(view.size, grid.rate_hz)[:, : view.bins]
            powers.append(Power(notes @ spectra, notes**2 @ spectra**2, noise))
        return powers

    def penalty(x: dict[str, Array]) -> Array:
        cost = power((_START_DB + x["notes"]) / 4).sum() + power((_START_DB - 15 + x["noise"]) / 4).sum()
        uneven = jnp.sqrt(jnp.diff(x["notes"], axis=0) ** 2 + 1).sum()
        return _COST * cost + _EVEN * uneven + _NEAR_SPECTRUM * (x["spectra"] ** 2).sum()

    nobody = SynthParams(jnp.zeros((0, frames)), jnp.zeros((0, frames)), jnp.zeros((0, frames, 0)))
    return Fitting(plan, drawn, penalty, lambda x: nobody)
