"""A fit with no trained model: each note's harmonics, with pitch, level and tilt that move within it."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.dsp.room import KNOTS_HZ, Acoustics, curve_at
from ddspmm_jax.dsp.spectral import power_spectrogram
from ddspmm_jax.methods.descent import descend_from_zero
from ddspmm_jax.methods.method import Method, Solution
from ddspmm_jax.scene.phase_free import PhaseFree, phase_free_loss
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.scene.segment import Segment
from ddspmm_jax.sources.base import stft_configs
from ddspmm_jax.sources.harmonic import HARMONIC_NUMBERS, Harmonic
from ddspmm_jax.sources.offsets import offset_plan, offsets, per_note, roughness

# The fit's steps reach about 30 dB, and a loud hiss beyond them would be taken for the players'.
_FIRST_FLOOR_DB = -80.0
_BELOW_HISS_DB = 6.0
_FLOOR_RATE_DB = 3.0
_ENVELOPE_SIZE_SHARE = 0.1  # an envelope's size costs less than its unevenness


def _hiss_db(segment: Segment) -> Array:
    """The power of a bin in the emptiest quarter of the spectrum."""
    power = power_spectrogram(segment.audio, stft_configs(segment.grid)[0].size, segment.grid.hop_samples)
    levels_db = 10 * jnp.log10(power[:, 1:] + 1e-20).reshape(len(power), 4, -1).mean(-1)
    return (segment.mask @ levels_db).min() / jnp.maximum(segment.mask.sum(), 1)


def _params(x: dict[str, Array], start: SynthParams, score: ScoreFrames) -> SynthParams:
    cents, level_db, tilt_db = jnp.unstack(offsets(x, score), axis=-1)
    spectrum_db = start.timbre[..., :-1] + x["source_spectrum"] + per_note(x["note_spectrum"], score)
    spectrum_db += jax.vmap(curve_at)(x["envelope"], start.f0_hz[..., None] * HARMONIC_NUMBERS)
    spectrum_db += tilt_db[..., None] * np.log2(HARMONIC_NUMBERS)
    spectrum_db -= 10 * jnp.log10(jnp.exp(spectrum_db * (np.log(10) / 10)).sum(-1, keepdims=True))
    return SynthParams(
        start.f0_hz * 2 ** (cents * score.active / 1200),
        start.loudness_db + level_db,
        jnp.concatenate([spectrum_db, start.timbre[..., -1:] + x["noise"]], -1),
    )


class HarmonicFit(Method):
    """Descent on the phase-free loss, with a spectrum of its own for each note."""

    title = "harmonic"
    needs = "nothing"
    likelihood_used = "phase_free"
    refined = True
    steps: int = 60
    rates: tuple[float, float, float] = (3.0, 1.0, 0.11)  # cents, dB, and dB of tilt per octave
    rate_spectrum_db: float = 1.0
    # Weights of squared penalties: changes from frame to frame, then departures from the start.
    smoothness_weights: tuple[float, float, float] = (1.2e-5, 1.5e-3, 0.24)
    spectrum_l2_weight: float = 1e-4
    cents_l2_weight: float = 1e-7
    envelope_l2_weight: float = 3e-4

    def __call__(self, problem: Problem, key: Array) -> Solution:
        return self.fit(problem, fit_floor=False)[0]

    def _plan(self, problem: Problem, fit_floor: bool) -> dict[str, tuple]:
        score = problem.segment.score
        sources, frames = score.pitch.shape
        harmonics = len(HARMONIC_NUMBERS)
        return offset_plan(score, jnp.array(self.rates)) | {
            "source_spectrum": ((sources, 1, harmonics), self.rate_spectrum_db * (problem.model is None)),
            "note_spectrum": ((sources, frames, harmonics), self.rate_spectrum_db),
            "envelope": ((sources, len(KNOTS_HZ)), self.rate_spectrum_db),
            "noise": ((), self.rate_spectrum_db),
            "floor": ((len(KNOTS_HZ),), _FLOOR_RATE_DB * fit_floor),
        }

    def _penalty(self, x: dict[str, Array], score: ScoreFrames) -> Array:
        penalty = roughness(x["frame"], score) @ jnp.array(self.smoothness_weights)
        penalty += self.spectrum_l2_weight * (x["note_spectrum"] ** 2).sum()
        penalty += self.cents_l2_weight * (x["frame"][..., 0] ** 2).sum()
        uneven = (jnp.diff(x["envelope"]) ** 2).sum() + _ENVELOPE_SIZE_SHARE * (x["envelope"] ** 2).sum()
        return penalty + self.envelope_l2_weight * uneven

    def fit(self, problem: Problem, fit_floor: bool) -> tuple[Solution, Acoustics]:
        """The sources, and their acoustics: with the segment's own noise floor, unless `fit_floor` is set.

        With a model, spectra start from its own, and the envelopes are each player's departure from them.
        """
        segment = problem.segment
        if not isinstance(problem.likelihood, PhaseFree):
            raise InputError("The method harmonic works only with likelihood=phase_free.")
        lines = Harmonic(problem.model, segment.grid)
        start = lines.start(segment.score, segment.labels)
        mixture_loss = phase_free_loss(segment, problem.likelihood)
        first_floor_db = (
            jnp.maximum(_hiss_db(segment) - _BELOW_HISS_DB, _FIRST_FLOOR_DB) if fit_floor else 0.0
        )

        params = functools.partial(_params, start=start, score=segment.score)

        def acoustics(x: dict[str, Array]) -> Acoustics:
            floor_db = x["floor"] + first_floor_db if fit_floor else segment.acoustics.floor_db
            return segment.acoustics._replace(envelope_db=x["envelope"], floor_db=floor_db)

        def loss(x: dict[str, Array]) -> Array:
            return mixture_loss(lines.decode(params(x)), acoustics(x)) + self._penalty(x, segment.score)

        plan = self._plan(problem, fit_floor)
        x, diagnostics = descend_from_zero(loss, plan, self.steps, problem.tick, problem.record(params))
        return Solution(params(x), diagnostics), acoustics(x)
