"""Parameters of any length into audio, a segment at a time."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.estimate import AnyEstimate, Estimate
from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.segments import blend_into, cut, segment_starts
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.core.spooling import spooled
from ddspmm_jax.dsp.synth import white_noise
from ddspmm_jax.runtime.programs import compiled
from ddspmm_jax.scene.timeline import voices_of_kind
from ddspmm_jax.sources.ddsp.model import Model
from ddspmm_jax.sources.kind import Kind, NoteKind
from ddspmm_jax.sources.kinds import kind_of


@functools.partial(jax.jit, static_argnames=("kind", "grid"))
def _synthesize_segment(model: Model | None, voice: tuple, numbers: Array, kind: str, grid: Grid) -> Array:
    """`numbers` holds the estimate's seed, the voice's number and the segment's first frame."""
    params, envelope_db, cycles = jax.tree.map(lambda x: x[None], voice)
    key = jax.random.fold_in(jax.random.key(numbers[0]), numbers[1])
    white = white_noise(key, numbers[2] + jnp.arange(grid.segment_frames), grid)
    sound = kind_of(kind, model, grid)
    assert isinstance(sound, Kind)
    return sound.coloured(envelope_db, params.f0_hz).render(params, white[None], cycles)[0]


def _by_segments(estimate: Estimate, voice: int, params: SynthParams) -> np.ndarray:
    model, grid, whole = estimate.model, estimate.grid, np.zeros(estimate.audio.shape[1], np.float32)
    # A GRU and a reverb need a run-up before their output is right.
    run_up = model and (model.reverb.size or model.preset.autoencoder.network == "recurrent")
    hop, length, f0_hz = grid.hop_samples, grid.segment_frames, params.f0_hz
    overlap = round((4.096 if run_up else 0.256) / grid.frame_s)
    # Overlapping segments share their phase and noise, so that their joins cannot be heard.
    cycles = np.append(0, np.cumsum((f0_hz[1:].astype(float) + f0_hz[:-1]) * (grid.frame_s / 2)) % 1)
    curves = [np.asarray(x, np.float32) for x in (*params, cycles)]
    kind, program = estimate.score.parts[voice].kind, None
    for start in segment_starts(len(f0_hz), length, overlap):
        *values, phase = (cut(x, start, length, hold=True) for x in curves)
        inputs = (
            (SynthParams(*values), estimate.envelope_db[voice], phase),
            np.array([estimate.seed, voice, start], np.int32),
        )
        program = program or compiled(_synthesize_segment, model, *inputs, kind=kind, grid=grid)
        segment = program(model, *inputs)
        blend_into(whole, np.asarray(segment), start * hop, overlap * hop)
    return whole


def render(estimate: AnyEstimate) -> AnyEstimate:
    """The estimate with its `audio` synthesized from its parameters, as they are now."""
    parts, samples = estimate.score.parts, estimate.audio.shape[1]
    curves = estimate.voices._replace(loudness_db=estimate.voices.loudness_db + estimate.gain_db)

    def played(player: int) -> np.ndarray:
        audio = np.zeros((1, samples), np.float32)
        for name in dict.fromkeys(parts[k].kind for k in estimate.score.players[player]):
            kind, voices = kind_of(name, estimate.model, estimate.grid), voices_of_kind(parts, name)[player]
            if isinstance(kind, NoteKind):
                own, seed = SynthParams(*(np.float32(x[voices]) for x in curves)), (estimate.seed, player)
                audio += kind.play([parts[k] for k in voices], own, seed)[:samples]
            else:
                for k in voices:
                    audio += _by_segments(estimate, k, SynthParams(*(x[k] for x in curves)))
        audio *= np.float32(10 ** (-estimate.gain_db / 20))
        return audio

    return dataclasses.replace(estimate, audio=spooled(map(played, range(len(estimate.labels)))))
