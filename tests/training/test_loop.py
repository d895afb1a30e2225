import dataclasses
import os
import signal

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.segments import score_frames
from ddspmm_jax.core.signals import SynthParams, midi_to_hz
from ddspmm_jax.dsp.pitch import refine_f0
from ddspmm_jax.sources.ddsp.model import untrained_model
from ddspmm_jax.sources.ddsp.preset import PRESETS, StageConfig
from ddspmm_jax.training import loop, statistics
from ddspmm_jax.training.augment import augmented
from ddspmm_jax.training.autoencoder import autoencoder_task
from ddspmm_jax.training.prior import prior_task


def climbing_task(ceiling):
    """Each step adds 1 to the weight, and the loss is NaN above `ceiling`."""

    def loss(weights, variables, batch, key, training):
        return -weights["w"] * jnp.where(weights["w"] > ceiling, jnp.nan, 1.0), variables

    examples = loop.Examples([10], lambda stem, start, frames: np.zeros(frames))
    config = StageConfig(steps=30, batch=2, crop_frames=4, learning_rate=1.0, schedule="constant")
    return loop.Task(config, loss, {"w": np.float32(0)}, {}, examples, examples, lambda *_: np.zeros(100))


def test_a_non_finite_loss_leaves_the_last_good_checkpoint(tmp_path):
    with pytest.raises(loop.DivergedError, match="checkpoint of step 10"):
        loop.run(climbing_task(14), tmp_path, {}, seed=0, save_every=10)
    assert [path.name for path in (tmp_path / "checkpoints").iterdir()] == ["10"]
    fresh_start = dataclasses.replace(climbing_task(100), weights={"w": np.float32(-1000)})
    weights, _ = loop.run(fresh_start, tmp_path, {}, seed=0, save_every=10)
    assert weights["w"] == pytest.approx(30, abs=0.01)


def test_sigterm_saves_and_stops(tmp_path):
    crops = iter(range(1000))

    def crop(stem, start, frames):
        if next(crops) == 20:
            os.kill(os.getpid(), signal.SIGTERM)
        return np.zeros(frames)

    task = dataclasses.replace(climbing_task(100), training=loop.Examples([10], crop))
    with pytest.raises(loop.SavedAndStopped):
        loop.run(task, tmp_path, {}, seed=0, save_every=1000)
    (checkpoint,) = (tmp_path / "checkpoints").iterdir()
    assert 8 <= int(checkpoint.name) <= 12
    assert loop.run(task, tmp_path, {}, seed=0, save_every=1000)[0]["w"] == pytest.approx(30, abs=0.01)


def test_checkpoints_of_another_recipe_are_not_continued(tmp_path):
    loop.run(climbing_task(100), tmp_path, {"data": "a"}, seed=0, save_every=30)
    with pytest.raises(InputError, match="another data and seed"):
        loop.run(climbing_task(100), tmp_path, {"data": "b"}, seed=1, save_every=30)


def test_augmented_labels_follow_the_audio(duet):
    rng, pitches = np.random.default_rng(0), set()
    for _ in range(6):
        stem = augmented(rng, duet.stems[0])
        voiced, written = stem.f0_hz > 0, stem.part.pitch_at(np.arange(len(stem.f0_hz)) * 0.032)
        assert (
            np.median(np.abs(1200 * np.log2(refine_f0(stem.audio, stem.f0_hz)[voiced] / stem.f0_hz[voiced])))
            < 8
        )
        assert np.median(np.abs(1200 * np.log2(stem.f0_hz[voiced] / midi_to_hz(written[voiced])))) < 30
        pitches.add(stem.part.pitch[0])
    assert len(pitches) > 1


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("stage", ["autoencoder", "prior"])
def test_training_steps_lower_for_accelerators(duet, preset, stage):
    shapes = jax.eval_shape(lambda: untrained_model(jax.random.key(0), PRESETS[preset]))
    model, stem = jax.tree.map(lambda x: np.ones(x.shape, x.dtype), shapes), duet.stems[0]
    params = SynthParams(stem.f0_hz + 1, stem.f0_hz, np.zeros((len(stem.f0_hz), 16)))
    played = [statistics.Performance(params, score_frames(stem.part, len(stem.f0_hz), 0, "mean"), 0)]
    task = prior_task(model, played, played) if stage == "prior" else autoencoder_task(model, [stem], [stem])
    tx = loop.optimizer(task.config, task.steps)
    state = jax.eval_shape(lambda: loop.initial_state(task, tx))
    step = jax.jit(loop.training_step(task.loss, tx, 0))
    exported = jax.export.export(step, platforms=["cuda", "tpu"])(
        state, task.training.batch(task.config, 0), 1
    )
    assert [x.shape for x in exported.out_avals] == [x.shape for x in jax.tree.leaves(state)]
