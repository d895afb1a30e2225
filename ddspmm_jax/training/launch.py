"""`ddspmm train` and `dm.train`: from their arguments to a preset, a corpus and a run."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from flax.traverse_util import flatten_dict

from ddspmm_jax.core.config import assignments, imported, name_of, updated
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import user_path
from ddspmm_jax.priors.flow import Flow
from ddspmm_jax.priors.prior import Prior
from ddspmm_jax.sources.ddsp.model import Model
from ddspmm_jax.sources.ddsp.preset import PRESETS, STAGES, Preset
from ddspmm_jax.sources.ddsp.swapping import as_prior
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
    kind, network = (given.get(name, stored[name]) for name in _CODE[:2])
    given = given | {"prior.kind": name_of(kind), "prior.network": name_of(network), "prior.settings": ()}
    prior = Flow() if kind == "flow" else as_prior(kind) if "." in name_of(kind) else None
    if prior:
        if name_of(kind) == start.prior.kind and not isinstance(kind, Prior):
            prior = updated(prior, assignments(start.prior.settings))
        prior = updated(prior, {k: given.pop(f"prior.{k}") for k in vars(prior) if f"prior.{k}" in given})
        given["prior.settings"] = [f"{k}={','.join(map(str, np.ravel(x)))}" for k, x in vars(prior).items()]
    return updated(start, given), imported(network) if "." in name_of(network) else None, prior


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
    out = user_path(out)
    parent = None
    if init_from:
        parent = init_from if isinstance(init_from, Model) else recipe.parent_of_run(out, init_from)
    start = parent.preset if parent else recipe.preset_of_run(out, preset)
    chosen, network, prior = _configured(start, flatten_dict(settings, sep="."))
    names: Any = (
        tuple(x.split(",") if isinstance(x, str) else map(str, x)) for x in (validation, exclude, instruments)
    )
    corpus = Corpus(str(data), *names, f0 or recipe.tracker_of_run(out), str(extra_data), extra_copies)  # type: ignore
    options: dict = dict(stage=stage, parent=parent, credit=credit, seed=seed, save_every=save_every)
    return recipe.train(corpus, chosen, out, network=network, prior=prior, **options)
