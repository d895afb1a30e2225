"""An estimate as the model's refiner corrects it."""

import dataclasses
from typing import Any

from ddspmm_jax.core.grid import GRID
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.estimates.estimate import Estimate, RefinedStems
from ddspmm_jax.pipeline.synthesis import render
from ddspmm_jax.refinement.correcting import corrections
from ddspmm_jax.scene.timeline import Timeline
from ddspmm_jax.sources.registry import LINE


def refined(estimate: Estimate, timeline: Timeline, weights: Any, band_hz: float) -> Estimate:
    """With corrected pitch and loudness, in its draws too, and with corrections for its stems."""
    if estimate.grid != GRID or all(part.source_model != LINE for part in estimate.score.highest):
        return estimate
    gain_db, cents, added = corrections(
        estimate, timeline.mono, weights, timeline.fits_unscored, band_hz, timeline.makeup_db
    )

    def corrected(x: SynthParams) -> SynthParams:
        return x._replace(f0_hz=x.f0_hz * 2 ** (cents / 1200), loudness_db=x.loudness_db + gain_db)

    draws = estimate.draws and corrected(estimate.draws)
    result = render(dataclasses.replace(estimate, params=corrected(estimate.params), draws=draws))
    return dataclasses.replace(result, refined_stems=RefinedStems(result.audio, estimate.audio, added))
