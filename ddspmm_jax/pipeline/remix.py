"""Edits made in the recording itself: it gets the difference between each edited stem and the stem as it was."""

import contextlib
import dataclasses
import functools
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.estimate import Estimate, voice_fields
from ddspmm_jax.core.files import user_path
from ddspmm_jax.io.results.estimate import load_estimate
from ddspmm_jax.io.results.folder import was_edited
from ddspmm_jax.io.results.recorded import has_stems as has_stems
from ddspmm_jax.io.results.recorded import open_stems, read_curves
from ddspmm_jax.io.results.stems import split_recording
from ddspmm_jax.io.results.wav import wav_writer
from ddspmm_jax.pipeline import remix_notes
from ddspmm_jax.pipeline.curves import Edit, check_number
from ddspmm_jax.pipeline.edit_list import Edits, apply_edits, listed
from ddspmm_jax.pipeline.remix_plan import Change, Spans, as_played, changes, gate, merged
from ddspmm_jax.pipeline.remix_synthesis import in_the_room

_BLOCK_S = 10


class Remix(NamedTuple):
    """The recording with edits made in it."""

    samples: np.ndarray  # float32 [samples, channels]
    rate_hz: int
    notices: tuple[str, ...]
    stems: dict[str, np.ndarray]  # by label, with the edits; they sum to `samples`


def remix(
    result: Estimate | str | os.PathLike,
    edits: Edits = (),
    *,
    start_s: float | None = None,
    end_s: float | None = None,
) -> Remix:
    """The recording with the edits made in it, or the part of that between two times on its clock.

    `result` is a folder with its stems, or an estimate that holds its recording.
    """
    return Remixer(result).mix(edits, start_s, end_s)


@dataclasses.dataclass(frozen=True)
class _Plan:
    edited: Estimate
    changes: list[Change]  # of each player
    samples: int

    @functools.cached_property
    def synthesized(self) -> np.ndarray:
        from ddspmm_jax.pipeline.rendering import render  # only synthesis needs JAX

        return self.edited.audio if self.edited.audio.any() else render(self.edited).audio

    @property
    def notices(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(change.notice for change in self.changes if change.notice))


class Remixer:
    """A result, opened once to be heard with many lists of edits."""

    def __init__(self, result: Estimate | str | os.PathLike) -> None:
        self._lost: list[str] = []  # players whose curves were edited by hand, with no copy kept
        if isinstance(result, Estimate):
            if result.recording is None:
                raise InputError(
                    "This estimate holds no recording to remix. Give the folder that has its stems, or the "
                    "estimate that `estimate` returned."
                )
            self.estimate, self._played, self._files = result, result, None
            self.rate_hz = result.recording.rate_hz
            self._samples, self.channels = result.recording.samples.shape
        else:
            folder = user_path(result)
            self.estimate = load_estimate(folder)
            self._files = files = open_stems(folder, self.estimate)
            self.rate_hz, self.channels, self._samples = files.rate_hz, files.channels, files.samples
            self._played = self.estimate
            if curves := read_curves(folder, self.estimate.voices):
                fields = voice_fields(self.estimate.score, as_played(curves, self.estimate.voices))
                self._played = dataclasses.replace(self.estimate, **fields)
            else:
                self._lost = [label for label in self.estimate.labels if was_edited(folder, f"{label}.csv")]
        self._planned = functools.lru_cache(2)(self._plan)

    def mix(self, edits: Edits, start_s: float | None = None, end_s: float | None = None) -> Remix:
        """Only what lies between the two times is read and processed, and it equals that part of the whole."""
        plan = self._planned(listed(edits))
        first, stop = self._sample(start_s, 0), self._sample(end_s, self._samples)
        samples = np.zeros((max(stop - first, 0), self.channels), np.float32)
        stems: dict[str, np.ndarray] = {}
        for start in range(first, stop, _BLOCK_S * self.rate_hz):
            mixed, parts = self._block(plan, start, min(start + _BLOCK_S * self.rate_hz, stop))
            here = slice(start - first, start - first + len(mixed))
            samples[here] = mixed
            stems = stems or {label: np.zeros_like(samples) for label in parts}
            for label, part in parts.items():
                stems[label][here] = part
        return Remix(samples, self.rate_hz, plan.notices, stems)

    def write(
        self, edits: Edits, folder: Path, stems: bool = False, rendered: Estimate | None = None
    ) -> tuple[str, ...]:
        """Writes remix.wav, and perhaps stems/, into a folder that exists, and returns the notices.

        `rendered` is the edited estimate with its audio, if that is at hand. It may be stretched too.
        """
        plan = self._planned(listed(edits)) if rendered is None else self._plan(listed(edits), rendered)
        with contextlib.ExitStack() as stack:
            files = {}
            for start in range(0, plan.samples, _BLOCK_S * self.rate_hz):
                mixed, parts = self._block(plan, start, min(start + _BLOCK_S * self.rate_hz, plan.samples))
                blocks = {f"stems/{label}.wav": part for label, part in parts.items() if stems}
                for name, block in (blocks | {"remix.wav": mixed}).items():
                    if name not in files:
                        (folder / name).parent.mkdir(exist_ok=True)
                        writer = wav_writer(folder / name, self.rate_hz, plan.samples, self.channels)
                        files[name] = stack.enter_context(writer)
                    files[name].write(block)
        return plan.notices

    def changed_spans(self, edits: Edits) -> Spans:
        """Where the remix may differ from the recording, on its clock."""
        spans = [span for change in self._planned(listed(edits)).changes for span in change.spans]
        start_s, length_s = self.estimate.start_s, self._samples / self.rate_hz
        return [(start_s + max(a, 0.0), start_s + min(b, length_s)) for a, b in merged(spans)]

    def _sample(self, time_s: float | None, default: int) -> int:
        if time_s is None:
            return default
        check_number("A time in seconds", time_s, -1e6, 1e6)
        return min(max(round((time_s - self.estimate.start_s) * self.rate_hz), 0), self._samples)

    def _plan(self, edits: tuple[Edit, ...], edited: Estimate | None = None) -> _Plan:
        edited = edited or apply_edits(self.estimate, edits)
        samples = round(self._samples * edited.audio.shape[1] / self.estimate.audio.shape[1])
        return _Plan(edited, changes(self._played, self.estimate, edited, edits, self._lost), samples)

    @functools.cached_property
    def _split(self) -> np.ndarray:
        return split_recording(self.estimate)

    def _read(self, first: int, stop: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The recording and its stems, with silence beyond their ends."""
        low, high = np.clip([first, stop], 0, self._samples)
        if self._files is not None:
            stems = self._files.read(low, high)
            recording = np.sum(list(stems.values()), axis=0, dtype=float).astype(np.float32)
        else:
            assert self.estimate.recording is not None
            stems = dict(zip([*self.estimate.labels, "rest"], self._split[:, low:high], strict=False))
            recording = self.estimate.recording.samples[low:high]
        before = min(max(-first, 0), stop - first)
        padding = (before, stop - first - before - len(recording)), (0, 0)
        return np.pad(recording, padding), {label: np.pad(stem, padding) for label, stem in stems.items()}

    def _block(self, plan: _Plan, first: int, stop: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        margin = round(remix_notes.MARGIN_S * self.rate_hz)
        recording, stems = self._read(first - margin, stop + margin)
        time_s, inner = np.arange(first, stop) / self.rate_hz, slice(margin, -margin)
        mixed, edited = recording[inner].copy(), {}
        for source, (stem, change) in enumerate(zip(stems.values(), plan.changes, strict=False)):
            now = stem[inner]
            if (weight := gate(change.reshaped, time_s)).any():
                difference = remix_notes.difference(
                    self._played, change, stem.T, first - margin, self.rate_hz
                )
                now = now + weight * difference.T[inner]
            if (weight := gate(change.synthesized, time_s)).any():
                audio = in_the_room(
                    plan.edited, plan.synthesized[source], first, stop, self.rate_hz, self._place(source)
                )
                now = now + weight * (audio - now)
            mixed += now - stem[inner]
            edited[plan.edited.labels[source]] = now
        if "rest" in stems and plan.samples == self._samples:
            edited["rest"] = stems["rest"][inner]
        elif "rest" in stems:  # it cannot follow a stretch
            mixed -= stems["rest"][inner]
        return mixed, edited

    def _place(self, source: int) -> np.ndarray:
        """A player's gain in each channel, measured around their loudest frame. The gains' mean is one."""
        loudest = self._played.params.loudness_db[source].argmax() * self.estimate.grid.frame_s
        middle = round(loudest * self.rate_hz)
        stem = self._read(middle - self.rate_hz, middle + self.rate_hz)[1][self.estimate.labels[source]]
        levels = stem.std(axis=0) + 1e-20
        return levels / levels.mean()
