import dataclasses
import json
import shutil

import jax
import numpy as np
import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.instruments import URMP_CODES
from ddspmm_jax.io.models import SHIPPED, SHIPPED_MODEL, load_model
from ddspmm_jax.model.storing import save_model


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SHIPPED_MODEL, tmp_path / "model")


def test_shipped_model_is_small_whole_and_credited():
    model = load_model(SHIPPED_MODEL)  # by its path, so that the shapes are checked
    assert sum(path.stat().st_size for path in SHIPPED_MODEL.iterdir()) < 15e6
    assert set(model.instruments) == {"any", *URMP_CODES.values(), "soprano", "alto", "tenor", "bass_voice"}
    assert "Philharmonia" in model.credit and "Cuesta" in model.credit and model.refiner


def test_the_papers_model_is_small_whole_and_credited():
    model = load_model(SHIPPED["shipped_paper"])  # by its path, so that the shapes are checked
    assert load_model("shipped_paper").digest == model.digest != load_model("shipped").digest
    assert sum(path.stat().st_size for path in SHIPPED["shipped_paper"].iterdir()) < 20e6
    assert set(model.instruments) == {"any", *URMP_CODES.values()}
    autoencoder = model.preset.autoencoder
    assert (autoencoder.network, model.preset.prior.network) == ("recurrent", "unet2d")
    assert (autoencoder.loudness, autoencoder.reverb_s) == ("mean_db", 1.0)
    assert "URMP" in model.credit and "Philharmonia" in model.credit


def test_round_trip(tmp_path):
    model = load_model()
    save_model(model, tmp_path)
    jax.tree.map(np.testing.assert_array_equal, load_model(tmp_path), model)


def test_a_prior_of_another_autoencoder_is_refused(folder):
    model = load_model()
    other = dataclasses.replace(model, autoencoder=jax.tree.map(lambda x: x + 1, model.autoencoder))
    save_model(other, folder)
    shutil.copy(SHIPPED_MODEL / "prior.npz", folder)
    with pytest.raises(InputError, match="another autoencoder"):
        load_model(folder)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "Upgrade"),
        ({"instruments": ["any"]}, "do not fit"),
        ({"preset": 3}, "damaged"),
    ],
)
def test_a_wrong_description_is_refused(folder, change, message):
    path = folder / "model.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        load_model(folder)


def test_a_truncated_file_is_refused(folder):
    path = folder / "autoencoder.npz"
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match="damaged"):
        load_model(folder)


def test_pickles_are_never_run(folder):
    class Trap:
        def __reduce__(self):
            return open, (str(folder / "ran"), "w")

    np.savez(folder / "statistics.npz", reference_db=np.array([Trap()], object))
    with pytest.raises(InputError, match="damaged"):
        load_model(folder)
    assert not (folder / "ran").exists()


def test_an_instrument_that_was_stored_without_its_marks_is_found():
    model = load_model().replace(instruments=("any", "स_त_र", "ハンショー"))
    assert [model.label(name) for name in ("सितार", "バンジョー", "erhu")] == [1, 2, 0]
