"""The refiner's examples: mixtures of the training stems, as the model estimates them."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
from tqdm import tqdm

from ddspmm_jax.core.files import load_arrays, save_arrays
from ddspmm_jax.core.grid import HOP_SAMPLES, SEGMENT_FRAMES
from ddspmm_jax.core.score import REST, Score
from ddspmm_jax.core.segments import cut
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.pipeline.run import run
from ddspmm_jax.pipeline.settings import configure
from ddspmm_jax.refinement.correcting import signals_of
from ddspmm_jax.refinement.evidence import Evidence, gather
from ddspmm_jax.sources.ddsp.model import Model, fingerprint
from ddspmm_jax.training.joining import excerpt
from ddspmm_jax.training.refiner import Truth, truth_of

_SOLO_WEIGHT = 0.1  # of a solo's frame against an ensemble's: unrelated lines seldom share partials
_gather = jax.jit(gather)


def _mixed(rng: np.random.Generator, stems: list[Stem]) -> list[Stem]:
    """A segment of an ensemble, or of up to four unrelated solos, without those who only rest."""
    solos = [stem for stem in stems if not stem.ensemble]
    while True:
        weights = np.array([len(stem.f0_hz) * (1 if stem.ensemble else 4 * _SOLO_WEIGHT) for stem in stems])
        first = stems[rng.choice(len(stems), p=weights / weights.sum())]
        group = [stem for stem in stems if stem.ensemble == first.ensemble]
        if not first.ensemble:
            group = [solos[k] for k in rng.permutation(len(solos))[: rng.integers(1, 5)]]
        start = int(rng.integers(max(min(len(stem.f0_hz) for stem in group) - SEGMENT_FRAMES, 0) + 1))
        excerpts = [excerpt(stem, start, start + SEGMENT_FRAMES) for stem in group]
        if playing := [stem for stem in excerpts if len(stem.part.pitch)]:
            return playing


def _example(model: Model, stems: list[Stem], programs: Path) -> tuple[Evidence, Truth]:
    true = np.array([cut(stem.audio, 0, SEGMENT_FRAMES * HOP_SAMPLES) for stem in stems], np.float32)
    inputs = read_recording(true.sum(0)), Score(tuple(stem.part for stem in stems))
    config = configure({"align": "never", "correct_notes": False, "refine": False})
    (found,) = run(config, [inputs], model, programs=programs)
    signals = signals_of(found, true.sum(0), 0)
    given, true = _gather(*signals), true * np.float32(10 ** (found.gain_db / 20))
    return jax.device_get((given, truth_of(given, true, signals.stems, signals.note != REST)))


def estimated(
    model: Model, stems: list[Stem], count: int, seed: int, cache: Path
) -> list[tuple[Evidence, Truth]]:
    """So many examples. Each is kept in `cache`, so that a stopped run loses none."""
    examples, digest = [], dataclasses.replace(model, refiner=None).digest
    for number in tqdm(range(count), "estimating", mininterval=2):
        chosen = _mixed(np.random.default_rng([seed, number]), stems)
        path = cache / digest / f"{fingerprint([stem.audio for stem in chosen])}.npz"
        if not path.exists():
            given, truth = _example(model, chosen, cache / "programs")
            save_arrays(path, given._asdict() | truth._asdict())
        arrays = load_arrays(path)
        examples.append(
            (Evidence._make(map(arrays.get, Evidence._fields)), Truth._make(map(arrays.get, Truth._fields)))
        )
    return examples
