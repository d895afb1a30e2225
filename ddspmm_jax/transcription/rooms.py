"""The room that the note model hears, as an echo."""

import numpy as np

from ddspmm_jax.core.echo import Echo
from ddspmm_jax.transcription.network import EARLY_S

_FAINTEST_LATE = 10**-1.4  # of the early energy. Strings and bores ring on too, and that is the player's
_LOUDEST_DB = 6.0  # beyond it the direct sound is too faint to matter


def echo_of(figures: np.ndarray) -> Echo:
    """The one with the bands' mean decay, and with as much energy after EARLY_S."""
    late = 10 ** figures[0]
    if late < _FAINTEST_LATE:
        return Echo()
    shape = Echo(decay_s=np.float32(2 ** figures[1:].mean()))
    left = shape.left(np.array(EARLY_S))
    direct = max((left - late * (1 - left)) / late, 10 ** (-_LOUDEST_DB / 10))
    return shape._replace(reverb_db=np.float32(-10 * np.log10(direct)))
