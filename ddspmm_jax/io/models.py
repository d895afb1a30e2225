"""Model folders: JSON and plain arrays, so that loading one never runs code."""

import dataclasses
import json
import os
import zipfile
from pathlib import Path

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from ddspmm_jax.core import VERSION
from ddspmm_jax.core.config import updated
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import atomic_file, load_arrays, save_arrays, user_path
from ddspmm_jax.priors.residual import Statistics
from ddspmm_jax.sources.ddsp.model import Model, fingerprint, untrained_model
from ddspmm_jax.sources.ddsp.preset import Preset

FORMAT_VERSION = 2  # version 1 had no grid, and is on the default one
SHIPPED_MODEL = Path(__file__).parents[1] / "shipped_model"
_TRAINED_FOR = "trained_for_autoencoder"


def save_model(model: Model, folder: str | os.PathLike[str]) -> None:
    """Writes `model.json` and the arrays that it describes."""
    folder = user_path(folder)
    save_arrays(folder / "autoencoder.npz", flatten_dict(model.autoencoder, sep="/"))
    save_arrays(folder / "statistics.npz", model.stats._asdict())
    if model.prior is not None:
        owner = {_TRAINED_FOR: fingerprint(model.autoencoder)}
        save_arrays(folder / "prior.npz", flatten_dict(model.prior, sep="/") | owner)
    description = {
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        **model.identity,
        "f0_sources": model.f0_sources,
        "preset": dataclasses.asdict(model.preset),
    }
    with atomic_file(folder / "model.json") as file:
        file.write(json.dumps(description, indent=2).encode() + b"\n")


def _read_model(folder: Path) -> Model:
    description = json.loads((folder / "model.json").read_bytes())
    if description["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder}: the model has format version {description['format_version']}, and this release "
            f"reads up to {FORMAT_VERSION}. Upgrade ddspmm-jax."
        )
    autoencoder, prior = unflatten_dict(load_arrays(folder / "autoencoder.npz"), sep="/"), None
    if description["prior"]:
        arrays = load_arrays(folder / "prior.npz")
        if str(arrays.pop(_TRAINED_FOR)) != fingerprint(autoencoder):
            raise InputError(
                f"{folder}: its prior was trained for another autoencoder. Restore the files that belong "
                "together, or train the model again."
            )
        prior = unflatten_dict(arrays, sep="/")
    return Model(
        autoencoder=autoencoder,
        prior=prior,
        stats=Statistics(**load_arrays(folder / "statistics.npz")),
        preset=updated(Preset(), description["preset"]),
        instruments=tuple(description["instruments"]),
        credit=description["credit"],
        f0_sources=tuple(description["f0_sources"]),
    )


def _check_shapes(model: Model) -> None:
    expected = jax.eval_shape(lambda: untrained_model(jax.random.key(0), model.preset, model.instruments[1:]))
    for name in ("autoencoder", "stats", "prior")[
        : 2 if model.prior is None or expected.prior is None else 3
    ]:
        if jax.tree.map(np.shape, getattr(model, name)) != jax.tree.map(np.shape, getattr(expected, name)):
            raise ValueError(f"the arrays of its {name} do not fit the settings in model.json")


def load_model(folder: str | os.PathLike[str] | None = None) -> Model:
    """The model in `folder`, or the shipped one."""
    path = SHIPPED_MODEL if folder is None else user_path(folder)
    if not (path / "model.json").is_file():
        raise InputError(f"{path}: there is no model.json here. Give a folder that `ddspmm train` wrote.")
    try:
        model = _read_model(path)
        if folder is not None:  # a test checks the shipped one, which saves every run the tracing
            _check_shapes(model)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: the model is damaged ({error}). Copy it or train it again.") from error
    return model
