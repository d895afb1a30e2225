"""The shape of a prior. The defaults are the paper's."""

import dataclasses
from typing import Literal

import numpy as np

from ddspmm_jax.core.config import SIZE_RANGE, check_ranges
from ddspmm_jax.core.errors import InputError


@dataclasses.dataclass(frozen=True)
class PriorConfig:
    """The settings that `train --set=prior.NAME=VALUE` reaches."""

    network: Literal["unet2d", "unet1d"] | str = "unet2d"  # or the dotted path of a Flax module
    channels: tuple[int, ...] = (64, 128, 256)
    bottleneck: int = 512
    step_embedding: int = 128
    instrument_embedding: int = 64
    score_weight: float = 0.1
    predicts: Literal["noise", "velocity"] = "noise"
    f0_residual: Literal["hz", "cents"] = "hz"
    rest_pitch: Literal["mean", "neighbour"] = "mean"
    note_inputs: bool = False
    # Loudness of notes and of rests. Empty takes both from the training data.
    score_levels_db: tuple[float, ...] = (-40.0, -60.0)
    diffusion_steps: int = 1000
    beta_first: float = 1e-4
    beta_last: float = 0.02
    kind: Literal["ddpm", "flow"] | str = "ddpm"  # or the dotted path of a `Prior`
    settings: tuple[str, ...] = ()  # that prior's own, as NAME=VALUE
    attention: bool = False  # across a segment's players, in the 1-D U-Net
    # Whether the 2-D U-Net's batch norms are each feature's own. Otherwise only the padding tells them apart.
    norm_by_feature: bool = False

    @property
    def alpha_bar(self) -> np.ndarray:
        """ᾱ(τ), for τ from 0 to `diffusion_steps`. Samplers walk these levels with any prior."""
        from ddspmm_jax.diffusion.schedule import alpha_bars  # --help reads this file, and loads no JAX

        return alpha_bars(self.diffusion_steps, self.beta_first, self.beta_last)

    def __post_init__(self) -> None:
        check_ranges(
            self,
            channels=SIZE_RANGE,
            bottleneck=SIZE_RANGE,
            step_embedding=(2, 8192),
            instrument_embedding=SIZE_RANGE,
        )
        check_ranges(self, diffusion_steps=(2, 100_000), beta_first=(1e-8, 0.5), beta_last=(1e-8, 0.5))
        if not 1 <= len(self.channels) <= 8:
            raise InputError(f"channels cannot be {self.channels}. Give a width for each of 1 to 8 levels.")
        if len(self.score_levels_db) not in (0, 2):
            raise InputError("score_levels_db takes two levels, of notes and of rests, or none.")
