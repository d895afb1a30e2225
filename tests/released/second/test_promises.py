"""What commit 6c5850d offered and stored. None of the recorded files beside this one may change."""

import dataclasses
import json
import shutil

import numpy as np
import pytest
from ddspmm_jax.sources.kinds import KINDS
from released.second import record

import ddspmm_jax as dm
from ddspmm_jax.cli import main

OFFERED = json.loads((record.HERE / "offered.json").read_text())


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(record.HERE / "stored.zip", tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def model():
    found = dm.load_model("shipped_v1")
    assert found.identity["prior"] == OFFERED["weights"], "these pins need the release's own weights"
    return found


@pytest.mark.parametrize("path", OFFERED["names"])
def test_its_names_take_their_arguments(path):
    (positional, keywords), (now_positional, now_keywords) = OFFERED["names"][path], record.arguments_of(path)
    if path == "Method":  # it now takes them through **keywords
        defaults = OFFERED["settings"]["fit_original"] | OFFERED["settings"]["fast"]
        method = type("Own", (dm.Method,), {})(**{name: defaults[name] for name in keywords})
        assert all(getattr(method, name) == defaults[name] for name in keywords)
        return
    if path.endswith("Segment"):  # the manual never offered its last two fields
        positional = positional[:-2]
    assert now_positional[: len(positional)] == positional
    assert set(keywords) <= {*now_positional, *now_keywords}


@pytest.mark.parametrize("command", OFFERED["flags"])
def test_its_flags_remain(command):
    assert set(OFFERED["flags"][command]) <= set(record.flags_of(command))


def test_its_members_and_training_settings_remain(stored):
    result = dm.load_estimate(stored / "results/guided")
    assert [name for name in OFFERED["estimate"] if not hasattr(result, name)] == []
    assert [name for name in OFFERED["model"] if not hasattr(result.model, name)] == []
    assert set(OFFERED["preset"]) <= set(record.paths_in(dataclasses.asdict(result.model.preset)))


@pytest.mark.parametrize("name", OFFERED["settings"])
def test_each_method_takes_its_settings_and_finds_what_it_found(stored, model, name):
    pins = dict(np.load(record.HERE / "methods.npz"))
    own = pins.pop(name)
    found = record.curves_of(record.estimated(stored, model=model, **OFFERED["settings"][name]))
    # The limits, in pitch and in loudness, come from the nearest other method, so none can pass for this one.
    nearest = np.min([np.abs(other - own).mean((1, 2)) for other in pins.values()], axis=0)
    np.testing.assert_array_less(np.abs(found - own).mean((1, 2)), nearest / 4)


def test_the_examples_of_its_manual_run():
    names, kinds = {}, dict(KINDS)
    try:
        exec((record.HERE / "manual.txt").read_text(), names)
    finally:
        KINDS.clear()
        KINDS.update(kinds)
    assert all(row["f0_cents"] < 6 and row["loudness_sounding_db"] < 1 for row in names["errors"])
    assert np.median(names["piped"].params.f0_hz[0]) == pytest.approx(417, abs=0.3)


def test_its_editor_answers_as_it_did(stored):
    answers = record.answers_of_the_editor(stored)
    for request, (status, media, fields) in OFFERED["editor"].items():
        assert answers[request][:2] == [status, media], request
        assert set(fields) <= set(answers[request][2]), request


@pytest.mark.parametrize("name", record.ESTIMATES)
def test_its_estimates_open_and_render_the_same(stored, name):
    result = dm.load_estimate(stored / "results" / name)
    assert result.labels == ("1_violin", "2_cello" if name == "guided" else "2_piano")
    assert (result.spread is not None) == (name == "guided")
    np.testing.assert_allclose(dm.render(result).audio, result.audio, atol=2e-3 * np.abs(result.audio).max())


def test_its_edit_list_makes_the_same_remix(stored):
    folder, wanted = stored / "results/guided", np.load(stored / "remix.npy")
    assert np.std(dm.remix(folder, folder / "edits.json").samples - wanted) < 0.02 * wanted.std()
    assert np.std(dm.remix(folder, []).samples - wanted) > 0.5 * wanted.std()


def test_its_checkpoint_resumes_to_the_same_prior(stored, monkeypatch):
    monkeypatch.chdir(stored)
    main.run(record.TRAIN)
    found, wanted = (np.load(stored / name / "prior.npz") for name in ("run", "model"))
    assert set(found) == set(wanted)
    for name in set(wanted) - {"trained_for_autoencoder"}:
        np.testing.assert_allclose(found[name], wanted[name], atol=1e-3)
