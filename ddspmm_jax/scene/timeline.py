"""A whole recording at the model's level, cut into segments and put together again."""

import dataclasses
import functools
from collections.abc import Sequence

import jax
import numpy as np

from ddspmm_jax.core.degradation import Spans, observed_frames
from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.level import LEVEL_DB, player_level_db
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.segments import ScoreFrames, blend_into, cut, score_frames, segment_starts
from ddspmm_jax.dsp.room import Acoustics, neutral_acoustics
from ddspmm_jax.model.model import Model
from ddspmm_jax.scene.operators import Operator
from ddspmm_jax.scene.segment import Known, Segment
from ddspmm_jax.scene.transfer import Transfer
from ddspmm_jax.sources.base import Voices
from ddspmm_jax.sources.registry import LINE, UNSCORED, source_model

_RING_S = 1.0  # that a voice may sound beyond its notes


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    """A recording and its score on one frame grid."""

    mono: np.ndarray
    gain_db: float  # takes `mono` to the model's level
    score: ScoreFrames  # [sources, frames]
    labels: np.ndarray
    acoustics: Acoustics
    overlap_frames: int
    parts: tuple[Part, ...]
    tuning_cents: float
    grid: Grid
    fits_unscored: bool = False  # whether what is not in the score is fitted too
    even_segments: bool = False
    missing_s: Spans = ()
    operator: Operator | None = None  # on this clock, at the recording's level
    transfer: Transfer | None = None
    operator_gain_db: float = 0.0  # the part of `gain_db` that makes up for a known operator's own gain
    makeup_db: np.ndarray | None = None  # [frames]: the gain that `mono` has over the recording, if any

    @functools.cached_property
    def mask(self) -> np.ndarray:
        """[frames]: 1 where the recording says something of the music."""
        return observed_frames(self.frames, self.missing_s, self.grid).astype(np.float32)

    @property
    def voices(self) -> dict[str, np.ndarray]:
        """Which parts each source model plays. The lines come first, though there may be none."""
        names = np.array([part.source_model for part in self.parts])
        return {
            source_name: np.flatnonzero(names == source_name)
            for source_name in sorted({LINE, *names.tolist()})
        }

    @property
    def rows(self) -> np.ndarray:
        """Each part's row in a solution, where the source models follow one another with their padding."""
        rows = np.zeros(len(self.parts), int)
        first = 0
        for name, voices in self.voices.items():
            rows[voices] = first + np.arange(len(voices))
            first += source_model(name, None, self.grid).rows(len(voices))
        return rows

    @functools.cached_property
    def shapes(self) -> str:
        """Equal for timelines whose segments differ in shape by no more than their number of lines."""
        segment = self.segment(0)
        varying = segment.other_sources, segment.mask, segment.gaps, segment.operator, segment.transfer
        return repr(jax.tree.map(np.shape, varying))

    @property
    def frames(self) -> int:
        """The length of the whole recording."""
        return self.grid.frame_count(len(self.mono))

    @property
    def segment_frames(self) -> int:
        """The grid's; or with `even_segments`, the least that covers the recording in as many segments."""
        full = self.grid.segment_frames
        overlap = self.overlap_frames
        count = len(segment_starts(self.frames, full, overlap))
        return overlap + max(-((overlap - self.frames) // count), 1) if self.even_segments else full

    @property
    def starts(self) -> list[int]:
        """The first frame of each segment."""
        return segment_starts(self.frames, self.segment_frames, self.overlap_frames)

    def detuned(self, cents: np.ndarray) -> "Timeline":
        """With the score's pitch moved by `cents`, [sources, frames] or [frames]."""
        pitch = (self.score.pitch + cents / 100).astype(np.float32)
        return dataclasses.replace(self, score=self.score._replace(pitch=pitch))

    def segment(self, start: int) -> Segment:
        """The segment that begins at this frame, at the model's level."""
        grid = self.grid
        frames = self.segment_frames
        lines = self.voices[LINE]
        audio = cut(self.mono, start * grid.hop_samples, frames * grid.hop_samples)
        score = [cut(x, start, frames, axis=1, hold=True) for x in self.score]
        of_lines = ScoreFrames(*(x[lines] for x in score))
        others = {}
        for name, rows in [*self.voices.items(), *[(UNSCORED, lines[:0])] * self.fits_unscored][1:]:
            players = [[self.parts[k] for k in own] for own in voices_by_player(self.parts, name).values()]
            own = ScoreFrames(*(x[rows] for x in score)), self.labels[rows]
            voices = Voices(players, *own, start, self.tuning_cents, of_lines)
            others[name] = source_model(name, None, grid).conditioning(voices)
        audio = audio * np.float32(10 ** (self.gain_db / 20))
        acoustics = self.acoustics._replace(envelope_db=self.acoustics.envelope_db[lines])
        given = audio, cut(self.mask, start, frames), of_lines, self.labels[lines], acoustics, grid
        gaps = cut(1 - self.mask, start, frames) if self.missing_s else None
        transfer = self.transfer and self.transfer.of_segment(start, frames, self.gain_db)
        return Segment(*given, others or None, gaps=gaps, operator=self._known(start), transfer=transfer)

    def _known(self, start: int) -> Known | None:
        if not self.operator:
            return None
        start_s = self.operator.start_s + start * self.grid.frame_s
        operator = dataclasses.replace(self.operator, start_s=start_s, rate_hz=self.grid.rate_hz)
        voices = np.array([np.isin(self.voices[LINE], own) for own in Score(self.parts).players], np.float32)
        return Known(operator, np.float32(10 ** (self.gain_db / 20)), voices)

    def segment_gain_db(self, start: int) -> float | np.ndarray:
        """How much louder a segment is than the recording: one number, or [frames] with make-up gain."""
        if self.makeup_db is None:
            return self.gain_db
        return self.gain_db + cut(self.makeup_db, start, self.segment_frames, hold=True)

    def sounding(self, start: int) -> np.ndarray:
        """The numbers, among the lines, of those that have a note in this segment or near it."""
        margin = round(_RING_S / self.grid.frame_s)
        near = self.score.active[:, max(start - margin, 0) : start + self.segment_frames + margin]
        return np.flatnonzero(near[self.voices[LINE]].any(1))

    def busiest_start(self) -> int:
        """Where every player is heard, and most notes end: the best place to measure the room."""
        length = min(self.segment_frames, self.frames)
        audible = self.score.active * self.mask
        if self.makeup_db is not None:  # that gain changes the hiss too
            audible = audible * 10 ** (-np.abs(self.makeup_db) / 20)

        def worth(start: int) -> float:
            active, event = (x[:, start : start + length] for x in (audible, self.score.event))
            return np.sqrt(active.sum(1) * np.sqrt(1.0 + event[:, -1] - event[:, 0])).sum()

        return max(range(0, self.frames - length + 1, 16), key=worth)

    def joined(self, segments: Sequence[np.ndarray], axis: int) -> np.ndarray:
        """One array from an array for each of `starts`, whose `axis` is of frames or of samples."""
        shape = list(segments[0].shape)
        per_frame = segments[0].shape[axis] // self.segment_frames
        whole = np.zeros([*shape[:axis], self.frames * per_frame, *shape[axis + 1 :]], np.float32)
        for start, segment in zip(self.starts, segments, strict=True):
            blend_into(whole, segment, start * per_frame, self.overlap_frames * per_frame, axis)
        return whole


def voices_by_player(parts: tuple[Part, ...], source_name: str) -> dict[int, list[int]]:
    """For each player who has any, the places of the parts of this source model."""
    voices = ([k for k in own if parts[k].source_model == source_name] for own in Score(parts).players)
    return {player: own for player, own in enumerate(voices) if own}


def lay_out(
    model: Model | None, mono: np.ndarray, parts: tuple[Part, ...], tuning_cents: float, overlap_frames: int
) -> Timeline:
    """A recording, `mono` [samples] at the model's rate, and its aligned `parts`, ready to be cut up.

    `tuning_cents` is the reference pitch's distance from A440. Neighbouring segments share `overlap_frames`.
    """
    rest_pitch, grid = (model.preset.prior.rest_pitch, model.grid) if model else ("neighbour", GRID)
    scores = [
        score_frames(part, grid.frame_count(len(mono)), tuning_cents, rest_pitch, grid) for part in parts
    ]
    return Timeline(
        mono=mono,
        gain_db=(float(model.stats.reference_db) if model else LEVEL_DB) - player_level_db(mono, parts, grid),
        score=ScoreFrames(*map(np.stack, zip(*scores, strict=True))),
        labels=np.array([model.label_of(part) if model else 0 for part in parts], np.int32),
        acoustics=neutral_acoustics(len(parts)),
        overlap_frames=overlap_frames,
        parts=parts,
        tuning_cents=tuning_cents,
        grid=grid,
    )
