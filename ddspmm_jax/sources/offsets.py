"""Variables that let a fit move a curve for a whole voice, for a note and for a frame."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.lookup import rows_at

_SETTLING_S = 0.15  # a note's attack, or its release


def offset_plan(score: ScoreFrames, rates: Array) -> dict[str, tuple]:
    """Variables that move each column for a whole source, for a note, and for a frame."""
    shape = (*score.pitch.shape, len(rates))
    return {"source": ((shape[0], 1, shape[2]), rates / 2), "note": (shape, rates), "frame": (shape, rates)}


def offsets(x: dict[str, Array], score: ScoreFrames) -> Array:
    """[sources, frames, columns]: the sum of the variables of `offset_plan`."""
    return x["source"] + per_note(x["note"], score) + x["frame"]


def per_note(
    values: Float[Tensor, "sources notes *rest"], score: ScoreFrames
) -> Float[Tensor, "sources frames *rest"]:
    """Spreads a value for each note or rest over its frames. There are as many rows as frames."""
    number = jnp.cumsum(jnp.diff(score.event, prepend=score.event[:, :1]) != 0, axis=1)
    return jax.vmap(rows_at)(values, number)


def roughness(
    values: Float[Tensor, "sources frames columns"], score: ScoreFrames
) -> Float[Tensor, " columns"]:
    """Squared changes from frame to frame within notes and rests. Attacks and releases count less."""
    settled = jnp.minimum(jnp.minimum(score.since_s[:, :-1], score.until_s[:, 1:]) / _SETTLING_S + 0.1, 1)
    weight = (jnp.diff(score.event) == 0) * settled**2
    return (jnp.diff(values, axis=1) ** 2 * weight[..., None]).sum((0, 1))
