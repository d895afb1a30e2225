"""Parameters of any length into audio, a segment at a time."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.grid import FRAME_S, HOP_SAMPLES, SEGMENT_FRAMES
from ddspmm_jax.core.segments import blend_into, cut, segment_starts
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.dsp import synth
from ddspmm_jax.dsp.room import coloured, envelope_gains
from ddspmm_jax.methods.harmonic import decode_harmonic
from ddspmm_jax.runtime.compiling import compiled
from ddspmm_jax.sources.ddsp.model import Model

MUTED_DB = -150.0


@compiled
def _synthesize_segment(
    model: Model | None,
    params: SynthParams,
    envelope_db: Array,
    cycles: Array,
    seed: Array,
    first_frame: Array,
) -> Array:
    """One source. `seed` holds the estimate's seed and the source's number."""
    heard = params.loudness_db > MUTED_DB
    params = SynthParams(
        params.f0_hz[None], jnp.maximum(params.loudness_db, MUTED_DB)[None], params.timbre[None]
    )
    controls = synth.Controls(*(x[0] for x in (model.decode(params) if model else decode_harmonic(params))))
    key = jax.random.fold_in(jax.random.key(seed[0]), seed[1])
    white = synth.white_noise(key, first_frame + jnp.arange(SEGMENT_FRAMES))
    gains = envelope_gains(
        envelope_db, controls.f0_hz, controls.amplitudes.shape[-1], controls.noise.shape[-1]
    )
    dry = synth.synthesize(coloured(controls, gains).scaled(heard), white, cycles)
    return synth.reverberate(dry, model.reverb) if model else dry


def synthesize_piece(
    model: Model | None, params: SynthParams, envelope_db: np.ndarray, gain_db: float, seed: int, samples: int
) -> np.ndarray:
    """[sources, samples]. `gain_db` takes `params` to the model's level; no model means `harmonic`'s timbre.

    Overlapping segments share their phase and noise, so that their joins cannot be heard.
    """
    # A GRU and a reverb need a run-up before their output is right.
    overlap = 128 if model and (model.reverb.size or model.preset.autoencoder.network == "recurrent") else 8
    audio = np.zeros((len(params.f0_hz), samples), np.float32)
    for source, (f0_hz, loudness_db, timbre) in enumerate(zip(*params, strict=True)):
        cycles = np.append(0, np.cumsum((f0_hz[1:].astype(float) + f0_hz[:-1]) * (FRAME_S / 2)) % 1)
        curves = [np.asarray(x, np.float32) for x in (f0_hz, loudness_db + gain_db, timbre, cycles)]
        for start in segment_starts(len(f0_hz), SEGMENT_FRAMES, overlap):
            *values, phase = (cut(x, start, SEGMENT_FRAMES, hold=True) for x in curves)
            numbers = np.array([seed, source], np.int32), np.int32(start)
            segment = _synthesize_segment(model, SynthParams(*values), envelope_db[source], phase, *numbers)
            blend_into(audio[source], np.asarray(segment), start * HOP_SAMPLES, overlap * HOP_SAMPLES)
    audio *= np.float32(10 ** (-gain_db / 20))
    return audio
