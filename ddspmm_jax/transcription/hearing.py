"""The note model over a whole recording, a block at a time."""

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.degradation import Spans, within
from ddspmm_jax.core.echo import Echo
from ddspmm_jax.core.files import load_arrays
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.spooling import spooled
from ddspmm_jax.runtime.threads import core_count, in_order
from ddspmm_jax.transcription.network import (
    REACH_FRAMES,
    ROOM_FIGURES,
    Activations,
    Weights,
    activations,
    features,
    room_votes,
)
from ddspmm_jax.transcription.rolls import INSTRUMENTS, UNSCORED, note_instruments, pitch_index, written_rolls
from ddspmm_jax.transcription.rooms import echo_of
from ddspmm_jax.transcription.spectra import STEP_S, STEPS_PER_FRAME, pitch_spectra

WEIGHTS = Path(__file__).with_name("note_model.npz")

_BLOCK_FRAMES = 400
_GAP_REACH_S = 0.3
_NEAR_GAP_WEIGHT = 1e-3
_WINDOW_REACH_S = 0.05  # a step so near a missing span hears its edge


class Heard(NamedTuple):
    """The note model's activations for a recording."""

    values: np.ndarray  # [steps, PITCHES, instruments, activations]; NaN in missing spans
    instruments: list[int]  # places in INSTRUMENTS
    echo: Echo

    def at(self, steps: np.ndarray, pitch: np.ndarray, instrument: int) -> Activations:
        """[pitches, steps] each, for consecutive `steps`. They are NaN where nothing was recorded."""
        first, last = steps[[0, -1]].clip(0, len(self.values) - 1)
        near = self.values[first : last + 1, :, self.instruments.index(instrument)][:, pitch_index(pitch)]
        found = near.take(steps - first, axis=0, mode="clip").astype(np.float32)
        found[(steps < 0) | (steps >= len(self.values))] = np.nan
        return Activations(*found.T)

    @property
    def unscored_odds(self) -> np.ndarray:
        """[frames, PITCHES]: that a note sounds which none of the named instruments plays."""
        return self.values[::STEPS_PER_FRAME, :, 0, 0]


@functools.cache
def shipped_weights() -> Weights:
    """Those that experiments/train_note_model.py made."""
    return load_arrays(WEIGHTS)


def _with_trills(parts: Sequence[Part]) -> list[Part]:
    """The other pitch of each trill is a voice too."""
    trills = [part.take(part.mark("other_pitch") >= 0) for part in parts]
    return [*parts, *(dataclasses.replace(x, pitch=x.mark("other_pitch")) for x in trills if len(x.pitch))]


def hear(mono: np.ndarray, parts: Sequence[Part], tuning_cents: np.ndarray, missing_s: Spans = ()) -> Heard:
    """Of 16 kHz audio, given its roughly aligned `parts` and the tuning of each of its frames."""
    named = np.unique(np.concatenate([note_instruments(part) for part in parts]))
    instruments = [INSTRUMENTS.index(UNSCORED), *named.tolist()]
    written = _with_trills(parts)
    count = len(tuning_cents)
    votes = np.zeros((-(-count // _BLOCK_FRAMES), 2, ROOM_FIGURES))

    def block(first: int) -> np.ndarray:
        stop = min(first + _BLOCK_FRAMES, count)
        frames = range(first - REACH_FRAMES, stop + REACH_FRAMES)
        spectra = pitch_spectra(mono, frames, float(np.median(tuning_cents[first:stop])))
        rolls = written_rolls(written, instruments, frames)
        x = features(shipped_weights(), spectra, rolls, np.array(instruments))
        found = activations(shipped_weights(), x, np.array(instruments))
        margin = STEPS_PER_FRAME * REACH_FRAMES
        values = np.stack(found, -1)[margin:-margin].astype(np.float16)
        time_s = (STEPS_PER_FRAME * first + np.arange(len(values))) * STEP_S
        values[within(time_s, missing_s, _WINDOW_REACH_S)] = np.nan
        # A gap cuts an echo off, which would pass for a dry room.
        clear = ~within(time_s[::STEPS_PER_FRAME], missing_s, _GAP_REACH_S)
        by_frame = room_votes(shipped_weights(), x[REACH_FRAMES:-REACH_FRAMES])
        votes[first // _BLOCK_FRAMES] = np.where(clear, 1, _NEAR_GAP_WEIGHT) @ by_frame
        return values

    values = spooled(in_order(block, range(0, count, _BLOCK_FRAMES), core_count()))
    return Heard(values, instruments, echo_of(np.divide(*votes.sum(0))))
