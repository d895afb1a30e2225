"""The refiner's stage of training, and a prior that attends across players."""

import dataclasses

import jax
import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import load_json, save_json
from ddspmm_jax.evaluation.metrics import level_db
from ddspmm_jax.model.preset import Preset
from ddspmm_jax.priors.config import PriorConfig
from ddspmm_jax.priors.unet import UNet1d
from ddspmm_jax.refinement.network import LATER_LAYERS
from ddspmm_jax.training import checkpoints, estimates
from ddspmm_jax.training.mixing import mixed


def test_the_stage_adds_a_refiner_that_has_learned_and_leaves_the_rest(urmp_folder, duet, tmp_path):
    settings = {"steps": 40, "batch": 1, "crop_frames": 64, "optimizer": "adam", "ema_decay": 0}
    sizes = {"refiner_segments": 2, "refiner_width": 8, "augmented_copies": 0, "refiner_training": settings}
    parent = dataclasses.replace(dm.load_model(), refiner=None)
    dm.train(urmp_folder, tmp_path, init_from=parent, stage="refiner", exclude=["02"], **sizes)
    model = dm.load_model(tmp_path)
    assert dataclasses.replace(model, refiner=None).identity == parent.identity
    assert parent.identity["prior"] in model.parent
    results = [dm.estimate(duet.mixture, duet.score, model=model, refine=x) for x in (False, True)]
    true_db = np.array([level_db(stem.audio) for stem in duet.stems])
    plain_db, refined_db = (
        np.abs([level_db(x) for x in r.audio] - true_db)[true_db > true_db.max() - 25].mean() for r in results
    )
    assert refined_db < plain_db
    (events,) = tmp_path.glob("training/refiner/tensorboard/*")
    assert b"validation" not in events.read_bytes() and not list(tmp_path.rglob("programs"))

    (tmp_path / "refiner.npz").write_bytes(b"")
    with pytest.raises(InputError, match="damaged"):
        dm.load_model(tmp_path)


def test_a_run_that_an_earlier_release_stopped_goes_on_from_its_weights(tmp_path):
    start = dm.load_model().refiner
    layers = {name: x for name, x in start["params"].items() if name not in LATER_LAYERS}
    stopped = jax.tree.map(lambda x: x + 1, layers)
    save_json(tmp_path / "refiner/recipe.json", {"format_version": 1, "network": [48, 2]})
    with checkpoints.checkpoints_in(tmp_path / "refiner") as manager:
        checkpoints.save(manager, 5, {"average": layers, "optimizer": layers, "weights": {"params": stopped}})
    for _ in range(2):
        found = estimates._from_earlier_release(start, tmp_path / "refiner")["params"]
        jax.tree.map(np.testing.assert_array_equal, found, start["params"] | stopped)


def test_a_refiner_of_version_3_gets_layers_that_change_no_pitch(duet, tmp_path):
    model = dm.load_model()
    layers = {name: x for name, x in model.refiner["params"].items() if name not in LATER_LAYERS}
    dataclasses.replace(model, refiner={"params": layers}).save(tmp_path)
    save_json(tmp_path / "model.json", load_json(tmp_path / "model.json") | {"format_version": 3})
    plain, refined = (
        dm.estimate(duet.mixture, duet.score, model=tmp_path, refine=x).params for x in (False, True)
    )
    np.testing.assert_array_equal(plain.f0_hz, refined.f0_hz)
    assert np.abs(plain.loudness_db - refined.loudness_db).mean() > 0.05


def test_mixtures_are_played_in_the_measured_rooms(duet):
    response = np.zeros((1, 4000), np.float32)
    response[0, [0, 3000]] = 1
    stems = [dataclasses.replace(stem, ensemble="duet") for stem in duet.stems]
    mixtures = [mixed(np.random.default_rng(seed), stems, [response]) for seed in range(6)]
    wet = [x for x in mixtures if not np.array_equal(x.stems, x.dry)]
    assert 0 < len(wet) < len(mixtures)
    for mixture in wet:
        dry, heard = (np.fft.rfft(x[0]) for x in (mixture.dry, mixture.stems))
        found = np.fft.irfft(heard * dry.conj() / (abs(dry) ** 2 + 1e-3 * np.mean(abs(dry) ** 2)))
        assert 2300 < 1000 + abs(found[1000:8000]).argmax() < 3800


def test_attention_hears_other_players_in_any_order_and_number():
    config = PriorConfig(network="unet1d", channels=(8, 8), bottleneck=8, step_embedding=4, attention=True)
    module, rng = UNet1d(config, 2), np.random.default_rng(0)
    inputs = rng.normal(size=(3, 8, 4)), np.full(3, 50.0), rng.normal(size=(3, 8, 2)), np.array([0, 1, 1])
    shapes = jax.eval_shape(module.init, jax.random.key(0), *inputs)
    weights = jax.tree.map(lambda x: rng.normal(0, 0.2, x.shape), shapes)
    every, turned, fewer = (
        jax.jit(module.apply)(weights, *(x[rows] for x in inputs)) for rows in ([0, 1, 2], [2, 0, 1], [0, 1])
    )
    np.testing.assert_allclose(turned, np.asarray(every)[[2, 0, 1]], atol=1e-4)
    assert np.abs(fewer - every[:2]).max() > 1e-2
    with pytest.raises(InputError, match="Set players"):
        Preset(prior=config)
