"""The refiner's stage: mixtures of the training stems are estimated, and it learns from the errors."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
from tqdm import tqdm

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import load_arrays, save_arrays
from ddspmm_jax.core.grid import GRID, SEGMENT_FRAMES
from ddspmm_jax.core.score import REST
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.pipeline.run import run
from ddspmm_jax.pipeline.settings import configure
from ddspmm_jax.refinement.correcting import signals_of
from ddspmm_jax.refinement.evidence import Evidence, evidence_of
from ddspmm_jax.refinement.network import untrained_refiner
from ddspmm_jax.runtime.compiling import cache_folder
from ddspmm_jax.sources.ddsp.model import Model, fingerprint
from ddspmm_jax.sources.ddsp.preset import Preset
from ddspmm_jax.training import loop
from ddspmm_jax.training.mixing import Mixed, mixed
from ddspmm_jax.training.refiner import Truth, refiner_task, truth_of

_evidence_of = jax.jit(evidence_of, static_argnums=1)


def example(model: Model, mixture: Mixed, programs: Path | None) -> tuple[Evidence, Truth]:
    config, inputs = (
        configure(mixture.settings | {"refine": False, "makeup_gain": False}),
        (read_recording(mixture.audio), mixture.score),
    )
    (found,) = run(config, [inputs], model, programs=programs)
    given, stems = _evidence_of(signals_of(found, mixture.audio, 0), config.sources.rest)
    gain = np.float32(10 ** (found.gain_db / 20))
    sounding = np.array([part.note_at(GRID.time_s(SEGMENT_FRAMES)) != REST for part in mixture.parts])
    truth = truth_of(given, gain * mixture.stems, gain * mixture.dry, np.asarray(stems), sounding)
    return jax.device_get((given, truth))


def estimated(
    model: Model, stems: list[Stem], count: int, seed: int, cache: Path
) -> list[tuple[Evidence, Truth]]:
    """So many examples. Each is kept in `cache`, so that a stopped run loses none."""
    examples, digest = [], dataclasses.replace(model, refiner=None).digest
    # Never a user's code, and not in the model's folder: a program holds the paths of its source files.
    programs = None if model.named_prior or model.network else cache_folder() / "programs"
    for number in tqdm(range(count), "estimating", mininterval=2):
        mixture = mixed(np.random.default_rng([seed, number]), stems)
        path = (
            cache / digest / f"{fingerprint([mixture.audio, [x.onset_s for x in mixture.score.parts]])}.npz"
        )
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


def with_refiner(
    model: Model,
    preset: Preset,
    stems: list[Stem],
    held_out: list[Stem],
    work: Path,
    seed: int,
    save_every: int,
) -> Model:
    """The model with a refiner that has learned its errors. Training goes on from the one that it has."""
    if model.grid != GRID:
        raise InputError("The refiner needs a model of the default grid.")
    count = preset.refiner_segments
    examples = [
        estimated(model, group, size, seed, work / "cache")
        for group, size in ((stems, count), (held_out, 1 + count // 50 if held_out else 0))
    ]
    start = (model.preset.refiner_shape == preset.refiner_shape and model.refiner) or jax.jit(
        untrained_refiner, static_argnums=(1, 2)
    )(jax.random.key(seed), *preset.refiner_shape)
    recipe = {"data": fingerprint([given.f0_hz for given, _ in examples[0]]), "network": preset.refiner_shape}
    weights, _ = loop.run(refiner_task(preset, start, *examples), work / "refiner", recipe, seed, save_every)
    own = {name: x for name, x in vars(preset).items() if name.startswith("refiner")}
    return dataclasses.replace(model, refiner=weights, preset=dataclasses.replace(model.preset, **own))
