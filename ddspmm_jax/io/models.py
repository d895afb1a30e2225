"""Model folders: JSON and plain arrays, so that loading one never runs code."""

import os
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax.traverse_util import unflatten_dict

from ddspmm_jax.core.config import updated
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import (
    DAMAGED,
    check_version,
    load_arrays,
    load_json,
    user_path,
)
from ddspmm_jax.io.migrations import migrated_model
from ddspmm_jax.model.model import Model, fingerprint, untrained_model
from ddspmm_jax.model.preset import Preset
from ddspmm_jax.model.storing import FORMAT_VERSION, TRAINED_FOR
from ddspmm_jax.model.swapping import with_prior
from ddspmm_jax.priors.gaussian import BANDS
from ddspmm_jax.priors.residual import Statistics
from ddspmm_jax.refinement.network import untrained_refiner, with_later_layers

SHIPPED_MODEL = Path(__file__).parents[1] / "shipped_model"
SHIPPED = {"shipped": SHIPPED_MODEL, "shipped_paper": SHIPPED_MODEL.with_name("shipped_paper")}
HUB = "hf://"


def _read_model(folder: Path) -> Model:
    description = load_json(folder / "model.json")
    check_version(f"{folder}: the model", description["format_version"], FORMAT_VERSION)
    description = migrated_model(description)
    autoencoder = unflatten_dict(load_arrays(folder / "autoencoder.npz"), sep="/")
    prior = None
    if description["prior"]:
        arrays = load_arrays(folder / "prior.npz")
        if str(arrays.pop(TRAINED_FOR)) != fingerprint(autoencoder):
            raise InputError(
                f"{folder}: its prior was trained for another autoencoder. Restore the files that belong "
                "together, or train the model again."
            )
        prior = unflatten_dict(arrays, sep="/")
    refiner = description["refiner"] and unflatten_dict(load_arrays(folder / "refiner.npz"), sep="/")
    preset = updated(Preset(), description["preset"])
    if refiner and description["format_version"] < 4:
        refiner = with_later_layers(refiner, *preset.refiner_shape)
    return Model(
        autoencoder=autoencoder,
        prior=prior,
        stats=Statistics(**load_arrays(folder / "statistics.npz")),
        preset=preset,
        instruments=tuple(description["instruments"]),
        credit=description["credit"],
        f0_sources=tuple(description["f0_sources"]),
        refiner=refiner,
        parent=description["parent"],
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


def _downloaded(address: str) -> Path:
    """The folder in Hugging Face's cache of the model at "hf://OWNER/NAME", or at "hf://OWNER/NAME@REVISION"."""
    try:
        import huggingface_hub
    except ImportError:
        raise InputError(
            f'{address} needs huggingface_hub. Run `pip install ".[hub]"` in the project.'
        ) from None
    repository, _, revision = address.removeprefix(HUB).partition("@")
    try:
        files = ["model.json", "*.npz"]
        folder = huggingface_hub.snapshot_download(
            repository, revision=revision or None, allow_patterns=files
        )
    except Exception as error:  # its errors have no common base, and differ between its releases
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"{address} cannot be downloaded ({cause}). Check the name, and `hf auth login`."
        ) from error
    if not Path(folder, "model.json").is_file():
        raise InputError(f"{address} has no model.json. Upload a folder that `model.save` wrote.")
    return Path(folder)


def load_model(folder: str | os.PathLike[str] | None = None, *, prior: Any = "") -> Model:
    """The model in `folder`, at "hf://OWNER/NAME", or named "shipped" (the default) or "shipped_paper".

    A model in a folder of such a name comes first. `prior` is the setting of that name: a control, or the
    `Prior` of your own that the model was trained with.
    """
    folder = _downloaded(str(folder)) if str(folder).startswith(HUB) else folder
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
