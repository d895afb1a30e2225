"""Trains the note model, and writes OUT/note_model.npz. After a stop, the same command goes on.

python experiments/train_note_model.py --real=URMP_PIECES,CHOIRS --rendered=corpus/ensembles \
    --library=PHILHARMONIA --rooms=RESPONSES --soundfonts=FluidR3_GM.sf2,MuseScore_General.sf3 \
    --out=runs/notes
"""

import dataclasses
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from absl import app, flags
from note_ensembles import Material, synthetic_piano
from note_examples import Example, example, measured
from soundfont_notes import soundfont_notes

from ddspmm_jax.core.files import load_arrays, save_arrays
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.io.datasets.responses import read_response, response_files
from ddspmm_jax.model.preset import StageConfig
from ddspmm_jax.training import loop
from ddspmm_jax.training.joining import joined
from ddspmm_jax.transcription.network import (
    DILATIONS_FRAMES,
    ROOM_FIGURES,
    Activations,
    Weights,
    activations,
    features,
    room_votes,
)
from ddspmm_jax.transcription.rolls import INSTRUMENTS
from ddspmm_jax.transcription.spectra import BINS_PER_SEMITONE, HARMONICS, PITCHES, STEPS_PER_FRAME

REAL = flags.DEFINE_list("real", [], "Folders of pieces with real players, among them a choir.")
EXCLUDE = flags.DEFINE_list("exclude", [], "Pieces of --real to leave out.")
RENDERED = flags.DEFINE_string("rendered", None, "The folder that render_scores.py wrote.")
LIBRARY = flags.DEFINE_string("library", None, "The Philharmonia's folder of instruments.")
ROOMS = flags.DEFINE_string("rooms", None, "A folder of impulse responses.")
SOUNDFONTS = flags.DEFINE_list("soundfonts", [], "General MIDI SoundFonts.")
OUT = flags.DEFINE_string("out", None, "The run's folder.")
INIT_FROM = flags.DEFINE_string("init_from", None, "A note_model.npz to begin with.")
STEPS = flags.DEFINE_integer("steps", 20000, "Steps of training.")
BATCH = flags.DEFINE_integer("batch", 2, "Examples in a step.")
RATE = flags.DEFINE_float("rate", 0.006, "The highest learning rate.")
SEED = flags.DEFINE_integer("seed", 0, "Of the examples. A run that goes on from another needs its own.")
WIDTH = flags.DEFINE_integer("width", 48, "Features of a token.")

CROP_FRAMES = 128
_CHANNELS = 4  # of `pitch_spectra`
_RELATED = 8  # of a token's features, which the other pitches hear
_ROOM_WIDTH = 24
_START_ODDS = (-5.0, -7.0, -7.0, 0.0)  # of each activation, since few pitches sound at once
_LOSS_WEIGHTS = (1.0, 3.0, 2.0, 2.0, 0.2, 0.2)
_SYNTHETIC_PIANOS = 3
_SEEDS = 10**9  # an example's place among these is its seed


def untrained(rng: np.random.Generator, width: int) -> dict[str, np.ndarray]:
    """Fresh weights."""

    def normal(inputs: int, *shape: int) -> np.ndarray:
        return rng.normal(0, inputs**-0.5, shape)

    heard = len(HARMONICS) * BINS_PER_SEMITONE * _CHANNELS
    outputs = len(Activations._fields) * STEPS_PER_FRAME
    offsets = np.repeat(_START_ODDS, STEPS_PER_FRAME)
    weights = {
        "harmonics": normal(heard, heard, width),
        "written": normal(4, 1, 2, width) + normal(8, len(INSTRUMENTS), 2, width),
        "pitches": normal(100, len(PITCHES), width),
        "ensemble": normal(100, len(INSTRUMENTS), width),
        "head": normal(10 * width, width, outputs),
        "room_inner": normal(width, width, _ROOM_WIDTH),
        "room_outer": normal(10 * _ROOM_WIDTH, _ROOM_WIDTH, 2 * ROOM_FIGURES),
        "own_heads": np.zeros((len(INSTRUMENTS), width, outputs)),
        "offsets": np.tile(offsets, (len(INSTRUMENTS), len(PITCHES), 1)),
    }
    for number in range(len(DILATIONS_FRAMES)):
        weights[f"intervals_{number}"] = normal(100 * len(PITCHES), 2 * len(PITCHES), _RELATED, _RELATED)
        weights[f"inner_{number}"] = normal(3 * width, 3 * width + _RELATED, 3 * width // 2)
        weights[f"bias_{number}"] = np.zeros(3 * width // 2)
        weights[f"outer_{number}"] = normal(10 * width, 3 * width // 2, width)
    return {name: x.astype(np.float32) for name, x in weights.items()}


def errors(weights: Weights, given: Example) -> jax.Array:
    """The loss of each activation, for a step, and those of the echo's level and decay."""
    # Padding repeats an instrument, which must count once in the ensemble.
    repeats = jnp.zeros(len(INSTRUMENTS)).at[given.instruments].add(1).clip(1)
    weights = {**weights, "ensemble": weights["ensemble"] / repeats[:, None]}
    x = features(weights, given.spectra, given.rolls, given.instruments)
    *odds, bend = activations(weights, x, given.instruments)
    *played, true_bend = given.targets
    losses = [optax.sigmoid_binary_cross_entropy(x, target) for x, target in zip(odds, played, strict=True)]
    losses.append(jnp.abs(bend - jnp.nan_to_num(true_bend)) * ~jnp.isnan(true_bend))
    of_room = jnp.abs(jnp.divide(*room_votes(weights, x).sum(1)) - jnp.nan_to_num(given.room)) * ~jnp.isnan(
        given.room
    )
    return jnp.stack([*((x * given.used).sum() / len(bend) for x in losses), of_room[0], of_room[1:].mean()])


def material() -> Material:
    """What the flags name."""

    def pieces(folder: str | list[str], exclude: list[str]) -> list[tuple[Stem, ...]]:
        return [piece.stems for piece in read_pieces(folder, exclude=exclude)]

    solos = joined([piece.stems[0] for piece in read_pieces(LIBRARY.value, only=["phrase"])])
    fonts = [notes for font in SOUNDFONTS.value for notes in soundfont_notes(font)]
    return Material(pieces(REAL.value, EXCLUDE.value), pieces(RENDERED.value, []), solos, fonts)


def train(made_from: Material) -> None:
    """Until --steps."""
    rng = np.random.default_rng(0)
    pianos = [synthetic_piano(rng) for _ in range(_SYNTHETIC_PIANOS)]
    made_from = made_from._replace(soundfonts=[*made_from.soundfonts, *pianos])
    rooms = [measured(read_response(path)) for path in response_files(ROOMS.value)]

    def crop(_: int, seed: int, frames: int) -> Example:
        return example(np.random.default_rng(seed), made_from, rooms, frames)

    def loss(weights: Weights, variables: dict, batch: Example, key: jax.Array, training: bool) -> tuple:
        return jax.vmap(errors, (None, 0))(weights, batch).mean(0) @ np.array(_LOSS_WEIGHTS), variables

    config = StageConfig(
        steps=STEPS.value, batch=BATCH.value, crop_frames=CROP_FRAMES, learning_rate=RATE.value
    )
    config = dataclasses.replace(
        config, schedule="cosine", optimizer="muon", weight_decay=0.02, clip_norm=5.0, ema_decay=0.998
    )
    start = untrained(rng, WIDTH.value) | (load_arrays(Path(INIT_FROM.value)) if INIT_FROM.value else {})
    task = loop.Task(config, loss, start, {}, loop.Examples([_SEEDS], crop), None, None)
    weights, _ = loop.run(task, Path(OUT.value, "note_model"), {"width": WIDTH.value}, SEED.value, 500)
    save_arrays(Path(OUT.value, "note_model.npz"), weights)


if __name__ == "__main__":
    flags.mark_flags_as_required(["rendered", "library", "rooms", "out"])
    app.run(lambda _: train(material()))
