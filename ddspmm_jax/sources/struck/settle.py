"""What only a whole piece decides: one tuning for each string, and each note's velocity."""

import collections
import dataclasses
from collections.abc import Sequence

import numpy as np

from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.sources.struck import strings as s
from ddspmm_jax.sources.struck.sound import Described, described_notes
from ddspmm_jax.sources.struck.strikes import first_frames

_FORCE_TOP_HZ = 5000.0


def _at_strikes(part: Part, curves: SynthParams, grid: Grid) -> tuple[Part, SynthParams]:
    """The onsets move to where the fit heard the strikes, and the curves' borders with them."""
    if not len(part.pitch):
        return part, curves
    frames = np.arange(len(curves.f0_hz))
    edges = np.append(first_frames(part, grid), len(frames))
    onset_s = part.onset_s + curves.timbre[edges[:-1].clip(max=frames[-1]), s.DELAY]
    middles_s = (part.onset_s + part.offset_s) / 2
    latest_s = np.minimum(middles_s, np.maximum(part.onset_s, (len(frames) - 1) * grid.frame_s))
    onset_s = onset_s.clip(np.append(0, (middles_s[:-1] + part.offset_s[:-1]) / 2), latest_s)
    offset_s = np.minimum(part.offset_s, np.append(onset_s[1:], np.inf))
    part = dataclasses.replace(part, onset_s=onset_s, offset_s=offset_s)
    note = np.searchsorted(first_frames(part, grid), frames, side="right") - 1
    source = frames.clip(edges[note.clip(0)], edges[note.clip(0) + 1] - 1).clip(0, frames[-1])
    f0_hz, loudness_db, timbre = (x[source] for x in curves)
    loudness_db[note < 0] = s.SILENT_DB
    timbre[:, s.DELAY] = 0
    return part, SynthParams(f0_hz, loudness_db, timbre)


def _force_db(strings: s.Strings, part: Part, params: SynthParams, note: Described, grid: Grid) -> float:
    """How much stronger than a usual one a strike is, in its power, its partials and its knock alike.

    Power alone is mostly the fundamental's, which a room raises or lowers by 10 dB from key to key.
    """
    f0_hz, loudness_db, timbre = (np.asarray(x[note.voice, note.frames.start]) for x in params)
    age_s = np.asarray(note.frames.start * grid.frame_s - part.onset_s[note.number])
    usual_db = (
        s.start_levels_db(strings, f0_hz) - s.natural_fall_db(strings, f0_hz, age_s)[s.ENVELOPE_OF_LEVEL]
    )
    partials_db, noise_db = np.split(timbre[: s.LEVELS] - usual_db, [len(s.KNOTS)])
    count = int(np.clip(_FORCE_TOP_HZ // f0_hz, 1, 8))
    return float(loudness_db + (partials_db[:count].mean() + noise_db.mean()) / 3)


def settled(
    strings: s.Strings, parts: Sequence[Part], params: SynthParams, grid: Grid
) -> tuple[list[Part], SynthParams]:
    """One player's notes with their velocities, and curves that agree across the segments."""
    moved = [_at_strikes(part, SynthParams(*(x[k] for x in params)), grid) for k, part in enumerate(parts)]
    parts = [part for part, _ in moved]
    params = SynthParams(*map(np.stack, zip(*(x for _, x in moved), strict=True)))
    force_db = [np.full(len(part.pitch), np.nan) for part in parts]
    by_string: dict[int, list[Described]] = collections.defaultdict(list)
    for note in described_notes(parts, params.f0_hz.shape[1], grid):
        part = parts[note.voice]
        string = by_string[parts[note.voice].pitch[note.number]]
        doubled = note.again_s - part.onset_s[note.number] < s.ONE_STRIKE_S and string
        force_db[note.voice][note.number] = (
            force_db[string[-1].voice][string[-1].number]
            if doubled
            else _force_db(strings, part, params, note, grid)
        )
        again = int(min(np.ceil(note.again_s / grid.frame_s), note.frames.stop))
        params.loudness_db[note.voice, note.frames.start if doubled else again : note.frames.stop] = (
            s.SILENT_DB
        )
        string.append(note)
    for notes in by_string.values():
        for curve in (params.f0_hz, params.timbre[..., s.STIFFNESS]):
            middle = np.median([curve[note.voice, note.frames.start] for note in notes])
            for note in notes:
                curve[note.voice, note.frames] = middle
    known_db = np.concatenate(force_db)
    middle_db = np.nanmedian(known_db) if np.isfinite(known_db).any() else 0.0
    marks = [{"velocity": s.velocity(np.nan_to_num(x - middle_db))} for x in force_db]
    return [p.marked(**new) for p, new in zip(parts, marks, strict=True)], params
