"""Whether spreads hold the errors and confidence ranks them. --fit finds the spreads' weights.

python experiments/spreads.py PIECE_FOLDER [PIECE_FOLDER ...] [--fit=1]
"""

import argparse

import numpy as np
from scipy.optimize import minimize
from scipy.stats import spearmanr

import ddspmm_jax as dm
from ddspmm_jax.core.score import REST, Score
from ddspmm_jax.dsp.spectral import loudness_db
from ddspmm_jax.estimates.notes import note_frames
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.pipeline.confidence import SPREAD_WEIGHTS, clarity, spread_terms

COVERAGE = 0.92


def measure(folder, samples, end_s):
    """Errors [2, frames] and the spreads' terms [2, terms, frames], on sounding and voiced frames."""
    stems = read_pieces(folder)[0].stems
    mixture, score = sum(stem.audio for stem in stems), Score(tuple(stem.part for stem in stems))
    result = dm.estimate(mixture, score, align="never", samples=samples, end_s=end_s)
    time_s = result.frame_time_s
    true_hz, true_db = np.array([(s.f0_hz, loudness_db(s.audio)) for s in stems]).swapaxes(0, 1)[
        ..., : len(time_s)
    ]
    scored = (true_hz > 0) & np.array([stem.part.note_at(time_s) != REST for stem in stems])
    errors = np.abs(
        [1200 * np.log2(result.params.f0_hz / true_hz.clip(1)), result.params.loudness_db - true_db]
    )
    notes = [
        (confidence, *errors[:, k, frames][:, scored[k, frames]].mean(1))
        for k, part in enumerate(result.score.parts)
        for confidence, frames in zip(part.mark("confidence"), note_frames(part, time_s), strict=True)
        if scored[k, frames].any()
    ]
    return errors[:, scored], spread_terms(result, clarity(result))[..., scored], spearmanr(notes)[0][0, 1:]


def fit(errors, terms):
    """The weights whose two spreads best match a quantile of the errors. Each piece counts alike."""

    def pinball(log_weights):
        misses = [
            np.log((e + 1e-3) / (2 * np.linalg.norm(t.T * np.exp(log_weights), axis=1)))
            for e, t in zip(errors, terms, strict=True)
        ]
        return sum(np.maximum(COVERAGE * x, (COVERAGE - 1) * x).mean() for x in misses)

    return np.exp(minimize(pinball, np.zeros(len(terms[0])), method="Powell", bounds=[(-3, 5)] * 4).x)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+")
    parser.add_argument("--samples", type=int, default=4)
    parser.add_argument("--end", type=float, default=24.0, help="seconds of each piece")
    parser.add_argument(
        "--fit", type=int, default=0, help="how many of the first folders to fit the weights on"
    )
    args, weights = parser.parse_args(), SPREAD_WEIGHTS
    pieces = [measure(folder, args.samples, args.end) for folder in args.folders]
    if tuning := pieces[: args.fit]:
        weights = np.array([fit([p[0][k] for p in tuning], [p[1][k] for p in tuning]) for k in (0, 1)])
        print(weights.round(2).tolist())
    for folder, (errors, terms, ranks) in zip(args.folders, pieces, strict=True):
        spreads = np.linalg.norm(terms * weights[..., None], axis=1)
        print(folder)
        for name, error, spread, rank in zip(("cents", "dB"), errors, spreads, ranks, strict=True):
            print(
                f"  {name}: {np.mean(error < 2 * spread):.0%} within two spreads; "
                f"median spread {np.median(spread):.2f}; "
                f"rank correlation with the spread {spearmanr(error, spread)[0]:.2f}, "
                f"with confidence {rank:.2f}"
            )
