"""Parameters of any length into audio, in batches of segments."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.segments import crossfaded, cut, segment_starts
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.core.spooling import spooled
from ddspmm_jax.dsp.synth import white_noise
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.model.model import Model
from ddspmm_jax.runtime.batching import map_segments, segments_per_device
from ddspmm_jax.scene.timeline import voices_by_player
from ddspmm_jax.sources.base import CurveModel
from ddspmm_jax.sources.registry import source_model

_BLOCK_SAMPLES = 2**18
_SEGMENT_GB = 0.15  # of one voice: its working memory, times the estimates that may be finished at once
_RUN_UP_S = 4.096  # the overlap of segments for a model with a memory
_OVERLAP_S = 0.256  # and for any other


def _synthesize_segment(
    model: Model | None, item: tuple[tuple, Array], source_name: str, grid: Grid
) -> Array:
    """`item` ends with the estimate's seed, the voice's number and the segment's first frame."""
    params, envelope_db, cycles = jax.tree.map(lambda x: x[None], item[0])
    numbers = item[1]
    key = jax.random.fold_in(jax.random.key(numbers[0]), numbers[1])
    white = white_noise(key, numbers[2] + jnp.arange(grid.segment_frames), grid)
    sound = source_model(source_name, model, grid)
    assert isinstance(sound, CurveModel)
    return sound.coloured(envelope_db, params.f0_hz).render(params, white[None], cycles)[0]


def _segment_inputs(estimate: Estimate, voice: int, starts: list[int]) -> Iterator[tuple]:
    grid = estimate.grid
    f0_hz, loudness_db, timbre = (x[voice] for x in estimate.voices)
    # Overlapping segments share their phase and noise, so that their joins cannot be heard.
    cycles = np.append(0, np.cumsum((f0_hz[1:].astype(float) + f0_hz[:-1]) * (grid.frame_s / 2)) % 1)
    curves = [np.asarray(x, np.float32) for x in (f0_hz, loudness_db + estimate.gain_db, timbre, cycles)]
    for start in starts:
        *values, phase = (cut(x, start, grid.segment_frames, hold=True) for x in curves)
        numbers = np.array([estimate.seed, voice, start], np.int32)
        yield (SynthParams(*values), estimate.envelope_db[voice], phase), numbers


def _by_segments(estimate: Estimate, source_name: str) -> Callable[[], Iterator[np.ndarray]]:
    """Each call gives the next voice of this model, in blocks that are alike for all and may pass the end.

    The voices share batches. So a player's voices must be read side by side, and the players in turn.
    """
    model = estimate.model
    grid = estimate.grid
    # A GRU and a reverb need a run-up before their output is right.
    run_up = model and (model.reverb.size or model.preset.autoencoder.network == "recurrent")
    overlap = round((_RUN_UP_S if run_up else _OVERLAP_S) / grid.frame_s)
    starts = segment_starts(len(estimate.frame_time_s), grid.segment_frames, overlap)
    items = (
        item
        for voices in voices_by_player(estimate.score.parts, source_name).values()
        for together in zip(*(_segment_inputs(estimate, k, starts) for k in voices), strict=True)
        for item in together
    )
    size = segments_per_device(_SEGMENT_GB)
    sounds = map_segments(_synthesize_segment, model, items, size, source_name=source_name, grid=grid)
    return lambda: crossfaded(itertools.islice(sounds, len(starts)), overlap * grid.hop_samples)


def render(estimate: Estimate) -> Estimate:
    """The estimate with its `audio`, [players, samples], synthesized from its parameters, as they are now."""
    parts = estimate.score.parts
    samples = estimate.audio.shape[1]
    curves = estimate.voices
    next_voice = functools.cache(functools.partial(_by_segments, estimate))

    def played(player: int) -> Iterator[np.ndarray]:
        lines = []
        wholes = []
        for source_name in dict.fromkeys(parts[k].source_model for k in estimate.score.players[player]):
            source = source_model(source_name, estimate.model, estimate.grid)
            voices = voices_by_player(parts, source_name)[player]
            own = SynthParams(*(np.asarray(x[voices], np.float32) for x in curves))
            own = own._replace(loudness_db=own.loudness_db + np.float32(estimate.gain_db))
            if (whole := source.play([parts[k] for k in voices], own, (estimate.seed, player))) is not None:
                wholes.append(whole)
            else:
                lines += [next_voice(source_name)() for _ in voices]
        first = 0
        silence = np.zeros(_BLOCK_SAMPLES, np.float32)
        for blocks in zip(*lines or [itertools.repeat(silence, -(-samples // len(silence)))], strict=True):
            audio = np.zeros(min(len(blocks[0]), samples - first), np.float32)
            for sound in (*blocks, *(whole[first:] for whole in wholes)):
                audio += sound[: len(audio)]
            first += len(audio)
            yield audio * np.float32(10 ** (-estimate.gain_db / 20))

    audio = spooled(itertools.chain.from_iterable(map(played, range(len(estimate.labels)))))
    return dataclasses.replace(estimate, audio=audio.reshape(len(estimate.labels), samples))
