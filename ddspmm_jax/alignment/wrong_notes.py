"""Which notes were played a step or two from the written ones, or left out.

The model's note classifier scores how well a pitch's harmonics show in the mixture during a note, given what
else sounds. `experiments/train_note_classifier.py` trains it.
"""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ddspmm_jax.alignment import messages, pitches, spectra
from ddspmm_jax.alignment.density import in_tutti
from ddspmm_jax.alignment.levelling import levelled
from ddspmm_jax.alignment.templates import dies_away, others, sounding
from ddspmm_jax.core.degradation import Spans
from ddspmm_jax.core.grid import FRAME_S, frame_count
from ddspmm_jax.core.instruments import SINGERS
from ddspmm_jax.core.microtones import microtone, nearest_key
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.signals import Tensor, midi_to_hz

STEPS = np.array([0, -1, 1, -2, 2])  # semitones; the odds have a last column for silence
_LOG_PRIOR = np.array([0.0, -3.5, -3.5, -3.5, -3.5, -5.5])
_HARMONIC_STEPS = np.array([0, 12, 19, 24, 28, 31, 34, 36, 38, 40])
_SHORTEST_S = 0.1
_SHORTEST_SUNG_S = 0.25  # a consonant, and then one cycle of a vibrato that may span several semitones
_RING_S = 0.4
_LOWEST_PITCH = 28  # the double bass's E; the spectra hardly separate a lower note's harmonics


def features(bands: np.ndarray, parts: Sequence[Part], voice: int) -> np.ndarray:
    """[notes, STEPS, features]: each harmonic's level in and before the note, and what else sounds."""
    part = parts[voice]
    other_parts = others(parts, voice)
    onset_s = part.onset_s
    length_s = pitches.sounded_s(bands, part)

    def level(first_s: np.ndarray, last_s: np.ndarray) -> np.ndarray:
        frames = np.rint(np.linspace(first_s, last_s, 5) / FRAME_S).astype(int)
        return np.sort(bands.take(frames, axis=0, mode="clip"), axis=0)[2]

    early, late = (
        level(onset_s + a * length_s, onset_s + b * length_s) for a, b in ((0.2, 0.5), (0.5, 0.85))
    )
    loudest = np.maximum(early, late).max(axis=1, keepdims=True)
    loudest = np.maximum(loudest, 0.1 * np.median(loudest)) + 1e-9
    layers = [
        np.log10(x / loudest + 0.003) / 1.25 + 1 for x in (early, late, level(onset_s - 0.2, onset_s - 0.06))
    ]
    layers += [
        np.sqrt(sounding(other_parts, onset_s + 0.2 * length_s, onset_s + 0.5 * length_s)),
        np.sqrt(sounding(other_parts, onset_s + 0.5 * length_s, onset_s + 0.85 * length_s)),
        np.sqrt(sounding(parts, onset_s - _RING_S, onset_s - 0.02)),
    ]
    pitch = nearest_key(part.pitch)[:, None] + STEPS
    note = np.arange(len(onset_s))[:, None, None]
    band = pitch[..., None] + _HARMONIC_STEPS - spectra.LOWEST_PITCH
    inside = (band >= 0) & (band < bands.shape[1] - 1)
    columns = [layer[note, band.clip(0, bands.shape[1] - 1)] * inside for layer in layers]
    about = np.broadcast_arrays(pitch / 24 - 2.5, np.log(length_s.clip(0.05, 2))[:, None] + 1)
    return np.concatenate([*columns, np.stack(about, -1)], -1, dtype=np.float32)


def log_odds(weights: Mapping[str, Tensor], inputs: Tensor) -> Tensor:
    """[notes, STEPS], against silence."""
    hidden = inputs @ weights["inner"] + weights["bias"]
    return (hidden * (hidden > 0)) @ weights["outer"] + weights["offset"]


def as_played(weights: Mapping[str, Tensor], bands: np.ndarray, score: Score, above: float = 0.0) -> Score:
    """An aligned score with the pitches that were heard, and the marks `departure` and `played`.

    The classifier knows only notes on a band's centre. So the bands lie `above` the semitones by one of the
    score's `microtones`, and only those notes are judged.
    """
    parts = list(score.parts)
    steps = np.append(STEPS, 0)
    missing_s = np.flatnonzero(~spectra.is_known(bands)) * FRAME_S
    bands = np.nan_to_num(bands)
    tutti = in_tutti(parts)
    # Twice, since a note that is set right changes what the other voices must explain.
    for voice, part in [*enumerate(score.parts)] * 2:
        # A chord's lower notes are broken off early, and a struck note has faded by its middle.
        plain = ~dies_away(part) & (part.mark("ornament") == 0)
        plain &= part.offset_s - part.onset_s >= (
            _SHORTEST_SUNG_S if part.instrument in SINGERS else _SHORTEST_S
        )
        plain &= (part.offset_s < len(bands) * FRAME_S) & (part.voice == 0)
        plain &= ~tutti[voice] & (part.pitch >= _LOWEST_PITCH)
        plain &= missing_s.searchsorted(part.onset_s) == missing_s.searchsorted(part.offset_s)
        plain &= part.pitch + STEPS.max() < spectra.LOWEST_PITCH + bands.shape[1] - 1
        on_bands = microtone(part.pitch) == above
        plain &= on_bands
        if plain.any():
            on_semitones = [each.shifted(-above) for each in (*parts[:voice], part, *parts[voice + 1 :])]
            odds = log_odds(weights, features(bands, on_semitones, voice))
            choice = (np.pad(odds, ((0, 0), (0, 1))) + _LOG_PRIOR).argmax(axis=1) * plain
            moved = pitches.departed(part, steps[choice])
            parts[voice] = moved.marked(played=np.where(on_bands, choice < len(STEPS), part.mark("played")))
    return dataclasses.replace(score, parts=tuple(parts))


def recorded_bands(
    mono: np.ndarray, tuning_cents: float | np.ndarray, missing_s: Spans = (), band_hz: float | None = None
) -> np.ndarray:
    """Those below any band limit."""
    bands = spectra.peak_bands(
        levelled(spectra.find_peaks(mono)), np.zeros(frame_count(len(mono))) + tuning_cents, missing_s
    )
    return bands[:, midi_to_hz(spectra.LOWEST_PITCH + np.arange(spectra.BANDS)) < (band_hz or np.inf)]


def departures(before: Score, after: Score, start_s: float) -> Iterator[str]:
    """A warning for each player whose notes `as_played` changed. `start_s` is the excerpt's."""
    bars = after.retimed(lambda time_s: time_s + start_s).bars
    for number, (voice, *_) in enumerate(after.players, 1):
        part = after.parts[voice]
        for found, what in (
            (part.pitch != before.parts[voice].pitch, "plays another note than the written one"),
            (part.mark("played") < before.parts[voice].mark("played"), "leaves a note out"),
        ):
            if found.any():
                label = messages.part_label(number, part)
                places = messages.places_at(part.onset_s[found] + start_s, bars)
                yield f"{label} {what} at {places}. The result follows what was played."
