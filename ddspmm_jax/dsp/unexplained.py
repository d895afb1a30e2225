"""The part of a recording's spectrum that a resynthesis does not account for. It loads without JAX."""

import numpy as np
from jaxtyping import Float


def unexplained(
    heard: Float[np.ndarray, "frames bins"], made: Float[np.ndarray, "sources frames bins"]
) -> Float[np.ndarray, "frames bins"]:
    """Magnitudes in, a magnitude out. Subtracting powers instead gives the rest every small misfit."""
    return np.maximum(heard - np.sqrt((made**2).sum(0)), 0)
