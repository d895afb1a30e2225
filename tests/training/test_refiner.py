"""The refiner's stage of training, and a prior that attends across players."""

import dataclasses

import jax
import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.evaluation.metrics import level_db
from ddspmm_jax.model.preset import Preset
from ddspmm_jax.priors.config import PriorConfig
from ddspmm_jax.priors.unet import UNet1d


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
