"""Segments with one of a few numbers of voices, so that ensembles of many sizes share a compiled program."""

import numpy as np

from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.scene.segment import Segment


def padded_count(voices: int, of_piece: int) -> int:
    """4, 6, 8, 12, 16 and so on, for so many of a piece's voices. A solo is not padded."""
    step = 2 if 4 < voices <= 8 else 4
    return 1 if of_piece == 1 else -(-voices // step) * step


def with_voices(segment: Segment, kept: np.ndarray) -> Segment:
    """Only the voices of these numbers, and after them silent ones, up to their `padded_count`."""
    rows = np.resize(kept, padded_count(len(kept), len(segment.labels)))
    score = ScoreFrames(*(x[rows] for x in segment.score))
    present = np.arange(len(rows)) < len(kept)
    # With a new rest at every frame, no penalty within notes or rests reaches a silent voice.
    event = np.where(present[:, None], score.event, np.arange(score.event.shape[1], dtype=score.event.dtype))
    return segment._replace(
        score=score._replace(active=score.active * present[:, None], event=event),
        labels=segment.labels[rows],
        acoustics=segment.acoustics._replace(envelope_db=segment.acoustics.envelope_db[rows]),
        present=np.float32(present),
    )
