"""A model folder from stems: the autoencoder, its statistics, then the prior."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax.traverse_util import path_aware_map

from ddspmm_jax.core.config import updated
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import save_json
from ddspmm_jax.core.score import ANY_INSTRUMENT
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.dsp.tracking import TRACKERS
from ddspmm_jax.io.models import load_model, save_model
from ddspmm_jax.priors.gaussian import with_gaussian
from ddspmm_jax.priors.prior import Prior
from ddspmm_jax.runtime.precision import full_precision
from ddspmm_jax.sources.ddsp.model import Model, fingerprint, untrained_model
from ddspmm_jax.sources.ddsp.preset import PRESETS, Augmentation, Preset
from ddspmm_jax.sources.ddsp.swapping import with_prior
from ddspmm_jax.training import loop, statistics
from ddspmm_jax.training.autoencoder import autoencoder_task
from ddspmm_jax.training.corpus import Corpus, load_corpus
from ddspmm_jax.training.estimates import with_refiner
from ddspmm_jax.training.prior import prior_task

_EARLIER_MODELS: dict[str, str | Path] = {
    "shipped": "shipped_v1",
    "shipped_paper": Path(__file__).with_name("earlier_paper_model"),
}


def _starting_model(
    preset: Preset, stems: list[Stem], parent: Model | None, seed: int, network: Any, prior: Prior | None
) -> tuple[Model, bool]:
    """Random weights or the parent's, and whether the prior is inherited. New instruments begin as "any"."""
    known = parent.instruments if parent else (ANY_INSTRUMENT,)
    instruments = known + tuple(sorted({stem.part.instrument for stem in stems} - set(known)))
    create = jax.jit(untrained_model, static_argnums=(1, 2, 3, 4))
    model = jax.device_get(create(jax.random.key(seed), preset, instruments[1:], network, prior))
    if parent is None:
        return statistics.with_level_statistics(model, stems), False
    if (parent.preset.autoencoder, parent.grid) != (preset.autoencoder, preset.grid):
        raise InputError(
            "The autoencoder's settings differ from those of the model to start from. Leave them as they are."
        )
    rows = np.array([parent.label(instrument) for instrument in instruments])
    stats = parent.stats._replace(
        mean_timbre=parent.stats.mean_timbre[rows], templates_db=parent.stats.templates_db[rows]
    )
    model = dataclasses.replace(
        model,
        autoencoder=parent.autoencoder,
        stats=stats,
        note_classifier=parent.note_classifier,
        refiner=parent.refiner if parent.preset.refiner_shape == preset.refiner_shape else None,
    )
    if parent.prior is None or parent.preset.prior != preset.prior:
        return model, False
    weights = path_aware_map(lambda path, x: x[rows] if "instruments" in path else x, parent.prior)
    return dataclasses.replace(model, prior=weights), True


def preset_of_run(out: Path, name: str) -> Preset:
    """The preset as it was when the run in `out` began, so that an upgrade does not change a stopped run."""
    path = out / "training" / "presets.json"
    if not path.exists() and list(out.glob("training/*/recipe.json")):
        path = Path(__file__).with_name("presets_of_version_1.json")
    stored = json.loads(path.read_bytes()) if path.exists() else {}
    return updated(Preset(), stored[name]) if name in stored else PRESETS[name]


def parent_of_run(out: Path, name: str | os.PathLike) -> Model:
    """The model of this name. A run that began when the name meant an earlier model goes on with that."""
    recipes = "".join(path.read_text() for path in out.glob("training/*/recipe.json"))
    if recipes and name in _EARLIER_MODELS:
        earlier = load_model(_EARLIER_MODELS[str(name)])
        if fingerprint(earlier.autoencoder) in recipes:
            return earlier
    return load_model(name)


def tracker_of_run(out: Path) -> str:
    """The default tracker, or for a stopped run that was labelled otherwise, the earlier default."""
    recipes = [json.loads(path.read_bytes()) for path in out.glob("training/*/recipe.json")]
    return TRACKERS[0] if all(recipe.get("swiftf0") for recipe in recipes) else "pyin"


@full_precision()
def train(
    corpus: Corpus,
    preset: Preset,
    out: Path,
    *,
    network: Any = None,
    prior: Prior | None = None,
    stage: str = "all",
    parent: Model | None = None,
    credit: str = "",
    seed: int = 0,
    save_every: int = 1000,
) -> Model:
    """Writes a model to `out`. The same call goes on from the checkpoints in `out/training`."""
    work = out / "training"

    def save(finished: Model) -> Model:
        if jax.process_index() == 0:
            save_model(finished, out)
        return finished

    if (out / "model.json").exists() and not work.exists():
        raise InputError(
            f"{out} already holds a finished model. Choose another --out; --init_from starts from a model."
        )
    corpus = dataclasses.replace(corpus, augmentation=preset.augmentation)
    if stage == "prior" and parent is None:
        parent = dataclasses.replace(load_model(out), prior=None)
    if stage == "refiner":
        model = with_prior(
            parent or dataclasses.replace(load_model(out), refiner=None), prior or "", network or ""
        )
        groups = load_corpus(
            dataclasses.replace(corpus, together=True), preset.augmented_copies, seed, work / "cache"
        )
        return save(with_refiner(model, preset, *groups, work, seed, save_every))
    labelled = not (preset.crepe_over_labels and corpus.f0 == "crepe")
    corpus = dataclasses.replace(corpus, f0_labels=labelled, together=preset.players > 1)
    stems, held_out = load_corpus(corpus, preset.augmented_copies, seed, work / "cache", preset.grid)
    if not (work / "presets.json").exists() and not list(work.glob("*/recipe.json")):
        save_json(work / "presets.json", {name: dataclasses.asdict(x) for name, x in PRESETS.items()})
    model, inherited = _starting_model(preset, stems, parent, seed, network, prior)
    credits = [parent.credit] if parent and parent.credit else []
    model = dataclasses.replace(
        model,
        credit=" ".join(credits + ([] if credit in "".join(credits) else [credit])),
        f0_sources=tuple(
            sorted({stem.f0_source for stem in stems} | set(parent.f0_sources if parent else ()))
        ),
    )
    data: dict[str, Any] = {"data": fingerprint([(stem.f0_hz, stem.part.onset_s) for stem in stems])}
    # As released these go unrecorded, so that the first release's checkpoints still agree.
    later = ("unvoiced_f0", "crops", "step_draws", "stft", "context_frames", "column_weights")
    chosen = {name: getattr(preset, name) for name in later}
    data["recipe"] = [value for name, value in chosen.items() if value != getattr(Preset, name)] or None
    if preset.augmentation != Augmentation():
        data["augmentation"] = dataclasses.asdict(preset.augmentation)
    data["swiftf0"] = any(stem.f0_source == "swiftf0" for stem in stems + held_out) or None

    if stage != "prior":
        settings = [dataclasses.asdict(preset.autoencoder), preset.autoencoder_loss, preset.timbre_noise]
        recipe = data | {"network": settings, "start": parent and fingerprint(parent.autoencoder)}
        weights, _ = loop.run(
            autoencoder_task(model, stems, held_out), work / "autoencoder", recipe, seed, save_every
        )
        model = dataclasses.replace(model, autoencoder=weights)
    performances = [statistics.performance_of(model, stem) for stem in stems]
    model = statistics.with_instrument_statistics(model, stems, performances)
    if not inherited:
        model = statistics.with_residual_statistics(model, performances)
    residuals = statistics.residuals_of(model, performances)
    labels = [played.label for played in performances]
    model = dataclasses.replace(
        model, stats=with_gaussian(model.stats, residuals, labels, model.grid.segment_frames)
    )
    if stage != "prior" and not (work / "prior").exists():
        save(dataclasses.replace(model, prior=None))
    if stage == "autoencoder":
        return dataclasses.replace(model, prior=None)
    task = prior_task(model, performances, [statistics.performance_of(model, stem) for stem in held_out])
    settings = [dataclasses.asdict(preset.prior), preset.label_dropout, preset.step_skew]
    recipe = data | {"network": settings, "autoencoder": fingerprint(model.autoencoder), "start": inherited}
    kind = [preset.prior.kind, preset.prior.settings, preset.players]
    recipe["prior"] = None if kind == ["ddpm", (), 1] else kind
    weights, variables = loop.run(task, work / "prior", recipe, seed, save_every)
    return save(dataclasses.replace(model, prior={"params": weights} | variables))
