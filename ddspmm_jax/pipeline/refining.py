"""An estimate as the model's refiner corrects it."""

import dataclasses
from typing import Any

from ddspmm_jax.core.grid import GRID
from ddspmm_jax.estimates.estimate import Estimate, RefinedStems
from ddspmm_jax.pipeline.synthesis import render
from ddspmm_jax.refinement.correcting import corrections
from ddspmm_jax.scene.timeline import Timeline
from ddspmm_jax.sources.registry import LINE

_LOUDEST_ECHO_DB = -3.0  # in simulated halls, correcting the loudness helped at -6 dB and harmed at this


def refined(estimate: Estimate, timeline: Timeline, weights: Any, band_hz: float) -> Estimate:
    """With corrected loudness, in its draws too, and with corrections for its stems."""
    if estimate.grid != GRID or all(part.source_model != LINE for part in estimate.score.highest):
        return estimate
    gain_db, added = corrections(
        estimate, timeline.mono, weights, timeline.fits_unscored, band_hz, timeline.makeup_db
    )
    # The refiner takes an echo for the player's own sound, so the louder that is, the less it counts.
    gain_db *= max(0.0, 1 - 10 ** ((float(timeline.acoustics.reverb_db) - _LOUDEST_ECHO_DB) / 5))
    params = estimate.params
    draws = estimate.draws
    params = params._replace(loudness_db=params.loudness_db + gain_db)
    draws = draws and draws._replace(loudness_db=draws.loudness_db + gain_db)
    result = render(dataclasses.replace(estimate, params=params, draws=draws))
    return dataclasses.replace(result, refined_stems=RefinedStems(result.audio, estimate.audio, added))
