"""The result of an estimation."""

import dataclasses
import functools
import os
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ddspmm_jax.core import VERSION
from ddspmm_jax.core.degradation import Spans
from ddspmm_jax.core.echo import Echo
from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.plotting import plot_curves
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import Recording, SynthParams


class RefinedStems(NamedTuple):
    """How the refiner would split the recording. It holds only while the estimate has this very `audio`.

    A further last player is a line that the score lacks, and belongs to the rest.
    """

    audio: np.ndarray
    references: np.ndarray  # for the masks: the audio before it was refined
    corrections: np.ndarray | None  # [samples, players], to add to the masked stems


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Estimate:
    """What each player did, and everything that is needed to synthesize it again."""

    score: Score  # aligned, on a clock that begins at the excerpt's start
    params: SynthParams  # float32 [players, frames(, features)] of the highest voices; dB re full scale
    audio: np.ndarray  # float32 [players, samples] at the grid's rate, synthesized
    envelope_db: np.ndarray  # float32 [voices, knots]
    lower_voices: SynthParams | None = None  # of the score's other parts, in their order
    grid: Grid = GRID
    room: dict[str, float] = dataclasses.field(default_factory=dict)
    recording: Recording | None = None  # the excerpt; None once loaded, edited or performed
    refined_stems: RefinedStems | None = None  # like the recording, it is not stored
    start_s: float = 0.0  # of the excerpt, in the whole recording
    missing_s: Spans = ()  # where the recording said nothing of the music, on the score's clock
    tuning_cents: float = 0.0  # of the ensemble's reference pitch, from A440
    gain_db: float = 0.0
    seed: int = 0
    spread: tuple[np.ndarray, ...] | None = None  # f0_cents and loudness_db, [players, frames]
    draws: SynthParams | None = None  # of which `params` is the mean: [samples, players, ...]
    model: Any = None  # a `Model`, unless the method has none
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    timing: dict[str, float] = dataclasses.field(default_factory=dict)
    diagnostics: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # [segments, draws, ...]
    trajectory: SynthParams | None = None  # of the first sample, [steps, players, ...]; it is not stored
    warnings: tuple[str, ...] = ()
    version: str = VERSION  # of the package that made it

    def __repr__(self) -> str:
        return f"<Estimate of {', '.join(self.labels)}: {self.audio.shape[1] / self.grid.rate_hz:.1f} s>"

    def save(
        self, folder: str | os.PathLike, *, outputs: Collection[str] | None = None, progress: bool = False
    ) -> None:
        """Writes all `outputs` to `folder`, or those named. Stems and the report need the recording."""
        from ddspmm_jax.pipeline.saving import save_estimate  # every writer imports this class

        save_estimate(self, folder, outputs, progress)

    def plot(self) -> Any:
        """A Matplotlib figure of each player's F0 and loudness, with any trajectory and the mean loss."""
        losses = self.diagnostics.get("loss")
        by_step = losses.mean((0, 1)) if losses is not None and losses.ndim == 3 else None
        return plot_curves(
            self.start_s + self.frame_time_s, self.labels, self.params, self.trajectory, by_step
        )

    @property
    def labels(self) -> tuple[str, ...]:
        """Each player's file name without its ending, such as "1_violin"."""
        return self.score.labels

    @property
    def frame_time_s(self) -> np.ndarray:
        """The frames' centres, on the score's clock."""
        return self.grid.time_s(self.params.f0_hz.shape[1])

    @property
    def echo(self) -> Echo:
        """That of its `room`."""
        return Echo(**{name: np.float32(self.room[name]) for name in Echo._fields if name in self.room})

    @property
    def reference_pitch_hz(self) -> float:
        """The A that the ensemble tuned to."""
        return 440.0 * 2.0 ** (float(self.tuning_cents) / 1200.0)

    @functools.cached_property
    def voices(self) -> SynthParams:
        """The parameters of every part of the score."""
        if self.lower_voices is None:
            return self.params
        order = np.argsort(np.concatenate(_highest_and_lower(self.score)))
        return SynthParams(
            *(np.concatenate(x)[order] for x in zip(self.params, self.lower_voices, strict=True))
        )


def _highest_and_lower(score: Score) -> tuple[list[int], list[int]]:
    return [voices[0] for voices in score.players], [k for voices in score.players for k in voices[1:]]


def voice_fields(score: Score, voices: SynthParams) -> dict[str, Any]:
    """The fields of an estimate that has this score and these `voices`."""
    highest, lower = (
        SynthParams(*(np.asarray(x)[k] for x in voices)) if k else None for k in _highest_and_lower(score)
    )
    return {"score": score, "params": highest, "lower_voices": lower}
