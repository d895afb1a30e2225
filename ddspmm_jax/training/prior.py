"""What the prior learns: to take noise out of residuals, given the score and the instrument."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.segments import ScoreFrames, cut
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp import synth
from ddspmm_jax.priors.residual import conditioning
from ddspmm_jax.sources.ddsp.model import Model
from ddspmm_jax.sources.ddsp.perform import perform_segment
from ddspmm_jax.training.crops import disjoint
from ddspmm_jax.training.loop import Examples, Task
from ddspmm_jax.training.statistics import Performance


class Crop(NamedTuple):
    clean: Tensor
    score: ScoreFrames
    label: Tensor
    mask: Tensor


def _examples(model: Model, performances: list[Performance]) -> Examples:
    # One call for all, since every new length would compile again.
    lengths = [len(played.score.pitch) for played in performances]
    joined = jax.tree.map(lambda *x: np.concatenate(x), *[(p.params, p.score) for p in performances])
    residuals = np.split(np.asarray(model.to_residual(*joined)), np.cumsum(lengths)[:-1])

    def crop(index: int, start: int, frames: int) -> Crop:
        played = performances[index]
        score = ScoreFrames(*(cut(x, start, frames, hold=True) for x in played.score))
        mask = (np.arange(start, start + frames) < lengths[index]).astype(np.float32)
        return Crop(cut(residuals[index], start, frames, hold=True), score, np.int32(played.label), mask)

    examples, preset = Examples(lengths, crop), model.preset
    return examples if preset.crops == "random" else disjoint(examples, preset.prior_training.crop_frames)


@jax.jit
def _play(model: Model, score: ScoreFrames, labels: Array) -> Array:
    key = jax.random.key(0)
    controls = synth.Controls(*(x[0] for x in model.decode(perform_segment(model, key, score, labels))))
    white = synth.white_noise(key, jnp.arange(len(controls.f0_hz)), model.grid)
    return synth.synthesize(controls, white, grid=model.grid)


def prior_task(model: Model, training: list[Performance], validation: list[Performance]) -> Task:
    preset, config = model.preset, model.preset.prior
    assert model.prior is not None

    def loss(weights: Any, variables: Any, batch: Crop, key: Array, training: bool) -> tuple[Array, Any]:
        step_key, noise_key, label_key = jax.random.split(key, 3)
        size = len(batch.label)
        # Evenly spread draws have the same distribution as independent ones, and a steadier mean.
        uniform = (jax.random.uniform(step_key) + jnp.arange(size)) / size
        if preset.step_draws == "independent":
            uniform = jax.random.uniform(step_key, (size,))
        tau = (
            jnp.minimum(
                uniform**preset.step_skew * config.diffusion_steps, config.diffusion_steps - 1
            ).astype(int)
            + 1
        )
        signal, noise = (
            jnp.asarray(np.sqrt(x))[tau, None, None] for x in (model.alpha_bar, 1 - model.alpha_bar)
        )
        epsilon = jax.random.normal(noise_key, batch.clean.shape)
        labels = jnp.where(
            jax.random.bernoulli(label_key, training * preset.label_dropout, (size,)), 0, batch.label
        )
        inputs = conditioning(config, model.stats, batch.score)
        noisy = signal * batch.clean + noise * epsilon
        output, variables = model.unet.apply(
            {"params": weights} | variables,
            noisy,
            tau.astype(float),
            inputs,
            labels,
            training,
            mutable=list(variables),
        )
        target = epsilon if config.predicts == "noise" else signal * epsilon - noise * batch.clean
        return (((output - target) ** 2).mean(-1) * batch.mask).sum() / batch.mask.sum(), dict(variables)

    held_out = _examples(model, validation)
    first = jax.tree.map(lambda x: np.asarray(x)[None], held_out.crop(0, 0, model.grid.segment_frames))

    def listen(weights: Any, variables: Any) -> np.ndarray:
        current = dataclasses.replace(model, prior={"params": weights} | variables)
        return np.asarray(_play(current, first.score, first.label))

    variables = {name: value for name, value in model.prior.items() if name != "params"}
    examples = _examples(model, training)
    return Task(
        preset.prior_training, loss, model.prior["params"], variables, examples, held_out, listen, model.grid
    )
