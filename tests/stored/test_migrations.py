"""What each release stored still opens. The archives beside this file never change."""

import dataclasses
import json
import shutil

import numpy as np
import pytest
from flax.traverse_util import flatten_dict
from stored.record import FINE_TUNE, HERE, TRAIN

import ddspmm_jax as dm
from ddspmm_jax.cli import main
from ddspmm_jax.core.files import load_json, save_json
from ddspmm_jax.io import migrations
from ddspmm_jax.model.preset import PRESETS, Preset
from ddspmm_jax.training.claims import claim

COMMITS = ("f774552", "6c5850d", "4ed26a8")
ESTIMATES = {
    ("f774552", "guided"): ("1_violin", "2_violin"),
    ("f774552", "harmonic"): ("1_violin", "2_violin"),
    ("6c5850d", "results/guided"): ("1_violin", "2_cello"),
    ("6c5850d", "results/piano"): ("1_violin", "2_piano"),
    ("4ed26a8", "results/guided"): ("1_violin", "2_cello"),
    ("4ed26a8", "results/piano"): ("1_violin", "2_piano"),
}


@pytest.fixture
def stored(commit, tmp_path, monkeypatch):
    shutil.unpack_archive(HERE / f"{commit}.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def assert_same_weights(found_path, wanted_path):
    found, wanted = np.load(found_path), np.load(wanted_path)
    assert set(found) == set(wanted)
    for name in set(wanted) - {"trained_for_autoencoder"}:
        np.testing.assert_allclose(found[name], wanted[name], atol=1e-3)


@pytest.mark.parametrize(("commit", "name"), ESTIMATES)
def test_an_estimate_opens_and_renders_the_same(stored, commit, name):
    result = dm.load_estimate(stored / name)
    assert result.labels == ESTIMATES[commit, name]
    assert (result.spread is not None) == name.endswith("guided")
    np.testing.assert_allclose(dm.render(result).audio, result.audio, atol=2e-3 * np.abs(result.audio).max())


@pytest.mark.parametrize("commit", COMMITS[1:])
def test_an_edit_list_makes_the_same_remix(stored):
    folder, wanted = stored / "results/guided", np.load(stored / "remix.npy")
    assert np.std(dm.remix(folder, folder / "edits.json").samples - wanted) < 0.02 * wanted.std()
    assert np.std(dm.remix(folder, []).samples - wanted) > 0.5 * wanted.std()


@pytest.mark.parametrize("commit", COMMITS)
def test_a_model_takes_no_setting_from_todays_defaults(stored):
    migrated = migrations.migrated_model(load_json(stored / "model/model.json"))["preset"]
    assert flatten_dict(migrated).keys() == flatten_dict(dataclasses.asdict(Preset())).keys()


@pytest.mark.parametrize("commit", COMMITS)
def test_a_checkpoint_resumes_to_the_same_prior_whatever_the_presets_become(stored, monkeypatch):
    changed = dataclasses.replace(PRESETS["small"], step_skew=5.0, timbre_noise=1.0)
    monkeypatch.setitem(PRESETS, "small", changed)
    main.run(TRAIN)
    assert_same_weights("run/prior.npz", "model/prior.npz")


@pytest.mark.parametrize("commit", ["4ed26a8"])
def test_a_fine_tune_of_the_retired_model_resumes_but_no_new_one_begins(stored):
    main.run(FINE_TUNE)
    assert_same_weights("fine_tune/prior.npz", "fine_tuned_prior.npz")
    with pytest.raises(dm.InputError, match="shipped, shipped_paper"):
        main.run([*FINE_TUNE, "--out=another"])


@pytest.mark.parametrize(
    ("name", "then"), [("shipped", "6d27a7e6ce97c06d"), ("shipped_paper", "630ced686372f314")]
)
def test_a_stopped_run_keeps_the_model_that_was_shipped_when_it_began(tmp_path, name, then):
    recipe = tmp_path / "training/autoencoder/recipe.json"
    save_json(recipe, {"start": dm.load_model(name).identity["autoencoder"]})
    assert migrations.retired_parent(tmp_path, name) is None
    save_json(recipe, {"start": then})
    assert dm.load_model(migrations.retired_parent(tmp_path, name)).identity["autoencoder"] == then


def test_a_stopped_run_keeps_the_tracker_that_it_began_with(tmp_path):
    assert not migrations.was_labelled_by_pyin(tmp_path)
    for recipe, by_pyin in (({"format_version": 1}, True), ({"swiftf0": True}, False)):
        save_json(tmp_path / "training/autoencoder/recipe.json", recipe)
        assert migrations.was_labelled_by_pyin(tmp_path) == by_pyin


def test_a_refiners_run_that_was_known_by_its_estimates_goes_on(tmp_path):
    shared = {"network": [48, 2], "schedule": {"steps": 9, "epochs": 1}}
    (tmp_path / "checkpoints/3").mkdir(parents=True)
    save_json(tmp_path / "recipe.json", shared | {"format_version": 1, "data": "a", "probes": {"cpu": 1.0}})
    claim(tmp_path, shared | {"mixtures": "b"}, 9, {"cpu": 1.1})
    assert json.loads((tmp_path / "recipe.json").read_text())["mixtures"] == "b"
    with pytest.raises(dm.InputError, match="another mixtures"):
        claim(tmp_path, shared | {"mixtures": "c"}, 9, {"cpu": 1.1})
