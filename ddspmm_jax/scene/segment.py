"""Twelve seconds of a recording, with what is known of them."""

from typing import Any, NamedTuple

import jax

from ddspmm_jax.core.grid import GRID, Grid
from ddspmm_jax.core.printing import brief
from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.room import Acoustics
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.scene.operators import Operator
from ddspmm_jax.scene.transfer import Transfer
from ddspmm_jax.sources.base import Power

jax.tree_util.register_static(Grid)


@brief
class Known(NamedTuple):
    """An operator that the method is told of, for a loss on the waveform."""

    operator: Operator  # on the segment's clock
    gain: Tensor  # of the segment's amplitude over the recording's
    voices: Tensor  # [players, sources]: 1 where a source is that player's


@brief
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
    gaps: Tensor = None  # [frames]: 1 in missing spans, if the recording has any
    operator: Known | None = None
    transfer: Transfer | None = None  # the same operator, for a loss on the expected spectrogram
    # [frames, bins]: a suite's, which the normalized likelihood reads for the audio
    measurement: Tensor = None
    present: Tensor = None  # [sources]: 0 for a silent one that only pads their number

    def without_padding(self, controls: Controls) -> Controls:
        """With silence for the sources that are not `present`."""
        return controls if self.present is None else controls.scaled(self.present[:, None])
