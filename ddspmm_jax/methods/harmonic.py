"""A fit with no trained model: each note's harmonics, with pitch, level and tilt that move within it."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.level import LEVEL_DB
from ddspmm_jax.core.signals import SynthParams, midi_to_hz
from ddspmm_jax.dsp.room import KNOTS_HZ, Acoustics, curve_at
from ddspmm_jax.dsp.synth import Controls, below_nyquist
from ddspmm_jax.methods.descent import Tick, cosine_adam, descend, per_note, unevenness
from ddspmm_jax.scene.losses import Segment, phase_free_loss

HARMONICS = 40
_REST_DB = -30.0
_NUMBERS = np.arange(1, HARMONICS + 1, dtype=np.float32)
_NOISE_SHAPE = (1 / (1 + np.arange(65, dtype=np.float32) / 3)) ** 1.3
_STEP_CENTS = 3.0
_STEP_DB = 1.0
_STEP_TILT_DB = 0.11
_STEP_SPECTRUM_DB = 1.0
# Weights of squared penalties: changes from frame to frame, then departures from the start.
_EVEN_CENTS = 1.2e-5
_EVEN_DB = 1.5e-3
_EVEN_TILT = 0.24
_NEAR_SPECTRUM = 1e-4
_NEAR_CENTS = 1e-7
_NEAR_ENVELOPE = 3e-4


def decode_harmonic(params: SynthParams) -> Controls:
    """This method's timbre is each harmonic's level in dB, then the noise's."""
    gains = jnp.exp(params.timbre * (np.log(10) / 20))
    amplitudes = gains[..., :-1] * below_nyquist(params.f0_hz, HARMONICS)
    return Controls(params.f0_hz, amplitudes, gains[..., -1:] * _NOISE_SHAPE).at_level(params.loudness_db)


def fit_harmonic(
    segment: Segment, steps: int, templates_db: Array | None = None, fit_room: bool = False, tick: Tick = None
) -> tuple[SynthParams, Acoustics]:
    """The sources, and their acoustics: the segment's own, unless `fit_room` is set.

    With `templates_db` [sources, pitches, harmonics], spectra start from those, and the returned
    envelopes are each player's smooth departure from them.
    """
    score, (sources, frames), knots = segment.score, segment.score.pitch.shape, len(KNOTS_HZ)
    written_hz, mixture_loss = midi_to_hz(score.pitch), phase_free_loss(segment)
    if templates_db is None:
        start_db = -28 * jnp.log10(_NUMBERS)
    else:
        pitch = jnp.clip(score.pitch.round().astype(int), 0, templates_db.shape[1] - 1)
        start_db = jax.vmap(lambda rows, index: rows[index])(templates_db[..., :HARMONICS], pitch)
        start_db = jnp.pad(
            start_db, ((0, 0), (0, 0), (0, HARMONICS - start_db.shape[-1])), constant_values=-80
        )
    curves = jnp.array([_STEP_CENTS, _STEP_DB, _STEP_TILT_DB])
    shapes_and_rates = {
        "source": ((sources, 1, 3), curves / 2),
        "note": ((sources, frames, 3), curves),
        "frame": ((sources, frames, 3), curves),
        "source_spectrum": ((sources, 1, HARMONICS), _STEP_SPECTRUM_DB * (templates_db is None)),
        "note_spectrum": ((sources, frames, HARMONICS), _STEP_SPECTRUM_DB),
        "envelope": ((sources, knots), _STEP_SPECTRUM_DB),
        "noise": ((), _STEP_SPECTRUM_DB),
        "room": ((2,), fit_room * jnp.array([1.5, 0.08])),
        "floor": ((knots,), 2.0 * fit_room),
    }

    def unpack(x: dict[str, Array]) -> tuple[SynthParams, Acoustics]:
        cents, level_db, tilt_db = jnp.unstack(x["source"] + per_note(x["note"], score) + x["frame"], axis=-1)
        spectrum_db = start_db + x["source_spectrum"] + per_note(x["note_spectrum"], score)
        spectrum_db += jax.vmap(curve_at)(x["envelope"], written_hz[..., None] * _NUMBERS)
        spectrum_db += tilt_db[..., None] * np.log2(_NUMBERS)
        spectrum_db -= 10 * jnp.log10(jnp.exp(spectrum_db * (np.log(10) / 10)).sum(-1, keepdims=True))
        params = SynthParams(
            written_hz * 2 ** (cents * score.active / 1200),
            LEVEL_DB + _REST_DB * (1 - score.active) + level_db,
            jnp.concatenate([spectrum_db, jnp.full((sources, frames, 1), x["noise"] - 25)], -1),
        )
        acoustics = segment.acoustics._replace(envelope_db=x["envelope"])
        if fit_room:
            decay_s = jnp.clip(0.7 * jnp.exp(x["room"][1]), 0.2, 5.0)
            acoustics = Acoustics(x["envelope"], x["room"][0] - 14, decay_s, x["floor"] - 80)
        return params, acoustics

    def loss(x: dict[str, Array]) -> Array:
        params, acoustics = unpack(x)
        penalty = unevenness(x["frame"], score) @ jnp.array([_EVEN_CENTS, _EVEN_DB, _EVEN_TILT])
        penalty += (
            _NEAR_SPECTRUM * (x["note_spectrum"] ** 2).sum() + _NEAR_CENTS * (x["frame"][..., 0] ** 2).sum()
        )
        penalty += _NEAR_ENVELOPE * ((jnp.diff(x["envelope"]) ** 2).sum() + 0.1 * (x["envelope"] ** 2).sum())
        return mixture_loss(decode_harmonic(params), acoustics) + penalty

    start = {name: jnp.zeros(shape) for name, (shape, _) in shapes_and_rates.items()}
    rates = {name: rate for name, (_, rate) in shapes_and_rates.items()}
    return unpack(descend(loss, start, cosine_adam(rates, steps), steps, tick))
