"""What every prior is: a value with its own settings, a training loss and a denoiser."""

import dataclasses
import typing
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from jaxtyping import Array

from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.diffusion.schedule import Steps
from ddspmm_jax.priors.config import PriorConfig
from ddspmm_jax.priors.residual import Statistics


class Network(NamedTuple):
    """A prior's network with its weights, conditioned on the score of the players at hand."""

    apply: Callable[[Array, Array], Array]
    config: PriorConfig
    stats: Statistics
    score: ScoreFrames  # [players, frames]
    labels: Array  # [players]: the model's numbers for the instruments

    def __call__(self, x: Array, time: Array) -> Array:
        """An array like `x`, [players, frames, columns]. `time`, from 0 to 1,000, is one or [players]."""
        return self.apply(x, time)


@typing.dataclass_transform(kw_only_default=True, frozen_default=True)
class Prior:
    """Subclass this, add settings as annotated fields, and define `loss` and `denoise`.

    Its arrays are [players, frames, columns]: the standardized residuals of F0, loudness and timbre, Φ in the
    paper. When sampling, the players are all those of a segment. In training they are unrelated, unless the
    preset's `players` is above 1.
    """

    network: ClassVar[Any] = None  # a Flax module in place of the preset's, made and called as `UNet1d` is
    needs_weights: ClassVar[bool] = True  # if not, it never calls its network, and suits any model
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)

    def loss(self, network: Network, clean: Array, time: Array, key: Array) -> Array:
        """The training loss of each entry of `clean`. The trainer leaves out padding, and takes the mean.

        `time` is [players], uniform from 0 to 1, and equal for those who play together.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a loss(self, network, clean, time, key).")

    def denoise(self, network: Network, noisy: Array, step: Steps) -> Array:
        """The expected clean value, given noisy = step.signal·clean + step.noise·ε."""
        raise NotImplementedError(f"{type(self).__name__} needs a denoise(self, network, noisy, step).")
