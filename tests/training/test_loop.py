import dataclasses
import os
import signal
import socket

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.segments import score_frames
from ddspmm_jax.core.signals import SynthParams, midi_to_hz
from ddspmm_jax.dsp.pitch import refine_f0
from ddspmm_jax.model.model import untrained_model
from ddspmm_jax.model.preset import PRESETS, Augmentation, StageConfig
from ddspmm_jax.training import loop, statistics
from ddspmm_jax.training.augment import augmented
from ddspmm_jax.training.autoencoder import autoencoder_task
from ddspmm_jax.training.corpus import Corpus, load_corpus
from ddspmm_jax.training.prior import prior_task
from ddspmm_jax.training.refiner import refiner_task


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


def test_sigterm_saves_and_stops_in_a_folder_of_any_name(tmp_path):
    crops, tmp_path = iter(range(1000)), tmp_path / "run[1] 50%? #2 *|{é}"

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


def with_config(task, **changes):
    return dataclasses.replace(task, config=dataclasses.replace(task.config, **changes))


def test_a_finished_run_is_extended_but_not_shortened(tmp_path):
    loop.run(climbing_task(100), tmp_path, {}, seed=0, save_every=30)
    longer = dataclasses.replace(with_config(climbing_task(100), steps=50), weights={"w": np.float32(-1000)})
    assert loop.run(longer, tmp_path, {}, seed=0, save_every=30)[0]["w"] == pytest.approx(50, abs=0.01)
    with pytest.raises(InputError, match="another schedule"):
        loop.run(climbing_task(100), tmp_path, {}, seed=0, save_every=30)


def test_an_edited_network_is_noticed(tmp_path):
    task = climbing_task(100)
    loop.run(task, tmp_path, {}, seed=0, save_every=30)
    edited = dataclasses.replace(task, loss=lambda weights, variables, *_: (-2 * weights["w"], variables))
    with pytest.raises(InputError, match="code has been edited"):
        loop.run(edited, tmp_path, {}, seed=0, save_every=30)


def test_any_optimizer_trains_and_the_average_lags_it(tmp_path):
    task = with_config(climbing_task(1000), optimizer="optax.sgd", learning_rate=2.0, ema_decay=0.5)
    assert loop.run(task, tmp_path, {}, seed=0, save_every=30)[0]["w"] == pytest.approx(60 - 2, abs=0.01)


def test_tensorboard_gets_the_loss_between_checkpoints(tmp_path, monkeypatch):
    logged = []
    monkeypatch.setattr(loop.SummaryWriter, "add_scalar", lambda _, *entry: logged.append(entry))
    loop.run(with_config(climbing_task(100), steps=50), tmp_path, {}, seed=0, save_every=1000)
    found = {step: value for name, value, step in logged if name == "loss/training"}
    assert found == pytest.approx({20: -9.5, 40: -29.5, 50: -44.5}, abs=0.01)


def test_without_validation_pieces_no_stage_has_a_validation_figure(urmp_folder, tmp_path, capsys):
    stems, held_out = load_corpus(Corpus(str(urmp_folder), exclude=("01",)), 0, 0, tmp_path / "cache")
    assert len(stems) == 2 and held_out == []
    model = dm.load_model()
    played = [statistics.performance_of(model, stems[0])]
    assert autoencoder_task(model, stems, []).validation is None
    assert prior_task(model, played, []).validation is None
    assert refiner_task(model.preset, {}, [], []).validation is None

    loop.run(dataclasses.replace(climbing_task(100), validation=None), tmp_path, {}, seed=0, save_every=30)
    (events,) = (tmp_path / "tensorboard").iterdir()
    assert b"loss/training" in events.read_bytes() and b"audio/wav" in events.read_bytes()
    assert b"validation" not in events.read_bytes() and "validation=" not in capsys.readouterr().err


def test_a_run_records_neither_its_folder_nor_its_host(tmp_path, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "node7.private.example")
    for steps in (10, 20):
        loop.run(with_config(climbing_task(100), steps=steps), tmp_path, {}, seed=0, save_every=10)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    for path in files:
        content = bytes(path.relative_to(tmp_path)) + path.read_bytes()
        assert b"node7" not in content and tmp_path.name.encode() not in content, path
    assert sum("tfevents" in path.name and b"loss/training" in path.read_bytes() for path in files) == 2


def test_a_prior_trains_on_players_together_with_dropout(duet):
    class Dropping(nn.Module):
        config: object
        instruments: int

        @nn.compact
        def __call__(self, noisy, step, score, instrument, training=False):
            return nn.Dropout(0.5)(nn.Dense(noisy.shape[-1])(noisy), deterministic=not training)

    class Together(dm.Prior):
        network = Dropping

        def loss(self, network, clean, time, key):
            assert (clean.shape[0], network.score.pitch.shape[0], time.shape) == (3, 3, (3,))
            return network(clean, time) ** 2

    model = dm.load_model()
    model = model.replace(preset=dataclasses.replace(model.preset, players=3), named_prior=Together())
    model, rng = model.replace(prior=model.fresh_prior(jax.random.key(0))), np.random.default_rng(0)
    stems = [
        augmented(rng, dataclasses.replace(stem, ensemble="duet 2"), Augmentation(), together=True)
        for stem in duet.stems
    ]
    assert len(stems[0].f0_hz) == len(stems[1].f0_hz) != len(duet.stems[0].f0_hz)
    count = len(stems[0].f0_hz)
    params = SynthParams(np.full(count, 440.0), np.arange(count, dtype=float), np.zeros((count, 16)))
    played = [
        statistics.Performance(params, score_frames(x.part, count, 0, "mean"), k, "a")
        for k, x in enumerate(stems, 1)
    ]
    task = prior_task(model, played, played)
    batch = task.training.batch(task.config, 0)
    assert (np.sort(batch.label) == [0, 1, 2]).all() and not batch.mask[:, 2].any()
    both = (batch.score.active[:, 0] * batch.score.active[:, 1]) > 0
    np.testing.assert_array_equal(batch.clean[:, 0, :, 1][both], batch.clean[:, 1, :, 1][both])
    loss = jax.jit(
        lambda seed, training: task.loss(task.weights, {}, batch, jax.random.key(seed), training)[0],
        static_argnums=1,
    )
    assert loss(0, False) == loss(1, False) and loss(0, True) != loss(1, True)


def test_augmented_labels_follow_the_audio(duet):
    rng, pitches = np.random.default_rng(0), set()
    for _ in range(6):
        stem = augmented(rng, duet.stems[0], Augmentation())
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
def test_training_steps_lower_for_accelerators_with_no_repeated_scatter(duet, preset, stage):
    shapes = jax.eval_shape(lambda: untrained_model(jax.random.key(0), PRESETS[preset], ("violin",)))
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
    assert "unique_indices = false" not in exported.mlir_module()
