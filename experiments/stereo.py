"""Stems' SI-SDR for true stems mixed to stereo, beside that of the same mixture in mono.

python experiments/stereo.py --data=ENSEMBLES --piece=24
"""

import argparse

import numpy as np
import scipy.signal

import ddspmm_jax as dm
from ddspmm_jax.core.score import Score
from ddspmm_jax.evaluation.metrics import si_sdr_db
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.separation.masks import soft_masked


def responses(rng, seat, layout):
    """[taps, 2] for a seat from -1 (left) to 1. The room's tail lasts 0.8 s, 8 dB under the direct sound."""
    response = np.zeros((12800, 2))
    delay, level_db = (round(12 * seat), 2 * seat) if layout == "spaced, room" else (0, 8 * seat)
    response[12, 0], response[12 - delay, 1] = 10 ** (-level_db / 40), 10 ** (level_db / 40)
    if "room" in layout:
        tail = rng.normal(size=(12640, 2)) * 10 ** (-3 * np.arange(12640) / 12800)[:, None]
        if "coincident" in layout:
            tail = tail @ [[1, 0.4], [0.4, 1]]
        response[160:] = tail / np.linalg.norm(tail, axis=0) * 10 ** (-8 / 20)
    return response


def gains(stems, references=None):
    """For each layout, the mean SI-SDR in mono and in stereo. `references` stand in for an estimate."""
    rng, score = np.random.default_rng(0), Score(tuple(stem.part for stem in stems))
    for layout in ("panned", "coincident, room", "spaced, room"):
        images = [
            scipy.signal.fftconvolve(stem.audio[:, None], responses(rng, seat, layout), axes=0)[
                12 : 12 + len(stem.audio)
            ]
            for stem, seat in zip(stems, np.linspace(-1, 1, len(stems)), strict=True)
        ]
        mixture = np.sum(images, axis=0, dtype=np.float32)
        audio = dm.estimate(mixture, score, align="never").audio if references is None else references
        found = []
        for heard, truths in ((mixture.mean(1), np.mean(images, 2)), (mixture, images)):
            split = soft_masked(heard, audio, 16000)
            found.append(
                np.mean([si_sdr_db(a.ravel(), b.ravel()) for a, b in zip(truths, split, strict=True)])
            )
        yield layout, *found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True)
    parser.add_argument("--piece", required=True)
    args = parser.parse_args()
    for layout, mono_db, stereo_db in gains(read_pieces(args.data, only=[args.piece])[0].stems):
        print(f"{layout:20}mono {mono_db:.2f} dB, stereo {stereo_db:.2f} dB")
