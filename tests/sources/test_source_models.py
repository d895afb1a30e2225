"""One table of tests for every source model."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.segments import ScoreFrames, score_frames
from ddspmm_jax.dsp.framing import short_time_spectra
from ddspmm_jax.dsp.spectral import power_spectrogram
from ddspmm_jax.dsp.synth import filtered_noise, white_noise
from ddspmm_jax.sources.base import Voices, stft_configs
from ddspmm_jax.sources.registry import source_model


@pytest.mark.parametrize("grid", [GRID, Grid(24000, 384)], ids=str)
@pytest.mark.parametrize("name", ["harmonic", "ddsp"])
def test_power_is_the_spectrum_of_what_is_rendered(name, grid):
    model = dm.load_model()
    model = (
        None
        if name == "harmonic"
        else dataclasses.replace(model, preset=dataclasses.replace(model.preset, grid=grid))
    )
    kind, count = source_model("", model, grid), round(1 / grid.frame_s)
    part = Part("", "any", np.array([0.0]), np.array([2.0]), np.array([62]))
    score = ScoreFrames(*(x[None] for x in score_frames(part, count, 0.0, "neighbour", grid)))

    @jax.jit
    def both():
        params = kind.start(score, np.zeros(1, int))
        cycles = (params.f0_hz * grid.time_s(count)) % 1
        audio = kind.render(params, white_noise(jax.random.key(0), np.arange(count), grid)[None], cycles)[0]
        heard = [power_spectrogram(audio, v.size, grid.hop_samples)[:, : v.bins] for v in stft_configs(grid)]
        return heard, [power.partials + power.noise for power in kind.power(params, stft_configs(grid))]

    for heard, drawn in zip(*both(), strict=True):
        heard, drawn = (np.sqrt(x[count // 5 : -count // 5]) for x in (heard, drawn))
        assert np.linalg.norm(heard - drawn) < 0.15 * np.linalg.norm(heard)


@pytest.mark.parametrize(("name", "grid"), [("piano", GRID), ("guitar", Grid(24000, 384))], ids=str)
def test_power_is_the_spectrum_of_what_is_played(name, grid):
    """The low note rings on after its voice has moved to the high one."""
    kind, count = source_model(name, None, grid), round(1.6 / grid.frame_s)
    part = Part("", name, np.array([0.1, 0.8]), np.array([0.8, 1.2]), np.array([50, 73]))

    @jax.jit
    def both(cues):
        fitting = kind.fitting(cues)
        x = {name: jnp.zeros(shape) - 2 * (name == "pedal") for name, (shape, _) in fitting.plan.items()}
        return fitting.params(x), fitting.power(x, stft_configs(grid)[:1])[0]

    score = score_frames(part, count + 4, 0.0, "neighbour", grid)  # shorter than a whole segment
    params, power = jax.device_get(both(kind.conditioning(Voices([[part]], score, None, 0, 0.0, None))))
    audio, size = kind.play([part], params, [0]), stft_configs(grid)[0].size
    heard = np.abs(short_time_spectra(audio, size, grid.hop_samples)[:count]) / np.sqrt(size)
    drawn = np.sqrt(power.partials + power.noise)[:count]
    for frames in (slice(0, count), slice(count * 3 // 4, count)):
        assert np.linalg.norm((heard - drawn)[frames]) < 0.15 * np.linalg.norm(heard[frames])


def test_shape_annotations_are_enforced():
    with pytest.raises(TypeError, match="magnitudes"):
        filtered_noise(np.ones(65, np.float32), np.ones(512, np.float32))
