"""Parameters of any length into audio, a segment at a time."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.estimate import AnyEstimate, BaseEstimate
from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.segments import crossfaded, cut, segment_starts
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.core.spooling import spooled
from ddspmm_jax.dsp.synth import white_noise
from ddspmm_jax.runtime.programs import compiled
from ddspmm_jax.scene.timeline import voices_by_player
from ddspmm_jax.sources.base import CurveModel
from ddspmm_jax.sources.ddsp.model import Model
from ddspmm_jax.sources.registry import source_model


@functools.partial(jax.jit, static_argnames=("kind", "grid"))
def _synthesize_segment(model: Model | None, voice: tuple, numbers: Array, kind: str, grid: Grid) -> Array:
    """`numbers` holds the estimate's seed, the voice's number and the segment's first frame."""
    params, envelope_db, cycles = jax.tree.map(lambda x: x[None], voice)
    key = jax.random.fold_in(jax.random.key(numbers[0]), numbers[1])
    white = white_noise(key, numbers[2] + jnp.arange(grid.segment_frames), grid)
    sound = source_model(kind, model, grid)
    assert isinstance(sound, CurveModel)
    return sound.coloured(envelope_db, params.f0_hz).render(params, white[None], cycles)[0]


def _by_segments(estimate: BaseEstimate, voice: int, params: SynthParams) -> Iterator[np.ndarray]:
    """One voice's audio, in blocks that are alike for all voices. The last may pass the end."""
    model, grid = estimate.model, estimate.grid
    # A GRU and a reverb need a run-up before their output is right.
    run_up = model and (model.reverb.size or model.preset.autoencoder.network == "recurrent")
    hop, length, f0_hz = grid.hop_samples, grid.segment_frames, params.f0_hz
    overlap = round((4.096 if run_up else 0.256) / grid.frame_s)
    # Overlapping segments share their phase and noise, so that their joins cannot be heard.
    cycles = np.append(0, np.cumsum((f0_hz[1:].astype(float) + f0_hz[:-1]) * (grid.frame_s / 2)) % 1)
    curves = [np.asarray(x, np.float32) for x in (*params, cycles)]
    kind, program = estimate.score.parts[voice].kind, None

    def play(start: int) -> np.ndarray:
        nonlocal program
        *values, phase = (cut(x, start, length, hold=True) for x in curves)
        numbers = np.array([estimate.seed, voice, start], np.int32)
        inputs = (SynthParams(*values), estimate.envelope_db[voice], phase), numbers
        program = program or compiled(_synthesize_segment, model, *inputs, kind=kind, grid=grid)
        return np.asarray(program(model, *inputs))

    return crossfaded(map(play, segment_starts(len(f0_hz), length, overlap)), overlap * hop)


def render(estimate: AnyEstimate) -> AnyEstimate:
    """The estimate with its `audio`, [players, samples], synthesized from its parameters, as they are now."""
    parts, samples = estimate.score.parts, estimate.audio.shape[1]
    curves = estimate.voices._replace(loudness_db=estimate.voices.loudness_db + estimate.gain_db)

    def mixed(sounds: list[np.ndarray], size: int) -> np.ndarray:
        audio = np.zeros(size, np.float32)
        for sound in sounds:
            audio += sound[:size]
        audio *= np.float32(10 ** (-estimate.gain_db / 20))
        return audio

    def played(player: int) -> Iterator[np.ndarray]:
        lines, wholes = [], []
        for name in dict.fromkeys(parts[k].kind for k in estimate.score.players[player]):
            source = source_model(name, estimate.model, estimate.grid)
            voices = voices_by_player(parts, name)[player]
            own = SynthParams(*(np.float32(x[voices]) for x in curves))
            if (whole := source.play([parts[k] for k in voices], own, (estimate.seed, player))) is not None:
                wholes.append(whole)
            else:
                lines += [_by_segments(estimate, k, SynthParams(*(x[k] for x in curves))) for k in voices]
        if not lines:
            yield mixed(wholes, samples)
        first = 0
        for blocks in zip(*lines, strict=True):
            size = min(len(blocks[0]), samples - first)
            yield mixed([*blocks, *(whole[first:] for whole in wholes)], size)
            first += size

    audio = spooled(itertools.chain.from_iterable(map(played, range(len(estimate.labels)))))
    return dataclasses.replace(estimate, audio=audio.reshape(len(estimate.labels), samples))
