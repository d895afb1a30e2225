"""How far a prior's unguided samples lie from the score, beside how far the players do.

python experiments/prior_samples.py --model=shipped_paper --data=ENSEMBLES --pieces=20,24

Each figure is a mean absolute distance on sounding frames, from a score at A440. Every stem gives its
first 12 s, or as much as the shortest has.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from absl import app, flags

from ddspmm_jax.core.segments import ScoreFrames
from ddspmm_jax.core.signals import SynthParams, midi_to_hz
from ddspmm_jax.diffusion.guidance import unguided
from ddspmm_jax.diffusion.sampler import sample
from ddspmm_jax.diffusion.schedule import even_steps
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.io.models import load_model
from ddspmm_jax.model.model import Model
from ddspmm_jax.priors.residual import score_loudness_db
from ddspmm_jax.training.augment import levelled
from ddspmm_jax.training.statistics import ANOTHER_NOTE_CENTS, performance_of

MODEL = flags.DEFINE_string("model", "shipped_paper", "A shipped model or a folder.")
DATA = flags.DEFINE_string("data", None, "A folder of pieces.", required=True)
PIECES = flags.DEFINE_list("pieces", [], "Their numbers or names. Empty takes all.")
STEPS = flags.DEFINE_integer("steps", 250, "Of the sampler.")


@jax.jit
def drawn(model: Model, score: ScoreFrames, labels: jax.Array) -> SynthParams:
    centre = jnp.zeros((*score.pitch.shape, len(model.stats.residual_mean)))
    residual, _ = sample(
        jax.random.key(0),
        lambda noisy, step: model.denoise(noisy, step, score, labels),
        jnp.sum,
        unguided(),
        even_steps(model.alpha_bar, STEPS.value),
        centre,
    )
    return model.from_residual(residual, score)


def distances(model: Model, params: SynthParams, score: ScoreFrames) -> tuple[np.ndarray, np.ndarray]:
    """In cents and in dB, at each frame."""
    cents = 1200 * np.log2(params.f0_hz / midi_to_hz(score.pitch))
    return np.abs(cents), np.abs(params.loudness_db - score_loudness_db(model.stats, score))


def main(_: list[str]) -> None:
    model = load_model(MODEL.value)
    stems = [stem for piece in read_pieces(DATA.value, only=tuple(PIECES.value)) for stem in piece.stems]
    played = [performance_of(model, dataclasses.replace(levelled(x), tuning_cents=0.0)) for x in stems]
    segments = [(x.params, x.score, stem.f0_hz > 0) for x, stem in zip(played, stems, strict=True)]
    frames = min(model.grid.segment_frames, *(len(stem.f0_hz) for stem in stems))
    truth, score, voiced = jax.tree.map(lambda *xs: np.stack([x[:frames] for x in xs]), *segments)
    samples = drawn(model, score, np.array([x.label for x in played]))

    true_cents, true_db = distances(model, truth, score)
    drawn_cents, drawn_db = distances(model, samples, score)
    sounding = score.active > 0
    labelled = sounding & voiced & (true_cents < ANOTHER_NOTE_CENTS)
    print("| from the score | F0, cents | loudness, dB |\n|---|---|---|")
    print(f"| the players | {true_cents[labelled].mean():.1f} | {true_db[sounding].mean():.2f} |")
    print(f"| the samples | {drawn_cents[labelled].mean():.1f} | {drawn_db[sounding].mean():.2f} |")


if __name__ == "__main__":
    app.run(main)
