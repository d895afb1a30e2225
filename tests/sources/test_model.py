import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddspmm_jax.diffusion.schedule import Steps, even_steps
from ddspmm_jax.io.models import load_model
from ddspmm_jax.model.model import CLEAN_LIMIT, Model, untrained_model
from ddspmm_jax.model.preset import PRESETS
from ddspmm_jax.model.recurrent import Gru
from ddspmm_jax.scene.phase_free import phase_free_loss
from ddspmm_jax.timing.benchmark import example_segment

MODEL = load_model()
SEGMENT = example_segment(MODEL, 2)


def residuals(seed):
    return np.random.default_rng(seed).normal(size=(2, 375, 18)).astype(np.float32)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 1000), st.sampled_from(list(PRESETS)))
def test_phi_inverts(seed, preset):
    model, clean = dataclasses.replace(MODEL, preset=PRESETS[preset]), residuals(seed)
    again = model.to_residual(model.from_residual(clean, SEGMENT.score), SEGMENT.score)
    np.testing.assert_allclose(again, clean, atol=1e-3)


def test_the_papers_unet_has_the_papers_layers():
    prior = jax.eval_shape(lambda: untrained_model(jax.random.key(0), PRESETS["paper"], ("violin",))).prior
    blocks = [prior["params"][f"Block2d_{n}"] for n in range(7)]
    assert [b["Conv_1"]["kernel"].shape for b in blocks] == [
        (3, 3, *channels)
        for channels in [(1, 64), (64, 128), (128, 256), (256, 512), (768, 256), (384, 128), (192, 64)]
    ]
    assert [b["Dense_0"]["kernel"].shape[0] for b in blocks] == [128] * 7
    assert prior["params"]["instruments"]["embedding"].shape == (2, 64)
    assert all(len(block) == 2 for block in prior["batch_stats"].values())


@pytest.mark.parametrize(("by_feature", "shape"), [(False, (64,)), (True, (18, 64))])
def test_a_batch_norm_is_shared_by_the_features_or_each_has_its_own(by_feature, shape):
    paper = PRESETS["paper"]
    preset = dataclasses.replace(paper, prior=dataclasses.replace(paper.prior, norm_by_feature=by_feature))
    prior = jax.eval_shape(lambda: untrained_model(jax.random.key(0), preset, ("violin",))).prior
    assert prior["batch_stats"]["Block2d_0"]["BatchNorm_0"]["mean"].shape == shape


def test_the_small_decoder_obeys_its_loudness_and_nyquist():
    params = MODEL.from_residual(residuals(0), SEGMENT.score)
    controls = jax.jit(Model.decode)(MODEL, params)
    np.testing.assert_allclose(10 * np.log10(controls.power()), params.loudness_db, atol=1e-3)
    assert not controls.amplitudes[params.f0_hz[..., None] * np.arange(1, 65) >= 8000].any()


@pytest.fixture(scope="module")
def denoise():
    step = Steps(*(x[2] for x in even_steps(MODEL.alpha_bar, 4)))
    run = jax.jit(Model.denoise, static_argnums=5)
    return lambda x, label, half=False: run(MODEL, x, step, SEGMENT.score, jnp.full(2, label), half)


def test_the_prior_hears_the_instrument_and_clips(denoise):
    assert np.abs(denoise(residuals(0), 1) - denoise(residuals(0), 2)).mean() > 0.01
    assert np.abs(denoise(1000 * residuals(0), 1)).max() == CLEAN_LIMIT


def test_bfloat16_is_near_float32(denoise):
    half = denoise(residuals(0), 1, True)
    assert half.dtype == jnp.float32
    assert 0 < np.abs(half - denoise(residuals(0), 1)).mean() < 0.02


def test_the_tabulated_decoder_has_the_exact_ones_gradient():
    weights = jax.jit(lambda key: untrained_model(key, PRESETS["paper"]).autoencoder["decoder"])(
        jax.random.key(0)
    )
    model = dataclasses.replace(MODEL, preset=PRESETS["paper"], autoencoder={"decoder": weights})
    params = MODEL.from_residual(residuals(0), SEGMENT.score)

    def gradient(decode):
        return jax.grad(lambda p: phase_free_loss(SEGMENT)(decode(p)))(params)

    exact, tabulated = jax.jit(lambda m: (gradient(m.decode), gradient(m.frozen_decoder())))(model)
    errors = np.array([np.linalg.norm(a - b) for a, b in zip(exact, tabulated, strict=True)])
    sizes = np.array([np.linalg.norm(a) for a in exact])
    assert 0 < np.linalg.norm(errors) < 0.001 * np.linalg.norm(sizes)
    np.testing.assert_array_less(errors / sizes, [0.001, 0.025, 0.001])  # F0, loudness, timbre


def test_the_gru_has_flaxs_values_and_gradients():
    def flaxs(weights, products):
        names = [("ir", "hr"), ("iz", "hz"), ("in", "hn")]
        parts = zip(names, np.split(np.eye(9), 3, 1), jnp.split(weights["kernel"], 3, 1), strict=True)
        cell = {}
        for (outer, own), picks, kernel in parts:
            cell |= {outer: {"kernel": picks, "bias": np.zeros(3)}, own: {"kernel": kernel}}
        cell["hn"]["bias"] = weights["bias"]
        return nn.RNN(nn.GRUCell(3)).apply({"params": {"cell": cell}}, products)

    def ours(weights, products):
        return Gru().apply({"params": weights}, products)

    rng = np.random.default_rng(0)
    inputs = {"kernel": rng.normal(size=(3, 9)), "bias": rng.normal(size=3)}, rng.normal(size=(2, 7, 9))
    for wanted in ((0, 1), 1):
        found, expected = (
            jax.jit(jax.value_and_grad(lambda *x, f=f: jnp.sin(f(*x)).sum(), wanted))(*inputs)
            for f in (ours, flaxs)
        )
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4), found, expected)
