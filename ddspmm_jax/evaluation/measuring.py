"""One method's scores on one mixture."""

import dataclasses
import time
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ddspmm_jax.core.grid import GRID, SAMPLE_RATE_HZ, SEGMENT_FRAMES
from ddspmm_jax.core.level import player_level_db
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.signals import Recording, Stem, SynthParams
from ddspmm_jax.dsp.filtering import band_limited
from ddspmm_jax.dsp.room import neutral_acoustics
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.evaluation.metrics import (
    comparable,
    has_zimtohrli,
    mfccs,
    paper_metrics,
    segment_metrics,
    si_sdr_db,
    tracked_hz,
)
from ddspmm_jax.evaluation.metrics import level_db as frame_level_db
from ddspmm_jax.evaluation.mixtures import Mixture
from ddspmm_jax.evaluation.note_metrics import note_metrics, relative_loudness_db
from ddspmm_jax.evaluation.posing import Posed
from ddspmm_jax.evaluation.tasks import Task
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.io.datasets.labels import regridded
from ddspmm_jax.io.results.stems import split_recording
from ddspmm_jax.model.analysis import analyze
from ddspmm_jax.model.model import Model
from ddspmm_jax.pipeline.preparing import Request
from ddspmm_jax.pipeline.settings import Config
from ddspmm_jax.pipeline.synthesis import render
from ddspmm_jax.runtime.precision import full_precision


class Measures(NamedTuple):
    """Columns that are slow to compute, or only of use beside the paper."""

    pyin: bool = False  # F0 tracked from the synthesized audio, against the labels
    tracker: str | None = None  # F0 tracked from both signals
    mean_db: bool = False  # the `paper` preset's loudness of both signals


@full_precision()
def _reconstruct(model: Model, stems: tuple[Stem, ...]) -> Estimate:
    """Each true stem through the autoencoder: the ceiling of every method that uses its decoder."""
    began_s = time.perf_counter()
    stems = tuple(regridded(stem, model.grid) for stem in stems)
    audio = np.array([stem.audio for stem in stems])
    score = Score(tuple(stem.part for stem in stems))
    gain_db = float(model.stats.reference_db) - player_level_db(audio.sum(0), score.parts, model.grid)
    found = [analyze(model, dataclasses.replace(s, audio=s.audio * 10 ** (gain_db / 20))) for s in stems]
    params = SynthParams(*map(np.stack, zip(*found, strict=True)))
    params = params._replace(loudness_db=params.loudness_db - gain_db)
    flat_db = neutral_acoustics(len(stems))[0]
    fields: dict[str, Any] = {"envelope_db": flat_db, "gain_db": gain_db, "model": model, "grid": model.grid}
    result = render(Estimate(score=score, params=params, audio=audio, **fields))
    return dataclasses.replace(result, timing={"run_s": time.perf_counter() - began_s})


def curves(f0_hz: np.ndarray, audio: np.ndarray) -> dict[str, list]:
    """One source's first segment, for the trajectory figure."""
    values = {"f0_hz": f0_hz, "level_db": frame_level_db(audio), "mfccs": mfccs(audio)[:, 1:13]}
    return {name: x[:SEGMENT_FRAMES].astype(float).round(2).tolist() for name, x in values.items()}


def costs(found: Mapping[str, np.ndarray], run_s: float) -> dict[str, Any]:
    """From a method's diagnostics."""
    counts = {name: float(found[name].mean()) for name in ("gradients", "denoiser_calls") if name in found}
    by_step = "loss" in found and found["loss"].ndim == 3  # segments, draws, steps
    return counts | {
        "run_s": run_s,
        "loss": found["loss"].mean((0, 1)).tolist() if by_step else [],
    }


def failure(cause: str, seed: int) -> dict[str, Any]:
    """The fields of a `Result` that has no measurements."""
    return {"rows": [], "seed": seed, "curves": {}, "run_s": np.nan, "failure": cause}


def _each_sample(result: Estimate) -> Iterator[Estimate]:
    for params in zip(*result.draws or (), strict=True):
        yield render(dataclasses.replace(result, params=SynthParams(*params)))


def _recording(mixture: Mixture, given: Posed) -> Recording:
    return dataclasses.replace(read_recording(given.audio), name=mixture.name)


def request_of(mixture: Mixture, task: Task, config: Config) -> Request:
    """What a method with this configuration gets for the task."""
    given = mixture.posed(task, config.sampling.seed)
    return Request(
        config, _recording(mixture, given), given.score, operator=given.operator if task.known else None
    )


def _rows_of(
    stem: Stem,
    others: tuple[Part, ...],
    found: list[tuple[np.ndarray, np.ndarray]],
    scored: np.ndarray,
    measures: Measures,
    task: Task,
) -> list[dict[str, Any]]:
    """A row for each segment. `found` has the F0 and the audio of the estimate, and then of each sample."""

    def above(audio: np.ndarray) -> np.ndarray:
        hz = task.scored_above_hz
        return audio - band_limited(audio, hz, SAMPLE_RATE_HZ) if hz else audio

    audio = found[0][1]
    has_f0 = stem.f0_hz.any()
    pyin_hz = tracked_hz(audio, stem.part, "pyin") if measures.pyin and has_f0 else None
    truth = dataclasses.replace(stem, audio=above(stem.audio))
    estimate, *samples = [(f0_hz, above(x)) for f0_hz, x in found]
    ours = segment_metrics(truth, *estimate, others, pyin_hz, has_zimtohrli(), scored, samples)
    papers = paper_metrics(stem, audio, measures.tracker if has_f0 else None, measures.mean_db)
    return [{"segment": k} | a | b for k, (a, b) in enumerate(zip(ours, papers, strict=True), 1)]


def measure(
    model: Model,
    config: Config | None,
    result: Estimate | None = None,
    *,
    mixture: Mixture,
    measures: Measures,
    task: Task,
) -> tuple[list[dict[str, Any]], np.ndarray]:
    """Scores each source and segment of `result`, or else of the autoencoder's reconstruction.

    Also gives the first player's synthesis.
    """

    stems = mixture.stems
    result = result or _reconstruct(model, stems)
    given = mixture.posed(task, result.seed)
    recording = result.recording or _recording(mixture, given)
    f0_hz, audio = comparable(result, len(recording.mono))
    separated = split_recording(dataclasses.replace(result, recording=recording))
    samples = [comparable(x, len(recording.mono)) for x in _each_sample(result)] or [(f0_hz, audio)]
    pitch = np.array([stem.part.pitch_at(GRID.time_s(f0_hz.shape[1])) for stem in stems])
    scored = np.broadcast_to(task.scored(mixture.audio, pitch), pitch.shape)
    of_notes = note_metrics(stems, result)
    rows = []
    for index, stem in enumerate(stems):
        if not (stem.f0_hz.any() or config):  # the autoencoder cannot play a piano
            continue
        others = tuple(part for other in stems if other is not stem for part in other.voices)
        found = [(hz[index], x[index]) for hz, x in [(f0_hz, audio), *samples]]
        whole = {"source": index + 1, "instrument": stem.part.instrument} | of_notes
        whole["loudness_relative_db"] = relative_loudness_db(stem, audio[index])
        whole["si_sdr_db"] = si_sdr_db(given.stems[index], separated[index].mean(-1)) if others else np.nan
        rows += [whole | row for row in _rows_of(stem, others, found, scored[index], measures, task)]
    fields = {"rows": rows, "seed": result.seed, "curves": curves(f0_hz[0], audio[0])}
    return [fields | costs(result.diagnostics, result.timing["run_s"])], audio[0]
