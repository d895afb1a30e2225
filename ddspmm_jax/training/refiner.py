"""What the refiner learns: how the estimates of ensembles differ from their true stems."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.score import REST
from ddspmm_jax.core.segments import cut
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.model.preset import Preset
from ddspmm_jax.refinement.evidence import Evidence, level_db
from ddspmm_jax.refinement.network import refine
from ddspmm_jax.refinement.partials import amplitudes, carriers
from ddspmm_jax.training.loop import Examples, Task

_LINES = 4  # in an example
_REST_WEIGHT = 0.1
_RANGE_DB = 60.0  # under a stem's loudest frame
_STEM_WEIGHT = 2.0
_PITCH_WEIGHT = 1.5
_USUAL_CENTS = 4.0  # a larger error counts by its logarithm, since it is often the label's
_OTHER_NOTE_CENTS = 80.0


class Truth(NamedTuple):
    """Arrays [lines, frames, ...]."""

    missing: Tensor  # the complex amplitudes that the masked stem lacks
    error: Tensor  # that stem's mean error over the segment, as a squared amplitude
    level_db: Tensor
    floor_db: Tensor
    weight: Tensor  # of the level; 0 in padding
    cents: Tensor  # from the estimated F0 to the labelled one
    labelled: Tensor  # whether that is known


@jax.jit
def truth_of(given: Evidence, true: Array, dry: Array, masked: Array, sounding: Array, f0_hz: Array) -> Truth:
    """The stems are [lines, samples], and the last two [lines, frames]. `dry` lacks the room."""
    missing = jax.lax.map(lambda x: amplitudes(x[0][None], carriers(x[1]))[0], (true - masked, given.f0_hz))
    # A room's gain is not known, so the dry player has the energy that is heard of them.
    levels_db = level_db(dry * (true.std(-1) / (dry.std(-1) + 1e-12))[:, None])
    ones = jnp.ones(sounding.shape)
    # Beyond 25 dB, a stem's remaining error should not outweigh the others'.
    error = 2 * ((true - masked) ** 2 + 0.003 * true**2).mean(-1, keepdims=True) + 1e-10
    floor_db = levels_db.max(-1, keepdims=True) - _RANGE_DB
    cents = 1200 * jnp.log2(jnp.maximum(f0_hz, 1) / given.f0_hz)
    labelled = (abs(cents) < _OTHER_NOTE_CENTS) & (given.note != REST)
    weight = jnp.where(sounding, 1, _REST_WEIGHT)
    return Truth(missing, error * ones, levels_db, floor_db * ones, weight, cents, labelled)


def _examples(segments: list[tuple[Evidence, Truth]]) -> Examples:
    def crop(index: int, start: int, frames: int) -> tuple[Evidence, Truth]:
        rows = np.random.default_rng([index, start]).permutation(len(segments[index][0].note))[:_LINES]
        given, truth = jax.tree.map(
            lambda x: cut(cut(x[rows], start, frames, axis=1), 0, _LINES), segments[index]
        )
        return given._replace(f0_hz=np.maximum(given.f0_hz, 1)), truth

    return Examples([given.note.shape[1] for given, _ in segments], crop)


def _level_error_db(found_db: Array, truth: Truth) -> Array:
    """Of single frames and of a window twice as long."""

    def both(levels_db: Array) -> Array:
        power = jnp.pad(10 ** (jnp.maximum(levels_db, truth.floor_db) / 10), ((0, 0), (1, 1)), mode="edge")
        longer = 0.55 * power[:, 1:-1] + 0.225 * (power[:, :-2] + power[:, 2:])
        return 10 * jnp.log10(jnp.stack([power[:, 1:-1], longer]))

    return jnp.tensordot(np.array([0.25, 0.75]), jnp.abs(both(found_db) - both(truth.level_db)), 1)


def refiner_task(
    preset: Preset,
    weights: Any,
    training: list[tuple[Evidence, Truth]],
    validation: list[tuple[Evidence, Truth]],
) -> Task:
    """Trains the refiner, from these `weights`, on estimated segments."""

    def errors(weights: Any, given: Evidence, truth: Truth) -> Array:
        gain_db, cents, added = refine(weights, given)
        level = (_level_error_db(given.levels_db[..., 2] + gain_db, truth) * truth.weight).mean(1)
        left = added - truth.missing
        share = ((left.real**2 + left.imag**2).sum(-1) / (truth.error + 1e-12) * (truth.weight > 0)).mean(1)
        pitch = (jnp.log1p(abs(cents - truth.cents) / _USUAL_CENTS) * truth.labelled).mean(1)
        return (level + _STEM_WEIGHT * jnp.log1p(share) + _PITCH_WEIGHT * pitch).mean()

    def loss(weights: Any, variables: Any, batch: Any, key: Array, training: bool) -> tuple[Array, Any]:
        return jax.vmap(errors, (None, 0, 0))(weights, *batch).mean(), variables

    held_out = _examples(validation) if validation else None
    return Task(preset.refiner_training, loss, weights, {}, _examples(training), held_out, None)
