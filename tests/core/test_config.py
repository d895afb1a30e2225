import dataclasses
import json

import pytest

import ddspmm_jax as dm
from ddspmm_jax.core.config import assignments, updated
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import HOP_SAMPLES, SAMPLE_RATE_HZ, SEGMENT_FRAMES
from ddspmm_jax.dsp.loss import FFT_SIZES
from ddspmm_jax.methods import METHODS
from ddspmm_jax.model.preset import PRESETS, Preset
from ddspmm_jax.pipeline.settings import configure
from ddspmm_jax.scene.phase_free import ROUGH, PhaseFree
from ddspmm_jax.scene.waveform import Multiscale
from ddspmm_jax.training.loop import learning_rate


def test_paper_preset_holds_the_papers_values():
    paper = PRESETS["paper"]
    assert (SAMPLE_RATE_HZ, HOP_SAMPLES, SEGMENT_FRAMES) == (16000, 512, 375)
    assert FFT_SIZES == (4096, 2048, 1024, 512, 256, 128)
    autoencoder = ("recurrent", 512, 16, 64, 65, 1.0, "mean_db", "instance", 128)
    assert dataclasses.astuple(paper.autoencoder) == autoencoder
    assert dataclasses.asdict(paper.prior) == {
        "network": "unet2d",
        "channels": (64, 128, 256),
        "bottleneck": 512,
        "step_embedding": 128,
        "instrument_embedding": 64,
        "score_weight": 0.1,
        "predicts": "noise",
        "f0_residual": "hz",
        "rest_pitch": "mean",
        "note_inputs": False,
        "score_levels_db": (-40.0, -60.0),
        "diffusion_steps": 1000,
        "beta_first": 0.0001,
        "beta_last": 0.02,
        "kind": "ddpm",
        "settings": (),
        "attention": False,
        "norm_by_feature": False,
    }
    for stage in (paper.autoencoder_training, paper.prior_training):
        assert (stage.batch, stage.crop_frames, stage.learning_rate, stage.clip_norm) == (16, 375, 0.001, 0)
    assert (paper.prior_training.epochs, paper.prior_training.steps) == (2000, 0)
    rate = learning_rate(paper.prior_training, 82000)
    assert [rate(999), rate(2000)] == pytest.approx([0.001, 0.001 * 0.98**2])
    assert (paper.autoencoder_loss, paper.step_skew, paper.augmented_copies) == ("multiscale", 1, 0)


@pytest.mark.parametrize("name", ["paper", "authors", "fit"])
def test_the_reproduction_keeps_the_papers_settings(name):
    config = configure({"method": name})
    assert config.record["steps"] == 1000
    if name != "fit":
        assert [config.record[name] for name in ("guidance_weight", "guidance_exponent")] == [3, 4]
    assert config.likelihood == Multiscale()
    assert not (config.observation.room or config.preprocessing.remove_hum or config.sources.accompaniment)


def test_assignments_reach_inner_settings():
    preset = updated(
        Preset(), assignments(["prior.channels=8,16", "prior.note_inputs=True", "prior.score_levels_db="])
    )
    assert (preset.prior.channels, preset.prior.note_inputs, preset.prior.score_levels_db) == (
        (8, 16),
        True,
        (),
    )


def test_a_preset_survives_a_dictionary():
    assert updated(Preset(), dataclasses.asdict(PRESETS["small"])) == PRESETS["small"]


@pytest.mark.parametrize(
    ("config", "text", "message"),
    [
        (Preset(), "prior.chanels=8", "no setting 'chanels'"),
        (Preset(), "prior=8", "group of settings"),
        (Preset(), "prior.network=mlp", "unet2d, unet1d"),
        (Preset(), "prior_training.batch=many", "type int"),
        (Preset(), "prior_training.batch=0", "batch cannot be 0"),
        (Preset(), "autoencoder.width=-3", "width cannot be -3"),
        (Preset(), "prior.score_levels_db=-40", "two levels"),
        (None, "room", "NAME=VALUE"),
        (None, "samples=0", "from 1 to 64"),
        (None, "movement=1001", "from 0 to 1000"),
        (None, "dual_weight=nan", "cannot be nan"),
        (None, "rates=1 2", "Give 4 numbers"),
        (None, "gradients=0", "gradients cannot be 0"),
        (None, "near_cents=1", "fast has no setting 'near_cents'"),
        (None, "sampler=authors", "fast has no setting 'sampler'"),
        (None, "likelihood=mel", "Choose from: auto, phase_free"),
        (None, "method=nowhere.sharp", "cannot be imported"),
        (Preset(), "grid.hop_samples=600", "from 32 to 512"),
    ],
)
def test_bad_settings_are_named(config, text, message):
    with pytest.raises(InputError, match=message):
        updated(config, assignments([text])) if config else configure(assignments([text]))


def test_a_setting_that_has_no_effect_is_named():
    (warning,) = configure({"guidance_weight": 0.1, "room": False}).warnings
    assert "fast does not use the setting guidance_weight" in warning
    assert not configure({"method": "authors", "guidance_weight": 0.1}).warnings


@pytest.mark.parametrize("name", METHODS)
def test_recorded_settings_give_the_same_method_again(name):
    config = configure({"method": name})
    again = configure(json.loads(json.dumps(config.record)))
    assert (again[:8], again.warnings) == (config[:8], ())


@pytest.mark.parametrize(
    ("method", "name", "likelihood"),
    [("fast", "multiscale", Multiscale()), ("authors", "phase_free", PhaseFree())],
)
def test_likelihood_changes_the_loss_alone(method, name, likelihood):
    usual, changed = (configure({"method": method} | x) for x in ({}, {"likelihood": name}))
    assert changed.likelihood == likelihood != usual.likelihood
    assert changed._replace(likelihood=usual.likelihood)[:8] == usual[:8]


def test_a_part_that_the_papers_methods_leave_out_can_be_switched_on():
    assert configure({"method": "authors", "room": True}).observation.room


def test_a_setting_that_is_said_to_have_no_effect_has_none():
    usual, changed = (configure({"method": "separate"} | x) for x in ({}, {"accompaniment": "true"}))
    assert changed[:8] == usual[:8] and "does not use the setting accompaniment" in changed.warnings[0]


def test_a_function_with_other_arguments_than_a_problem_and_a_key_is_refused():
    with pytest.raises(InputError, match=r"takes \(problem, key\)"):
        configure({"method": lambda model, segment, key: None})


@pytest.mark.parametrize("name", ["fast", "fast_long", "authors", "dps", "daps", "diffpir"])
@pytest.mark.parametrize(
    "change",
    [{"steps": 40}, {"samples": 2}, {"likelihood": "multiscale"}, {"likelihood": "normalized"}],
    ids=str,
)
def test_a_setting_changes_only_itself(name, change):
    usual, changed = (configure({"method": name} | x).record for x in ({}, change))
    assert change.items() <= changed.items()
    assert {k for k, x in changed.items() if usual.get(k, x) != x} <= change.keys()


@pytest.mark.parametrize("name", ["posterior", "harmonic"])
@pytest.mark.parametrize("loss", ["multiscale", "numpy.sum", abs])
def test_a_likelihood_that_a_method_cannot_use_is_refused(name, loss):
    with pytest.raises(InputError, match=f"(?i){name} works only with likelihood="):
        configure({"method": name, "likelihood": loss})


@pytest.mark.parametrize("name", [*METHODS, "os.path.join"])
def test_a_record_names_only_what_ran(name):
    config = configure({"method": name})
    assert config.record["method"] == name
    assert ("guidance_weight" in config.record) == ("guidance_weight" in vars(config.method))


def test_a_changed_constant_of_the_loss_reaches_the_rough_fits():
    assert configure({}).rough_likelihood == configure({"likelihood": "multiscale"}).rough_likelihood == ROUGH
    assert configure({"outliers": 9}).rough_likelihood == dataclasses.replace(ROUGH, outliers=9)


def test_a_method_has_only_its_own_settings():
    assert set(vars(dm.get_method("fit"))) == {"steps", "rate", "loudness_unit"}
    assert dm.get_method("fast", dual_weight=0.1) != dm.get_method("fast")
    with pytest.raises(InputError, match="Give it to make_problems"):
        dm.get_method("fast", room=False)
