"""What every likelihood is: a value with its own settings, which makes a loss from the forward model."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.config import imported
from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.dsp.synth import Controls
from ddspmm_jax.scene.forward import Forward
from ddspmm_jax.scene.settings import Settings


class Likelihood(Settings):
    """Subclass this, add settings as annotated fields, and define `__call__`."""

    voice_gb: ClassVar[float] = 0.0  # a generous guess at its working memory for each voice of a segment
    takes_silent_voices: ClassVar[bool] = False  # whether ensembles of several sizes may share its program

    def __call__(self, forward: Forward, key: Array) -> Callable[[Controls], Array]:
        """One segment's loss, as a function of the lines' `Controls`, [players, frames, ...]."""
        raise NotImplementedError(f"{type(self).__name__} needs a __call__(self, forward, key).")

    def scale_gradients(self, f0_hz: Array, score: ScoreFrames) -> Array:
        """The same values, whose gradient counts only as far as this loss can be trusted with it."""
        return f0_hz


class UsersLoss(Likelihood):
    """A loss that the user wrote as a function. Of an operator, it gets only the filter's steady gain."""

    loss: Any  # segment -> controls -> a number; or the dotted path of that

    def __call__(self, forward: Forward, key: Array) -> Callable[[Controls], Array]:
        loss = imported(self.loss)(forward.segment)
        if not (transfer := forward.segment.transfer):
            return loss
        grid = forward.segment.grid
        frequency_hz = np.linspace(0, grid.rate_hz / 2, len(transfer.direct))
        gain = jnp.sqrt(transfer.direct + transfer.late)
        return lambda controls: loss(controls.filtered(lambda hz: jnp.interp(hz, frequency_hz, gain), grid))
