"""How good the separated stems are, and whether the spread of several draws predicts the error.

python experiments/stems_and_spread.py --data=BACH10 --piece=08
"""

import jax
import numpy as np
from absl import app, flags
from scipy.stats import spearmanr

import ddspmm_jax as dm
from ddspmm_jax.core.grid import HOP_SAMPLES, SAMPLE_RATE_HZ
from ddspmm_jax.core.score import REST, Score
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.dsp.spectral import loudness_db
from ddspmm_jax.evaluation.metrics import si_sdr_db
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.io.results.stems import soft_masked, split_recording
from ddspmm_jax.methods import separate
from ddspmm_jax.pipeline.settings import Settings
from ddspmm_jax.scene.timeline import lay_out

DATA = flags.DEFINE_string("data", None, "Pieces in URMP's layout.", required=True)
PIECE = flags.DEFINE_string("piece", "08", "The piece to use.")
SAMPLES = flags.DEFINE_integer("samples", 8, "Number of draws.")


def nmf_stems(mixture: np.ndarray, result: dm.Estimate) -> np.ndarray:
    """What SS-DDSP separates, before it reads any parameter."""
    settings = Settings(method="separate")
    piece = lay_out(result.model, mixture, result.score.parts, result.tuning_cents, settings.overlap_frames)
    run = jax.jit(lambda model, segment: separate(model, segment, steps=settings.step_count))
    segments = (np.asarray(run(result.model, piece.segment(start))) for start in piece.starts)
    return piece.joined(segments, axis=1, per_frame=HOP_SAMPLES)[:, : len(mixture)]


def report_stems(truth: np.ndarray, mixture: np.ndarray, result: dm.Estimate) -> None:
    ours = split_recording(result)[..., 0]
    candidates = {
        "ours": ours,
        "NMF": nmf_stems(mixture, result),
        "Wiener masks of the true stems, 64 ms": soft_masked(mixture, truth, SAMPLE_RATE_HZ, window_s=0.064),
        "Wiener masks of the true stems, 256 ms": soft_masked(mixture, truth, SAMPLE_RATE_HZ),
    }
    for name, stems in candidates.items():
        print(f"{name}: SI-SDR {np.mean(list(map(si_sdr_db, truth, stems))):.2f} dB")
    print(f"our sum's error: {20 * np.log10((ours.sum(0) - mixture).std() / mixture.std()):.0f} dB")


def report_spread(stems: tuple[Stem, ...], result: dm.Estimate) -> None:
    true_hz = np.array([stem.f0_hz for stem in stems])
    scored = (true_hz > 0) & np.array([stem.part.note_at(result.frame_time_s) != REST for stem in stems])
    errors = {
        "F0, cents": 1200 * np.log2(result.params.f0_hz / np.maximum(true_hz, 1)),
        "loudness, dB": result.params.loudness_db - np.array([loudness_db(stem.audio) for stem in stems]),
    }
    assert result.spread is not None
    for (name, signed), spreads in zip(errors.items(), result.spread, strict=True):
        error, spread = np.abs(signed[scored]), spreads[scored]
        fifths = [f"{part.mean():.2f}" for part in np.array_split(error[spread.argsort()], 5)]
        print(
            f"{name}: rank correlation {spearmanr(error, spread)[0]:.2f}; "
            f"median spread {np.median(spread):.2f}; "
            f"within two spreads {np.mean(error < 2 * spread):.0%}; "
            f"mean error by fifths of spread {', '.join(fifths)}"
        )


def main(_: list[str]) -> None:
    stems = read_pieces(DATA.value, only=[PIECE.value])[0].stems
    truth, score = np.array([stem.audio for stem in stems]), Score(tuple(stem.part for stem in stems))
    report_stems(truth, truth.sum(0), dm.estimate(truth.sum(0), score))
    report_spread(stems, dm.estimate(truth.sum(0), score, samples=SAMPLES.value))


if __name__ == "__main__":
    app.run(main)
