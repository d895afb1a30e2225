"""The refiner's stage: mixtures of the training stems are estimated, and it learns from the errors."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from orbax.checkpoint.args import StandardRestore
from tqdm import tqdm

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import load_arrays, load_json, save_arrays
from ddspmm_jax.core.grid import GRID, SEGMENT_FRAMES
from ddspmm_jax.core.score import REST
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.model.model import Model, fingerprint
from ddspmm_jax.model.preset import Preset
from ddspmm_jax.pipeline.driver import Pipeline
from ddspmm_jax.pipeline.preparing import Request
from ddspmm_jax.pipeline.settings import configure
from ddspmm_jax.refinement.correcting import signals_of
from ddspmm_jax.refinement.evidence import Evidence, evidence_of
from ddspmm_jax.refinement.network import LATER_LAYERS, untrained_refiner
from ddspmm_jax.runtime.compiling import cache_folder
from ddspmm_jax.training import loop
from ddspmm_jax.training.checkpoints import checkpoints_in
from ddspmm_jax.training.mixing import Mixed, mixed
from ddspmm_jax.training.refiner import Truth, refiner_task, truth_of

_TRAINING_PER_VALIDATION = 50  # mixtures
_evidence_of = jax.jit(evidence_of, static_argnums=1)


def example(model: Model, mixture: Mixed, programs: Path | None) -> tuple[Evidence, Truth]:
    """What the refiner is given after the mixture is estimated, and what it should make of that."""
    config = configure(mixture.settings | {"refine": False, "makeup_gain": False})
    request = Request(config, read_recording(mixture.audio), mixture.score)
    (found,) = Pipeline(config, model, programs=programs).estimate([request])
    given, stems = _evidence_of(signals_of(found, mixture.audio, 0), config.sources.rest)
    gain = np.float32(10 ** (found.gain_db / 20))
    sounding = np.array([part.note_at(GRID.time_s(SEGMENT_FRAMES)) != REST for part in mixture.parts])
    truth = truth_of(
        given, gain * mixture.stems, gain * mixture.dry, np.asarray(stems), sounding, mixture.f0_hz
    )
    return jax.device_get((given, truth))


def estimated(
    model: Model, stems: list[Stem], rooms: Sequence[np.ndarray], count: int, seed: int, cache: Path
) -> list[tuple[Evidence, Truth]]:
    """So many examples. Each is kept in `cache`, so that a stopped run loses none."""
    examples = []
    digest = dataclasses.replace(model, refiner=None).digest
    # Never a user's code, and not in the model's folder: a program holds the paths of its source files.
    programs = None if model.named_prior or model.network else cache_folder() / "programs"
    for number in tqdm(range(count), "estimating", mininterval=2):
        mixture = mixed(np.random.default_rng([seed, number]), stems, rooms)
        name = fingerprint([mixture.audio, mixture.f0_hz, [x.onset_s for x in mixture.score.parts]])
        path = cache / digest / f"{name}.npz"
        if not path.exists():
            try:
                given, truth = example(model, mixture, programs)
            except InputError:  # the aligner did not recognize the passage, so it gets the notes as played
                given, truth = example(model, mixture.as_labelled(), programs)
            save_arrays(path, given._asdict() | truth._asdict())
        arrays = load_arrays(path)
        examples.append(
            (Evidence._make(map(arrays.get, Evidence._fields)), Truth._make(map(arrays.get, Truth._fields)))
        )
    return examples


def _from_earlier_release(start: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A run that was stopped before the network had its later layers begins again, from its last weights."""
    earlier = folder.with_name("earlier_refiner")
    if (folder / "recipe.json").exists() and "rooms" not in load_json(folder / "recipe.json"):
        folder.rename(earlier)
    if not list(earlier.glob("checkpoints/[0-9]*")):
        return start
    layers = {name: x for name, x in start["params"].items() if name not in LATER_LAYERS}
    with checkpoints_in(earlier) as manager:
        stored = manager.restore(manager.latest_step(), args=StandardRestore())
    weights = stored[-len(jax.tree.leaves(layers)) :]  # a state ends with them
    return {"params": start["params"] | jax.tree.unflatten(jax.tree.structure(layers), weights)}


def with_refiner(
    model: Model,
    preset: Preset,
    stems: list[Stem],
    held_out: list[Stem],
    rooms: Sequence[np.ndarray],
    work: Path,
    seed: int,
    save_every: int,
) -> Model:
    """The model with a refiner that has learned its errors. Training goes on from the one that it has."""
    if model.grid != GRID:
        raise InputError("The refiner needs a model of the default grid.")
    count = preset.refiner_segments
    training = estimated(model, stems, rooms, count, seed, work / "cache")
    validation_count = 1 + count // _TRAINING_PER_VALIDATION if held_out else 0
    validation = estimated(model, held_out, rooms, validation_count, seed, work / "cache")
    start = model.refiner if model.preset.refiner_shape == preset.refiner_shape else None
    if not start:
        start = jax.jit(untrained_refiner, static_argnums=(1, 2))(jax.random.key(seed), *preset.refiner_shape)
    sources = [model.autoencoder, model.prior, [(x.f0_hz, x.part.onset_s) for x in stems], count]
    recipe = {
        "mixtures": fingerprint(sources),
        "network": preset.refiner_shape,
        "rooms": fingerprint(list(rooms)),
    }
    task = refiner_task(preset, _from_earlier_release(start, work / "refiner"), training, validation)
    weights, _ = loop.run(task, work / "refiner", recipe, seed, save_every)
    own = {name: x for name, x in vars(preset).items() if name.startswith("refiner")}
    return dataclasses.replace(model, refiner=weights, preset=dataclasses.replace(model.preset, **own))
