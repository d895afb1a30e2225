"""A model folder from stems: the autoencoder, its statistics, then the prior."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from flax.traverse_util import path_aware_map

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import save_json
from ddspmm_jax.core.score import ANY_INSTRUMENT
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.io.datasets.responses import read_response, response_files
from ddspmm_jax.io.migrations import presets_of_run
from ddspmm_jax.io.models import load_model
from ddspmm_jax.model.model import Model, fingerprint, untrained_model
from ddspmm_jax.model.preset import PRESETS, Augmentation, Preset
from ddspmm_jax.model.swapping import with_prior
from ddspmm_jax.priors.gaussian import with_gaussian
from ddspmm_jax.priors.prior import Prior
from ddspmm_jax.runtime.precision import full_precision
from ddspmm_jax.training import loop, statistics
from ddspmm_jax.training.autoencoder import autoencoder_task
from ddspmm_jax.training.corpus import Corpus, load_corpus
from ddspmm_jax.training.estimates import with_refiner
from ddspmm_jax.training.prior import prior_task

# Settings that a run's recipe names only where they are not the defaults, as the first runs had none.
_NAMED_IF_CHANGED = ("unvoiced_f0", "crops", "step_draws", "stft", "context_frames", "column_weights")


class Run(NamedTuple):
    """Where a model is trained, and from what."""

    out: Path
    stage: str = "all"
    parent: Model | None = None
    network: Any = None  # the user's own
    prior: Prior | None = None  # the user's own
    credit: str = ""
    seed: int = 0
    save_every: int = 1000
    parent_name: str = ""
    rooms: str = ""  # a folder of impulse responses, for the refiner

    @property
    def work(self) -> Path:
        """The folder of its checkpoints and caches."""
        return self.out / "training"

    def saved(self, model: Model) -> Model:
        """Writes the model, on the first process alone."""
        # A later stage of a run begins from that run's own model, and has the same parent.
        model = dataclasses.replace(model, parent=self.parent_name or (self.parent or model).parent)
        if jax.process_index() == 0:
            model.save(self.out)
        return model


def _starting_model(run: Run, preset: Preset, stems: list[Stem]) -> tuple[Model, bool]:
    """Random weights or the parent's, and whether the prior is inherited. New instruments begin as "any"."""
    parent = run.parent
    known = parent.instruments if parent else (ANY_INSTRUMENT,)
    instruments = known + tuple(sorted({stem.part.instrument for stem in stems} - set(known)))
    create = jax.jit(untrained_model, static_argnums=(1, 2, 3, 4))
    model = jax.device_get(create(jax.random.key(run.seed), preset, instruments[1:], run.network, run.prior))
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
        refiner=parent.refiner if parent.preset.refiner_shape == preset.refiner_shape else None,
    )
    if parent.prior is None or parent.preset.prior != preset.prior:
        return model, False
    weights = path_aware_map(lambda path, x: x[rows] if "instruments" in path else x, parent.prior)
    return dataclasses.replace(model, prior=weights), True


def _credited(run: Run, model: Model, stems: list[Stem]) -> Model:
    """With the makers of its data and of its parent's, and with where their F0 labels came from."""
    inherited = run.parent.credit if run.parent else ""
    credit = inherited if run.credit in inherited else f"{inherited} {run.credit}".strip()
    f0_sources = {stem.f0_source for stem in stems}.union(run.parent.f0_sources if run.parent else ())
    return dataclasses.replace(model, credit=credit, f0_sources=tuple(sorted(f0_sources)))


def _data_recipe(preset: Preset, stems: list[Stem], held_out: list[Stem]) -> dict[str, Any]:
    """What the checkpoints of both networks depend on."""
    changed = [getattr(preset, x) for x in _NAMED_IF_CHANGED if getattr(preset, x) != getattr(Preset, x)]
    recipe = {
        "data": fingerprint([(stem.f0_hz, stem.part.onset_s) for stem in stems]),
        "recipe": changed or None,
        "swiftf0": any(stem.f0_source == "swiftf0" for stem in stems + held_out) or None,
    }
    if preset.augmentation == Augmentation():
        return recipe
    return recipe | {"augmentation": dataclasses.asdict(preset.augmentation)}


def _with_autoencoder(run: Run, model: Model, stems: list[Stem], held_out: list[Stem]) -> Model:
    preset = model.preset
    recipe = _data_recipe(preset, stems, held_out) | {
        "network": [dataclasses.asdict(preset.autoencoder), preset.autoencoder_loss, preset.timbre_noise],
        "start": run.parent and fingerprint(run.parent.autoencoder),
    }
    task = autoencoder_task(model, stems, held_out)
    weights, _ = loop.run(task, run.work / "autoencoder", recipe, run.seed, run.save_every)
    return dataclasses.replace(model, autoencoder=weights)


def _prior_recipe(model: Model, inherited: bool) -> dict[str, Any]:
    preset = model.preset
    family = [preset.prior.kind, preset.prior.settings, preset.players]
    return {
        "network": [dataclasses.asdict(preset.prior), preset.label_dropout, preset.step_skew],
        "autoencoder": fingerprint(model.autoencoder),
        "start": inherited,
        "prior": None if family == ["ddpm", (), 1] else family,
    }


def _train_networks(run: Run, corpus: Corpus, preset: Preset) -> Model:
    labelled = not (preset.crepe_over_labels and corpus.f0 == "crepe")
    corpus = dataclasses.replace(corpus, f0_labels=labelled, together=preset.players > 1)
    stems, held_out = load_corpus(corpus, preset.augmented_copies, run.seed, run.work / "cache", preset.grid)
    if not presets_of_run(run.out):
        save_json(run.work / "presets.json", {name: dataclasses.asdict(x) for name, x in PRESETS.items()})
    model, inherited = _starting_model(run, preset, stems)
    model = _credited(run, model, stems)
    if run.stage != "prior":
        model = _with_autoencoder(run, model, stems, held_out)

    performances = [statistics.performance_of(model, stem) for stem in stems]
    model = statistics.with_instrument_statistics(model, stems, performances)
    if not inherited:
        model = statistics.with_residual_statistics(model, performances)
    residuals = statistics.residuals_of(model, performances)
    labels = [played.label for played in performances]
    stats = with_gaussian(model.stats, residuals, labels, model.grid.segment_frames)
    model = dataclasses.replace(model, stats=stats)
    if run.stage != "prior" and not (run.work / "prior").exists():
        run.saved(dataclasses.replace(model, prior=None))
    if run.stage == "autoencoder":
        return dataclasses.replace(model, prior=None)

    task = prior_task(model, performances, [statistics.performance_of(model, stem) for stem in held_out])
    recipe = _data_recipe(preset, stems, held_out) | _prior_recipe(model, inherited)
    weights, variables = loop.run(task, run.work / "prior", recipe, run.seed, run.save_every)
    return run.saved(dataclasses.replace(model, prior={"params": weights} | variables))


def _train_refiner(run: Run, corpus: Corpus, preset: Preset) -> Model:
    model = run.parent or dataclasses.replace(load_model(run.out), refiner=None)
    model = with_prior(model, run.prior or "", run.network or "")
    corpus = dataclasses.replace(corpus, together=True)
    stems, held_out = load_corpus(corpus, preset.augmented_copies, run.seed, run.work / "cache")
    rooms = [read_response(path) for path in response_files(run.rooms)] if run.rooms else []
    refined = with_refiner(model, preset, stems, held_out, rooms, run.work, run.seed, run.save_every)
    return run.saved(
        dataclasses.replace(refined, credit=_credited(run._replace(parent=model), model, stems).credit)
    )


@full_precision()
def train(run: Run, corpus: Corpus, preset: Preset) -> Model:
    """Writes a model to `run.out`. The same call goes on from the checkpoints in `run.work`."""
    if (run.out / "model.json").exists() and not run.work.exists():
        raise InputError(
            f"{run.out} already holds a finished model. Choose another --out; "
            "--init_from starts from a model."
        )
    corpus = dataclasses.replace(corpus, augmentation=preset.augmentation)
    if run.stage == "refiner":
        return _train_refiner(run, corpus, preset)
    if run.stage == "prior" and run.parent is None:
        run = run._replace(parent=dataclasses.replace(load_model(run.out), prior=None))
    return _train_networks(run, corpus, preset)
