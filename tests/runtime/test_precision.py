"""Every way into the networks asks an accelerator for float32. Each is stopped at its first network."""

import dataclasses

import jax
import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.evaluation.measuring import Measures, measure
from ddspmm_jax.evaluation.mixtures import Mixture
from ddspmm_jax.evaluation.tasks import Task
from ddspmm_jax.methods.method import Solution
from ddspmm_jax.model.model import Model
from ddspmm_jax.model.preset import PRESETS
from ddspmm_jax.pipeline import segments
from ddspmm_jax.training.corpus import Corpus
from ddspmm_jax.training.recipe import Run, train


class Reached(BaseException):
    pass


@pytest.mark.parametrize("way", ["estimate", "separate", "render", "perform", "reconstruct", "train"])
@pytest.mark.parametrize("asked", [None, "bfloat16"])
def test_an_accelerator_gets_float32_unless_told_otherwise(
    way, asked, monkeypatch, duet, make_estimate, urmp_folder, tmp_path
):
    def network(*_, **__):
        raise Reached(jax.config.jax_default_matmul_precision)

    def separated(function, shared, items, *_, **__):
        return (Solution((np.ones((1, 2, 192000), np.float32),), {}) for _ in items)

    model = dataclasses.replace(dm.load_model(), credit=way)  # a static field, so nothing is traced already
    for name in ("encode", "decode", "denoise"):
        monkeypatch.setattr(Model, name, network)
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    if way == "separate":
        monkeypatch.setattr(segments, "map_segments", separated)
    if way == "train":
        monkeypatch.setattr("ddspmm_jax.training.recipe._starting_model", lambda *_: (model, True))
    ways = {
        "estimate": lambda: dm.estimate(duet.mixture, duet.score, model=model),
        "separate": lambda: dm.estimate(duet.mixture, duet.score, model=model, method="separate"),
        "render": lambda: dm.render(make_estimate(model=model, features=16, envelope_db=np.zeros((2, 16)))),
        "perform": lambda: dm.perform(duet.score, model=model),
        "reconstruct": lambda: measure(
            model,
            None,
            mixture=Mixture("", "", duet.stems, duet.score, None),
            measures=Measures(),
            task=Task(),
        ),
        "train": lambda: train(Run(tmp_path), Corpus(str(urmp_folder)), PRESETS["small"]),
    }
    with jax.default_matmul_precision(asked), pytest.raises(Reached, match=asked or "highest"):
        ways[way]()
