"""`ddspmm train` and `dm.train`: from their arguments to a preset, a corpus and a run."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from flax.traverse_util import flatten_dict

from ddspmm_jax.core.config import assignments, imported, name_of, updated
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import user_path
from ddspmm_jax.dsp.tracking import TRACKERS
from ddspmm_jax.io import migrations
from ddspmm_jax.io.models import HUB, load_model
from ddspmm_jax.model.model import Model
from ddspmm_jax.model.preset import PRESETS, STAGES, Preset
from ddspmm_jax.model.swapping import as_prior
from ddspmm_jax.priors.flow import Flow
from ddspmm_jax.priors.prior import Prior
from ddspmm_jax.training import recipe
from ddspmm_jax.training.corpus import Corpus

_CODE = (
    "prior.kind",
    "prior.network",
    "autoencoder_loss",
    "autoencoder_training.optimizer",
    "prior_training.optimizer",
    "refiner_training.optimizer",
)


def _configured(start: Preset, given: dict[str, Any]) -> tuple[Preset, Any, Prior | None]:
    """The preset, with the user's own network and prior. `prior.NAME` also reaches that prior's settings."""
    stored = flatten_dict(dataclasses.asdict(start), sep=".")
    for name in _CODE:
        if name not in given and "." in name_of(stored[name]):
            raise InputError(
                f"A stored model never runs code by itself. If you trust it, add --set={name}={stored[name]}."
            )
    family, network = (given.get(name, stored[name]) for name in _CODE[:2])
    given = given | {"prior.kind": name_of(family), "prior.network": name_of(network), "prior.settings": ()}
    prior = Flow() if family == "flow" else as_prior(family) if "." in name_of(family) else None
    if prior:
        if name_of(family) == start.prior.kind and not isinstance(family, Prior):
            prior = updated(prior, assignments(start.prior.settings))
        prior = updated(prior, {k: given.pop(f"prior.{k}") for k in vars(prior) if f"prior.{k}" in given})
        given["prior.settings"] = [f"{k}={','.join(map(str, np.ravel(x)))}" for k, x in vars(prior).items()]
    return updated(start, given), imported(network) if "." in name_of(network) else None, prior


def _parent(out: Path, given: Model | str | os.PathLike | None) -> Model | None:
    """A stopped run goes on from the model that its name meant when it began."""
    if isinstance(given, Model):
        return given
    return load_model(migrations.retired_parent(out, str(given)) or given) if given else None


def _parent_name(given: Model | str | os.PathLike | None, parent: Model | None) -> str:
    """With its weights' fingerprints. A model is passed on, so a folder is named without its path."""
    if not parent:
        return ""
    name = "" if isinstance(given, Model) else str(given)
    name = name if name.startswith(HUB) else Path(name).name
    return f"{name} (autoencoder {parent.identity['autoencoder']}, prior {parent.identity['prior']})".strip()


def _preset(out: Path, name: str) -> Preset:
    """A stopped run goes on with the preset as it was when it began."""
    stored = migrations.presets_of_run(out)
    return updated(Preset(), stored[name]) if name in stored else PRESETS[name]


def _names(given: Sequence[str]) -> tuple[str, ...]:
    return tuple(given.split(",") if isinstance(given, str) else map(str, given))


def train(
    data: str | os.PathLike,
    out: str | os.PathLike,
    *,
    preset: str = "small",
    stage: str = "all",
    init_from: Model | str | os.PathLike | None = None,
    validation: Sequence[str] = (),
    exclude: Sequence[str] = (),
    instruments: Sequence[str] = (),
    extra_data: str | os.PathLike = "",
    extra_copies: int = 1,
    rooms: str | os.PathLike = "",
    f0: str | None = None,
    credit: str = "",
    seed: int = 0,
    save_every: int = 1000,
    **settings: Any,
) -> Model:
    """`ddspmm train`: writes a model to `out` and returns it. The same call goes on from its checkpoints.

    The keywords are that command's flags. `settings` change the preset, by dotted names or as dictionaries,
    as in `prior={"kind": MyPrior}, prior_training={"steps": 500}`.
    """
    for name, value, choices in (("preset", preset, PRESETS), ("stage", stage, STAGES)):
        if value not in choices:
            raise InputError(f"{name} cannot be {value!r}. Choose from: {', '.join(choices)}.")
    if rooms and stage != "refiner":
        raise InputError("Only the refiner learns from rooms. Add --stage=refiner, or leave out --rooms.")
    out = user_path(out)
    parent = _parent(out, init_from)
    start = parent.preset if parent else _preset(out, preset)
    chosen, network, prior = _configured(start, flatten_dict(settings, sep="."))
    tracker = f0 or ("pyin" if migrations.was_labelled_by_pyin(out) else TRACKERS[0])
    selection = _names(validation), _names(exclude), _names(instruments)
    corpus = Corpus(str(data), *selection, tracker, str(extra_data), extra_copies)
    run = recipe.Run(out, stage, parent, network, prior, credit, seed, save_every)
    return recipe.train(
        run._replace(parent_name=_parent_name(init_from, parent), rooms=str(rooms)), corpus, chosen
    )
