"""DDSPMM: gradient descent through the decoder, with no prior."""

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.methods.descent import Tick, cosine_adam, descend, per_column, per_note, unevenness
from ddspmm_jax.pipeline.settings import Settings
from ddspmm_jax.priors.residual import LOWEST_F0_HZ
from ddspmm_jax.scene.losses import Segment, adapted_partials, parameter_loss
from ddspmm_jax.sources.ddsp.model import Model

_PUBLISHED_RATE = 0.1
# Tuned on Bach10's piece 07, in the units of Φ. Triples are for F0, loudness and timbre.
_RATES = (0.2, 0.12, 0.06)
_EVEN = (3e-3, 5e-2, 6e-2)
_NEAR = (3e-5, 6e-4, 1e-3)
_NEAR_NOTE = (1e-4, 0.7, 3e-3)
_RATE_PARTIALS_DB = 0.3
_NEAR_PARTIALS = 1e-3


def fit_as_published(
    model: Model, segment: Segment, key: Array, settings: Settings, tick: Tick = None
) -> SynthParams:
    """Adam on F0 in Hz, standardized loudness and raw timbre, from the score and a random timbre."""
    (loss_key, timbre_key), (mean_db, std_db) = jax.random.split(key), model.stats.loudness
    loss, start = (
        parameter_loss(model, segment, loss_key, settings),
        model.score_params(segment.score, segment.labels),
    )

    def unpack(x: tuple[Array, Array, Array]) -> SynthParams:
        return SynthParams(jnp.maximum(x[0], LOWEST_F0_HZ), x[1] * std_db + mean_db, x[2])

    x = start.f0_hz, (start.loudness_db - mean_db) / std_db, jax.random.normal(timbre_key, start.timbre.shape)
    return unpack(
        descend(lambda x: loss(unpack(x)), x, optax.adam(_PUBLISHED_RATE), settings.step_count, tick)
    )


def fit_tuned(
    model: Model, segment: Segment, key: Array, settings: Settings, tick: Tick = None
) -> SynthParams:
    """The control for `fast`: its loss and its number of gradients, with penalties in place of the prior."""
    score, loss = segment.score, parameter_loss(model, segment, key, settings)
    centre = model.to_residual(model.score_params(score, segment.labels), score)
    rates, even, near, near_note = (
        per_column(model, *triple) for triple in (_RATES, _EVEN, _NEAR, _NEAR_NOTE)
    )
    free = jnp.ones_like(centre).at[..., 0].set(score.active)  # rests keep the written pitch

    def unpack(x: dict[str, Array]) -> SynthParams:
        return model.from_residual(
            centre + free * (x["source"] + per_note(x["note"], score) + x["frame"]), score
        )

    def penalized(x: dict[str, Array]) -> Array:
        departures = (near * x["frame"] ** 2 + near_note * x["note"] ** 2).sum()
        departures += _NEAR_PARTIALS * (x["partials_db"] ** 2).sum()
        return loss(unpack(x), x["partials_db"]) + unevenness(x["frame"], score) @ even + departures

    start = {
        "source": jnp.zeros_like(centre[:, :1]),
        "note": jnp.zeros_like(centre),
        "frame": jnp.zeros_like(centre),
    }
    start["partials_db"] = jnp.zeros((len(centre), 1, adapted_partials(model, settings)))
    tx = cosine_adam(
        {"source": rates / 2, "note": rates, "frame": rates, "partials_db": _RATE_PARTIALS_DB},
        settings.step_count,
    )
    return unpack(descend(penalized, start, tx, settings.step_count, tick))
