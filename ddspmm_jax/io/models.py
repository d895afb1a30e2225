"""Model folders: JSON and plain arrays, so that loading one never runs code."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from ddspmm_jax.core import VERSION
from ddspmm_jax.core.config import name_of, updated
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import (
    DAMAGED,
    check_version,
    load_arrays,
    load_json,
    save_arrays,
    save_json,
    user_path,
)
from ddspmm_jax.io.migrations import migrated_model
from ddspmm_jax.model.model import Model, fingerprint, untrained_model
from ddspmm_jax.model.preset import Preset
from ddspmm_jax.model.swapping import with_prior
from ddspmm_jax.priors.gaussian import BANDS
from ddspmm_jax.priors.residual import Statistics
from ddspmm_jax.refinement.network import untrained_refiner

FORMAT_VERSION = 3
SHIPPED_MODEL = Path(__file__).parents[1] / "shipped_model"
SHIPPED = {"shipped": SHIPPED_MODEL, "shipped_paper": SHIPPED_MODEL.with_name("shipped_paper")}
NOTE_CLASSIFIER = "note_classifier.npz"
_TRAINED_FOR = "trained_for_autoencoder"


def note_classifier_of(model: Model | None) -> dict[str, np.ndarray]:
    """The model's weights for finding wrong notes, or else the default model's."""
    return (model and model.note_classifier) or load_arrays(SHIPPED_MODEL / NOTE_CLASSIFIER)


def save_model(model: Model, folder: str | os.PathLike[str]) -> None:
    """Writes `model.json` and the arrays that it describes."""
    folder = user_path(folder)
    save_arrays(folder / "autoencoder.npz", flatten_dict(model.autoencoder, sep="/"))
    save_arrays(folder / "statistics.npz", {k: x for k, x in model.stats._asdict().items() if x is not None})
    save_arrays(folder / NOTE_CLASSIFIER, note_classifier_of(model))
    if model.prior is not None:
        owner = {_TRAINED_FOR: fingerprint(model.autoencoder)}
        save_arrays(folder / "prior.npz", flatten_dict(model.prior, sep="/") | owner)
    if model.refiner is not None:
        save_arrays(folder / "refiner.npz", flatten_dict(model.refiner, sep="/"))
    description = {
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        **model.identity,
        "f0_sources": model.f0_sources,
        "preset": dataclasses.asdict(model.preset),
    }
    save_json(folder / "model.json", description, name_of)  # a preset may hold the user's functions


def _read_model(folder: Path) -> Model:
    description = load_json(folder / "model.json")
    check_version(f"{folder}: the model", description["format_version"], FORMAT_VERSION)
    description = migrated_model(description)
    autoencoder = unflatten_dict(load_arrays(folder / "autoencoder.npz"), sep="/")
    prior = None
    if description["prior"]:
        arrays = load_arrays(folder / "prior.npz")
        if str(arrays.pop(_TRAINED_FOR)) != fingerprint(autoencoder):
            raise InputError(
                f"{folder}: its prior was trained for another autoencoder. Restore the files that belong "
                "together, or train the model again."
            )
        prior = unflatten_dict(arrays, sep="/")
    classifier = folder if description["has_note_classifier"] else SHIPPED_MODEL
    refiner = description["refiner"] and unflatten_dict(load_arrays(folder / "refiner.npz"), sep="/")
    return Model(
        autoencoder=autoencoder,
        prior=prior,
        stats=Statistics(**load_arrays(folder / "statistics.npz")),
        preset=updated(Preset(), description["preset"]),
        instruments=tuple(description["instruments"]),
        credit=description["credit"],
        f0_sources=tuple(description["f0_sources"]),
        note_classifier=load_arrays(classifier / NOTE_CLASSIFIER),
        refiner=refiner,
    )


def _check_shapes(model: Model) -> None:
    expected = jax.eval_shape(lambda: untrained_model(jax.random.key(0), model.preset, model.instruments[1:]))
    if model.stats.gaussian_mean is not None:
        columns = len(model.stats.residual_mean)
        mean = np.empty((len(model.instruments), columns))
        factors = np.empty((BANDS, columns, columns))
        expected = expected.replace(
            stats=expected.stats._replace(gaussian_mean=mean, gaussian_factors=factors)
        )
    if model.refiner is not None:
        expected = expected.replace(
            refiner=jax.eval_shape(lambda: untrained_refiner(jax.random.key(0), *model.preset.refiner_shape))
        )
    for name in ("autoencoder", "stats", "refiner", "prior")[: 4 if model.prior and expected.prior else 3]:
        if jax.tree.map(np.shape, getattr(model, name)) != jax.tree.map(np.shape, getattr(expected, name)):
            raise ValueError(f"the arrays of its {name} do not fit the settings in model.json")


def load_model(folder: str | os.PathLike[str] | None = None, *, prior: Any = "") -> Model:
    """The model in `folder`, or the one named "shipped" (the default) or "shipped_paper".

    A model in a folder of such a name comes first. `prior` is the setting of that name: a control, or the
    `Prior` of your own that the model was trained with.
    """
    path = SHIPPED_MODEL if folder is None else user_path(folder)
    shipped = folder is None
    if not (path / "model.json").is_file():
        if folder not in SHIPPED:
            raise InputError(
                f"{path}: there is no model.json here. Give a folder that `ddspmm train` wrote, "
                f"or one of: {', '.join(SHIPPED)}."
            )
        path = SHIPPED[str(folder)]
        shipped = True
    try:
        model = _read_model(path)
        if not shipped:  # a test checks those, which saves every run the tracing
            _check_shapes(model)
    except InputError:
        raise
    except (*DAMAGED, KeyError, AttributeError) as error:
        raise InputError(f"{path}: the model is damaged ({error}). Copy it or train it again.") from error
    return with_prior(model, prior)
