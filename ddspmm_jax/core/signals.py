"""Recordings, stems, and the curves that describe a player."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.printing import brief
from ddspmm_jax.core.score import Part

MAX_LOUDNESS_DB = 200.0  # far above any recording, and far below where float32 power overflows
Tensor = Any  # a NumPy or a JAX array; this module must load without JAX


def midi_to_hz(pitch: Tensor) -> Tensor:
    """The frequency of MIDI numbers, which need not be whole, at A440."""
    return 440.0 * 2.0 ** ((pitch - 69.0) / 12.0)


@brief
class SynthParams(NamedTuple):
    """What a player did, frame by frame. Leading axes, such as sources, are shared."""

    f0_hz: Tensor  # [..., frames]
    loudness_db: Tensor  # [..., frames]
    timbre: Tensor  # [..., frames, features]


@brief
@dataclasses.dataclass(frozen=True, eq=False)
class Recording:
    """Audio as it was saved, and as the models hear it."""

    name: str
    samples: np.ndarray  # float32 [samples, channels], untouched
    rate_hz: int
    mono: np.ndarray  # float32 at SAMPLE_RATE_HZ, without DC offset
    notices: tuple[str, ...] = ()
    clip_level: float | None = None  # `samples` of this size and above were cut off


@brief
@dataclasses.dataclass(frozen=True, eq=False)
class Stem:
    """One player recorded alone, with labels."""

    audio: np.ndarray  # float32 mono at the grid's rate
    f0_hz: np.ndarray  # one per frame; 0 is unvoiced
    part: Part  # aligned with the audio
    f0_source: str = "labels"  # or a tracker's name
    tuning_cents: float = 0.0  # of the part's reference pitch, from A440
    grid: Grid = GRID
    ensemble: str = ""  # equal for stems that were played together; empty for a solo
    lower_voices: tuple[Part, ...] = ()  # of a keyboard, whose `part` is the highest and whose F0 is all 0

    @property
    def voices(self) -> tuple[Part, ...]:
        """All of its parts, from the highest."""
        return self.part, *self.lower_voices
