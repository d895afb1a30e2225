"""What must change in each stem, and when: the edited curves, compared with those that were played."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.runs import merged, runs_of
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.editing.curves import Edit, echo_s
from ddspmm_jax.estimates.estimate import Estimate

Spans = list[tuple[float, float]]  # in seconds
FADE_S = 0.02
ALWAYS: Spans = [(-np.inf, np.inf)]
_SILENT_DB = -150.0
_BLUR_S = 0.1  # by which the analysis widens a note
_UNPLAYED_DB = 30.0  # a frame raised further than this by hand had no tone in the stem to raise


class Change(NamedTuple):
    """Of one player. Times are on the score's clock."""

    curves: dict[int, tuple[np.ndarray, np.ndarray]]  # each voice's cents and factor of gain, by frame
    reshaped: Spans  # where the stem is shifted and scaled
    synthesized: Spans  # where it is replaced
    notice: str = ""


def as_played(estimated: SynthParams, loaded: SynthParams) -> SynthParams:
    """The estimated curves, but for what a spreadsheet has only rounded: that is no edit."""
    limits = 1e-4 * loaded.f0_hz + 0.006, 0.01, 0.01
    return SynthParams(
        *(
            np.where(np.abs(x - y) < limit, y, x)
            for x, y, limit in zip(estimated, loaded, limits, strict=True)
        )
    )


def changes(
    played: Estimate,
    loaded: Estimate,
    edited: Estimate,
    edits: Sequence[Edit],
    lost: Sequence[str],
) -> list[Change]:
    """`loaded` is `played` with any edits made by hand, and `edited` is that with `edits`.

    `lost` names the players for whom `played` is not to be trusted.
    """
    if edited.audio.shape != played.audio.shape:
        notice = "A stretch cannot be made in the recording, so the whole remix is synthesized."
        return [Change({}, [], ALWAYS, notice)] * len(played.labels)
    found = []
    for source, label in enumerate(played.labels):
        if any(edit.source == source and edit.mute and not edit.is_confined for edit in edits):
            # The whole stem goes, with what it holds in the rests.
            nothing = np.zeros(len(played.frame_time_s))
            found.append(Change(dict.fromkeys(played.score.players[source], (nothing, nothing)), ALWAYS, []))
        elif label in lost:
            notice = (
                f"{label}.csv was edited, and its folder has no copy of the curves as they were, so it is "
                "synthesized into the recording. Estimate again to have such edits made in the recording."
            )
            found.append(Change({}, [], ALWAYS, notice))
        else:
            allowed = [edit.span_s(played) for edit in edits if edit.source == source]
            found.append(_change(played, loaded, edited, source, allowed))
    return found


def _change(played: Estimate, loaded: Estimate, edited: Estimate, source: int, allowed: Spans) -> Change:
    voices = played.score.players[source]
    label = played.labels[source]
    frame_s = played.grid.frame_s
    was, by_hand, now = (
        SynthParams(*(x[voices.start : voices.stop] for x in estimate.voices))
        for estimate in (played, loaded, edited)
    )
    if edited.labels[source] != label or np.any(edited.envelope_db[voices] != played.envelope_db[voices]):
        notice = f"Another instrument cannot be made in the recording, so {label} is synthesized into it."
        return Change({}, [], ALWAYS, notice)

    def spans(frames: np.ndarray, before_s: float, after_s: float) -> Spans:
        edges = runs_of(frames)
        return merged([(a * frame_s - before_s, (b - 1) * frame_s + after_s) for a, b in edges.tolist()])

    def differing(other: SynthParams) -> np.ndarray:
        return np.any((other.f0_hz != was.f0_hz) | (other.loudness_db != was.loudness_db), axis=0)

    def retoned(other: SynthParams) -> np.ndarray:
        return np.any(other.timbre != was.timbre, axis=(0, 2))

    reach_s = (_BLUR_S, _BLUR_S + echo_s(played))
    near_s = (frame_s, frame_s)
    reshaped = _common(spans(differing(now), *reach_s), merged(allowed)) + spans(differing(by_hand), *reach_s)
    unplayed = np.any(by_hand.loudness_db > was.loudness_db + _UNPLAYED_DB, axis=0)
    synthesized = _common(spans(retoned(now), *near_s), merged(allowed))
    synthesized = merged(synthesized + spans(retoned(by_hand) | unplayed, *near_s))
    notice = ""
    if synthesized:
        start_s = played.start_s + max(synthesized[0][0], 0)
        end_s = played.start_s + synthesized[-1][1]
        notice = (
            f"A new timbre or a new note cannot be made in the recording, so {label} is synthesized into it "
            f"where it has one, between {start_s:.1f} and {end_s:.1f} s."
        )
    cents = 1200 * np.log2(now.f0_hz.astype(float) / was.f0_hz)
    gains = map(_gain, was.loudness_db, np.where(unplayed, was.loudness_db, now.loudness_db))
    curves = dict(zip(voices, zip(cents, gains, strict=True), strict=True))
    return Change(curves, merged(reshaped), synthesized, notice)


def _gain(was_db: np.ndarray, now_db: np.ndarray) -> np.ndarray:
    """Frames that were silent say nothing of an edit, and follow their neighbours."""
    audible = np.flatnonzero(was_db > _SILENT_DB)
    gain = np.where(now_db > _SILENT_DB, 10 ** ((now_db.astype(float) - was_db) / 20), 0.0)
    return np.interp(np.arange(len(gain)), audible, gain[audible]) if len(audible) else np.ones(len(gain))


def _common(some: Spans, others: Spans) -> Spans:
    return [(max(a, c), min(b, d)) for a, b in some for c, d in others if max(a, c) < min(b, d)]


def gate(spans: Spans, time_s: np.ndarray) -> np.ndarray:
    """One in the spans and zero outside them, with the fades inside."""
    depth_s = np.zeros(len(time_s))
    for start_s, end_s in _common(spans, [(time_s[0] - FADE_S, time_s[-1] + FADE_S)]):
        inside = slice(*np.searchsorted(time_s, [start_s, end_s]))
        depth_s[inside] = np.minimum(time_s[inside] - start_s, end_s - time_s[inside])
    return np.sin(np.pi / 2 * np.minimum(depth_s / FADE_S, 1), dtype=np.float32) ** 2
