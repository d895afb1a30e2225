"""Each note's vibrato depth as a share of the labels', on the notes where the labels have one.

python experiments/vibrato.py PIECE_FOLDER [PIECE_FOLDER ...]
"""

import sys

import numpy as np

import ddspmm_jax as dm
from ddspmm_jax.core.score import Score
from ddspmm_jax.estimates.notes import note_frames, vibrato_of
from ddspmm_jax.io.datasets.pieces import read_pieces

END_S = 24.0


def depths_cents(folder):
    """[notes, labelled or estimated]"""
    stems = read_pieces(folder)[0].stems
    mixture, score = sum(stem.audio for stem in stems), Score(tuple(stem.part for stem in stems))
    result = dm.estimate(mixture, score, align="never", end_s=END_S)
    return np.array(
        [
            [vibrato_of(1200 * np.log2(x[frames].clip(1)))[1] for x in (stem.f0_hz, f0_hz)]
            for stem, part, f0_hz in zip(stems, result.score.parts, result.params.f0_hz, strict=True)
            for frames in note_frames(part, result.frame_time_s)
        ]
    )


if __name__ == "__main__":
    for folder in sys.argv[1:]:
        depths = depths_cents(folder)
        labelled, found = depths[depths[:, 0] > 0].T
        share = np.median(found[found > 0] / labelled[found > 0])
        print(f"{folder}: found on {np.sum(found > 0)} of {len(found)} notes, with {share:.0%} of the depth")
