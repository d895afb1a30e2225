"""A whole recording at the model's level, cut into segments and put together again."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from ddspmm_jax.core.grid import HOP_SAMPLES, SEGMENT_FRAMES, frame_count
from ddspmm_jax.core.level import LEVEL_DB, player_level_db
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.segments import ScoreFrames, blend_into, cut, score_frames, segment_starts
from ddspmm_jax.dsp.room import Acoustics, neutral_acoustics
from ddspmm_jax.scene.losses import Segment
from ddspmm_jax.sources.ddsp.model import Model


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    mono: np.ndarray
    gain_db: float  # takes `mono` to the model's level
    score: ScoreFrames  # [sources, frames]
    labels: np.ndarray
    acoustics: Acoustics
    overlap_frames: int

    @property
    def frames(self) -> int:
        return frame_count(len(self.mono))

    @property
    def starts(self) -> list[int]:
        return segment_starts(self.frames, SEGMENT_FRAMES, self.overlap_frames)

    def segment(self, start: int) -> Segment:
        audio = cut(self.mono, start * HOP_SAMPLES, SEGMENT_FRAMES * HOP_SAMPLES)
        mask = (np.arange(start, start + SEGMENT_FRAMES) < self.frames).astype(np.float32)
        score = ScoreFrames(*(cut(x, start, SEGMENT_FRAMES, axis=1, hold=True) for x in self.score))
        return Segment(
            audio * np.float32(10 ** (self.gain_db / 20)), mask, score, self.labels, self.acoustics
        )

    def busiest_start(self) -> int:
        """Where every player is heard, and most notes end: the best place to measure the room."""
        length = min(SEGMENT_FRAMES, self.frames)

        def worth(start: int) -> float:
            active, event = (x[:, start : start + length] for x in (self.score.active, self.score.event))
            return np.sqrt(active.sum(1) * np.sqrt(1.0 + event[:, -1] - event[:, 0])).sum()

        return max(range(0, self.frames - length + 1, 16), key=worth)

    def joined(self, segments: Iterable[np.ndarray], axis: int, per_frame: int = 1) -> np.ndarray:
        """One array from an array for each of `starts`, whose `axis` has `per_frame` entries a frame."""
        whole = None
        for start, segment in zip(self.starts, segments, strict=True):
            if whole is None:
                whole = np.zeros(
                    (*segment.shape[:axis], self.frames * per_frame, *segment.shape[axis + 1 :]), np.float32
                )
            blend_into(whole, segment, start * per_frame, self.overlap_frames * per_frame, axis)
        assert whole is not None
        return whole


def lay_out(
    model: Model | None, mono: np.ndarray, parts: tuple[Part, ...], tuning_cents: float, overlap_frames: int
) -> Timeline:
    rest_pitch = model.preset.prior.rest_pitch if model else "neighbour"
    scores = [score_frames(part, frame_count(len(mono)), tuning_cents, rest_pitch) for part in parts]
    return Timeline(
        mono=mono,
        gain_db=(float(model.stats.reference_db) if model else LEVEL_DB) - player_level_db(mono, parts),
        score=ScoreFrames(*map(np.stack, zip(*scores, strict=True))),
        labels=np.array([model.label(part.instrument) if model else 0 for part in parts], np.int32),
        acoustics=neutral_acoustics(len(parts)),
        overlap_frames=overlap_frames,
    )
