"""The part of a recording's spectrum that a resynthesis does not account for. It loads without JAX."""

import numpy as np
from jaxtyping import Float

_MARGIN = 1.5  # a partial may be this much stronger than the resynthesis has it


def unexplained(
    heard: Float[np.ndarray, "frames bins"], made: Float[np.ndarray, "sources frames bins"]
) -> Float[np.ndarray, "frames bins"]:
    """Magnitudes in, a magnitude out. Each frame stands alone."""
    return np.maximum(heard - _MARGIN * np.sqrt((made**2).sum(0)), 0)
