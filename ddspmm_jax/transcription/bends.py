"""Where a voice's F0 lies from its notes, for a fit to start from.

A trained singer swings a semitone either way, and a slide goes further. From the written pitch no gradient
leads there, since each upper harmonic lies nearer to its neighbour's place.
"""

import numpy as np

from ddspmm_jax.core.microtones import nearest_key
from ddspmm_jax.core.score import Part
from ddspmm_jax.dsp.pitch import cheapest_path
from ddspmm_jax.transcription.hearing import Heard
from ddspmm_jax.transcription.rolls import instrument_of, last_pitches
from ddspmm_jax.transcription.spectra import STEP_S, STEPS_PER_FRAME

_LEAP_COST = 1.0  # of a slide's step, for each squared semitone, in log-odds


def bends_cents(heard: Heard, part: Part, every_note: bool) -> np.ndarray:
    """[frames]: 0 in rests, and unless `every_note` is asked for, in all but the slides."""
    cents = np.zeros(len(heard.values), np.float32)
    slides = part.mark("slides")
    goals = last_pitches(part)
    edges = np.ceil(np.array([part.onset_s, part.offset_s]) / STEP_S).astype(int).clip(0, len(cents))
    for note in np.flatnonzero((slides | every_note) & part.mark("played") & (edges[1] > edges[0])):
        steps = np.arange(*edges[:, note])
        low, high = np.sort(nearest_key([part.pitch[note], goals[note]]))
        keys = np.arange(low, high + 1)
        found = heard.at(steps, keys, instrument_of(part))
        path = cheapest_path(-np.nan_to_num(found.sounds.T), _LEAP_COST * (keys[:, None] - keys) ** 2)
        pitch = keys[path] + found.bend_semitones[path, np.arange(len(steps))]
        cents[steps] = np.nan_to_num(100 * (pitch - part.pitch[note]))
    return cents[::STEPS_PER_FRAME]
