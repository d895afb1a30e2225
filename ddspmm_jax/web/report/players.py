"""Each player's curves and notes, as the page reads them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ddspmm_jax.core.degradation import within
from ddspmm_jax.core.instruments import SINGERS
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.estimates.notes import PlayedNote, midi_cents
from ddspmm_jax.web.report.pulse import Pulse, has_sure_onset

Measure = Callable[[Estimate, int], list[PlayedNote]]  # as `measure_notes`
_MAX_CURVE_POINTS = 400_000  # longer pieces are thinned to this, so that the sound always has room
_MARKS = (
    "drift_cents",
    "note_id",
    "beat",
    "departure",
    "played",
    "ornament",
    "extra",
    "plucked",
)


def describe_players(estimate: Estimate, pulse: Pulse, measure: Measure) -> list[dict[str, Any]]:
    """The page's data of each player: their curves and notes."""
    score = estimate.score
    voices = estimate.voices
    power = np.add.reduceat(10 ** (voices.loudness_db.astype(float) / 10), [k[0] for k in score.players])
    fixed = [part.instrument == "piano" for part in score.highest]  # no pitch to follow
    curves = sum(1 + (0 if keys else len(own)) for keys, own in zip(fixed, score.players, strict=True))
    stride = -(-curves * power.shape[1] // _MAX_CURVE_POINTS)

    def packed(curve: np.ndarray) -> bytes:
        return curve[::stride].astype("<f4").tobytes()

    return [
        {
            "name": score.parts[own[0]].name,
            "instrument": score.parts[own[0]].instrument.replace("_", " "),
            "keyboard": fixed[source],
            "sings": score.parts[own[0]].instrument in SINGERS,
            "step_s": stride * estimate.grid.frame_s,
            "loudness_db": packed(10 * np.log10(power[source] + 1e-30)),
            "spread": estimate.spread and [packed(curve[source]) for curve in estimate.spread],
            "voices": [
                {
                    "pitch": None if fixed[source] else packed(_steady_pitch(estimate, k)),
                    "notes": _notes(
                        estimate, k, measure(estimate, k), pulse, _balance_db(estimate, k, power, source)
                    ),
                }
                for k in own
            ],
        }
        for source, own in enumerate(score.players)
    ]


def _steady_pitch(estimate: Estimate, voice: int) -> np.ndarray:
    """In semitones, without the ensemble's drift."""
    part = estimate.score.parts[voice]
    cents = midi_cents(estimate.voices.f0_hz[voice])
    if len(part.pitch):
        cents -= np.interp(estimate.frame_time_s, part.onset_s, part.mark("drift_cents"))
    return cents / 100


def _column(values: Any, digits: int, unknown: np.ndarray | bool = False) -> list[float | None]:
    return [x if np.isfinite(x) else None for x in np.where(unknown, np.nan, values).round(digits).tolist()]


def _notes(
    estimate: Estimate, voice: int, notes: list[PlayedNote], pulse: Pulse, balance_db: np.ndarray
) -> dict[str, Any]:
    part = estimate.score.parts[voice]
    measured = ("intonation_cents", "level_db", "vibrato_hz", "vibrato_cents")
    unheard = np.isnan([note.level_db for note in notes])
    velocity = part.mark("velocity")
    confidence = part.mark("confidence")
    return {
        "onset": part.onset_s.round(4),
        "end": part.offset_s.round(4),
        "pitch": part.pitch,
        "bar": pulse.bar_index[voice],
        "late_ms": _column(1000 * pulse.late_s[voice], 0, within(part.onset_s, estimate.missing_s)),
        "balance_db": _column(balance_db, 1, unheard),
        "velocity": _column(velocity, 0, unheard | (velocity == 0)),
        "confidence": _column(confidence, 3, confidence < 0),
        "sure_onset": has_sure_onset(part).astype(int),
        **{name: _column([getattr(note, name) for note in notes], 1) for name in measured},
        **{name: part.mark(name).astype(float).round(3) for name in _MARKS},
    }


def _balance_db(estimate: Estimate, voice: int, power: np.ndarray, source: int) -> np.ndarray:
    """The player's level during each note, over that of the loudest other player. NaN if no other plays."""
    score = estimate.score
    time_s = estimate.frame_time_s
    part = score.parts[voice]
    first = np.searchsorted(time_s, part.onset_s).clip(max=len(time_s) - 1)
    stop = np.maximum(np.searchsorted(time_s, part.offset_s), first + 1)
    others = [k for k in range(len(power)) if k != source]
    if not others:
        return np.full(len(first), np.nan)
    played = [each.take(each.mark("played")).note_at(time_s) >= 0 for each in score.parts]
    playing = [np.any([played[k] for k in score.players[j]], axis=0) for j in others]
    sums = np.pad(np.cumsum([power[source], *(power[others] * playing)], axis=1), [(0, 0), (1, 0)])
    energy = sums[:, stop] - sums[:, first]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(
            energy[1:].any(axis=0), 10 * np.log10(energy[0] / energy[1:].max(axis=0)).clip(-9.9), np.nan
        )
