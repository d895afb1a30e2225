"""The methods that a table compares, and one method's scores on one mixture."""

import dataclasses
import time
from typing import Any

import numpy as np

from ddspmm_jax.core.grid import SEGMENT_FRAMES
from ddspmm_jax.core.level import player_level_db
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import Stem, SynthParams, midi_to_hz
from ddspmm_jax.dsp.pitch import track_f0
from ddspmm_jax.dsp.room import neutral_acoustics
from ddspmm_jax.evaluation.metrics import has_zimtohrli, mfccs, segment_metrics
from ddspmm_jax.evaluation.metrics import level_db as frame_level_db
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.pipeline.run import run
from ddspmm_jax.pipeline.settings import Settings
from ddspmm_jax.pipeline.synthesis import synthesize_piece
from ddspmm_jax.sources.ddsp.analysis import analyze
from ddspmm_jax.sources.ddsp.model import Model

_DISJOINT = Settings(align="never", overlap_frames=0)
_ALIGNED = Settings(align="never")
# Name in --methods: (name in the table, settings). The reproduction's rows use the paper's disjoint segments.
ROWS: dict[str, tuple[str, Settings | None]] = {
    "score": ("score", dataclasses.replace(_DISJOINT, method="score")),
    "separate": ("SS-DDSP", dataclasses.replace(_DISJOINT, method="separate")),
    "fit": ("DDSPMM", dataclasses.replace(_DISJOINT, method="fit")),
    "fit_tuned": ("DDSPMM, tuned", dataclasses.replace(_ALIGNED, method="fit", fit="tuned")),
    "harmonic": ("harmonic", dataclasses.replace(_ALIGNED, method="harmonic")),
    "paper": ("Proposed, paper (mean)", dataclasses.replace(_DISJOINT, sampler="paper")),
    "paper_sum": ("Proposed, paper (sum)", dataclasses.replace(_DISJOINT, sampler="paper", reduction="sum")),
    "authors": ("Proposed, authors", dataclasses.replace(_DISJOINT, sampler="authors")),
    "fast": ("Proposed, fast", _ALIGNED),
    "reconstruction": ("Reconst.", None),
}
_TRACKER_MARGIN_SEMITONES = 3


def _reconstruct(model: Model, stems: tuple[Stem, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each true stem through the autoencoder: the ceiling of every method that uses its decoder."""
    mixture = np.sum([stem.audio for stem in stems], axis=0)
    gain_db = float(model.stats.reference_db) - player_level_db(mixture, tuple(stem.part for stem in stems))
    found = [analyze(model, dataclasses.replace(s, audio=s.audio * 10 ** (gain_db / 20))) for s in stems]
    params = SynthParams(*map(np.stack, zip(*found, strict=True)))
    params = params._replace(loudness_db=params.loudness_db - gain_db)
    envelope_db = neutral_acoustics(len(stems)).envelope_db
    return params.f0_hz, synthesize_piece(model, params, envelope_db, gain_db, 0, len(mixture))


def curves(f0_hz: np.ndarray, audio: np.ndarray) -> dict[str, list]:
    """One source's first segment, for the trajectory figure."""
    values = {"f0_hz": f0_hz, "level_db": frame_level_db(audio), "mfccs": mfccs(audio)[:, 1:13]}
    return {name: x[:SEGMENT_FRAMES].astype(float).round(2).tolist() for name, x in values.items()}


def _tracked_hz(audio: np.ndarray, part_pitch: np.ndarray) -> np.ndarray:
    low, high = part_pitch.min() - _TRACKER_MARGIN_SEMITONES, part_pitch.max() + _TRACKER_MARGIN_SEMITONES
    return track_f0(audio, low_hz=float(midi_to_hz(low)), high_hz=float(midi_to_hz(high)))


def measure(
    model: Model, settings: Settings | None, mixture: np.ndarray, stems: tuple[Stem, ...], track: bool
) -> dict[str, Any]:
    """Runs one method, and scores each source and segment. `track` also reads F0 from the audio, by pYIN."""
    parts = tuple(stem.part for stem in stems)
    if settings is None:
        start_s = time.perf_counter()
        f0_hz, audio = _reconstruct(model, stems)
        run_s = time.perf_counter() - start_s
    else:
        (result,) = run(settings, [(read_recording(mixture), Score(parts))], model, progress=True)
        f0_hz, audio, run_s = result.params.f0_hz, result.audio, result.timing["run_s"]
    rows = []
    for index, stem in enumerate(stems):
        tracked_hz = _tracked_hz(audio[index], stem.part.pitch) if track else None
        others = parts[:index] + parts[index + 1 :]
        found = segment_metrics(stem, f0_hz[index], audio[index], others, tracked_hz, has_zimtohrli())
        rows += [
            {"source": index + 1, "instrument": stem.part.instrument, "segment": number} | metrics
            for number, metrics in enumerate(found, 1)
        ]
    return {"rows": rows, "run_s": run_s, "curves": curves(f0_hz[0], audio[0])}
