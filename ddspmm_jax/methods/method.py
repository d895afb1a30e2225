"""Every method behind one call: a segment in, parameters out."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.dsp.room import DRY_DB, Acoustics
from ddspmm_jax.methods.fast import guided
from ddspmm_jax.methods.fit_tuned import fit_as_published, fit_tuned
from ddspmm_jax.methods.harmonic import fit_harmonic
from ddspmm_jax.methods.separate import separate_segment
from ddspmm_jax.pipeline.settings import Settings
from ddspmm_jax.runtime import progress
from ddspmm_jax.scene.losses import Segment
from ddspmm_jax.sources.ddsp.model import Model

Estimator = Callable[[Model, Segment, Array], SynthParams]  # the last argument is a random key

_ACOUSTICS_STEPS = 30
# Strings and bores ring on too. A short or faint echo is left to the players, as part of their sound.
_OWN_RING_S = 0.75
_FAINTEST_ROOM_DB = -15.0


def _templates_db(model: Model, segment: Segment) -> Array:
    return jnp.asarray(model.stats.templates_db)[segment.labels]


def estimate_segment(
    model: Model | None,
    segment: Segment,
    seed: Array,
    *,
    settings: Settings,
    ticks: bool = False,
    estimator: Estimator | None = None,
) -> SynthParams:
    """[samples, sources, frames, ...]. `seed` holds the user's seed and the segment's first frame."""
    tick = progress.tick if ticks else None

    def draw(number: Array) -> SynthParams:
        key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed[0]), seed[1]), number)
        if model is None:
            return fit_harmonic(segment, settings.step_count, tick=tick)[0]
        if settings.method == "score":
            return model.score_params(segment.score, segment.labels)
        if estimator is not None:
            return estimator(model, segment, key)
        fit = fit_tuned if settings.fit == "tuned" else fit_as_published
        return (guided if settings.method == "guided" else fit)(model, segment, key, settings, tick)

    if settings.samples == 1:
        return SynthParams(*(x[None] for x in draw(jnp.int32(0))))
    return jax.vmap(draw)(jnp.arange(settings.samples))


def separate(model: Model, segment: Segment, *, steps: int) -> Array:
    return separate_segment(segment, _templates_db(model, segment), steps)


def fit_acoustics(model: Model | None, segment: Segment, *, room: bool) -> Acoustics:
    """The room, and each player's departure from the instrument's usual spectrum, from a quick fit."""
    _, found = fit_harmonic(segment, _ACOUSTICS_STEPS, _templates_db(model, segment) if model else None, room)
    is_room = (found.decay_s > _OWN_RING_S) & (found.reverb_db > _FAINTEST_ROOM_DB)
    return found._replace(reverb_db=jnp.where(is_room, found.reverb_db, DRY_DB))
