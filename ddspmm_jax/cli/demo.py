"""Estimates a built-in synthetic duet, and prints the errors beside the score's own."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from absl import flags

_SHOWN = {"f0_cents": "F0 error, cents", "loudness_sounding_db": "loudness error, dB"}


def define(values: flags.FlagValues) -> None:
    """Adds this command's flags to `values`."""
    flags.DEFINE_string("out", "demo", "Folder for the result.", values)
    flags.DEFINE_string("model", None, "A folder, hf://OWNER/NAME, shipped or shipped_paper.", values)
    flags.DEFINE_bool("piano", False, "Accompany the violin with a piano, rather than a cello.", values)


def _print_errors(stems: Sequence[Any], baseline: Any, result: Any) -> None:
    from ddspmm_jax.evaluation.metrics import comparable, segment_metrics

    print(f"\n{'':28}{'score':>8}{'estimate':>10}")
    for source, stem in enumerate(stems):
        before, after = (
            segment_metrics(stem, *(y[source] for y in comparable(x, len(stem.audio))))[0]
            for x in (baseline, result)
        )
        for metric, title in _SHOWN.items():
            print(f"{stem.part.instrument:8}{title:20}{before[metric]:8.2f}{after[metric]:10.2f}")


def run(values: flags.FlagValues) -> None:
    """Estimates the duet, prints its errors and saves the result."""
    import numpy as np

    import ddspmm_jax as dm
    from ddspmm_jax.core.score import Score
    from ddspmm_jax.evaluation.example import example_piano, example_stems
    from ddspmm_jax.io.audio.recording import read_recording
    from ddspmm_jax.io.results.folder import ESTIMATE_FILES, check_writable
    from ddspmm_jax.runtime.compiling import use_compilation_cache

    check_writable(values.out, ESTIMATE_FILES)
    use_compilation_cache()
    print(
        'This example is synthetic: eleven seconds of "Ode to Joy", with known vibrato and dynamics.',
        flush=True,
    )
    stems = example_stems()[: 1 if values.piano else 2]
    mixture = np.sum([stem.audio for stem in stems], axis=0)
    parts = tuple(stem.part for stem in stems)
    if values.piano:
        piano, voices, velocities = example_piano(len(mixture))
        mixture = mixture + piano
        parts = parts + voices
    score = Score(parts)
    baseline = dm.estimate(mixture, score, model=values.model, method="score")
    result = dm.estimate(mixture, score, model=values.model, progress=True)
    _print_errors(stems, baseline, result)
    if values.piano:
        found = np.concatenate([part.mark("velocity") for part in result.score.parts[1:]])
        print(f"{'piano':8}{'velocities, r':28}{np.corrcoef(velocities, found)[0, 1]:10.2f}")
    named = dataclasses.replace(read_recording(mixture), name="Ode to Joy (synthetic)")
    dataclasses.replace(result, recording=named).save(values.out)
    print(f"\nOpen {values.out}/report.html to see and hear the result.")
