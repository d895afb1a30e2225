"""The settings that let the recurrent autoencoder learn from few recordings and short crops."""

import dataclasses

import jax
import numpy as np
import pytest

from ddspmm_jax.core.config import updated
from ddspmm_jax.dsp.spectral import mfcc
from ddspmm_jax.model.model import untrained_model
from ddspmm_jax.model.preset import PRESETS, AutoencoderConfig, StageConfig
from ddspmm_jax.model.recurrent import RecurrentEncoder
from ddspmm_jax.training import loop
from ddspmm_jax.training.autoencoder import autoencoder_task


@pytest.mark.parametrize(("norm", "heard"), [("instance", False), ("fixed", True)])
def test_only_the_fixed_norm_lets_the_encoder_hear_a_gain(duet, norm, heard):
    encoder = RecurrentEncoder(AutoencoderConfig(width=8, mfcc_norm=norm, mels=30))
    audio = duet.stems[0].audio[:16384] + np.random.default_rng(0).normal(0, 1e-3, 16384).astype(np.float32)
    (soft, loud), _ = jax.jit(encoder.init_with_output)(
        jax.random.key(0), np.stack([audio, 10 * audio]), None
    )
    assert (np.abs(soft - loud).max() > 0.01) == heard


def test_wide_mel_bands_hear_less_of_the_noise_between_harmonics():
    tone = np.sin(2 * np.pi * np.outer(np.arange(16000) / 16000, 220 * np.arange(1, 36))).sum(1)
    noise = np.random.default_rng(0).normal(0, 0.03, 16000)

    def change_db(mels):
        clean, noisy = (mfcc(np.float32(tone + gain * noise), mels=mels)[4:-4] for gain in (0.1, 1))
        return np.linalg.norm((noisy - clean).mean(0)) / mels**0.5

    assert change_db(128) > 3 * change_db(30)


def test_context_is_heard_but_not_scored(duet):
    settings = {
        "autoencoder.width": 8,
        "prior.network": "none.Needed",
        "crops": "random",
        "context_frames": 2,
    }
    preset = updated(PRESETS["paper"], settings | {"autoencoder_loss": "analytic"})
    model = jax.jit(untrained_model, static_argnums=1)(jax.random.key(0), preset)
    task = autoencoder_task(model, duet.stems[:1], duet.stems[:1])
    crop = jax.tree.map(lambda x: x[None], task.training.crop(0, 20, 6))
    np.testing.assert_array_equal(crop.audio[0], duet.stems[0].audio[18 * 512 : 28 * 512])
    loss = jax.jit(lambda batch: task.loss(task.weights, {}, batch, jax.random.key(0), False)[0])
    context = np.isin(np.arange(10), (0, 1, 8, 9))
    assert loss(crop._replace(mask=crop.mask * ~context)) == loss(crop)
    assert loss(crop._replace(audio=crop.audio * np.repeat(~context, 512))) != loss(crop)


def test_muon_evens_out_a_step_and_goes_on_from_its_checkpoint(tmp_path):
    slopes = np.diag(np.float32([1, 0.3, 0.1, 0.03])) @ np.linalg.qr(np.vander([1.0, 2, 3, 4]))[0]
    examples = loop.Examples([10], lambda stem, start, frames: np.zeros(frames))
    config = StageConfig(steps=2, batch=2, learning_rate=1.0, schedule="constant", optimizer="muon")
    weights = {"kernel": np.zeros((4, 4), np.float32)}

    def loss(weights, variables, *_):
        return (weights["kernel"] * slopes).sum(), variables

    task = loop.Task(config, loss, weights, {}, examples, examples, lambda *_: np.zeros(100))
    kernel = loop.run(task, tmp_path, {}, seed=0, save_every=1)[0]["kernel"]
    assert np.linalg.cond(kernel) < 2
    restored = loop.run(
        dataclasses.replace(task, weights={"kernel": kernel + 1}), tmp_path, {}, seed=0, save_every=1
    )[0]
    np.testing.assert_array_equal(restored["kernel"], kernel)


def test_muon_conv_evens_out_a_convolutions_step():
    slopes = np.diag(np.float32([1, 0.3, 0.1, 0.03])) @ np.linalg.qr(np.vander([1.0, 2, 3, 4]))[0]
    gradient = {"kernel": np.float32(slopes).reshape(2, 1, 2, 4), "bias": np.ones(4, np.float32)}
    tx = loop.optimizer(StageConfig(schedule="constant", optimizer="muon_conv"), 1)
    change, _ = tx.update(gradient, tx.init(gradient), gradient)
    assert np.linalg.cond(change["kernel"].reshape(4, 4)) < 2


def test_weight_decay_shrinks_the_matrices_alone():
    config = StageConfig(learning_rate=0.5, schedule="constant", optimizer="muon", weight_decay=0.2)
    weights, tx = (
        {"kernel": np.eye(2, dtype=np.float32), "bias": np.ones(2, np.float32)},
        loop.optimizer(config, 1),
    )
    change, _ = tx.update({k: 0 * x for k, x in weights.items()}, tx.init(weights), weights)
    np.testing.assert_allclose(change["kernel"], -0.1 * np.eye(2))
    assert not change["bias"].any()
