"""Trains the network that hears wrong and missing notes, on mixtures of stems with some notes silenced.

python experiments/train_note_classifier.py --data=corpus/real --only=11,12 --solos=corpus/ensembles \\
    --mixtures=400 --model=runs/default
"""

import argparse
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import scipy.ndimage
import scipy.signal

from ddspmm_jax.alignment import wrong_notes
from ddspmm_jax.core.score import Score
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.io.models import load_model
from ddspmm_jax.model.storing import save_model


def example(rng, stems):
    """Features of every note of one mixture, and whether each note was left in."""
    length, parts, kept = max(len(stem.audio) for stem in stems), [], []
    mixture = np.zeros(length, np.float32)
    for stem in stems:
        part, gain = stem.part, np.full(len(stem.audio), 0.05 * 10 ** rng.normal(0, 0.2) / stem.audio.std())
        kept.append(rng.random(len(part.pitch)) > 0.12)
        for first_s, last_s in np.c_[part.onset_s, part.offset_s][~kept[-1]]:
            gain[round(first_s * 16000) : round(last_s * 16000)] = 0
        mixture[: len(gain)] += stem.audio * scipy.ndimage.uniform_filter1d(gain, 400)
        parts.append(Score((part,)).retimed(lambda t, late_s=rng.normal(0, 0.025): t + late_s).parts[0])  # noqa: B008
    if rng.random() < 0.5:
        taps = int(rng.uniform(0.4, 2.0) * 16000)
        tail = rng.normal(size=taps) * 10 ** (-3 * np.arange(taps) / taps)
        tail *= 10 ** (rng.uniform(-12, 2) / 20) / np.linalg.norm(tail)
        mixture += scipy.signal.fftconvolve(mixture, tail.astype(np.float32))[:length]
    bands = wrong_notes.recorded_bands(mixture, np.median([stem.tuning_cents for stem in stems]))
    # The other voices have their wrong notes too.
    slipped = [
        dataclasses.replace(
            p, pitch=p.pitch + rng.choice(wrong_notes.STEPS, len(p.pitch), p=[0.96] + [0.01] * 4)
        )
        for p in parts
    ]
    inputs = [
        wrong_notes.features(bands, [*slipped[:k], part, *slipped[k + 1 :]], k)
        for k, part in enumerate(parts)
    ]
    long_enough = np.concatenate([part.offset_s - part.onset_s >= 0.1 for part in parts])
    return np.concatenate(inputs)[long_enough], np.concatenate(kept)[long_enough]


def train(rng, inputs, kept, steps=4000, width=48):
    weights = {
        "inner": rng.normal(0, 0.1, (inputs.shape[-1], width)),
        "bias": np.zeros(width),
        "outer": rng.normal(0, 0.1, width),
        "offset": np.zeros(()),
    }
    tx = optax.adamw(optax.cosine_decay_schedule(5e-3, steps), weight_decay=0.05)
    inputs, answers = jnp.asarray(inputs), jnp.where(kept, 0, len(wrong_notes.STEPS))

    def loss(weights, rows):
        odds = jnp.pad(wrong_notes.log_odds(weights, inputs[rows]), ((0, 0), (0, 1)))
        return optax.softmax_cross_entropy_with_integer_labels(odds, answers[rows]).mean()

    def step(carry, rows):
        value, gradient = jax.value_and_grad(loss)(carry[0], rows)
        updates, state = tx.update(gradient, carry[1], carry[0])
        return (optax.apply_updates(carry[0], updates), state), value

    (weights, _), losses = jax.lax.scan(
        step, (weights, tx.init(weights)), rng.integers(len(kept), size=(steps, 128))
    )
    print(f"{len(kept)} notes, last loss {losses[-200:].mean():.3f}")
    return weights


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="ensembles with stems")
    parser.add_argument("--exclude", default="", help="its tuning and test pieces, with commas")
    parser.add_argument("--only", default="", help="the pieces of it to use, with commas")
    parser.add_argument("--solos", required=True, help="single lines, which are mixed at random")
    parser.add_argument("--mixtures", type=int, default=0, help="pieces of --solos to mix as they are, too")
    parser.add_argument("--model", required=True, help="the model folder that gets the weights")
    args, rng = parser.parse_args(), np.random.default_rng(0)
    only, exclude = (list(filter(None, names.split(","))) for names in (args.only, args.exclude))
    pieces, rendered = read_pieces(args.data, only=only, exclude=exclude), read_pieces(args.solos)
    solos = [stem for piece in rendered for stem in piece.stems]
    groups = [rng.choice(piece.stems, count, replace=False) for piece in pieces for count in (1, 2, 3, 4, 4)]
    groups += [rng.choice(solos, rng.integers(1, 6), replace=False) for _ in range(70)]
    groups += [piece.stems for piece in rendered[: args.mixtures]]
    inputs, kept = map(np.concatenate, zip(*(example(rng, group) for group in groups), strict=True))
    save_model(load_model(args.model).replace(note_classifier=train(rng, inputs, kept)), args.model)
