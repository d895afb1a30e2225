"""A model as JSON and plain arrays. io/models.py reads them."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np
from flax.traverse_util import flatten_dict

from ddspmm_jax.core import VERSION
from ddspmm_jax.core.config import name_of
from ddspmm_jax.core.files import load_arrays, save_arrays, save_json, user_path

FORMAT_VERSION = 3
SHIPPED_MODEL = Path(__file__).parents[1] / "shipped_model"
NOTE_CLASSIFIER = "note_classifier.npz"
TRAINED_FOR = "trained_for_autoencoder"


def note_classifier_of(model: Any) -> dict[str, np.ndarray]:
    """The model's weights for finding wrong notes, or else the default model's."""
    return (model and model.note_classifier) or load_arrays(SHIPPED_MODEL / NOTE_CLASSIFIER)


def save_model(model: Any, folder: str | os.PathLike[str]) -> None:
    """Writes `model.json` and the arrays that it describes."""
    folder = user_path(folder)
    save_arrays(folder / "autoencoder.npz", flatten_dict(model.autoencoder, sep="/"))
    save_arrays(folder / "statistics.npz", {k: x for k, x in model.stats._asdict().items() if x is not None})
    save_arrays(folder / NOTE_CLASSIFIER, note_classifier_of(model))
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
