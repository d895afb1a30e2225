"""What the prior learns: to take noise out of residuals, given the score and the instrument."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.segments import ScoreFrames, cut
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp import synth
from ddspmm_jax.model.model import Model
from ddspmm_jax.model.perform import perform_segment
from ddspmm_jax.priors.prior import Network
from ddspmm_jax.priors.residual import conditioning
from ddspmm_jax.training.crops import disjoint
from ddspmm_jax.training.loop import Examples, Task
from ddspmm_jax.training.statistics import Performance, residuals_of


class Crop(NamedTuple):
    """One example: some frames of a player's residual."""

    clean: Tensor
    score: ScoreFrames
    label: Tensor
    mask: Tensor


def _examples(model: Model, performances: list[Performance]) -> Examples:
    """Crops of single players; or, with `players` above 1, crops with a leading axis of so many."""
    residuals = residuals_of(model, performances)
    players = model.preset.players
    groups: dict[Any, list[int]] = {}
    for index, played in enumerate(performances):
        groups.setdefault((players > 1 and played.ensemble) or index, []).append(index)
    # Soloists are grouped as well, or most of their batch would be padding.
    alone = sorted((k[0] for k in groups.values() if len(k) == 1 < players), key=lambda k: len(residuals[k]))
    ensembles = [k for k in groups.values() if players == 1 or len(k) > 1]
    ensembles += [alone[first : first + players] for first in range(0, len(alone), players)]

    def solo(index: int, start: int, frames: int) -> Crop:
        played = performances[index]
        score = ScoreFrames(*(cut(x, start, frames, hold=True) for x in played.score))
        mask = (np.arange(start, start + frames) < len(residuals[index])).astype(np.float32)
        return Crop(cut(residuals[index], start, frames, hold=True), score, np.int32(played.label), mask)

    def together(index: int, start: int, frames: int) -> Crop:
        chosen = np.random.default_rng([index, start]).permutation(ensembles[index])[:players]
        crops = [solo(k, start, frames) for k in chosen]
        zeros = np.zeros(frames, np.float32)
        # A smaller ensemble is filled up with players who rest, and whom the loss leaves out.
        absent = Crop(0 * crops[0].clean, crops[0].score._replace(active=zeros), np.int32(0), zeros)
        return jax.tree.map(lambda *x: np.stack(x), *crops, *[absent] * (players - len(crops)))

    examples = Examples([len(residuals[k[0]]) for k in ensembles], together if players > 1 else solo)
    preset = model.preset
    return examples if preset.crops == "random" else disjoint(examples, preset.prior_training.crop_frames)


@jax.jit
def _play(model: Model, score: ScoreFrames, labels: Array) -> Array:
    key = jax.random.key(0)
    controls = synth.Controls(*(x[0] for x in model.decode(perform_segment(model, key, score, labels))))
    white = synth.white_noise(key, jnp.arange(len(controls.f0_hz)), model.grid)
    return synth.synthesize(controls, white, grid=model.grid)


def _errors(
    model: Model, state: dict[str, Any], training: bool, crop: Crop, time: Array, key: Array
) -> tuple:
    """Each entry's loss under the network's `state`, and its variables but the weights afterwards."""
    module = model.prior_module
    assert module
    inputs = conditioning(model.preset.prior, model.stats, crop.score)
    updated = {name: value for name, value in state.items() if name != "params"}
    size = len(crop.label)

    def apply(x: Array, step: Array) -> Array:
        given = x, jnp.full(size, step, float), inputs, crop.label, training
        output, changed = module.apply(
            state, *given, mutable=list(updated), rngs={"dropout": jax.random.fold_in(key, 1)}
        )
        updated.update(changed)
        return output

    network = Network(apply, model.preset.prior, model.stats, crop.score, crop.label)
    errors = model.require_prior().loss(network, crop.clean, jnp.full(size, time), key)
    return jnp.broadcast_to(errors, crop.clean.shape), updated


def _loss(model: Model, weights: Any, variables: Any, batch: Crop, key: Array, training: bool) -> tuple:
    preset = model.preset
    time_key, noise_key, label_key = jax.random.split(key, 3)
    size = len(batch.label)
    if preset.step_draws == "independent":
        time = jax.random.uniform(time_key, (size,))
    else:  # evenly spread draws have the same distribution, and a steadier mean
        time = (jax.random.uniform(time_key) + jnp.arange(size)) / size
    dropped = jax.random.bernoulli(label_key, training * preset.label_dropout, batch.label.shape)
    batch = batch._replace(label=jnp.where(dropped, 0, batch.label))
    errors = functools.partial(_errors, model, {"params": weights} | variables, training)
    if preset.players == 1:
        found, updated = errors(batch, time, noise_key)
    else:
        found, updated = jax.vmap(errors)(batch, time, jax.random.split(noise_key, size))
        updated = jax.tree.map(lambda x: x.mean(0), updated)
    column_weights = np.repeat(preset.column_weights, [1, 1, preset.autoencoder.timbre_features])
    return ((found * column_weights).mean(-1) * batch.mask).sum() / batch.mask.sum(), updated


def prior_task(model: Model, training: list[Performance], validation: list[Performance]) -> Task:
    """Trains the model's prior on these performances."""
    preset = model.preset
    model.require_prior()
    assert model.prior
    loss = functools.partial(_loss, model)
    examples = _examples(model, training)
    held_out = _examples(model, validation) if validation else None
    first = (held_out or examples).crop(0, 0, model.grid.segment_frames)
    first = first if preset.players > 1 else jax.tree.map(lambda x: np.asarray(x)[None], first)

    def example_audio(weights: Any, variables: Any) -> np.ndarray:
        current = dataclasses.replace(model, prior={"params": weights} | variables)
        return np.asarray(_play(current, first.score, first.label))

    variables = {name: value for name, value in model.prior.items() if name != "params"}
    return Task(
        preset.prior_training,
        loss,
        model.prior["params"],
        variables,
        examples,
        held_out,
        example_audio,
        model.grid,
    )
