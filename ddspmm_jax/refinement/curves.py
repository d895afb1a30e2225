"""The refiner's last layers, which give the dry player's level and pitch. Their tokens are a line's frames.

A room gives each partial a gain of its own, and smears the pitch in time. What the player did shows only over
several notes, so these layers reach two seconds either way.
"""

import flax.linen as nn
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.grid import FRAME_S
from ddspmm_jax.refinement.evidence import Evidence
from ddspmm_jax.refinement.layers import Dense, namespace, normalized, shifted, swiglu

_WIDTH = 64
_DILATIONS = (1, 2, 4, 8, 16, 32, 1)
_NEIGHBOURS = (-5, -3, -2, -1, 1, 2, 3, 5)  # frames whose pitch may be mixed into a frame's
_WIDEST_CENTS = 40.0  # of a step that is offered
_USUAL_CENTS = 8.0
_CENTS_PER_RATIO = 1200 / np.log(2)


def _steps_cents(detuning: Array, given: Evidence) -> Array:
    """[lines, frames, steps]: from the F0 to that of each partial, and to its own in nearby frames."""
    xp = namespace(detuning)
    heard = detuning / given.f0_hz[..., None] * float(_CENTS_PER_RATIO / (2 * np.pi * FRAME_S))
    cents = 1200 * xp.log2(given.f0_hz)
    near = [(shifted(cents, k) - cents) * (shifted(given.note, k) == given.note) for k in _NEIGHBOURS]
    steps = xp.concatenate([heard, shifted(heard, -1), xp.stack(near, -1)], -1)
    return steps.clip(-_WIDEST_CENTS, _WIDEST_CENTS)


class Curves(nn.Module):
    """At first it changes nothing."""

    @nn.compact
    def __call__(self, features: Array, detuning: Array, given: Evidence) -> tuple[Array, Array]:
        """What to add in dB and in cents, [lines, frames]. `detuning` is in radians a frame."""
        xp = namespace(features)
        steps_cents = _steps_cents(detuning, given)
        x = Dense(_WIDTH)(features) + Dense(_WIDTH)(xp.tanh(steps_cents / _USUAL_CENTS))
        for dilation in _DILATIONS:
            y = normalized(x)
            around = xp.concatenate([shifted(y, dilation), y, shifted(y, -dilation)], -1)
            x = x + Dense(_WIDTH, nn.initializers.zeros)(swiglu(Dense(2 * _WIDTH)(around)))
        outputs = Dense(2 + steps_cents.shape[-1], nn.initializers.zeros)(normalized(x))
        return outputs[..., 0], outputs[..., 1] + (outputs[..., 2:] * steps_cents).mean(-1)
