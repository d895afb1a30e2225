"""A player whom the score lacks is transcribed and estimated too, or the others would take their sound."""

import dataclasses

import numpy as np
from scipy.ndimage import median_filter

from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.score import ANY_INSTRUMENT, REST, Part
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.dsp.pitch import cheapest_path, notes_from_pitches
from ddspmm_jax.estimates.estimate import Estimate, RefinedStems, voice_fields
from ddspmm_jax.model.model import Model
from ddspmm_jax.scene.timeline import Timeline, lay_out
from ddspmm_jax.sources.unscored import PITCHES

# Chosen on Bach10's pieces 03, 05 and 07 and URMP's 24, with each part left out.
_FAINT_DB = -45.0  # at the model's level, this is no evidence of a note
_RANGE_DB = 25.0  # so far above that, a note is sure
_CHANGE_COST = 1.5  # of a new note, in sure frames
_LEAP_COST = 0.25  # of each semitone to it
_RUMBLE = 2  # the lowest pitches, which gather what lies below them


def transcribed(power: np.ndarray, grid: Grid) -> Part:
    """The strongest line in the unscored sound's notes, [frames, quarter tones]."""
    between = np.pad(power[:, 1::2], ((0, 0), (1, 0)))
    power = (power[:, ::2] + (between[:, 1:] + between[:, :-1]) / 2)[:, _RUMBLE:]
    pitches = PITCHES[::2][_RUMBLE:].astype(int)
    evidence = np.clip((10 * np.log10(power + 1e-12) - _FAINT_DB) / _RANGE_DB, 0, 1)
    leaps = np.abs(pitches[:, None] - pitches)
    path = cheapest_path(-evidence, (_CHANGE_COST + _LEAP_COST * leaps) * (leaps > 0))
    sounding = median_filter(evidence[np.arange(len(path)), path], 5) > 0
    return notes_from_pitches(np.where(sounding, pitches[path], REST), ANY_INSTRUMENT, grid)


def with_line(model: Model | None, timeline: Timeline, line: Part) -> Timeline:
    """The line is the last part."""
    parts = (*timeline.parts, line)
    wider = lay_out(model, timeline.mono, parts, timeline.tuning_cents, timeline.overlap_frames)
    pitch = np.concatenate([timeline.score.pitch, wider.score.pitch[-1:]])  # the others keep their drift
    return dataclasses.replace(
        timeline,
        parts=parts,
        score=wider.score._replace(pitch=pitch),
        labels=wider.labels,
        acoustics=wider.acoustics,
        gain_db=wider.gain_db + timeline.operator_gain_db,
        fits_unscored=False,
    )


def without_line(estimate: Estimate, unscored: bool) -> Estimate:
    """The last player is dropped. With `unscored`, their sound goes to that stem."""
    score = dataclasses.replace(estimate.score, parts=estimate.score.parts[:-1])
    audio = estimate.audio[:-1]
    kept = slice(None if unscored else -1)
    _, references, corrections = estimate.refined_stems or RefinedStems(audio, estimate.audio, None)
    return dataclasses.replace(
        estimate,
        **voice_fields(score, estimate.voices),
        audio=audio,
        envelope_db=estimate.envelope_db[:-1],
        draws=estimate.draws and SynthParams(*(x[:, :-1] for x in estimate.draws)),
        trajectory=estimate.trajectory and SynthParams(*(x[:, :-1] for x in estimate.trajectory)),
        refined_stems=RefinedStems(
            audio, references[kept], None if corrections is None else corrections[:, kept]
        ),
    )
