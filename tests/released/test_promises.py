"""What the first release offered and stored. None of the files beside this one may change."""

import dataclasses
import importlib
import json
import re
import shutil

import numpy as np
import pytest
from released.record import HERE, TRAIN

import ddspmm_jax as dm
from ddspmm_jax.cli import main
from ddspmm_jax.sources.ddsp.preset import PRESETS

OFFERED = json.loads((HERE / "offered.json").read_text())


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(HERE / "stored.zip", tmp_path)
    return tmp_path


def test_its_names_can_be_imported():
    for module, _, name in (f"ddspmm_jax.{path}".rpartition(".") for path in OFFERED["names"]):
        assert callable(getattr(importlib.import_module(module), name))


@pytest.mark.parametrize("command", OFFERED["flags"])
def test_its_flags_remain(command, capsys):
    main.run([command, "--help"])
    assert set(OFFERED["flags"][command].split()) <= set(
        re.findall(r"--(?:\[no])?(\w+):", capsys.readouterr().out)
    )


def test_the_examples_of_its_manual_run():
    names = {}
    exec((HERE / "manual.txt").read_text(), names)
    assert all(row["f0_cents"] < 6 and row["loudness_sounding_db"] < 1 for row in names["errors"])
    assert names["loudness_db"].shape == (2, 2, 375)
    assert names["signed"].settings["estimator"] == "estimator"


@pytest.mark.parametrize("name", ["guided", "harmonic"])
def test_its_estimates_open_as_they_are_and_render_the_same(stored, name):
    result = dm.load_estimate(stored / name)
    assert (result.labels, result.version) == (("1_violin", "2_violin"), "0.1.0")
    assert (result.spread is not None) == (name == "guided")
    np.testing.assert_allclose(dm.render(result).audio, result.audio, atol=2e-3 * np.abs(result.audio).max())


def test_its_checkpoint_resumes_to_the_same_prior_whatever_the_presets_become(stored, monkeypatch):
    monkeypatch.chdir(stored)
    monkeypatch.setitem(
        PRESETS, "small", dataclasses.replace(PRESETS["small"], step_skew=5.0, timbre_noise=1.0)
    )
    main.run(TRAIN)
    found, wanted = (np.load(stored / name / "prior.npz") for name in ("run", "model"))
    assert set(found) == set(wanted)
    for name in set(wanted) - {"trained_for_autoencoder"}:
        np.testing.assert_allclose(found[name], wanted[name], atol=1e-3)
