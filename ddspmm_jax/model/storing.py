"""A model as JSON and plain arrays. io/models.py reads them."""

import dataclasses
import os
from typing import Any

from flax.traverse_util import flatten_dict

from ddspmm_jax.core import VERSION
from ddspmm_jax.core.config import name_of
from ddspmm_jax.core.files import save_arrays, save_json, user_path

FORMAT_VERSION = 4
TRAINED_FOR = "trained_for_autoencoder"


def save_model(model: Any, folder: str | os.PathLike[str]) -> None:
    """Writes `model.json` and the arrays that it describes."""
    folder = user_path(folder)
    save_arrays(folder / "autoencoder.npz", flatten_dict(model.autoencoder, sep="/"))
    save_arrays(folder / "statistics.npz", {k: x for k, x in model.stats._asdict().items() if x is not None})
    if model.prior is not None:
        owner = {TRAINED_FOR: model.identity["autoencoder"]}
        save_arrays(folder / "prior.npz", flatten_dict(model.prior, sep="/") | owner)
    if model.refiner is not None:
        save_arrays(folder / "refiner.npz", flatten_dict(model.refiner, sep="/"))
    description = {
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        **model.identity,
        "f0_sources": model.f0_sources,
        "parent": model.parent,
        "preset": dataclasses.asdict(model.preset),
    }
    save_json(folder / "model.json", description, name_of)  # a preset may hold the user's functions
