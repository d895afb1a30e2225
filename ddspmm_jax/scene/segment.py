"""Twelve seconds of a recording, with what is known of them."""

from typing import Any, NamedTuple

import jax

from ddspmm_jax.core.degradation import Degradation
from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.room import Acoustics
from ddspmm_jax.sources.base import Power

jax.tree_util.register_static(Grid)


class Segment(NamedTuple):
    """The audio and the score of one segment. Its sources are the voices that play lines of harmonics."""

    audio: Tensor  # [samples], at the model's level
    mask: Tensor  # [frames]: 0 in missing spans, and in the padding after the recording's end
    score: ScoreFrames  # [sources, frames]
    labels: Tensor  # [sources]: the model's numbers for the instruments
    acoustics: Acoustics
    grid: Grid = GRID
    other_sources: dict[str, Any] | None = None  # each other source model's conditioning, until it is fitted
    accompaniment: list[Power] | None = None  # what those play, which stays fixed
    degradation: Degradation | None = None
    # [frames, bins]: a suite's, which the normalized likelihood reads for the audio
    measurement: Tensor = None
    present: Tensor = None  # [sources]: 0 for a silent one that only pads their number
